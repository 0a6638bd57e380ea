"""Finite MDPs, solved at every state.

Every criterion with no horizon comes down to one discounted iteration, in `iteration.py`. A total with no discount, and
an average, are its limits as the discount goes to 1, once the end components have been dealt with.
"""
