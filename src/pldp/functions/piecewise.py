"""The paper's piecewise linear function: one affine function on each cell of a simple partition."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, floats
from pldp.base.errors import ModelError, index_of
from pldp.base.expressions import Parser
from pldp.functions.maps import add_pulled, checked_maps
from pldp.functions.partition import Partition, Refined, product
from pldp.geometry.cells import ranges
from pldp.geometry.polyhedron import Polyhedron
from pldp.geometry.tree import Tree

TIE = 256 * ROUNDOFF
"""Two functions this close on a whole cell, relative to their size, are equal there."""


class PiecewiseLinear:
    """A function that may jump: `PiecewiseLinear(domain, "max(x, 1 - x) if y < 0.5 else 2")`.

    Functions add, subtract and scale, and multiply where one factor is constant on each cell.
    """

    __array_ufunc__ = None  # So that a NumPy number on the left defers to this class.

    def __init__(
        self, domain: Polyhedron, expression: str | float, parameters: Mapping[str, float] | None = None
    ) -> None:
        parsed = parser(domain, parameters).function(expression)
        self.partition: Partition = parsed.partition
        self._rows: Floats = parsed._rows
        """[cells, D] in the domain's chart. A constant of infinity marks where an action is not allowed."""

    @staticmethod
    def _of(partition: Partition, rows: Floats) -> "PiecewiseLinear":
        result = PiecewiseLinear.__new__(PiecewiseLinear)
        result.partition, result._rows = partition, floats(rows)
        return result

    @staticmethod
    def _steps(partition: Partition, levels: Any) -> "PiecewiseLinear":
        """The function that has one constant on each cell."""
        rows = np.zeros((len(partition), partition.domain._chart.size))
        rows[:, -1] = levels
        return PiecewiseLinear._of(partition, rows)

    @property
    def domain(self) -> Polyhedron:
        return self.partition.domain

    @property
    def coefficients(self) -> Floats:
        """For each cell, a coefficient for each variable and last the constant."""
        result = self._rows[:, :-1] @ self.domain._chart.projection[:-1]
        result[:, -1] += self._rows[:, -1]
        return result

    def __call__(self, x: Any) -> float | Floats:
        """The value at a state, or at each row of a table of states."""
        rows, single = self.domain._states(x)
        points = self.domain._chart.inward(rows)
        values = (self._rows[self.partition._locate(points)] * points).sum(axis=1)
        return float(values[0]) if single else values

    def __repr__(self) -> str:
        return f"<PiecewiseLinear function of {', '.join(self.domain.variables)} on {len(self.partition):,} cells>"

    def norm(self) -> float:
        """The sup norm, exactly: it is reached or approached at a vertex."""
        low, high = self._extremes()
        return max(abs(low), abs(high))

    def minimum(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return self._lower(self._coerce(other))[0]

    def maximum(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return -(-self).minimum(-self._coerce(other))

    def compose(self, next_state: "Mapping[str, PiecewiseLinear | str | float]") -> "PiecewiseLinear":
        """x ↦ this function at the next state, which is given by variable. One left out keeps its value."""
        partition, maps = motion(self._coerce(1.0), next_state)
        cells = np.arange(len(partition), dtype=np.int64)
        maps = checked_maps(partition, maps, cells >= 0)
        partition, source, target = partition._refine(self.partition._tree, None, maps, cells)
        rows = np.zeros((len(partition), maps.shape[1]))
        add_pulled(rows, 1.0, self._rows, target, maps, source)
        return PiecewiseLinear._of(partition, rows)

    def __add__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        partition, mine, theirs = self._aligned(self._coerce(other))
        return PiecewiseLinear._of(partition, mine + theirs)

    __radd__ = __add__

    def __neg__(self) -> "PiecewiseLinear":
        return PiecewiseLinear._of(self.partition, -self._rows)

    def __sub__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return self + -self._coerce(other)

    def __rsub__(self, other: float) -> "PiecewiseLinear":
        return -self + other

    def __truediv__(self, other: float) -> "PiecewiseLinear":
        return PiecewiseLinear._of(self.partition, self._rows / other)

    def __mul__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        if isinstance(other, numbers.Real):
            return PiecewiseLinear._of(self.partition, self._rows * float(other))
        partition, mine, theirs = self._aligned(self._coerce(other))
        (first, mine_level), (second, their_level) = (constant_on(partition, rows) for rows in (mine, theirs))
        if not (first | second).all():
            raise ModelError(f"a product of variables, near {partition._inside(int(np.argmin(first | second)))}")
        return PiecewiseLinear._of(
            partition, np.where(first[:, None], theirs * mine_level[:, None], mine * their_level[:, None])
        )

    __rmul__ = __mul__

    def _coerce(self, other: Any) -> "PiecewiseLinear":
        return as_function(self.domain, other)

    def _extremes(self) -> tuple[float, float]:
        low, high = ranges(self.partition._cells, self._rows)
        return float(low.min()), float(high.max())

    def _aligned(self, other: "PiecewiseLinear") -> tuple[Partition, Floats, Floats]:
        partition, source, target = self.partition._overlay(other.partition)
        return partition, self._rows.take(source, 0), other._rows.take(target, 0)

    def _lower(self, other: "PiecewiseLinear") -> tuple["PiecewiseLinear", Ints, Array]:
        """The minimum; for each of its cells this function's cell; and whether the other is strictly lower."""
        common, source, target = self.partition._overlay(other.partition)
        mine, theirs = self._rows.take(source, 0), other._rows.take(target, 0)
        partition, cell, above = _compare(common, mine, theirs)
        rows = np.where(above[:, None], theirs.take(cell, 0), mine.take(cell, 0))
        return PiecewiseLinear._of(partition, rows), source[cell], above.astype(bool)

    def _exceeds(self, other: "PiecewiseLinear") -> "PiecewiseLinear":
        """1 where this function is strictly above the other, and 0 elsewhere."""
        partition, _, above = _compare(*self._aligned(other))
        return PiecewiseLinear._steps(partition, above)

    def _select(self, yes: Any, no: Any) -> "PiecewiseLinear":
        """`yes` where this function is 1, and `no` where it is 0."""
        return choose(self.partition, self._rows[:, -1], [self._coerce(no), self._coerce(yes)])


def _compare(partition: Partition, mine: Floats, theirs: Floats) -> Refined:
    """Cut each cell where two affine functions cross. Target 1 marks where the first is strictly higher."""
    both = np.isfinite(mine[:, -1]) & np.isfinite(theirs[:, -1])
    with np.errstate(invalid="ignore"):
        size = np.abs(mine) + np.abs(theirs)
        # `graft` takes a cell to lie on a plane that is nowhere on it higher than the chart's tolerance.
        scale = np.maximum(size @ np.ones(size.shape[1]), 1e-280) * (TIE / partition.domain._chart.tolerance)
        planes = (mine - theirs) / scale[:, None]
    roots = np.where(both, np.arange(len(partition)), np.where(mine[:, -1] > theirs[:, -1], ~1, ~0))
    return partition._refine(Tree.stumps(planes), roots)


def constant_on(partition: Partition, rows: Floats) -> tuple[Array, Floats]:
    """Whether each affine function is constant on its cell, which may be flat, and a value that it takes there."""
    low, high = ranges(partition._cells, floats(rows))
    return high - low <= TIE * np.abs(rows).sum(axis=1), low


def choose(partition: Partition, labels: Array, options: list[PiecewiseLinear]) -> PiecewiseLinear:
    """The function that equals options[labels[i]] on cell i."""
    rows = np.zeros((len(partition), partition.domain._chart.size))
    for label, option in enumerate(options):
        partition, source, target = partition._overlay(option.partition, labels == label)
        labels = labels[source]
        rows = np.where((labels == label)[:, None], option._rows[target], rows[source])
    return PiecewiseLinear._of(partition, rows)


def affine(domain: Polyhedron, row: Floats) -> PiecewiseLinear:
    """The function row · (x, 1)."""
    return PiecewiseLinear._of(Partition(domain), domain._chart.functionals(row[None]))


def parser(domain: Polyhedron, parameters: Mapping[str, float] | None = None) -> Parser:
    return Parser(domain.variables, parameters, lambda row: affine(domain, row))


def as_function(domain: Polyhedron, given: Any, parameters: Mapping[str, float] | None = None) -> PiecewiseLinear:
    """A function, an expression or a number as a function on the domain."""
    if not isinstance(given, PiecewiseLinear):
        return PiecewiseLinear(domain, given, parameters)
    if not domain._same(given.domain):
        raise ModelError("the function has another domain")
    return given


def stacked(functions: list[PiecewiseLinear]) -> tuple[Partition, Floats]:
    """Several functions on one partition, [cells, functions, D]."""
    partition, indices = product(function.partition for function in functions)
    return partition, np.stack([f._rows[index] for f, index in zip(functions, indices, strict=True)], axis=1)


def motion(probability: PiecewiseLinear, next_state: Mapping[str, Any]) -> tuple[Partition, Floats]:
    """For each cell, the rows of the next state and last that of its probability, [cells, variables + 1, D]."""
    domain = probability.domain
    rows = [affine(domain, row) for row in np.eye(len(domain.variables), len(domain.variables) + 1)]
    for name, value in next_state.items():
        rows[index_of(name, domain.variables, "variable")] = as_function(domain, value)
    return stacked([*rows, probability])
