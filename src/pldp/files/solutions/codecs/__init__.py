"""How each kind of value function, and each kind of inverse data, is stored in a `.pldp` file."""
