"""Solution files: pldp's own, and those of other solvers."""
