"""A POMDP's given policy, with the bounds on its cost."""
