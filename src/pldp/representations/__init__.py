"""What is done with each kind of value function, beyond looking it up and checking it."""
