"""A piecewise linear function: one affine function on each cell of a simple partition."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, floats
from pldp.base.errors import ModelError, index_of
from pldp.base.wrapper import unwrap
from pldp.polyhedra.cells import ranges
from pldp.polyhedra.expressions import Parser
from pldp.polyhedra.maps import add_pulled, checked_maps
from pldp.polyhedra.mesh import Mesh, Refined, product
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree

TIE = 256 * ROUNDOFF
"""Two functions this close on a whole cell, relative to their size, are equal there."""


class Pieces:
    """A function that may jump. Users see it as a `PiecewiseLinear`."""

    __array_ufunc__ = None  # So that a NumPy number on the left defers to this class.

    def __init__(self, mesh: Mesh, rows: Floats) -> None:
        self.mesh, self.rows = mesh, floats(rows)
        """[cells, D] in the domain's chart. A constant of infinity marks where an action is not allowed."""

    @staticmethod
    def steps(mesh: Mesh, levels: Any) -> "Pieces":
        """The function that has one constant on each cell."""
        rows = np.zeros((len(mesh), mesh.domain.chart.size))
        rows[:, -1] = levels
        return Pieces(mesh, rows)

    @property
    def domain(self) -> Region:
        return self.mesh.domain

    @property
    def coefficients(self) -> Floats:
        """For each cell, a coefficient for each variable and last the constant."""
        result = self.rows[:, :-1] @ self.domain.chart.projection[:-1]
        result[:, -1] += self.rows[:, -1]
        return result

    def __call__(self, x: Any) -> float | Floats:
        """The value at a state, or at each row of a table of states."""
        rows, single = self.domain.checked(x)
        points = self.domain.chart.inward(rows)
        values = (self.rows[self.mesh.locate(points)] * points).sum(axis=1)
        return float(values[0]) if single else values

    def norm(self) -> float:
        """The sup norm, exactly: it is reached or approached at a vertex."""
        low, high = self.extremes()
        return max(abs(low), abs(high))

    def minimum(self, other: Any) -> "Pieces":
        return self.lower(self._coerce(other))[0]

    def maximum(self, other: Any) -> "Pieces":
        return -(-self).minimum(-self._coerce(other))

    def compose(self, next_state: Mapping[str, Any]) -> "Pieces":
        """x ↦ this function at the next state, which is given by variable. One left out keeps its value."""
        mesh, maps = motion(self._coerce(1.0), next_state)
        cells = np.arange(len(mesh), dtype=np.int64)
        maps = checked_maps(mesh, maps, cells >= 0)
        mesh, source, target = mesh.refine(self.mesh.tree, None, maps, cells)
        rows = np.zeros((len(mesh), maps.shape[1]))
        add_pulled(rows, 1.0, self.rows, target, maps, source)
        return Pieces(mesh, rows)

    def __add__(self, other: Any) -> "Pieces":
        mesh, mine, theirs = self._aligned(self._coerce(other))
        return Pieces(mesh, mine + theirs)

    __radd__ = __add__

    def __neg__(self) -> "Pieces":
        return Pieces(self.mesh, -self.rows)

    def __sub__(self, other: Any) -> "Pieces":
        return self + -self._coerce(other)

    def __rsub__(self, other: float) -> "Pieces":
        return -self + other

    def __truediv__(self, other: float) -> "Pieces":
        return Pieces(self.mesh, self.rows / other)

    def __mul__(self, other: Any) -> "Pieces":
        if isinstance(other, numbers.Real):
            return Pieces(self.mesh, self.rows * float(other))
        mesh, mine, theirs = self._aligned(self._coerce(other))
        (first, mine_level), (second, their_level) = (constant_on(mesh, rows) for rows in (mine, theirs))
        if not (first | second).all():
            raise ModelError(f"a product of variables, near {mesh.inside(int(np.argmin(first | second)))}")
        return Pieces(mesh, np.where(first[:, None], theirs * mine_level[:, None], mine * their_level[:, None]))

    __rmul__ = __mul__

    def _coerce(self, other: Any) -> "Pieces":
        return as_function(self.domain, other)

    def extremes(self) -> tuple[float, float]:
        low, high = ranges(self.mesh.cells, self.rows)
        return float(low.min()), float(high.max())

    def _aligned(self, other: "Pieces") -> tuple[Mesh, Floats, Floats]:
        mesh, source, target = self.mesh.overlay(other.mesh)
        return mesh, self.rows.take(source, 0), other.rows.take(target, 0)

    def lower(self, other: "Pieces") -> tuple["Pieces", Ints, Array]:
        """The minimum; for each of its cells this function's cell; and whether the other is strictly lower."""
        common, source, target = self.mesh.overlay(other.mesh)
        mine, theirs = self.rows.take(source, 0), other.rows.take(target, 0)
        mesh, cell, above = _compare(common, mine, theirs)
        rows = np.where(above[:, None], theirs.take(cell, 0), mine.take(cell, 0))
        return Pieces(mesh, rows), source[cell], above.astype(bool)

    def exceeds(self, other: "Pieces") -> "Pieces":
        """1 where this function is strictly above the other, and 0 elsewhere."""
        mesh, _, above = _compare(*self._aligned(other))
        return Pieces.steps(mesh, above)

    def select(self, yes: Any, no: Any) -> "Pieces":
        """`yes` where this function is 1, and `no` where it is 0."""
        return choose(self.mesh, self.rows[:, -1], [self._coerce(no), self._coerce(yes)])


