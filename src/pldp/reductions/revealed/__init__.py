"""A POMDP whose observations reveal its state, reduced to an MDP.

Only the first decision is made in doubt. With V the MDP's value, action a then costs Q(a, s) = c(a, s) + β Σ P(t | s,
a) V(t) in state s, and the value at a belief b is the least of the b · Q(a, ·): one alpha vector for each action.
"""
