"""A lower bound on the cost Q(b, a) of taking each action first, with the weights that support it.

Q is concave in b too, so `lower_bounds.py` applies, to pairs of a state and an action. A point has one action, and its
value must be no more than the backup for that action, in which every next action is bounded by points that have it.
"""

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, owners, runs
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.lower_bounds import LowerBound, chunks, interpolated, margins_of
from pldp.checker.outward import Process, longest, moved, rounding_share
from pldp.checker.stored import StoredMixtures


def _paired(beliefs: Sparse, actions: Ints, choices: int) -> Sparse:
    """Each row on the pairs of its states with its action."""
    columns = beliefs.indices.astype(np.int64) * choices + actions[owners(beliefs.indptr)]
    return sparse.csr_array((beliefs.data, columns, beliefs.indptr), (len(actions), beliefs.shape[1] * choices))


def _on_pairs(lower_bound: LowerBound, stored: StoredMixtures | None) -> LowerBound:
    """A point that is certain of one state takes the place of that corner."""
    actions = np.zeros(0, np.int64) if stored is None else stored.point_action
    points = _paired(lower_bound.points, actions, lower_bound.informed.shape[1])
    table = lower_bound.informed.flatten()
    first = points.indptr[:-1]
    certain = (np.diff(points.indptr) == 1) & (points.data[first] == 1)
    np.maximum.at(table, points.indices[first[certain]], lower_bound.values[certain])
    return LowerBound(table[:, None], table, points, lower_bound.values, lower_bound.outside)


def least_margin(
    process: Process,
    lower_bound: LowerBound,
    stored: StoredMixtures,
    later: LowerBound,
    stored_later: StoredMixtures | None,
    tick: Tick,
) -> float:
    """Of the lower bound's points, below their backups. `stored_later` is None for the terminal values."""
    pairs = _on_pairs(later, stored_later)
    worst = np.inf
    mass = lower_bound.points.sum(axis=1)
    if (
        stored.link_point.max(initial=-1) >= len(later.values)
        or stored.mixture_action.max(initial=0) >= later.informed.shape[1]
    ):
        raise InvalidCertificate("a mixture of its optimistic bound refers to something that is not there")
    for action in range(process.actions):  # Any further action only lowers the least of the bounds.
        moves = process.moves(action, np.arange(process.states))
        waiting = np.flatnonzero(stored.point_action == action)
        reach = np.minimum((lower_bound.points[waiting] != 0) @ np.diff(moves.indptr), process.states)
        for part in chunks(reach * (process.most_observations + np.diff(stored.mixture_start)[waiting])):
            chosen = waiting[part]
            beliefs = lower_bound.points[chosen]
            posteriors, owner, seen = process.observed(action, beliefs @ moves)
            names = owner * 2**32 + process.heard[seen]
            ahead = _ahead(process, posteriors, names, stored, chosen, pairs, longest(beliefs))
            margins = margins_of(
                process.below(beliefs, process.costs[action]), owner, ahead, lower_bound.values[chosen]
            )
            worst = min(worst, float(moved(margins / mass[chosen], -rounding_share(longest(beliefs))).min()))
            tick(len(part))
    return worst


def _ahead(
    process: Process,
    posteriors: Sparse,
    names: Ints,
    stored: StoredMixtures,
    chosen: Ints,
    pairs: LowerBound,
    terms: int,
) -> Floats:
    """No more than the optimum at each posterior. Its name says which of the chosen points and observations it is
    for."""
    bounds = process.below(posteriors, pairs.corners.reshape(process.states, -1), terms)
    mixtures, owner = runs(stored.mixture_start, chosen)
    if len(mixtures) and len(names):
        # Any weights give a true bound, so it does no harm if a mixture is taken for the wrong posterior.
        rows = np.minimum(np.searchsorted(names, owner * 2**32 + stored.mixture_observation[mixtures]), len(names) - 1)
        actions = stored.mixture_action[mixtures]
        links, mixture = runs(stored.link_start, mixtures)
        entries = stored.link_weight[links].astype(np.float64), (mixture, stored.link_point[links])
        weights = sparse.csr_array(entries, (len(mixtures), len(pairs.values)))
        lifted = interpolated(process, _paired(posteriors[rows], actions, bounds.shape[1]), pairs, weights, terms)
        np.maximum.at(bounds, (rows, actions), lifted)
    return bounds.min(axis=1)
