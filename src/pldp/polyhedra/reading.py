"""The exact state that a user's doubles stand for. Every look-up that is near a boundary goes by this one rule.

1. An entry with few digits is as it was typed. Any other stands for a plain number within its slack, if there is one.
2. A state within the tolerance of a threshold is moved onto it, by changing its computed entries if that will do.
3. Where it cannot be on all such thresholds at once, the nearest come first. No move leaves the domain.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, as_written
from pldp.expressions.terms import Inequality
from pldp.expressions.thresholds import FEW_ROUNDINGS, is_plain, plain_near, tolerance_of

_TYPED_DIGITS = 12
_REACH = 2
"""No entry is moved by more than this multiple of its slack. The bounds allow for so much."""


class _Entry(NamedTuple):
    written: Rational
    meant: Rational
    is_plain: bool


class Reader:
    def __init__(self, walls: Sequence[Inequality], thresholds: Sequence[Row], slack: Floats) -> None:
        """`slack` says how far each entry of a state may be from what is meant."""
        self._walls = walls
        self._thresholds = thresholds
        self._slack = slack
        self._wall_rows = _rounded([wall.row for wall in walls], len(slack))
        self._threshold_rows = _rounded(thresholds, len(slack))
        self._wall_bands = _REACH * np.abs(self._wall_rows[:, :-1]) @ slack
        self._threshold_bands = _REACH * np.abs(self._threshold_rows[:, :-1]) @ slack
        self._is_fine = np.array([not is_plain(threshold) for threshold in thresholds], dtype=bool)

    def near_a_fine_threshold(self, states: Floats) -> Array:
        """Which states may count as on a threshold that is not plain."""
        rows = self._threshold_rows[self._is_fine]
        near = np.zeros(len(states), dtype=bool)
        for row, band in zip(rows, self._threshold_bands[self._is_fine], strict=True):
            near |= np.abs(states @ row[:-1] + row[-1]) <= band
        return near

    def is_computed(self, state: Floats, even_if_plain: bool) -> bool:
        """Whether some entry is not as it was typed. One that is near a plain number counts only `even_if_plain`."""
        if even_if_plain:
            return not all(map(_is_typed, state.tolist()))
        return not all(entry.is_plain for entry in map(_entry, state.tolist(), self._slack.tolist()))

    def meant(self, state: Floats, planes: Sequence[Row] = ()) -> Row:
        """The exact (x, 1). It is on these `planes` too, as far as the thresholds leave room for that."""
        entries = list(map(_entry, state.tolist(), self._slack.tolist()))
        written = (*(entry.written for entry in entries), ONE)
        point = np.append(state, 1.0)
        near = []
        for n in np.flatnonzero(np.abs(self._threshold_rows @ point) <= self._threshold_bands).tolist():
            threshold = self._thresholds[n]
            distance = abs(_height(threshold, written))
            if not distance or distance <= tolerance_of(threshold, self._slack):
                near.append((distance, threshold))
        met = [threshold for distance, threshold in near if not distance]
        others = [threshold for distance, threshold in sorted(near) if distance]
        walls = [self._walls[n] for n in np.flatnonzero(self._wall_rows @ point >= -self._wall_bands).tolist()]
        return _placed(entries, self._slack, met, walls, [*others, *planes])

    def exactly(self, belief: Floats) -> Row:
        """The same with no tolerance beyond a few roundings of each entry, so that only 0 is read as 0."""
        slack = FEW_ROUNDINGS * len(belief) * np.abs(belief)
        entries = list(map(_entry, belief.tolist(), slack.tolist()))
        equations = [wall for wall in self._walls if wall.row[-1]]
        return _placed(entries, slack, [], equations, [])


def _rounded(rows: Sequence[Row], variables: int) -> Floats:
    return np.array(rows, dtype=np.float64).reshape(len(rows), variables + 1)


def _is_typed(value: float) -> bool:
    return float(f"{value:.{_TYPED_DIGITS}g}") == value


@functools.lru_cache(10_000)
def _entry(value: float, slack: float) -> _Entry:
    written = as_written(value)
    if _is_typed(value):
        return _Entry(written, written, True)
    plain = plain_near(value, slack)
    return _Entry(written, written if plain is None else as_written(plain), plain is not None)


def _height(plane: Row, point: Sequence[Rational]) -> Rational:
    return sum([weight * entry for weight, entry in zip(plane, point, strict=True) if weight], ZERO)


def _placed(entries: list[_Entry], slack: Floats, met: list[Row], walls: list[Inequality], near: list[Row]) -> Row:
    """The point on as many planes as can be, in this order: those `met` as written, the walls it is not inside, and
    those that it is `near`."""
    start = (*(entry.meant for entry in entries), ONE)
    touched = [row for row, strict in walls if not strict and _height(row, start) >= 0]
    planes = [*met, *touched, *near]
    written = (*(entry.written for entry in entries), ONE)
    if any(strict and _height(row, start) >= 0 > _height(row, written) for row, strict in walls):
        start = written  # The plain state is on an open face, and so is no state.
    if not any(_height(plane, start) for plane in planes):
        return start
    room = [Rational(size) for size in slack.tolist()]
    for plane in touched[: 0 if met else None]:
        places = [place for place, weight in enumerate(plane[:-1]) if weight]
        if len(places) == 1 and not _height(plane, start):
            room[places[0]] = ZERO  # This saves much work among the many zeros of a belief.
    computed = [ZERO if entry.is_plain else size for entry, size in zip(entries, room, strict=True)]
    inside = [wall for wall in walls if _height(wall.row, start) < 0]
    tries = []
    for movable in (computed, room):
        projection = _Projection(start, written, movable, inside)
        reached = [projection.onto(plane) for plane in planes]
        tries.append((reached, projection.point))
        if all(reached):
            break
    return max(tries, key=lambda pair: pair[0])[1]


class _Projection:
    """The nearest point on more and more planes, where each entry's move is measured against its room."""

    def __init__(self, start: Row, written: Row, room: list[Rational], walls: list[Inequality]) -> None:
        self.point = start
        self._written = written
        self._room = room
        self._walls = walls
        self._movable = [place for place, size in enumerate(room) if size]
        self._normals: list[list[Rational]] = []
        """Of the planes so far, over the movable entries in units of their room, and at right angles to each other."""

    def onto(self, plane: Row) -> bool:
        """Move onto one more plane, unless that leaves an earlier one, goes too far or passes a wall."""
        normal = [plane[place] * self._room[place] for place in self._movable]
        for earlier in self._normals if any(normal) else []:
            share = _height(tuple(normal), earlier) / _height(tuple(earlier), earlier)
            normal = [own - share * other for own, other in zip(normal, earlier, strict=True)]
        height = _height(plane, self.point)
        length = _height(tuple(normal), normal)
        if not length:
            return not height
        point = list(self.point)
        for place, weight in zip(self._movable, normal, strict=True):
            point[place] -= height / length * weight * self._room[place]
            if abs(point[place] - self._written[place]) > _REACH * self._room[place]:
                return False
        for row, strict in self._walls:
            if (beyond := _height(row, point)) > 0 or (strict and not beyond):
                return False
        self.point = tuple(point)
        self._normals.append(normal)
        return True
