"""Which boxes a gap comes from. A box's gap is what it adds, plus the discounted gaps of those it leads to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, owners
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, leaf
from pldp.engines.boxes.backups import LOWER, UPPER, Worth
from pldp.engines.boxes.transitions import SURE, Sources, Transitions

_EXTREME = 0.5
"""The share of an outcome's occupancy that follows the two transitions that set the bounds. The rest goes by volume."""
_POWER = 4
NARROW = 1e-4
"""An image counts as a pin if it is within this share of its box, and all but one point of the lattice."""
_NEGLIGIBLE = 0.002
"""A transition that passes on less than this share of a box's gap is left out."""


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


class LocalErrors(NamedTuple):
    own: Floats  # [boxes] what each adds
    moves: Sparse  # [boxes, boxes ahead + 1]
    contends: Array  # [boxes, actions] the actions that the occupancy takes
    pins: Pins

    @property
    def nbytes(self) -> int:
        return self.own.nbytes + 12 * self.moves.nnz + self.contends.nbytes + sum(array.nbytes for array in self.pins)


@inlined
def _weight(worth: Worth, n: int, pair: int) -> float:
    """1 for the most hopeful pair, and less the nearer its lower bound is to the box's upper one."""
    if pair == worth.best[n, LOWER]:
        return 1.0
    gap = worth.bounds[n, UPPER] - worth.bounds[n, LOWER]
    room = (worth.bounds[n, UPPER] - worth.pairs[pair, LOWER]) / gap if gap > 0.0 else 0.0
    return room**_POWER if room > 0.0 and room**_POWER > 0.05 else 0.0


@leaf
def _local_errors(
    transitions: Transitions,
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
        total = 0.0
        gap = max(worth.bounds[n, UPPER] - worth.bounds[n, LOWER], 0.0)
        own[n] = 0.0
        for pair in range(transitions.pair_start[n], transitions.pair_start[n + 1]):
            total += _weight(worth, n, pair)
        for pair in range(transitions.pair_start[n], transitions.pair_start[n + 1]):
            weight = _weight(worth, n, pair) / total
            passed = 0.0
            mass = 0.0
            if weight == 0.0:
                continue
            contends[n, transitions.action[pair]] = True
            for row in range(transitions.row_start[pair], transitions.row_start[pair + 1]):
                mass += transitions.chance[row, 0]
            for row in range(transitions.row_start[pair], transitions.row_start[pair + 1]):
                for entry in range(transitions.entry_start[row], transitions.entry_start[row + 1]):
                    sets = (entry == worth.extreme[row, LOWER]) / 2 + (entry == worth.extreme[row, UPPER]) / 2
                    occupancy = (
                        transitions.chance[row, 0]
                        / mass
                        * ((1 - _EXTREME) * transitions.share[entry] + _EXTREME * sets)
                    )
                    passed += occupancy * gaps[transitions.target[entry]]
                    if (
                        weight * occupancy * gaps[transitions.target[entry]]
                        > _NEGLIGIBLE * gap * transitions.chance[row, 0]
                    ):
                        moves.column[end] = transitions.target[entry]
                        moves.value[end] = weight * occupancy
                        rows[end] = row
                        end += 1
            over = worth.pairs[pair, UPPER]
            over = over if transitions.marks[pair] & SURE else max(over, worth.bounds[n, UPPER])
            own[n] += weight * min(max(over - worth.pairs[pair, LOWER] - discount * passed, 0.0), gap)
        if worth.best[n, UPPER] >= 0:
            contends[n, transitions.action[worth.best[n, UPPER]]] = True
        moves.start[n + 1] = end
    meter[DONE] = 20 * (len(transitions.target) + len(transitions.action))


def local_errors(
    transitions: Transitions, first: int, worth: Worth, ahead: Sources, gaps: Floats, discount: float, actions: int
) -> LocalErrors:
    """For the boxes from the `first` on. `gaps` are those of the boxes ahead, and then 0 for the end."""
    own = np.empty(transitions.boxes)
    contends = np.zeros((transitions.boxes, actions), np.bool_)
    rows, column = np.empty((2, len(transitions.target)), np.int32)
    moves = Rows(np.empty(transitions.boxes + 1, np.int64), column, np.empty(len(rows)))
    current().run(_local_errors, transitions, worth, gaps, discount, own, moves, rows, contends)
    used = moves.start[-1]
    chance = moves.value[:used].copy()
    target = column[:used].copy()
    rows = rows[:used]
    widths = transitions.ends[:, 1] - transitions.ends[:, 0] + 1
    entry, axis = np.nonzero((widths < 100)[rows])
    box = np.minimum(target[entry], len(ahead.point) - 1)
    narrow = widths[rows[entry], axis] < NARROW * (ahead.high[box, axis] - ahead.low[box, axis])
    axis = axis[narrow & (box == target[entry])]
    entry = entry[narrow & (box == target[entry])]
    place = np.column_stack([axis, transitions.ends[rows[entry], :, axis]])
    pins = Pins(first + owners(moves.start)[entry], target[entry], chance[entry], place)
    matrix = sparse.csr_array((chance, target, moves.start.astype(np.int32)), (transitions.boxes, len(gaps)))
    return LocalErrors(own, matrix, contends, pins)
