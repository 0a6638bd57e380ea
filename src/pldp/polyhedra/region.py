"""A convex polyhedron: finitely many strict and weak linear inequalities."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, finite_array
from pldp.base.errors import ModelError, index_of, number, printable, quoted
from pldp.base.labels import Axis, aligned_rows
from pldp.expressions.cells import polyhedron, within
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, boxed, whole_between
from pldp.expressions.terms import Inequality
from pldp.expressions.thresholds import distinct_planes
from pldp.polyhedra.chart import ON_BOUNDARY, Chart, chart_of, homogeneous, simplex_chart
from pldp.polyhedra.reading import Reader

MOST_POINTS = 2_000_000
"""Combinations of values of the integer variables, each taken from its least to its greatest."""
_OUTSIDE = 1e-9
"""A state given this near the domain, relative to its size, is taken to be in it."""


class Region:
    """The points x with rows @ (x, 1) ≤ 0, or < 0 where strict. Users see it as a `Polyhedron`."""

    def __init__(self, variables: tuple[str, ...], exact: Array, strict: Array, slack: Floats | None = None) -> None:
        self.variables = variables
        self.exact = exact
        self.strict = strict
        self.rows: Floats = exact.astype(np.float64)
        self.slack: Floats = np.zeros(len(exact)) if slack is None else slack
        """For the cell of a partition, how near each plane its tree takes a point to be on it."""
        self.integers: dict[int, range] = {}
        """For the domain of a program, the places of the variables that take whole values only, with those values."""
        self.thresholds: tuple[Row, ...] = ()
        """For the domain of a solution, where its model or its rule may jump. A state near one counts as on it."""
        self.of_beliefs = False

    @staticmethod
    def of(variables: tuple[str, ...], found: Sequence[Inequality]) -> "Region":
        rows = np.array([row for row, _ in found], dtype=object).reshape(-1, len(variables) + 1)
        return Region(variables, rows, np.array([strict for _, strict in found], dtype=bool))

    @staticmethod
    def parsed(
        variables: Iterable[str], conditions: str | Iterable[str], parameters: Mapping[str, Any] | None = None
    ) -> "Region":
        names = (variables,) if isinstance(variables, str) else tuple(variables)
        if not names or len(set(names)) != len(names):
            raise ModelError("there must be at least one variable, and no name may be used twice")
        if isinstance(conditions, Mapping) or not isinstance(conditions, Iterable):
            raise ModelError("expected a list of linear conditions")
        parser = Parser(names, parameters)
        texts = [conditions] if isinstance(conditions, str) else conditions
        return Region.of(names, [row for text in texts for row in parser.inequalities(text)])

    def _copy(self) -> "Region":
        """It shares the chart."""
        _ = self.found
        result = copy.copy(self)
        vars(result).pop("reader", None)
        return result

    def renamed(self, variables: tuple[str, ...]) -> "Region":
        result = self._copy()
        result.variables = variables
        return result

    def with_thresholds(self, thresholds: Sequence[Row]) -> "Region":
        """With these beside its own."""
        result = self._copy()
        result.thresholds = distinct_planes([*self.thresholds, *thresholds])
        return result

    def with_integers(self, places: Iterable[int]) -> "Region":
        result = self._copy()
        corners = self.exact_vertices
        result.integers = {
            place: whole_between(corners[:, place].min(), corners[:, place].max()) for place in sorted(places)
        }
        if math.prod(max(values.stop - values.start, 0) for values in result.integers.values()) > MOST_POINTS:
            raise ModelError(f"the integer variables have more than {MOST_POINTS:,} combinations of values")
        if np.abs(corners[:, list(result.integers)]).max(initial=0) > 1e9:
            raise ModelError("an integer variable may be at most 1e9 in size")
        return result

    @staticmethod
    def simplex(states: tuple[str, ...]) -> "Region":
        total = np.append(np.ones(len(states)), -1.0)
        rows = np.vstack([-np.eye(len(states), len(states) + 1), total, -total])
        result = Region(states, np.frompyfunc(Rational, 1, 1)(rows), np.zeros(len(rows), dtype=bool))
        result.found = simplex_chart(len(states))
        result.of_beliefs = True
        result.exact_vertices = np.where(np.eye(len(states), len(states) + 1, dtype=bool), boxed(ONE), boxed(ZERO))
        result.exact_vertices[:, -1] = ONE
        return result

    def __and__(self, other: "Region") -> "Region":
        if other.variables != self.variables:
            raise ModelError("the two polyhedra have different variables")
        parts = zip((self.exact, self.strict, self.slack), (other.exact, other.strict, other.slack), strict=True)
        return Region(self.variables, *map(np.concatenate, parts))

    def __contains__(self, point: Any) -> bool:
        x = homogeneous(self.array(point)[0][:1])[0]
        heights = self.rows @ x
        slack = np.where(self.slack > 0, self.slack, ON_BOUNDARY * (np.abs(self.rows) @ np.abs(x)))
        return bool(np.where(self.strict, heights < -slack, heights <= slack).all())

    @property
    def inequalities(self) -> tuple[Inequality, ...]:
        return tuple(map(Inequality, map(tuple, self.exact), self.strict.tolist()))

    @property
    def vertices(self) -> Floats:
        """The vertices of the closure of a bounded polyhedron, one a row."""
        return np.zeros((0, len(self.variables))) if self.found is None else self.exact_vertices[:, :-1].astype(float)

    @cached_property
    def exact_vertices(self) -> Array:
        """As rows (x, 1)."""
        return self.chart.corners @ self.chart.exact_embedding.T

    def __repr__(self) -> str:
        def text(row: Floats, strict: bool) -> str:
            terms = " ".join(f"{value:+.6g}*{name}" for value, name in zip(row, self.variables, strict=False) if value)
            return f"{terms.lstrip('+') or 0} {'<' if strict else '<='} {0.0 - row[-1]:.6g}"

        return f"Polyhedron({list(self.variables)}, {list(map(text, self.rows, self.strict))})"

    @cached_property
    def found(self) -> Chart | None:
        return chart_of(self.exact, self.strict, self.variables)

    @property
    def chart(self) -> Chart:
        if self.found is None:
            raise ModelError("it is empty: no point meets all the conditions")
        return self.found

    def same(self, other: "Region") -> bool:
        return other is self or (
            self.variables == other.variables
            and np.array_equal(self.exact, other.exact)
            and np.array_equal(self.strict, other.strict)
        )

    def covers(self, other: "Region") -> bool:
        """Whether every state of the other domain is one of this one's."""
        if self.variables != other.variables or not set(self.integers) <= set(other.integers):
            return False
        if self.same(other):
            return True
        cell = polyhedron(other.inequalities, len(other.variables))
        beyond = (Inequality(tuple(-entry for entry in row), not strict) for row, strict in self.inequalities)
        return all(within(cell, [outside]) is None for outside in beyond)

    def array(self, states: Any) -> tuple[Floats, bool]:
        if isinstance(states, Mapping):
            given = {
                index_of(name, self.variables, "variable"): number(value, quoted(name))
                for name, value in states.items()
            }
            if missing := [name for place, name in enumerate(self.variables) if place not in given]:
                raise ModelError(f"the state gives no value for {quoted(missing[0])}")
            states = [given[place] for place in range(len(given))]
        array = finite_array(aligned_rows(states, Axis("variable", self.variables), "the state"), "a state")
        if array.ndim > 2 or np.atleast_1d(array).shape[-1] != len(self.variables):
            raise ModelError(
                f"a state has one value for each of {printable(', '.join(self.variables))}, and several states "
                f"are the rows of a table; this has the shape {array.shape}"
            )
        return np.atleast_2d(array), array.ndim < 2

    @cached_property
    def reach(self) -> Floats:
        """The size of each inequality's terms on the polyhedron."""
        return np.abs(self.rows) @ np.abs(self.chart.embedding).sum(axis=1)

    @cached_property
    def state_tolerances(self) -> Floats:
        """How far each entry of a user's state may be from the number that is meant."""
        return self.chart.tolerance * np.ptp(self.vertices, axis=0)

    @cached_property
    def reader(self) -> Reader:
        slack = self.state_tolerances.copy()
        slack[list(self.integers)] = 0.0
        return Reader(self.inequalities, self.thresholds, slack)

    @cached_property
    def leeway(self) -> Floats:
        """How far a state may exceed each inequality. An open face of integer variables alone is not near any state."""
        whole = ~np.delete(self.rows[:, :-1], list(self.integers), axis=1).any(axis=1) & bool(self.integers)
        return np.where(whole, np.where(self.strict, -ON_BOUNDARY, ON_BOUNDARY), _OUTSIDE) * self.reach

    def checked(self, states: Any) -> tuple[Floats, bool]:
        """Checked states, one a row, and whether a single one was given."""
        rows, single = self.array(states)
        for place in self.integers:
            if (missed := np.abs(rows[:, place] - np.rint(rows[:, place])) > _OUTSIDE).any():
                name = quoted(self.variables[place])
                value = rows[missed.argmax(), place]
                raise ModelError(f"{name} is an integer variable, so it must be a whole number, not {value:.10g}")
            rows[:, place] = np.rint(rows[:, place])
        outside = (homogeneous(rows) @ self.rows.T > self.leeway).any(axis=1)
        if outside.any():
            raise ModelError(f"the state {self.words(rows[outside.argmax()])} is outside the domain")
        return rows, single

    def words(self, state: Floats) -> str:
        return printable(
            ", ".join(f"{name} = {value + 0.0:.10g}" for name, value in zip(self.variables, state, strict=True))
        )

    def place(self, point: Floats) -> str:
        """A point of the chart in words."""
        return self.words(self.chart.outward(point))
