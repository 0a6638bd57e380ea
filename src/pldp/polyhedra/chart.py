"""Coordinates for a bounded polyhedron in which it has full dimension and fills the unit box."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, boxed, reduced, whole_numbers
from pldp.polyhedra.cells import Cells, single_cell
from pldp.polyhedra.cutting import graft
from pldp.polyhedra.planes import PlaneTable
from pldp.polyhedra.tree import Tree

ON_BOUNDARY = 1e-12
"""A state that a user gives this near a boundary, as a share of the domain's width, counts as on it."""


@dataclass(frozen=True, eq=False)
class Chart:
    """The chart's point u has the entries `free` of the state x, each rescaled to [0, 1]."""

    free: Ints
    exact_embedding: Array  # (x, 1) = exact_embedding @ (u, 1), in rationals
    corners: Array  # [V, D] the polyhedron's vertices, in rationals
    cell: Cells  # the whole polyhedron
    table: PlaneTable

    @property
    def size(self) -> int:
        return len(self.free) + 1

    @cached_property
    def embedding(self) -> Floats:
        return self.exact_embedding.astype(np.float64)

    @cached_property
    def exact_projection(self) -> Array:
        """The matrix with (u, 1) = projection @ (x, 1)."""
        matrix = np.full(self.exact_embedding.T.shape, ZERO)
        for place, variable in enumerate(self.free):
            width, low = self.exact_embedding[variable, [place, -1]]
            matrix[place, variable] = 1 / width
            matrix[place, -1] = -low / width
        matrix[-1, -1] = ONE
        return matrix

    @cached_property
    def projection(self) -> Floats:
        return self.exact_projection.astype(np.float64)

    @cached_property
    def low(self) -> Floats:
        return self.embedding[self.free, -1]

    @cached_property
    def width(self) -> Floats:
        return self.embedding[self.free, np.arange(len(self.free))]

    @cached_property
    def tolerance(self) -> float:
        """ON_BOUNDARY, unless a variable's range is so narrow beside its size that doubles cannot tell that much."""
        reach = np.maximum(np.abs(self.low), np.abs(self.low + self.width))
        return max(ON_BOUNDARY, 64 * ROUNDOFF * float((reach / self.width).max(initial=0.0)))

    def inward(self, states: Floats) -> Floats:
        return homogeneous((states[:, self.free] - self.low) / self.width)

    def exact_inward(self, entries: Sequence[Rational]) -> Array:
        """From a state's free entries, followed by 1."""
        return self.exact_projection[:, [*self.free, -1]] @ np.array(entries, dtype=object)

    def outward(self, points: Floats) -> Floats:
        return points @ self.embedding[:-1].T

    def functionals(self, rows: Any) -> Array:
        """Exact affine functions of x as functions of u."""
        rows = np.array(rows, dtype=object).reshape(-1, len(self.exact_embedding))
        used = (rows != 0).any(axis=0)
        used[-1] = True
        return rows[:, used] @ self.exact_embedding[used]


def homogeneous(points: Floats) -> Floats:
    result = np.ones((len(points), points.shape[1] + 1))
    result[:, :-1] = points
    return result


def _identity(rows: int, columns: int) -> Array:
    return np.where(np.eye(rows, columns, dtype=bool), boxed(ONE), boxed(ZERO))


def _unit_simplex(table: PlaneTable) -> tuple[Array, Cells]:
    """Its exact corners, and its cell."""
    corners = _identity(table.size, table.size)
    walls = -_identity(table.size, table.size)
    corners[:, -1] = ONE
    walls[-1, :-1] = ONE
    return corners, single_cell(
        corners, table.planes(walls), ~np.eye(table.size, dtype=bool), np.zeros(table.size, bool)
    )


def simplex_chart(states: int) -> Chart:
    """The chart of the beliefs on so many states: every probability but the last."""
    embedding = _identity(states + 1, states)
    table = PlaneTable(states)
    embedding[-2, :-1] = -ONE
    embedding[-1, -1] = ONE
    return Chart(ints(np.arange(states - 1)), embedding, *_unit_simplex(table), table)


