"""The paper's convex polyhedron: finitely many strict and weak linear inequalities."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, finite_array
from pldp.base.errors import ModelError, index_of, number, printable, quoted
from pldp.base.expressions import Parser
from pldp.geometry.chart import ON_BOUNDARY, Chart, chart_of, homogeneous, simplex_chart

_OUTSIDE = 1e-9
"""A state given this near the domain, relative to its size, is taken to be in it."""


class Polyhedron:
    """The points at which all the conditions hold: `Polyhedron(["x", "y"], ["0 <= x < y", "y <= 1"])`."""

    def __init__(
        self, variables: Iterable[str], conditions: str | Iterable[str], parameters: Mapping[str, float] | None = None
    ) -> None:
        self.variables = (variables,) if isinstance(variables, str) else tuple(variables)
        if not self.variables or len(set(self.variables)) != len(self.variables):
            raise ModelError("there must be at least one variable, and no name may be used twice")
        if isinstance(conditions, Mapping) or not isinstance(conditions, Iterable):
            raise ModelError("expected a list of linear conditions")
        parser = Parser(self.variables, parameters)
        found = [
            row
            for text in ([conditions] if isinstance(conditions, str) else conditions)
            for row in parser.inequalities(text)
        ]
        self._rows: Floats = np.array([row for row, _ in found]).reshape(-1, len(self.variables) + 1)
        self._strict: Array = np.array([strict for _, strict in found], dtype=bool)
        self._slack: Floats = np.zeros(len(found))
        """For the cell of a partition, how near each plane its tree takes a point to be on it."""

    @staticmethod
    def _of(variables: tuple[str, ...], rows: Floats, strict: Array, slack: Floats | None = None) -> "Polyhedron":
        result = Polyhedron(variables, [])
        result._rows, result._strict, result._slack = (rows, strict, np.zeros(len(rows)) if slack is None else slack)
        return result

    @staticmethod
    def _simplex(states: tuple[str, ...]) -> "Polyhedron":
        total = np.append(np.ones(len(states)), -1.0)
        rows = np.vstack([-np.eye(len(states), len(states) + 1), total, -total])
        result = Polyhedron._of(states, rows, np.zeros(len(rows), dtype=bool))
        result._found = simplex_chart(len(states))
        return result

    def __and__(self, other: "Polyhedron") -> "Polyhedron":
        if other.variables != self.variables:
            raise ModelError("the two polyhedra have different variables")
        parts = zip((self._rows, self._strict, self._slack), (other._rows, other._strict, other._slack), strict=True)
        return Polyhedron._of(self.variables, *map(np.concatenate, parts))

    def __contains__(self, point: Any) -> bool:
        x = homogeneous(self._array(point)[0][:1])[0]
        heights = self._rows @ x
        slack = np.where(self._slack > 0, self._slack, ON_BOUNDARY * (np.abs(self._rows) @ np.abs(x)))
        return bool(np.where(self._strict, heights < -slack, heights <= slack).all())

    @property
    def is_empty(self) -> bool:
        """Whether a bounded polyhedron has no point."""
        return self._found is None

    @property
    def vertices(self) -> Floats:
        """The vertices of the closure of a bounded polyhedron, one a row."""
        return np.zeros((0, len(self.variables))) if self.is_empty else self._chart.outward(self._chart.cell.vertices)

    def __repr__(self) -> str:
        def text(row: Floats, strict: bool) -> str:
            terms = " ".join(f"{value:+.6g}*{name}" for value, name in zip(row, self.variables, strict=False) if value)
            return f"{terms.lstrip('+') or 0} {'<' if strict else '<='} {0.0 - row[-1]:.6g}"

        return f"Polyhedron({list(self.variables)}, {list(map(text, self._rows, self._strict))})"

    @cached_property
    def _found(self) -> Chart | None:
        return chart_of(self._rows, self._strict, self.variables)

    @property
    def _chart(self) -> Chart:
        if self._found is None:
            raise ModelError("it is empty: no point meets all the conditions")
        return self._found

    def _same(self, other: "Polyhedron") -> bool:
        return other is self or (
            self.variables == other.variables
            and np.array_equal(self._rows, other._rows)
            and np.array_equal(self._strict, other._strict)
        )

    def _array(self, states: Any) -> tuple[Floats, bool]:
        if isinstance(states, Mapping):
            given = {
                index_of(name, self.variables, "variable"): number(value, quoted(name))
                for name, value in states.items()
            }
            if missing := [name for place, name in enumerate(self.variables) if place not in given]:
                raise ModelError(f"the state gives no value for {quoted(missing[0])}")
            states = [given[place] for place in range(len(given))]
        array = finite_array(states, "a state")
        if array.ndim > 2 or np.atleast_1d(array).shape[-1] != len(self.variables):
            raise ModelError(
                f"a state has one value for each of {printable(', '.join(self.variables))}, and several states "
                f"are the rows of a table; this has the shape {array.shape}"
            )
        return np.atleast_2d(array), array.ndim < 2

    @cached_property
    def _reach(self) -> Floats:
        """The size of each inequality's terms on the polyhedron."""
        return np.abs(self._rows) @ np.abs(self._chart.embedding).sum(axis=1)

    def _states(self, states: Any) -> tuple[Floats, bool]:
        """Checked states, one a row, and whether a single one was given."""
        rows, single = self._array(states)
        outside = (homogeneous(rows) @ self._rows.T > _OUTSIDE * self._reach).any(axis=1)
        if outside.any():
            raise ModelError(f"the state {self._words(rows[outside.argmax()])} is outside the domain")
        return rows, single

    def _words(self, state: Floats) -> str:
        return printable(
            ", ".join(f"{name} = {value + 0.0:.10g}" for name, value in zip(self.variables, state, strict=True))
        )

    def _place(self, point: Floats) -> str:
        """A point of the chart in words."""
        return self._words(self._chart.outward(point))
