"""Coordinates for boxes: a lattice so fine that every side of a box can lie on it, and so be known exactly.

The continuous part of a state has a coordinate on each of some *axes*, which are linear functions of the variables.
Along an axis, the *position* 2n is the lattice point n, and 2n + 1 is all that lies strictly between n and n + 1. A box
is a range of positions on each axis, so its sides can be open or closed. The integer variables have no axes. Each
combination of their values is a *point*, with a number.
"""

import math
from functools import cached_property

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions.cells import dot
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, as_written, whole_numbers
from pldp.expressions.thresholds import plain_near
from pldp.polyhedra.chart import homogeneous, spanning
from pldp.polyhedra.region import Region

LATTICE = 2**40
"""The most steps along an axis. Doubles then hold the sums of many coordinates exactly."""


class Frame:
    def __init__(self, domain: Region, axes: Array) -> None:
        """`axes` has an exact row over (x, 1) for each. With the integer variables, they must determine the state."""
        self.domain = domain
        self.axes = axes
        self.places = list(domain.integers)
        self.least = ints([values.start for values in domain.integers.values()])
        self.counts = ints([len(values) for values in domain.integers.values()])
        self.points = math.prod(self.counts.tolist())
        corners = domain.exact_vertices @ axes.T
        if axes[:, self.places].any() or (corners.size and not 0 <= corners.min() <= corners.max() <= LATTICE):
            raise ModelError("the axes of its boxes do not fit the domain")
        self.low, self.high = (ints([self._end(column, side) for column in corners.T]) for side in (-1, 1))
        self.embedding = self._embedding(corners)
        """(x, 1) = embedding @ (the coordinates, the integer variables, 1), exactly."""

    def _end(self, values: Array, side: int) -> int:
        """The domain's first or last position on an axis, given the coordinates of its vertices."""
        end = (values * side).max() * side
        domain = self.domain
        heights = domain.exact_vertices[values == end] @ domain.exact[domain.strict].T
        return position_of(end) - side * int(end.denominator == 1 and (heights == 0).all(axis=0).any())

    def _embedding(self, corners: Array) -> Array:
        vertices = self.domain.exact_vertices
        whole = len(self.places)
        axes = len(self.axes)
        columns = np.hstack([vertices[:, self.places], corners, vertices[:, :-1]])
        free, echelon = spanning(columns[1:] - columns[0])
        if (free >= whole + axes).any() or (free >= whole).sum() != axes:
            raise ModelError("the axes of its boxes do not determine the state")
        result = np.full((vertices.shape[1], axes + whole + 1), ZERO)
        result[:-1, np.where(free < whole, free + axes, free - whole)] = echelon[:, whole + axes :].T
        result[:, -1] = vertices[0] - result[:, :-1] @ np.append(corners[0], vertices[0, self.places])
        result[self.places] = ZERO
        result[self.places, axes + np.arange(whole)] = ONE
        return result

    def fits(self, domain: Region) -> bool:
        return self.domain.same(domain) and self.domain.integers == domain.integers

    def same(self, other: "Frame") -> bool:
        return other is self or (self.fits(other.domain) and np.array_equal(self.axes, other.axes))

    @cached_property
    def reach(self) -> Floats:
        """The largest size of each coordinate, and then of each integer variable."""
        return np.append((self.high + 1) // 2, np.maximum(-self.least, self.least + self.counts - 1)).astype(np.float64)

    @cached_property
    def leeway(self) -> Floats:
        """How far along each axis a look-up may take a state to be from where floating point puts it."""
        rows = np.abs(self.axes.astype(np.float64))
        size = rows @ np.abs(homogeneous(self.domain.vertices)).max(axis=0)
        return rows[:, :-1] @ self.domain.state_tolerances + 2 * (rows.shape[1] + 2) * ROUNDOFF * size

    @cached_property
    def _rounded(self) -> Floats:
        return self.axes.astype(np.float64).T

    def coordinates(self, states: Floats) -> Floats:
        return homogeneous(states) @ self._rounded

    def point_of(self, states: Floats) -> Ints:
        values = np.clip(ints(np.rint(states[:, self.places])) - self.least, 0, self.counts - 1)
        return ints(np.ravel_multi_index(tuple(values.T), self.counts) if self.places else np.zeros(len(states)))

    def values_of(self, points: Ints) -> Ints:
        """The integer variables at each point."""
        values = np.unravel_index(points, self.counts) if self.places else np.zeros((0, len(points)))
        return ints(np.transpose(values)) + self.least

    def positions(self, coordinates: Floats) -> Ints:
        return np.clip(ints(np.floor(coordinates) + np.ceil(coordinates)), self.low, self.high)

    def meant(self, state: Floats) -> Row:
        """The exact (x, 1) that a user's state stands for.

        Along an oblique axis it is also moved to a plain level, as its entries are along theirs.
        """
        planes = []
        for normal in self._oblique:
            slopes = np.array(normal, dtype=np.float64)
            level = plain_near(float(slopes @ state), float(np.abs(slopes) @ self.domain.state_tolerances))
            if level is not None:
                planes.append((*normal, -as_written(level)))
        return self.domain.reader.meant(state, planes)

    @cached_property
    def _oblique(self) -> list[Row]:
        """The whole slopes of each axis that has more than one."""
        return [whole_numbers(axis[:-1]) for axis in self.axes if np.count_nonzero(axis[:-1]) > 1]

    def positions_at(self, state: Row) -> Ints:
        """Of an exact (x, 1)."""
        return np.clip(ints([position_of(dot(axis, state)) for axis in self.axes]), self.low, self.high)

    def exact_positions(self, state: Floats) -> Ints:
        return self.positions_at(self.meant(state))

    def states(self, coordinates: Floats, points: Ints) -> Floats:
        return homogeneous(np.hstack([coordinates, self.values_of(points)])) @ self.embedding[:-1].astype(np.float64).T


def position_of(coordinate: Rational) -> int:
    return int(math.floor(coordinate) + math.ceil(coordinate))
