"""Which boxes a gap comes from. A box's gap is what it adds, plus the discounted gaps of those it leads to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, owners
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, leaf
from pldp.engines.boxes.backups import LOWER, UPPER, Worth
from pldp.engines.boxes.links import SURE, Links, Sources

_EXTREME = 0.5
"""The share of an outcome's flow that follows the two links that set the bounds. The rest goes by volume."""
_POWER = 4
NARROW = 1e-4
"""An image counts as a pin if it is within this share of its box, and all but one point of the lattice."""
_NEGLIGIBLE = 0.002
"""A link that passes on less than this share of a box's gap is left out."""


class Pins(NamedTuple):
    """Moves that land, along some axis, on what is all but one point of a box."""

    source: Ints
    target: Ints
    chance: Floats
    place: Ints  # [pins, 3] the axis, and the first and last position

    @staticmethod
    def none() -> "Pins":
        return Pins(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3), np.int64))

    @staticmethod
    def joined(parts: Sequence["Pins"]) -> "Pins":
        return Pins._make(map(np.concatenate, zip(*parts, strict=True)))


class Blame(NamedTuple):
    own: Floats  # [boxes] what each adds
    moves: Sparse  # [boxes, boxes ahead + 1]
    contends: Array  # [boxes, actions] the actions that the flow takes
    pins: Pins

    @property
    def nbytes(self) -> int:
        return self.own.nbytes + 12 * self.moves.nnz + self.contends.nbytes + sum(array.nbytes for array in self.pins)


@inlined
def _weight(worth: Worth, n: int, option: int) -> float:
    """1 for the most hopeful option, and less the nearer its lower bound is to the box's upper one."""
    if option == worth.best[n, LOWER]:
        return 1.0
    gap = worth.bounds[n, UPPER] - worth.bounds[n, LOWER]
    room = (worth.bounds[n, UPPER] - worth.options[option, LOWER]) / gap if gap > 0.0 else 0.0
    return room**_POWER if room > 0.0 and room**_POWER > 0.05 else 0.0


@leaf
def _blame(
    links: Links,
    worth: Worth,
    gaps: Floats,
    discount: float,
    own: Floats,
    moves: Rows,
    rows: Array,
    contends: Array,
    meter: Ints,
) -> None:
    end = moves.start[0] = 0
    for n in range(len(own)):
        total, gap, own[n] = 0.0, max(worth.bounds[n, UPPER] - worth.bounds[n, LOWER], 0.0), 0.0
        for option in range(links.option_start[n], links.option_start[n + 1]):
            total += _weight(worth, n, option)
        for option in range(links.option_start[n], links.option_start[n + 1]):
            weight, passed, mass = _weight(worth, n, option) / total, 0.0, 0.0
            if weight == 0.0:
                continue
            contends[n, links.action[option]] = True
            for row in range(links.row_start[option], links.row_start[option + 1]):
                mass += links.chance[row, 0]
            for row in range(links.row_start[option], links.row_start[option + 1]):
                for link in range(links.link_start[row], links.link_start[row + 1]):
                    sets = (link == worth.extreme[row, LOWER]) / 2 + (link == worth.extreme[row, UPPER]) / 2
                    flow = links.chance[row, 0] / mass * ((1 - _EXTREME) * links.share[link] + _EXTREME * sets)
                    passed += flow * gaps[links.target[link]]
                    if weight * flow * gaps[links.target[link]] > _NEGLIGIBLE * gap * links.chance[row, 0]:
                        moves.column[end], moves.value[end], rows[end] = links.target[link], weight * flow, row
                        end += 1
            over = worth.options[option, UPPER]
            over = over if links.marks[option] & SURE else max(over, worth.bounds[n, UPPER])
            own[n] += weight * min(max(over - worth.options[option, LOWER] - discount * passed, 0.0), gap)
        if worth.best[n, UPPER] >= 0:
            contends[n, links.action[worth.best[n, UPPER]]] = True
        moves.start[n + 1] = end
    meter[DONE] = 20 * (len(links.target) + len(links.action))


def blame(links: Links, first: int, worth: Worth, ahead: Sources, gaps: Floats, discount: float, actions: int) -> Blame:
    """For the boxes from the `first` on. `gaps` are those of the boxes ahead, and then 0 for the end."""
    own, contends = np.empty(links.boxes), np.zeros((links.boxes, actions), np.bool_)
    rows, column = np.empty((2, len(links.target)), np.int32)
    moves = Rows(np.empty(links.boxes + 1, np.int64), column, np.empty(len(rows)))
    current().run(_blame, links, worth, gaps, discount, own, moves, rows, contends)
    used = moves.start[-1]
    chance, target, rows = moves.value[:used].copy(), column[:used].copy(), rows[:used]
    widths = links.ends[:, 1] - links.ends[:, 0] + 1
    entry, axis = np.nonzero((widths < 100)[rows])
    box = np.minimum(target[entry], len(ahead.point) - 1)
    narrow = widths[rows[entry], axis] < NARROW * (ahead.high[box, axis] - ahead.low[box, axis])
    entry, axis = entry[narrow & (box == target[entry])], axis[narrow & (box == target[entry])]
    place = np.column_stack([axis, links.ends[rows[entry], :, axis]])
    pins = Pins(first + owners(moves.start)[entry], target[entry], chance[entry], place)
    matrix = sparse.csr_array((chance, target, moves.start.astype(np.int32)), (links.boxes, len(gaps)))
    return Blame(own, matrix, contends, pins)
