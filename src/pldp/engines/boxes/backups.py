"""One backup of both bounds, over links."""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, leaf
from pldp.engines.boxes.links import LISTED, SURE, Links, Sources

LOWER, UPPER = range(2)
"""The two sides, as columns."""


class Worth(NamedTuple):
    """What a backup finds for the boxes of some links. Bounds are offsets, to be added to the box's slopes."""

    bounds: Floats  # [boxes, 2] infinite and the wrong way round if the box has no option
    best: Ints  # [boxes, 2] the option that sets each, or −1
    fit: Floats  # [boxes, axes] the slopes of the option that looks best
    guide: Floats  # [boxes] and its offset, or NaN
    options: Floats  # [options, 2]
    extreme: Array  # [rows, 2] the link that sets each side
    floored: Array  # [rows] whether the floor is above its lower side


@inlined
def _expected(links: Links, option: int, later: Floats, extreme: Array, floored: Array) -> tuple[float, float]:
    """Bounds on the expected excess of the next value over the assumed planes."""
    first, end = links.row_start[option], links.row_start[option + 1]
    total = doubt = low = high = 0.0
    for row in range(first, end):
        least, most, lowest, highest = math.inf, -math.inf, links.link_start[row], links.link_start[row]
        for link in range(links.link_start[row], links.link_start[row + 1]):
            under = later[links.target[link], LOWER] + links.beyond[link, LOWER]
            over = later[links.target[link], UPPER] + links.beyond[link, UPPER]
            lowest, highest = link if under < least else lowest, link if over > most else highest
            least, most = min(least, under), max(most, over)
        floored[row], least = links.floor[row] > least, max(least, links.floor[row])
        extreme[row, LOWER], extreme[row, UPPER], chance = lowest, highest, links.chance[row, 0]
        total, doubt, low, high = (
            total + chance,
            doubt + links.chance[row, 1],
            low + chance * least,
            high + chance * most,
        )
    if end == first:
        return 0.0, 0.0
    low, high = low / total, high / total
    if doubt == 0.0:
        return low, high
    floor, ceiling, down, up = math.inf, -math.inf, 0.0, 0.0
    for row in range(first, end):
        least = later[links.target[extreme[row, LOWER]], LOWER] + links.beyond[extreme[row, LOWER], LOWER]
        least = max(least, links.floor[row])
        most = later[links.target[extreme[row, UPPER]], UPPER] + links.beyond[extreme[row, UPPER], UPPER]
        floor, ceiling = min(floor, least), max(ceiling, most)
        down, up = down + links.chance[row, 1] * abs(least - low), up + links.chance[row, 1] * abs(most - high)
    return max(low - down, floor), min(high + up, ceiling)


@leaf
def _back_up(
    links: Links,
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
        first, end, fittest, lowest = links.option_start[n], links.option_start[n + 1], -1, math.inf
        for option in range(first, end):
            least, most = _expected(links, option, later, out.extreme, out.floored)
            out.options[option, LOWER] = links.form[option, 0] - links.form[option, 1] + discount * least
            out.options[option, UPPER] = links.form[option, 0] + links.form[option, 1] + discount * most
            if links.form[option, 0] < lowest:
                fittest, lowest = option, links.form[option, 0]
        middle, out.guide[n] = 0.0, lowest if fittest >= 0 else math.nan
        for k in range(low.shape[1]):
            half = (((high[n, k] + 1) >> 1) - (low[n, k] >> 1)) / 2
            slope = links.form[fittest, 2 + k] / half if half > 0.0 and fittest >= 0 else 0.0
            out.fit[n, k] = min(max(slope, -steepest[k]), steepest[k])
            out.guide[n] -= out.fit[n, k] * ((low[n, k] >> 1) + half)
            middle += slopes[n, k] * ((low[n, k] >> 1) + half)
        least, sure, listed, hopeful, safest, worst = math.inf, math.inf, -math.inf, -1, -1, -1
        for option in range(first, end):
            tilt = 0.0
            for k in range(low.shape[1]):
                tilt += abs(links.form[option, 2 + k] - slopes[n, k] * (((high[n, k] + 1) >> 1) - (low[n, k] >> 1)) / 2)
            under, over = out.options[option, LOWER] - middle - tilt, out.options[option, UPPER] - middle + tilt
            out.options[option, LOWER], out.options[option, UPPER] = under, over
            if under < least:
                least, hopeful = under, option
            if links.marks[option] & SURE and over < sure:
                sure, safest = over, option
            if links.marks[option] & LISTED and over > listed:
                listed, worst = over, option
        out.bounds[n, LOWER], out.best[n, LOWER] = least, hopeful
        out.bounds[n, UPPER], out.best[n, UPPER] = (sure, safest) if safest >= 0 else (listed, worst)
    meter[DONE] = 10 * (len(links.target) + len(links.outcome) + 5 * len(links.action))


def back_up(
    links: Links, sources: Sources, slopes: Floats | None, later: Floats, discount: float, steepest: Floats
) -> Worth:
    """`later` has the two offsets of each box ahead, and then of the end. Without `slopes`, those that fit are used."""
    out = Worth(
        bounds=np.empty((links.boxes, 2)),
        best=np.empty((links.boxes, 2), np.int64),
        fit=np.empty(sources.low.shape),
        guide=np.empty(links.boxes),
        options=np.empty((len(links.action), 2)),
        extreme=np.empty((len(links.outcome), 2), np.int32),
        floored=np.empty(len(links.outcome), np.bool_),
    )
    slopes = out.fit if slopes is None else slopes
    current().run(_back_up, links, sources.low, sources.high, slopes, later, discount, steepest, out)
    return out


@leaf
def add_moves(links: Links, worth: Worth, options: Ints, side: int, first: int, moves: Rows, offsets: Floats) -> None:
    """For the boxes from the `first` on: where their given options lead by the links that set one side, and to what."""
    end = moves.start[first]
    for n in range(len(options)):
        if options[n] >= 0:
            total, offsets[first + n] = 0.0, worth.options[options[n], side]
            for row in range(links.row_start[options[n]], links.row_start[options[n] + 1]):
                total += links.chance[row, 0]
            for row in range(links.row_start[options[n]], links.row_start[options[n] + 1]):
                moves.column[end], moves.value[end] = (
                    links.target[worth.extreme[row, side]],
                    links.chance[row, 0] / total,
                )
                end += side == UPPER or not worth.floored[row]
        moves.start[first + n + 1] = end
