"""Planes that are known exactly, although kernels work on rounded copies of them.

Which side of a jump a state is on must never be guessed. So each rounded plane has a bound on its error and a *key*
that names the exact one: a plane in the domain's table, pulled back through one of the table's maps. A kernel decides
in floating point when the error allows, and otherwise asks `cutting.py` to decide with the table.
"""

import operator
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.expressions.rationals import ZERO, Rational, Row, reduced, whole_numbers

MAP_BITS = 24
"""A key is a plane's number shifted left by so many bits, plus a map's number. Map 0 is the identity."""
LITERAL = -1
"""The key of a plane that is exactly the doubles that stand for it."""
_MOST_POINTS = 200_000
"""Exact vertices that are remembered."""
_MEMO_ROWS = 1 << 17
_MEMO_WALLS = 6


class Planes(NamedTuple):
    rows: Floats  # [m, D] a positive multiple of each plane, whose steepest slope is about 1
    error: Floats  # [m] the most by which the height of a point of the unit box differs from the true one
    key: Ints  # [m]

    @staticmethod
    def literal(rows: Floats) -> "Planes":
        return Planes(np.ascontiguousarray(rows), np.zeros(len(rows)), np.full(len(rows), LITERAL, dtype=np.int64))

    def take(self, chosen: Array | slice) -> "Planes":
        return Planes(self.rows[chosen], self.error[chosen], self.key[chosen])

    def joined(self, other: "Planes") -> "Planes":
        return Planes._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


class PlaneTable:
    """The exact planes and maps of one chart, as whole numbers. Planes 2n and 2n + 1 are each other's negatives."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.exact: list[Row] = [(ZERO,) * size] * 2
        self._rounded: list[list[float]] = [[0.0] * size] * 2
        self._numbers: dict[Row, int] = {self.exact[0]: 0}
        self._pulled: dict[int, int] = {}
        self._maps: list[Any] = [None]
        self._map_numbers: dict[Row, int] = {}
        self._points: dict[tuple[int, ...], Row] = {}
        self._lock = threading.Lock()
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_local")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _local=threading.local())

    @property
    def memo(self) -> Ints:
        """Where this thread's kernels keep the answers that they were given."""
        if not hasattr(self._local, "memo"):
            self._local.memo = np.zeros((_MEMO_ROWS, min(self.size, _MEMO_WALLS) + 2), dtype=np.int64)
        return self._local.memo

    def number(self, plane: Row) -> int:
        """The number of a plane of whole numbers without a common factor."""
        with self._lock:
            if plane not in self._numbers:
                slope = int(max(map(abs, plane[:-1]), default=0))
                constant = int(abs(plane[-1]))
                opposite = tuple([-entry for entry in plane])
                # A plane that misses the unit box may have any constant, and must not overflow.
                scale = max(slope, constant >> 60) or constant
                rounded = [int(entry) / scale for entry in plane]
                self._rounded += [rounded, [0.0 - entry for entry in rounded]]
                self._numbers[plane], self._numbers[opposite] = len(self.exact), len(self.exact) + 1
                self.exact += [plane, opposite]
            return self._numbers[plane]

    def number_of(self, key: int, rounded: Floats) -> int:
        if key == LITERAL:
            return self.number(whole_numbers([Rational(entry) for entry in rounded.tolist()]))
        plane, through = divmod(key, 1 << MAP_BITS)
        if through and key not in self._pulled:
            if callable(self._maps[through]):
                self._maps[through] = self._columns(whole_numbers(self._maps[through]().ravel()))
            heights = [sum(map(operator.mul, self.exact[plane], column)) for column in self._maps[through]]
            self._pulled[key] = self.number(reduced(heights))
        return self._pulled[key] if through else plane

    def numbers_of(self, planes: Planes) -> list[int]:
        return list(map(self.number_of, planes.key.tolist(), planes.rows))

    def numbered(self, numbers: Sequence[int]) -> Planes:
        """These planes, rounded as little as can be."""
        rows = np.array([self._rounded[number] for number in numbers]).reshape(-1, self.size)
        return Planes(rows, ROUNDOFF * np.abs(rows).sum(axis=1) + 1e-300, ints(numbers) << MAP_BITS)

    def planes(self, rows: Array | Sequence[Row]) -> Planes:
        """From exact rows."""
        return self.numbered([self.number(whole_numbers(row)) for row in rows])

    def map_number(self, matrix: Array | Callable[[], Array]) -> int:
        """The number of an exact matrix, or of one that is only worked out if it is ever needed."""
        with self._lock:
            entries = () if callable(matrix) else whole_numbers(matrix.ravel())
            if not entries or entries not in self._map_numbers:
                if len(self._maps) >> MAP_BITS:
                    raise MemoryError
                self._map_numbers[entries] = len(self._maps)
                self._maps.append(self._columns(entries) if entries else matrix)
            return self._map_numbers[entries]

    def _columns(self, entries: Row) -> list[Row]:
        return [entries[column :: self.size] for column in range(self.size)]

    def point(self, numbers: Sequence[int]) -> Row:
        """Where some planes meet, as whole numbers of which the last is positive. They must fix a single point."""
        name = tuple(sorted({number & ~1 for number in numbers}))
        if (point := self._points.get(name)) is None:
            if len(self._points) > _MOST_POINTS:
                self._points = {}
            point = self._points[name] = meeting_point([self.exact[number] for number in name], self.size)
        return point


def meeting_point(planes: list[Row], size: int) -> Row:
    """Gauss–Jordan elimination in whole numbers."""
    pivots: list[Row] = []
    for column in range(size - 1):
        pivot = planes.pop(next(n for n, plane in enumerate(planes) if plane[column]))
        for rows in (planes, pivots):
            for n, row in enumerate(rows):
                if row[column]:
                    rows[n] = reduced([a * pivot[column] - b * row[column] for a, b in zip(row, pivot, strict=True)])
        pivots.append(pivot)
    return whole_numbers([*(Rational(-row[-1], row[column]) for column, row in enumerate(pivots)), Rational(1)])
