"""Kernels for the bounds that the search starts from. Each works in place and is true after any sweep.

The fast informed bound (Hauskrecht, 2000) is the fixed point of

    Q(s, a) = c(s, a) + β Σ_z min over a′ of Σ_t P(t, z | s, a) · Q(t, a′).
"""

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel, leaf
from pldp.engines.search.layout import Layout
from pldp.engines.search.margins import lowered

_OVERRUN = 4
"""A sweep that is cut short is lost, so one that has begun may take the work to this many times its allowance."""
_WORTH_COMPARING = 50
"""Rows are compared if each has about so many pairs of a next state and an observation."""


@leaf
def observed_cost(
    layout: Layout, first: int, last: int, side: float, values: Floats, enough: float, most: int, meter: Ints
) -> None:
    """Value iteration over the actions first to last − 1 with the state observed, from above (side 1) or below (−1).

    From above with one action it gives the cost of always taking it. From below with all it bounds the optimum.
    """
    moves = layout.moves
    count = len(values)
    while meter[DONE] <= min(meter[LIMIT], most):
        change = 0.0
        for s in range(count - 1, -1, -1):
            best = np.inf
            for a in range(first, last):
                total = layout.costs[a, s]
                stay = 0.0
                for e in range(moves.start[a * count + s], moves.start[a * count + s + 1]):
                    if moves.column[e] == s:
                        stay = layout.discount * moves.value[e]
                    else:
                        total += layout.discount * moves.value[e] * values[moves.column[e]]
                if stay >= 1.0:  # With no discount, it would cost without end.
                    continue
                total /= 1 - stay
                best = min(best, total + side * layout.rounding * abs(total) / (1 - stay))
            if side * best < side * values[s]:
                change = max(change, abs(best - values[s]))
                values[s] = best
        meter[DONE] += 8 * (moves.start[last * count] - moves.start[first * count] + count)
        if change <= enough:
            break


def repeated_rows(layout: Layout) -> Ints:
    """For each row of the moves, one that is equal to it and whose action has the same observations."""
    choices, count = layout.costs.shape
    observations = layout.observations
    tables = dict[bytes, int]()
    moves = sparse.csr_array(layout.moves[::-1], (choices * count, count))
    kinds = []
    if moves.nnz * len(observations.value) < _WORTH_COMPARING * moves.shape[0] ** 2:
        return np.arange(choices * count)
    for a in range(choices):
        starts = observations.start[a * count : (a + 1) * count + 1]
        parts = (
            starts - starts[0],
            observations.column[starts[0] : starts[-1]],
            observations.value[starts[0] : starts[-1]],
        )
        kinds.append(tables.setdefault(b"".join(part.tobytes() for part in parts), a))
    kind = np.repeat(kinds, count)
    _, first, which = np.unique(moves @ np.random.default_rng(0).random(count) + 2 * kind, True, True)
    same = first[which]
    differs = (np.diff((moves[same] != moves).indptr) > 0) | (kind[same] != kind)
    return ints(np.where(differs, np.arange(len(same)), same))


@inner
def _ahead(layout: Layout, bound: Floats, row: int, sums: Floats, heard: Ints, order: Ints, meter: Ints) -> float:
    """The sum over the observations of the least over the next actions. `heard` is all zero between calls."""
    count, choices = bound.shape
    moves = layout.moves
    observations = layout.observations
    seen = 0
    total = 0.0
    for e in range(moves.start[row], moves.start[row + 1]):
        t = moves.column[e]
        for f in range(observations.start[row // count * count + t], observations.start[row // count * count + t + 1]):
            z = observations.column[f]
            weight = moves.value[e] * observations.value[f]
            if not heard[z]:
                heard[z] = 1
                order[seen] = z
                seen = seen + 1
                for b in range(choices):
                    sums[z, b] = 0.0
            for b in range(choices):
                sums[z, b] += weight * bound[t, b]
            meter[DONE] += 2 * choices + 16
    for z in order[:seen]:
        least = np.inf
        heard[z] = 0
        for b in range(choices):
            least = min(least, sums[z, b])
        total += least
    return total


@kernel
def informed_bound(
    layout: Layout, same: Ints, bound: Floats, layered: bool, enough: float, most: int, meter: Ints
) -> None:
    """Hauskrecht's fast informed bound, [N, A], from below: the optimum if each state were learnt a step late.

    `same` is from `repeated_rows`.
    """
    count, choices = bound.shape
    new = bound if layered else np.empty((count, choices))  # Steps are solved backward, in one sweep.
    sums = np.empty((layout.width, choices))
    heard = np.zeros(layout.width, np.int64)
    order = np.empty(layout.width, np.int64)
    ahead = np.empty(len(same))
    while meter[DONE] <= most:
        low = np.inf
        high = -np.inf
        ahead[:] = np.nan
        for s in range(count - 1, -1, -1):
            if meter[DONE] > min(meter[LIMIT], _OVERRUN * most):
                return
            for a in range(choices):
                row = same[a * count + s]
                if np.isnan(ahead[row]):
                    ahead[row] = _ahead(layout, bound, row, sums, heard, order, meter)
                total = max(lowered(layout, layout.costs[a, s] + layout.discount * ahead[row]), bound[s, a])
                meter[DONE] += 20
                low = min(low, total - bound[s, a])
                high = max(high, total - bound[s, a])
                new[s, a] = total
        if layered:
            return
        for s in range(count):
            for a in range(choices):
                bound[s, a] = new[s, a] + low * layout.discount / (1 - layout.discount + 2 * layout.rounding)
        if high - low <= enough and low * layout.rounding <= enough * (1 - layout.discount):
            return
