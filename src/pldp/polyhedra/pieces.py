"""A piecewise linear function as the solvers compute with it: exact cells, and rounded coefficients on each."""

import contextlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pldp.base.arrays import LARGEST, ROUNDOFF, Array, Floats, Ints, floats
from pldp.base.errors import ModelError
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import ONE, Rational, Row, whole_numbers
from pldp.expressions.terms import Stored, Term
from pldp.expressions.thresholds import thresholds_of
from pldp.polyhedra.cells import ranges
from pldp.polyhedra.chart import Chart
from pldp.polyhedra.crossings import TIE, cut_where_crossing
from pldp.polyhedra.formula import Formula, stacked, worked_out
from pldp.polyhedra.locating import locate
from pldp.polyhedra.maps import Image, add_pulled, kept_inside, next_terms
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


class StoredTree(Stored):
    """A tree with a rounded function on each leaf, as a term. The exact numbers are worked out when they are read."""

    def __init__(self, chart: Chart, tree: Tree, rows: Floats) -> None:
        self._chart = chart
        self._tree = tree
        self._rows = rows

    @cached_property
    def planes(self) -> list[Row]:  # type: ignore[override]
        exact = np.array([self._tree.table.exact[number] for number in self._tree.numbers], dtype=object)
        return list(map(whole_numbers, exact.reshape(-1, self._chart.size) @ self._chart.exact_projection))

    @cached_property
    def children(self) -> list[list[int]]:  # type: ignore[override]
        return self._tree.children.tolist()

    @cached_property
    def leaves(self) -> list[Row]:  # type: ignore[override]
        if not np.isfinite(self._rows).all():
            raise ModelError("the function is infinite where an action is not allowed")
        return list(map(tuple, np.frompyfunc(Rational, 1, 1)(self._rows) @ self._chart.exact_projection))


