"""Finds the weights that support a search's lower bound: the best single point for each belief. Not trusted."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Rows, Sparse, floats, ints, offsets, owners
from pldp.base.budget import DONE, LIMIT, Budget
from pldp.base.jit import inner, kernel
from pldp.checker.lower_bounds import LowerBound
from pldp.engines.search.posteriors import Nodes
from pldp.engines.search.sawtooth import largest_share

_ROWS_PER_TASK = 4096
_SPARED = 1e-15
"""About the share of each probability that the checker leaves in the rest, however much a point could take."""


class _Points(NamedTuple):
    """The points, listed under their likeliest state, and there by falling steepness."""

    nodes: Nodes
    values: Floats
    excesses: Floats  # each one's value less the corners' there
    bounds: Floats  # [S, 1 + vectors] the corners, and the informed vectors
    start: Ints  # [S+1]
    listed: Ints
    steepness: Floats  # the excess over the likeliest state's probability: the most that it lifts a unit of that state
    second: Ints  # another state of each, and the excess over its probability
    second_steepness: Floats


class SawtoothProver:
    def __init__(self, lower_bound: LowerBound, budget: Budget) -> None:
        self._budget = budget
        points = lower_bound.points
        excesses = lower_bound.values - points @ lower_bound.corners
        by_weight = np.lexsort((-points.data, owners(points.indptr)))
        top = by_weight[points.indptr[:-1]]
        second = by_weight[np.minimum(points.indptr[:-1] + 1, points.indptr[1:] - 1)]
        steepness = excesses / points.data[top]
        listed = np.lexsort((-steepness, points.indices[top]))
        self._points = _Points(
            nodes=Nodes._make(Rows.of(points)),
            values=floats(lower_bound.values),
            excesses=floats(excesses),
            bounds=floats(np.column_stack([lower_bound.corners, lower_bound.informed])),
            start=offsets(np.bincount(points.indices[top], minlength=points.shape[1])),
            listed=ints(listed),
            steepness=steepness[listed],
            second=ints(points.indices[second][listed]),
            second_steepness=(excesses / points.data[second])[listed],
        )

    def __call__(self, beliefs: Sparse, harder: bool) -> Sparse:
        beliefs.sort_indices()

        def task(first: int) -> tuple[Ints, Floats]:
            part = beliefs[first : first + _ROWS_PER_TASK]
            return self._budget.run(_best_points, self._points, Rows.of(part), harder)

        found = self._budget.map(task, range(0, beliefs.shape[0] or 1, _ROWS_PER_TASK))
        point, ratio = (np.concatenate(parts) for parts in zip(*found, strict=True))
        shape = beliefs.shape[0], len(self._points.excesses)
        return sparse.csr_array((ratio[ratio > 0], point[ratio > 0], offsets(ratio > 0)), shape)


@inner
def _with_point(points: _Points, point: int, ratio: float, states: Ints, dense: Floats, sums: Floats) -> float:
    """The bound on a belief with this point taken out. The rest is summed itself, since a penalty would not cancel."""
    nodes = points.nodes
    k = points.nodes.start[point]
    for a in range(len(sums)):
        sums[a] = 0.0
    for state in states:
        rest = dense[state]
        if k < nodes.start[point + 1] and nodes.state[k] == state:
            rest = max(rest - ratio * nodes.weight[k], 0.0) + _SPARED * rest
            k = k + 1
        for a in range(len(sums)):
            sums[a] += rest * points.bounds[state, a]
    least = np.inf
    for a in range(1, len(sums)):
        least = min(least, sums[a])
    return ratio * points.values[point] + max(sums[0], least)


@kernel
def _best_points(points: _Points, beliefs: Rows, harder: bool, meter: Ints) -> tuple[Ints, Floats]:
    """The corners bound what a point leaves of a belief. If `harder`, the informed vectors are tried for that too."""
    count = len(beliefs.start) - 1
    excesses = points.excesses
    sums = np.empty(points.bounds.shape[1])
    chosen = np.zeros(count, np.int64)
    ratios = np.zeros(count)
    dense = np.zeros(len(points.start) - 1)
    for n in range(count):
        if meter[DONE] > meter[LIMIT]:
            break
        best = -np.inf if harder else 0.0
        states = beliefs.column[beliefs.start[n] : beliefs.start[n + 1]]
        for k in range(beliefs.start[n], beliefs.start[n + 1]):
            dense[beliefs.column[k]] = beliefs.value[k]
        for state in states:
            for place in range(points.start[state], points.start[state + 1]):
                point = points.listed[place]
                if harder:
                    ratio = largest_share(points.nodes, point, dense, 0.0)
                    lift = _with_point(points, point, ratio, states, dense, sums) if ratio > 0.0 else -np.inf
                elif dense[state] * points.steepness[place] <= best:
                    break
                elif dense[points.second[place]] * points.second_steepness[place] <= best:
                    continue
                else:
                    ratio = largest_share(points.nodes, point, dense, best / excesses[point])
                    lift = ratio * excesses[point]
                meter[DONE] += 32
                if lift > best:
                    best = lift
                    chosen[n] = point
                    ratios[n] = ratio
        for state in states:
            dense[state] = 0.0
    return chosen, ratios
