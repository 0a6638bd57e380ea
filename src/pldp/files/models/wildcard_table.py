"""A table that is written cell by cell or with wildcards, where the last write to a cell wins.

Both model formats define their tables this way. Writes are kept as they come, and a wildcard is expanded
only when it writes a probability other than zero, so a reward table is never built in full.
"""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, ints
from pldp.base.errors import ModelError

ANY = -1
"""The index of a wildcard."""

MOST_ENTRIES = 100_000_000
"""Non-zero probabilities in one table."""
MOST_ITEMS = 5_000_000
"""States, actions or observations."""
MOST_ROWS = 50_000_000
"""Actions times states."""
_MOST_LISTED = 1 << 16
"""A table of so few cells takes no time to look up in full."""


def check_size(states: int, actions: int, observations: int) -> None:
    if max(states, actions, observations) > MOST_ITEMS or states * actions > MOST_ROWS or actions > 100_000:
        raise ModelError(
            f"the model is too large: {states:,} states, {actions:,} actions and {observations:,} observations "
            f"(the limits are {MOST_ITEMS:,} states or observations, 100,000 actions, "
            f"and {MOST_ROWS:,} for states times actions)"
        )


def check_entries(count: int) -> None:
    if count > MOST_ENTRIES:
        raise ModelError(f"a table would hold {count:,} entries; the limit is {MOST_ENTRIES:,}")


class Table:
    """Cells are numbered with the last axis fastest. A *stamp* orders the writes and tells where one was."""

    def __init__(self, shape: Sequence[int]) -> None:
        if math.prod(shape) >= 2**62:
            raise ModelError("a table has too many cells to number")
        self.shape = tuple(shape)
        self.strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        # For each set of wildcard axes, as bits: the cells (with 0 on those axes), values and stamps.
        self._writes: dict[int, tuple[array[int], array[float], array[int]]] = {}
        self._count = 0

    def _group(self, indices: Sequence[int]) -> tuple[int, "array[int]", "array[float]", "array[int]"]:
        cell = wild = 0
        for axis, index in enumerate(indices):
            if index == ANY:
                wild |= 1 << axis
            else:
                cell += index * self.strides[axis]
        if wild not in self._writes:
            self._writes[wild] = array("q"), array("d"), array("q")
        return cell, *self._writes[wild]

    def write(self, indices: Sequence[int], value: float, stamp: int) -> None:
        cell, cells, values, stamps = self._group(indices)
        cells.append(cell)
        values.append(value)
        stamps.append(2 * stamp)

    def write_block(
        self, indices: Sequence[int], axes: Sequence[int], places: Ints, values: Floats, stamp: int
    ) -> None:
        """Clear a block that runs over `axes`, then set the given places in it, numbered like cells."""
        self._count += len(places)
        check_entries(self._count)
        self.write([ANY if axis in axes else index for axis, index in enumerate(indices)], 0.0, stamp)
        cell, cells, stored, stamps = self._group([0 if axis in axes else i for axis, i in enumerate(indices)])
        where = np.full(len(places), cell, dtype=np.int64)
        for axis in reversed(axes):
            places, index = np.divmod(places, self.shape[axis])
            where += index * self.strides[axis]
        cells.frombytes(where.tobytes())
        stored.frombytes(values.tobytes())
        stamps.frombytes(np.full(len(where), 2 * stamp + 1, dtype=np.int64).tobytes())

    def write_numbers(self, indices: Sequence[int], axes: Sequence[int], numbers: Floats, stamp: int) -> None:
        places = ints(np.flatnonzero(numbers))
        self.write_block(indices, axes, places, numbers[places], stamp)

    def write_identity(self, indices: Sequence[int], axes: Sequence[int], stamp: int) -> None:
        size = self.shape[axes[0]]
        self.write_block(indices, axes, np.arange(size, dtype=np.int64) * (size + 1), np.ones(size), stamp)

    def varies_with(self, axis: int) -> bool:
        return any(not wild >> axis & 1 and len(cells) for wild, (cells, _, _) in self._writes.items())

    def freeze(self) -> "Frozen":
        groups = []
        for wild, (cells, values, stamps) in self._writes.items():
            if len(cells):
                unique, last = np.unique(np.asarray(cells)[::-1], return_index=True)
                groups.append((wild, ints(unique), np.asarray(values)[::-1][last], np.asarray(stamps)[::-1][last]))
        return Frozen(self.shape, self.strides, groups)


class Frozen:
    """A table after its last write, with the writes of each kind sorted for look-up."""

    def __init__(
        self, shape: tuple[int, ...], strides: tuple[int, ...], groups: list[tuple[int, Ints, Floats, Ints]]
    ) -> None:
        self.shape = shape
        self.strides = strides
        self._groups = groups

    def _axes(self, wild: int, wanted: bool) -> Iterator[tuple[int, int]]:
        for axis, size_and_stride in enumerate(zip(self.shape, self.strides, strict=True)):
            if bool(wild >> axis & 1) == wanted:
                yield size_and_stride

    def lookup(self, cells: Array) -> tuple[Floats, Ints]:
        """The value of each cell, and the stamp of the write that set it, or −1."""
        result = np.zeros(len(cells))
        latest = np.full(len(cells), -1, dtype=np.int64)
        for wild, known, values, stamps in self._groups:
            key = np.zeros_like(latest) if wild else cells
            for size, stride in self._axes(wild, False) if wild else ():
                key += cells // stride % size * stride
            place = np.minimum(np.searchsorted(known, key), len(known) - 1)
            hit = np.flatnonzero((known[place] == key) & (stamps[place] > latest))
            result[hit] = values[place[hit]]
            latest[hit] = stamps[place[hit]]
        return result, latest // 2

    def nonzeros(self) -> tuple[Ints, Floats]:
        """The cells that are not zero, in order, and their values."""
        parts = [np.zeros(0, dtype=np.int64)]
        total = 0
        for wild, known, values, _ in self._groups:
            cells = known[values != 0]
            total += len(cells) * math.prod(size for size, _ in self._axes(wild, True))
            check_entries(total)
            for size, stride in self._axes(wild, True):
                cells = (cells[:, None] + np.arange(size, dtype=np.int64) * stride).ravel()
            parts.append(cells)
        cells = np.sort(np.concatenate(parts))
        cells = cells[np.diff(cells, prepend=-1) > 0]
        values = self.lookup(cells)[0]
        return cells[values != 0], values[values != 0]

    def extremes(self) -> tuple[float, float]:
        """Bounds on every cell. In a large table they also cover 0, and values that were overwritten."""
        if (cells := math.prod(self.shape)) <= _MOST_LISTED:
            values = self.lookup(np.arange(cells, dtype=np.int64))[0]
        else:
            values = np.concatenate([np.zeros(1), *(written for _, _, written, _ in self._groups)])
        return float(values.min()), float(values.max())

    def contents(self) -> Iterator[object]:
        """What decides the cells' values, for a digest. Stamps count by their order, and not by where they point."""
        order = np.unique(np.concatenate([ints([]), *(stamps for _, _, _, stamps in self._groups)]))
        for wild, known, values, stamps in self._groups:
            yield from ((wild, len(known)), known, values, np.searchsorted(order, stamps))

    def row_stamp(self, row: int) -> int:
        """The stamp of the last write to a run along the last axis, or −1."""
        return int(self.lookup(row * self.shape[-1] + np.arange(self.shape[-1], dtype=np.int64))[1].max())
