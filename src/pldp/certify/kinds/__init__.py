"""The check of each kind of value function. `registry.py` lists them."""