def _bounding_box(rows: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats] | None:
    """Roughly, from HiGHS. None if the polyhedron is empty."""
    from scipy.optimize import linprog  # Slow to import, and POMDPs never need it.

    slopes = np.abs(rows[:, :-1]).max(axis=1, keepdims=True)
    rows = rows / np.where(slopes > 0, slopes, 1.0)
    unit = float(np.abs(rows[:, -1]).max(initial=0.0))
    unit = unit if 0 < unit < 1 or unit > 1e12 else 1.0  # HiGHS has absolute tolerances.
    problem = {"A_ub": rows[:, :-1], "b_ub": -rows[:, -1] / unit, "bounds": (None, None)}
    if linprog(np.zeros(len(names)), **problem).status == 2:
        return None
    box = np.empty((2, len(names)))
    for axis, direction in enumerate(np.eye(len(names))):
        for side, sign in enumerate((1, -1)):
            result = linprog(sign * direction, **problem)
            if result.status != 0:
                raise ModelError(f"it is unbounded: {names[axis]} has no {('lower', 'upper')[side]} limit")
            box[side, axis] = result.x[axis] * unit
    return box[0], box[1]


def _vertices(rows: Array, strict: Array, names: tuple[str, ...]) -> Array | None:
    """The exact vertices of the closure, as rows (x, 1), cut out of a simplex that holds the box with room to spare."""
    box = _bounding_box(rows.astype(np.float64), names)
    if box is None:
        return None
    low = box[0]
    reach = np.abs(box).max(axis=0)
    count = len(names)
    width = np.where(box[1] - low > 1e-9 * reach, box[1] - low, np.where(reach > 0, reach, 1.0))
    frame = _identity(count + 1, count + 1)
    table = PlaneTable(count + 1)
    for n in range(count):
        frame[n, n] = Rational(4 * count * width[n])
        frame[n, -1] = Rational(low[n] - width[n])
    cut = graft(_unit_simplex(table)[1], table, Tree.conjunction(rows @ frame, strict, table), ints([0]))
    if not (cut.target == 0).any():
        return None
    corners = cut.cells.exact_corners(table, int(np.argmin(cut.target)))
    if (corners == 0).any() or (corners.sum(axis=1) == 2).any():
        raise ModelError("it is unbounded, or too long and thin to be told from that")
    return corners @ frame.T


def chart_of(rows: Array, strict: Array, names: tuple[str, ...]) -> Chart | None:
    """The chart of {x : rows @ (x, 1) ≤ 0}, with < where strict. None if that is empty."""
    vertices = _vertices(rows, strict, names)
    if vertices is None:
        return None
    free, directions = spanning(vertices[1:] - vertices[0])
    low = vertices[:, free].min(axis=0)
    width = np.ptp(vertices[:, free], axis=0)
    embedding = np.column_stack([directions.T * width, vertices[0] + (low - vertices[0, free]) @ directions])
    corners = np.column_stack([(vertices[:, free] - low) / width, vertices[:, -1]])
    table = PlaneTable(len(free) + 1)
    cell = single_cell(corners, table.planes(rows @ embedding), vertices @ rows.T == 0, strict)
    return Chart(free, embedding, corners, cell, table)


def spanning(edges: Array) -> tuple[Ints, Array]:
    """The first columns of exact rows that determine the others, and the rows' reduced echelon form."""
    waiting = [whole_numbers(edge) for edge in edges]
    pivots = list[Row]()
    free = []
    for column in range(edges.shape[1]):
        if (pivot := next((row for row in waiting if row[column]), None)) is not None:
            waiting, pivots = (
                [
                    reduced([a * pivot[column] - b * row[column] for a, b in zip(row, pivot, strict=True)])
                    for row in rows
                ]
                for rows in (waiting, pivots)
            )
            free.append(column)
            pivots.append(pivot)
    echelon = [[Rational(entry, row[column]) for entry in row] for column, row in zip(free, pivots, strict=True)]
    return ints(free), np.array(echelon, dtype=object).reshape(len(free), edges.shape[1])
