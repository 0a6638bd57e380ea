"""Bounds on the cost of a POMDP's given policy, at any size."""
