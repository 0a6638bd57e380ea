"""One backup of both bounds, over transitions."""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, leaf
from pldp.engines.boxes.transitions import LISTED, SURE, Sources, Transitions

LOWER, UPPER = range(2)
"""The two sides, as columns."""


class Worth(NamedTuple):
    """What a backup finds for the boxes of some transitions. Bounds are offsets, to be added to the box's slopes."""

    bounds: Floats  # [boxes, 2] infinite and the wrong way round if the box has no pair
    best: Ints  # [boxes, 2] the pair that sets each, or −1
    fit: Floats  # [boxes, axes] the slopes of the pair that looks best
    guide: Floats  # [boxes] and its offset, or NaN
    pairs: Floats  # [pairs, 2]
    extreme: Array  # [rows, 2] the transition that sets each side
    is_held_up: Array  # [rows] whether the least excess is above its lower side


@inlined
def _expected(
    transitions: Transitions, pair: int, later: Floats, extreme: Array, is_held_up: Array
) -> tuple[float, float]:
    """Bounds on the expected excess of the next value over the assumed planes."""
    first, end = transitions.row_start[pair], transitions.row_start[pair + 1]
    total = uncertainty = low = high = 0.0
    for row in range(first, end):
        least = math.inf
        most = -math.inf
        lowest = transitions.entry_start[row]
        highest = transitions.entry_start[row]
        for entry in range(transitions.entry_start[row], transitions.entry_start[row + 1]):
            under = later[transitions.target[entry], LOWER] + transitions.beyond[entry, LOWER]
            over = later[transitions.target[entry], UPPER] + transitions.beyond[entry, UPPER]
            lowest = entry if under < least else lowest
            highest = entry if over > most else highest
            least, most = min(least, under), max(most, over)
        is_held_up[row] = transitions.least_excess[row] > least
        least = max(least, transitions.least_excess[row])
        extreme[row, LOWER] = lowest
        extreme[row, UPPER] = highest
        chance = transitions.chance[row, 0]
        total = total + chance
        uncertainty = uncertainty + transitions.chance[row, 1]
        low = low + chance * least
        high = high + chance * most
    if end == first:
        return 0.0, 0.0
    low, high = low / total, high / total
    if uncertainty == 0.0:
        return low, high
    least_excess = math.inf
    ceiling = -math.inf
    down = 0.0
    up = 0.0
    for row in range(first, end):
        least = later[transitions.target[extreme[row, LOWER]], LOWER] + transitions.beyond[extreme[row, LOWER], LOWER]
        least = max(least, transitions.least_excess[row])
        most = later[transitions.target[extreme[row, UPPER]], UPPER] + transitions.beyond[extreme[row, UPPER], UPPER]
        least_excess = min(least_excess, least)
        ceiling = max(ceiling, most)
        down = down + transitions.chance[row, 1] * abs(least - low)
        up = up + transitions.chance[row, 1] * abs(most - high)
    return max(low - down, least_excess), min(high + up, ceiling)


@leaf
def _back_up(
    transitions: Transitions,
    low: Ints,
    high: Ints,
    slopes: Floats,
    later: Floats,
    discount: float,
    steepest: Floats,
    out: Worth,
    meter: Ints,
) -> None:
    """`slopes` may be `out.fit`."""
    for n in range(len(low)):
        first = transitions.pair_start[n]
        end = transitions.pair_start[n + 1]
        fittest = -1
        lowest = math.inf
        for pair in range(first, end):
            least, most = _expected(transitions, pair, later, out.extreme, out.is_held_up)
            out.pairs[pair, LOWER] = transitions.form[pair, 0] - transitions.form[pair, 1] + discount * least
            out.pairs[pair, UPPER] = transitions.form[pair, 0] + transitions.form[pair, 1] + discount * most
            if transitions.form[pair, 0] < lowest:
                fittest = pair
                lowest = transitions.form[pair, 0]
        middle = 0.0
        out.guide[n] = lowest if fittest >= 0 else math.nan
        for k in range(low.shape[1]):
            half = (((high[n, k] + 1) >> 1) - (low[n, k] >> 1)) / 2
            slope = transitions.form[fittest, 2 + k] / half if half > 0.0 and fittest >= 0 else 0.0
            out.fit[n, k] = min(max(slope, -steepest[k]), steepest[k])
            out.guide[n] -= out.fit[n, k] * ((low[n, k] >> 1) + half)
            middle += slopes[n, k] * ((low[n, k] >> 1) + half)
        least = math.inf
        sure = math.inf
        listed = -math.inf
        hopeful = -1
        safest = -1
        worst = -1
        for pair in range(first, end):
            tilt = 0.0
            for k in range(low.shape[1]):
                tilt += abs(
                    transitions.form[pair, 2 + k] - slopes[n, k] * (((high[n, k] + 1) >> 1) - (low[n, k] >> 1)) / 2
                )
            under = out.pairs[pair, LOWER] - middle - tilt
            over = out.pairs[pair, UPPER] - middle + tilt
            out.pairs[pair, LOWER] = under
            out.pairs[pair, UPPER] = over
            if under < least:
                least = under
                hopeful = pair
            if transitions.marks[pair] & SURE and over < sure:
                sure = over
                safest = pair
            if transitions.marks[pair] & LISTED and over > listed:
                listed = over
                worst = pair
        out.bounds[n, LOWER] = least
        out.best[n, LOWER] = hopeful
        out.bounds[n, UPPER], out.best[n, UPPER] = (sure, safest) if safest >= 0 else (listed, worst)
    meter[DONE] = 10 * (len(transitions.target) + len(transitions.outcome) + 5 * len(transitions.action))


def back_up(
    transitions: Transitions, sources: Sources, slopes: Floats | None, later: Floats, discount: float, steepest: Floats
) -> Worth:
    """`later` has the two offsets of each box ahead, and then of the end. Without `slopes`, those that fit are used."""
    out = Worth(
        bounds=np.empty((transitions.boxes, 2)),
        best=np.empty((transitions.boxes, 2), np.int64),
        fit=np.empty(sources.low.shape),
        guide=np.empty(transitions.boxes),
        pairs=np.empty((len(transitions.action), 2)),
        extreme=np.empty((len(transitions.outcome), 2), np.int32),
        is_held_up=np.empty(len(transitions.outcome), np.bool_),
    )
    slopes = out.fit if slopes is None else slopes
    current().run(_back_up, transitions, sources.low, sources.high, slopes, later, discount, steepest, out)
    return out


@leaf
def add_moves(
    transitions: Transitions, worth: Worth, pairs: Ints, side: int, first: int, moves: Rows, offsets: Floats
) -> None:
    """For the boxes from the `first` on: where their given pairs lead by the transitions that set one side, and to
    what."""
    end = moves.start[first]
    for n in range(len(pairs)):
        if pairs[n] >= 0:
            total = 0.0
            offsets[first + n] = worth.pairs[pairs[n], side]
            for row in range(transitions.row_start[pairs[n]], transitions.row_start[pairs[n] + 1]):
                total += transitions.chance[row, 0]
            for row in range(transitions.row_start[pairs[n]], transitions.row_start[pairs[n] + 1]):
                moves.column[end] = transitions.target[worth.extreme[row, side]]
                moves.value[end] = transitions.chance[row, 0] / total
                end += side == UPPER or not worth.is_held_up[row]
        moves.start[first + n + 1] = end
