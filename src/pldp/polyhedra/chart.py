"""Coordinates for a bounded polyhedron in which it has full dimension and fills the unit box."""

from dataclasses import dataclass

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.polyhedra.cells import Cells, single_cell
from pldp.polyhedra.tree import conjunction, graft

ON_BOUNDARY = 1e-12
"""A point this near a boundary, as a share of the domain's width, counts as on it. That is some thousands of
rounding errors, so that a boundary is still recognised after it has been pulled back through several maps."""


@dataclass(frozen=True, eq=False)
class Chart:
    """The chart's point u has the entries `free` of the state x, each rescaled to [0, 1]."""

    free: Ints
    low: Floats
    width: Floats
    embedding: Floats  # (x, 1) = embedding @ (u, 1)
    cell: Cells  # the whole polyhedron
    tolerance: float

    @property
    def size(self) -> int:
        return len(self.free) + 1

    @property
    def projection(self) -> Floats:
        """The matrix with (u, 1) = projection @ (x, 1)."""
        matrix = np.zeros(self.embedding.T.shape)
        matrix[np.arange(len(self.free)), self.free] = 1 / self.width
        matrix[:, -1] = [*(-self.low / self.width), 1]
        return matrix

    def inward(self, states: Floats) -> Floats:
        return homogeneous((states[:, self.free] - self.low) / self.width)

    def outward(self, points: Floats) -> Floats:
        return points @ self.embedding[:-1].T

    def functionals(self, rows: Floats) -> Floats:
        """Affine functions of x as functions of u. One that vanishes on the polyhedron becomes exactly 0."""
        result = rows @ self.embedding
        noise = 8 * ROUNDOFF * (np.abs(rows) @ np.abs(self.embedding))
        return np.where(np.abs(result) > noise, result, 0.0)

    def planes(self, rows: Floats) -> Floats:
        return _unit_rows(self.functionals(rows))


def homogeneous(points: Floats) -> Floats:
    result = np.ones((len(points), points.shape[1] + 1))
    result[:, :-1] = points
    return result


def _unit_rows(rows: Floats) -> Floats:
    largest = np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.where(largest > 0, largest, 1.0)


def _simplex_cell(corners: Floats) -> Cells:
    return single_cell(homogeneous(corners), ~np.eye(len(corners), dtype=bool), np.zeros(len(corners), dtype=bool))


def simplex_chart(states: int) -> Chart:
    """The chart of the beliefs on so many states: every probability but the last."""
    embedding = np.eye(states + 1, states)
    embedding[-2, :-1], embedding[-1, -1] = -1.0, 1.0
    cell = _simplex_cell(np.eye(states, states - 1))
    return Chart(ints(np.arange(states - 1)), np.zeros(states - 1), np.ones(states - 1), embedding, cell, ON_BOUNDARY)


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


def chart_of(rows: Floats, strict: Array, names: tuple[str, ...]) -> Chart | None:
    """The chart of {x : rows @ (x, 1) ≤ 0}, with < where strict. None if that is empty."""
    box = _bounding_box(rows, names)
    if box is None:
        return None
    low, reach, count = box[0], np.abs(box).max(axis=0), len(names)
    width = np.where(box[1] - low > 64 * ROUNDOFF * reach, box[1] - low, np.where(reach > 0, reach, 1.0))
    tolerance = max(ON_BOUNDARY, 64 * ROUNDOFF * float((reach / width).max()))
    scaling = np.diag([*width, 1.0])
    scaling[:-1, -1] = low
    # Cut the polyhedron out of a simplex that holds the box with room to spare.
    outer = _simplex_cell(np.eye(count + 1, count) * 4.0 * count - 1.0)
    planes = _unit_rows(rows @ scaling)
    cut = graft(_with_room(outer, len(rows)), conjunction(planes, strict), ints([0]), tolerance)
    if not (cut.target == 0).any():
        return None
    corners = cut.cells.corners(int(np.argmin(cut.target)))
    corners = np.where(np.abs(corners - np.rint(corners)) < tolerance / 8, np.rint(corners), corners)
    incidence = np.abs(corners @ planes.T) <= 2 * tolerance
    free = independent_columns(corners[:, :-1] - corners[0, :-1], 1000 * tolerance)
    points = homogeneous(corners[:, free])
    embedding = np.linalg.lstsq(points, corners)[0].T
    embedding = np.where(np.abs(embedding - np.rint(embedding)) < 1e-14, np.rint(embedding), embedding)
    return Chart(free, low[free], width[free], scaling @ embedding, single_cell(points, incidence, strict), tolerance)


def _with_room(cell: Cells, cuts: int) -> Cells:
    words = ((0, 0), (0, cuts // 64 + 1))
    return cell._replace(tight=np.pad(cell.tight, words), strict=np.pad(cell.strict, words))


def independent_columns(edges: Floats, noise: float) -> Ints:
    """The first columns that determine the others."""
    free: list[int] = []
    for column in range(edges.shape[1]):
        if np.linalg.matrix_rank(edges[:, [*free, column]], tol=noise) > len(free):
            free.append(column)
    return ints(free)
