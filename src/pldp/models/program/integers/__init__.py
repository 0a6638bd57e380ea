"""A program whose variables are all integers, as a finite model.

Each formula of a family is read once, with the `for` names as further integer variables. It is then evaluated exactly
on all the states, actions and outcomes together, and only along those of the variables that it uses.
"""
