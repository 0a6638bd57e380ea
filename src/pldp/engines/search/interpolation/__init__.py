"""The interpolation model: a second lower bound, which is far tighter than the trials' where beliefs are dense.

The optimal cost Q(b, a) of taking an action first is concave in b and scales with its mass. So if a posterior is
Σ wᵢ·bᵢ + rest, with nothing negative, Q there is at least Σ wᵢ·Q(bᵢ, a) plus the corners' Q for the rest. With such
weights for each posterior and next action, a finite set of beliefs is a finite MDP whose values are lower bounds
(Poupart, Kim and Kim, 2011). A round has four parts.

1. `growing` adds the posteriors where the most occupancy from the start meets the worst interpolation.
2. `mixing` finds weights for the new points' posteriors, and anew for some old ones, by a small LP (`simplex`).
3. `settling` solves the MDP by policy iteration on `backups`, and lowers the values until a backup keeps them.
4. It then finds the occupancy. `run.py` holds these together, and `grid.py` has the arrays.

Terms, beside those of the search:

    point           A belief together with an action, and a lower bound on Q there.
    grid            All the points. With their mixtures they are the states of the grid MDP.
    table           Q at the corners: the informed bound, or the value of a point that is certain of one state.
    excess          What a point's value has over the table's interpolation.
    slot            One branch of a point, and so one posterior.
    mixture         For a slot and a next action: the interpolation weights, or *links*, on points with that action.
    impurity        1 − Σ b(s)², the chance that two draws from a belief differ.
    loss            The impurity that a mixture takes from its posterior: the information that is given away.
    occupancy       How often a point is visited, discounted, from the start. Nearly best actions get a share.
    weighted error  A slot's occupancy times its loss.
"""