def _compare(mesh: Mesh, mine: Floats, theirs: Floats) -> Refined:
    """Cut each cell where two affine functions cross. Target 1 marks where the first is strictly higher."""
    both = np.isfinite(mine[:, -1]) & np.isfinite(theirs[:, -1])
    with np.errstate(invalid="ignore"):
        size = np.abs(mine) + np.abs(theirs)
        # `graft` takes a cell to lie on a plane that is nowhere on it higher than the chart's tolerance.
        scale = np.maximum(size @ np.ones(size.shape[1]), 1e-280) * (TIE / mesh.domain.chart.tolerance)
        planes = (mine - theirs) / scale[:, None]
    roots = np.where(both, np.arange(len(mesh)), np.where(mine[:, -1] > theirs[:, -1], ~1, ~0))
    return mesh.refine(Tree.stumps(planes), roots)


def constant_on(mesh: Mesh, rows: Floats) -> tuple[Array, Floats]:
    """Whether each affine function is constant on its cell, which may be flat, and a value that it takes there."""
    low, high = ranges(mesh.cells, floats(rows))
    return high - low <= TIE * np.abs(rows).sum(axis=1), low


def choose(mesh: Mesh, labels: Array, options: list[Pieces]) -> Pieces:
    """The function that equals options[labels[i]] on cell i."""
    rows = np.zeros((len(mesh), mesh.domain.chart.size))
    for label, option in enumerate(options):
        mesh, source, target = mesh.overlay(option.mesh, labels == label)
        labels = labels[source]
        rows = np.where((labels == label)[:, None], option.rows[target], rows[source])
    return Pieces(mesh, rows)


def affine(domain: Region, row: Floats) -> Pieces:
    """The function row · (x, 1)."""
    return Pieces(Mesh.whole(domain), domain.chart.functionals(row[None]))


def parser(domain: Region, parameters: Mapping[str, float] | None = None) -> Parser:
    return Parser(domain.variables, parameters, lambda row: affine(domain, row))


def as_function(domain: Region, given: Any, parameters: Mapping[str, float] | None = None) -> Pieces:
    """A function, an expression or a number as a function on the domain."""
    if not isinstance(given := unwrap(given), Pieces):
        return parser(domain, parameters).function(given)
    if not domain.same(given.domain):
        raise ModelError("the function has another domain")
    return given


def stacked(functions: list[Pieces]) -> tuple[Mesh, Floats]:
    """Several functions on one partition, [cells, functions, D]."""
    mesh, indices = product(function.mesh for function in functions)
    return mesh, np.stack([f.rows[index] for f, index in zip(functions, indices, strict=True)], axis=1)


def motion(probability: Pieces, next_state: Mapping[str, Any]) -> tuple[Mesh, Floats]:
    """For each cell, the rows of the next state and last that of its probability, [cells, variables + 1, D]."""
    domain = probability.domain
    rows = [affine(domain, row) for row in np.eye(len(domain.variables), len(domain.variables) + 1)]
    for name, value in next_state.items():
        rows[index_of(name, domain.variables, "variable")] = as_function(domain, value)
    return stacked([*rows, probability])