class Pieces:
    """A function that may jump. Users see it as a `PiecewiseLinear`."""

    def __init__(self, mesh: Mesh, rows: Floats, error: float = 0.0) -> None:
        self.mesh = mesh
        self.rows = floats(rows)
        """[cells, D] in the domain's chart. A constant of infinity marks where an action is not allowed."""
        self.error = error
        """How far it can be from what exact arithmetic would have given."""

    @staticmethod
    def steps(mesh: Mesh, levels: ArrayLike) -> "Pieces":
        """The function that has one constant on each cell."""
        rows = np.zeros((len(mesh), mesh.domain.chart.size))
        rows[:, -1] = levels
        return Pieces(mesh, rows)

    @staticmethod
    def rounded(formula: Formula) -> "Pieces":
        if abs(formula.rows).max() > LARGEST**2:
            raise ModelError("it is not a finite number of a usable size")
        return Pieces(formula.mesh, formula.rows.astype(np.float64)).after_rounding(0.0)

    @staticmethod
    def of(domain: Region, term: Term) -> "Pieces":
        return Pieces.rounded(worked_out(term, domain)).meaning(term)

    @cached_property
    def term(self) -> Term:
        """What it stands for exactly: the formula that a user gave for it, or else itself."""
        return StoredTree(self.domain.chart, self.mesh.tree, self.rows)

    def meaning(self, term: Term) -> "Pieces":
        result = Pieces(self.mesh, self.rows, self.error)
        result.term = term
        return result

    @property
    def domain(self) -> Region:
        return self.mesh.domain

    @cached_property
    def size(self) -> float:
        """At least its norm plus its steepest slope, where it is finite."""
        sizes = np.abs(self.rows) @ np.ones(self.rows.shape[1])
        return float(sizes.max(initial=0.0, where=sizes < np.inf))

    @property
    def coefficients(self) -> Floats:
        """For each cell, a coefficient for each variable and last the constant."""
        result = self.rows[:, :-1] @ self.domain.chart.projection[:-1]
        result[:, -1] += self.rows[:, -1]
        return result

    @cached_property
    def _with_thresholds(self) -> Region:
        """Its domain, with those of its formula."""
        return self.domain.with_thresholds(thresholds_of([self.term]))

    def __call__(self, x: Any) -> float | Floats:
        rows, single = self.domain.checked(x)
        values = (
            self.rows[locate(self.mesh.tree, self._with_thresholds, rows, by_hand=True)]
            * self.domain.chart.inward(rows)
        ).sum(axis=1)
        return float(values[0]) if single else values

    def extremes(self, *, outward: bool = True) -> tuple[float, float]:
        low, high = ranges(self.mesh.cells, self.rows, outward)
        return float(low.min()), float(high.max())

    def norm(self) -> float:
        return max(map(abs, self.extremes(outward=False)))

    def __add__(self, other: "Pieces") -> "Pieces":
        mesh, source, target = self.mesh.overlay(other.mesh)
        return Pieces(mesh, self.rows.take(source, 0) + other.rows.take(target, 0)).after_rounding(
            self.error + other.error
        )

    def __neg__(self) -> "Pieces":
        return Pieces(self.mesh, -self.rows, self.error)

    def __sub__(self, other: "Pieces") -> "Pieces":
        return self + -other

    def __mul__(self, factor: float) -> "Pieces":
        return Pieces(self.mesh, self.rows * factor).after_rounding(self.error * abs(factor))

    def __truediv__(self, divisor: float) -> "Pieces":
        return Pieces(self.mesh, self.rows / divisor).after_rounding(self.error / abs(divisor))

    def after_rounding(self, error: float) -> "Pieces":
        """Its coefficients have been rounded once, and so may a factor in them."""
        self.error = error + 3 * ROUNDOFF * self.size
        return self

    def times(self, other: "Pieces") -> "Pieces":
        """The product, if on each cell one factor is constant. A cell may be flat."""
        mesh, source, target = self.mesh.overlay(other.mesh)
        mine = self.rows[source]
        theirs = other.rows[target]
        (low, high), (their_low, their_high) = (ranges(mesh.cells, rows, False) for rows in (mine, theirs))
        first = high - low <= TIE * self.size
        second = their_high - their_low <= TIE * other.size
        if not (first | second).all():
            raise ModelError(f"a product of variables, near {mesh.inside(int(np.argmin(first | second)))}")
        rows = np.where(first[:, None], theirs * low[:, None], mine * their_low[:, None])
        level = (2 * TIE + float(mesh.cells.vertex_error.max())) * self.size * other.size
        error = level + self.error * (other.size + other.error) + other.error * self.size
        return Pieces(mesh, rows).after_rounding(error)

    def lower(self, other: "Pieces", *, ties: bool = True) -> tuple["Pieces", Ints, Array]:
        """The minimum; for each of its cells this function's cell; and whether the other is lower there.

        With `ties`, a face of a cell on which the two are equal is cut off, and goes to this function.
        """
        common, source, target = self.mesh.overlay(other.mesh)
        mine = self.rows.take(source, 0)
        theirs = other.rows.take(target, 0)
        (mesh, cell, above), loss = cut_where_crossing(common, mine, theirs, ties)
        rows = np.where(above[:, None], theirs.take(cell, 0), mine.take(cell, 0))
        return Pieces(mesh, rows, max(self.error, other.error) + loss), source[cell], above.astype(bool)

    def compose(self, next_state: Mapping[str, Any]) -> "Pieces":
        """x ↦ this function at the next state, which is given by variable."""
        domain = self.domain
        given = {name: as_term(domain, value) for name, value in next_state.items()}
        parts = (*next_terms(domain, given), terms.constant(ONE, len(domain.variables)))
        mesh, rows = stacked([worked_out(part, domain) for part in parts])
        image, chance = kept_inside(Image(parts, mesh, rows, np.ones(len(mesh), dtype=bool)))
        image = image.scaled(1 / (1 + chance)) if chance else image
        maps = image.maps()
        mesh, source, target = mesh.refine(self.mesh.tree, None, maps, np.arange(len(mesh), dtype=np.int64))
        rows = np.zeros((len(mesh), domain.chart.size))
        add_pulled(rows, 1.0, self.rows, target, maps.matrices, source)
        error = self.error + self.size * maps.rounding(domain.chart.size)
        return Pieces(mesh, rows, error).meaning(terms.Composed(self.term, image.terms[:-1]))


def chosen(mesh: Mesh, labels: Array, options: list[Pieces]) -> tuple[Pieces, Array]:
    """The function that equals options[labels[i]] on cell i, and the label of each of its own cells."""
    rows = np.zeros((len(mesh), mesh.domain.chart.size))
    for label, option in enumerate(options):
        mesh, source, target = mesh.overlay(option.mesh, labels == label)
        labels = labels[source]
        rows = np.where((labels == label)[:, None], option.rows[target], rows[source])
    return Pieces(mesh, rows, max(option.error for option in options)), labels


def as_function(domain: Region, given: Any, parameters: Mapping[str, float] | None = None) -> Pieces:
    """A function, an expression or a number as a function on the domain."""
    if isinstance(given := unwrap(given), Term):
        return Pieces.of(domain, given)
    if not isinstance(given, Pieces):
        return Pieces.of(domain, Parser(domain.variables, parameters).function(given))
    if not domain.same(given.domain):
        raise ModelError("the function has another domain")
    return given


def as_term(domain: Region, given: Any, parameters: Mapping[str, float] | None = None) -> Term:
    if not isinstance(given := unwrap(given), Pieces):
        return Parser(domain.variables, parameters).function(given)
    with contextlib.suppress(ModelError):  # It may have been built in so many steps that they cannot be followed.
        worked_out(as_function(domain, given).term, domain)
        return given.term
    return Pieces(as_function(domain, given).mesh, given.rows).term
