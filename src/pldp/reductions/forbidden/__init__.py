"""A POMDP with actions that are not allowed, reduced to one in which every action is."""
