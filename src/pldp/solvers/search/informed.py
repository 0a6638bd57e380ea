"""Kernels for the bounds that the search starts from. Each works in place and is true after any sweep."""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import kernel, leaf
from pldp.solvers.search.layout import Layout
from pldp.solvers.search.margins import lowered

_OVERRUN = 4
"""A sweep that is cut short is lost, so one that has begun may take the work to this many times its allowance."""


@leaf
def observed_cost(
    layout: Layout, first: int, last: int, side: float, values: Floats, enough: float, most: int, meter: Ints
) -> None:
    """Value iteration over the actions first to last − 1 with the state observed, from above (side 1) or below (−1).

    From above with one action it gives the cost of always taking it. From below with all it bounds the optimum.
    """
    moves, count = layout.moves, len(values)
    while meter[DONE] <= min(meter[LIMIT], most):
        change = 0.0
        for s in range(count - 1, -1, -1):
            best = np.inf
            for a in range(first, last):
                total, stay = layout.costs[a, s], 0.0
                for e in range(moves.start[a * count + s], moves.start[a * count + s + 1]):
                    if moves.column[e] == s:
                        stay = layout.discount * moves.value[e]
                    else:
                        total += layout.discount * moves.value[e] * values[moves.column[e]]
                total /= 1 - stay
                best = min(best, total + side * layout.rounding * abs(total) / (1 - stay))
            if side * best < side * values[s]:
                change, values[s] = max(change, abs(best - values[s])), best
        meter[DONE] += 8 * (moves.start[last * count] - moves.start[first * count] + count)
        if change <= enough:
            break


@kernel
def informed_bound(layout: Layout, bound: Floats, layered: bool, enough: float, most: int, meter: Ints) -> None:
    """Hauskrecht's fast informed bound, [N, A], from below: the optimum if each state were learnt a step late."""
    (count, choices), moves, signals = bound.shape, layout.moves, layout.signals
    new = bound if layered else np.empty((count, choices))  # Steps are solved backward, in one sweep.
    sums, heard = np.empty((layout.width, choices)), np.full(layout.width, -1, np.int64)
    order, turn = np.empty(layout.width, np.int64), 0
    while meter[DONE] <= most:
        low, high = np.inf, -np.inf
        for s in range(count - 1, -1, -1):
            if meter[DONE] > min(meter[LIMIT], _OVERRUN * most):
                return
            for a in range(choices):
                turn, seen = turn + 1, 0
                for e in range(moves.start[a * count + s], moves.start[a * count + s + 1]):
                    t = moves.column[e]
                    for f in range(signals.start[a * count + t], signals.start[a * count + t + 1]):
                        z, weight = signals.column[f], moves.value[e] * signals.value[f]
                        if heard[z] != turn:
                            heard[z], order[seen] = turn, z
                            seen += 1
                            for b in range(choices):
                                sums[z, b] = 0.0
                        for b in range(choices):
                            sums[z, b] += weight * bound[t, b]
                        meter[DONE] += 2 * choices + 16
                total = 0.0
                for z in order[:seen]:
                    least = np.inf
                    for b in range(choices):
                        least = min(least, sums[z, b])
                    total += least
                total = max(lowered(layout, layout.costs[a, s] + layout.discount * total), bound[s, a])
                low, high = min(low, total - bound[s, a]), max(high, total - bound[s, a])
                new[s, a] = total
        if layered:
            return
        for s in range(count):
            for a in range(choices):
                bound[s, a] = new[s, a] + low * layout.discount / (1 - layout.discount + 2 * layout.rounding)
        if high - low <= enough and low * layout.rounding <= enough * (1 - layout.discount):
            return
