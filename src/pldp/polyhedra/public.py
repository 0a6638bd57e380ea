"""The paper's objects as users see them: polyhedra, partitions, piecewise linear functions and policies."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.errors import printable
from pldp.base.wrapper import Wrapper, forwarded, unwrap, wrap
from pldp.expressions import terms
from pldp.expressions.rationals import ONE, as_written
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces, as_function
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule


class Polyhedron(Wrapper[Region]):
    """A region with flat sides: the points at which some linear conditions all hold.

    `x in p` tests a point, and `p & q` is the intersection.

    Args:
        variables: The names of the coordinates.
        conditions: One condition or several, such as "0 <= x < y". `<` and `<=` differ.
        parameters: Named constants that the conditions may use.

    Example:
        >>> triangle = pldp.Polyhedron(["x", "y"], ["0 <= x < y", "y <= 1"])
        >>> [0.2, 0.5] in triangle, [0.5, 0.5] in triangle
        (True, False)
        >>> (triangle & pldp.Polyhedron(["x", "y"], "x >= 1")).is_empty
        True
    """

    variables: tuple[str, ...] = forwarded("variables", "The names of the coordinates.")
    vertices: Floats = forwarded("vertices", "The vertices of the closure of a bounded polyhedron, one a row.")

    def __init__(
        self, variables: Iterable[str], conditions: str | Iterable[str], parameters: Mapping[str, float] | None = None
    ) -> None:
        self._inner = Region.parsed(variables, conditions, parameters)

    @property
    def is_empty(self) -> bool:
        """Whether a bounded polyhedron has no point."""
        return self._inner.found is None

    def __and__(self, other: "Polyhedron") -> "Polyhedron":
        return wrap(Polyhedron, self._inner & unwrap(other))

    def __contains__(self, point: Any) -> bool:
        return point in self._inner

    def __repr__(self) -> str:
        return repr(self._inner)


class Partition(Wrapper[Mesh]):
    """A division of a polyhedron into cells, which are polyhedra that do not overlap.

    `len(p)` counts the cells. `p * q` is the product, whose cells are the non-empty intersections of theirs.

    Args:
        domain: The bounded `Polyhedron` to divide.
        cuts: One linear condition or several. Each holds in all of a cell or in none of it.
        parameters: Named constants that the conditions may use.

    Example:
        >>> square = pldp.Polyhedron(["x", "y"], ["0 <= x <= 1", "0 <= y <= 1"])
        >>> halves = pldp.Partition(square, "x < 0.5")
        >>> len(halves), len(halves * pldp.Partition(square, "y < 0.5"))
        (2, 4)
    """

    def __init__(
        self, domain: Polyhedron, cuts: str | Iterable[str] = (), parameters: Mapping[str, float] | None = None
    ) -> None:
        self._inner = Mesh.whole(unwrap(domain))
        for cut in [cuts] if isinstance(cuts, str) else cuts:
            self._inner = self._inner.cut_by(Region.parsed(domain.variables, cut, parameters)).mesh

    @property
    def domain(self) -> Polyhedron:
        """The polyhedron that is divided."""
        return wrap(Polyhedron, self._inner.domain)

    @property
    def cells(self) -> list[Polyhedron]:
        """The cells, in the order of their numbers."""
        return [wrap(Polyhedron, region) for region in self._inner.regions()]

    def index(self, x: Any) -> int | Ints:
        """Find the cell that holds a state.

        Args:
            x: A state, or a table with one state a row.

        Returns:
            The cell's position in `cells`, or for a table an array of them.

        Example:
            >>> halves = pldp.Partition(pldp.Polyhedron(["x"], "0 <= x <= 1"), "x < 0.5")
            >>> cell = halves.cells[halves.index([0.2])]
            >>> [0.4] in cell, [0.5] in cell
            (True, False)
        """
        return self._inner.index(x)

    def __len__(self) -> int:
        return len(self._inner)

    def __mul__(self, other: "Partition") -> "Partition":
        return wrap(Partition, self._inner.overlay(unwrap(other)).mesh)

    def __repr__(self) -> str:
        return f"<Partition of {', '.join(self.domain.variables)} in {len(self):,} cells>"


class PiecewiseLinear(Wrapper[Pieces]):
    """A function that is linear, plus a constant, on each cell of a partition. It may jump between cells.

    Call it for its value. Functions add, subtract and scale, and multiply where one factor is constant on each cell.

    Args:
        domain: The bounded `Polyhedron` on which it is defined.
        expression: A number, or text in the syntax that `help(pldp.Program)` describes.
        parameters: Named constants that the expression may use.

    Example:
        >>> line = pldp.Polyhedron(["x"], "0 <= x <= 1")
        >>> f = pldp.PiecewiseLinear(line, "x if x < 0.5 else top", {"top": 2})
        >>> f(0.25), f(0.5), (3 * f + 1)(0.5)
        (0.25, 2.0, 7.0)
    """

    __array_ufunc__ = None  # So that a NumPy number on the left defers to this class.
    coefficients: Floats = forwarded("coefficients", "For each cell, one for each variable and last the constant.")

    def __init__(
        self, domain: Polyhedron, expression: str | float, parameters: Mapping[str, float] | None = None
    ) -> None:
        self._inner = as_function(unwrap(domain), expression, parameters)

    @property
    def domain(self) -> Polyhedron:
        """The polyhedron on which it is defined."""
        return wrap(Polyhedron, self._inner.domain)

    @property
    def partition(self) -> Partition:
        """The cells on each of which it is affine."""
        return wrap(Partition, self._inner.mesh)

    def __call__(self, x: Any) -> float | Floats:
        """Evaluate the function.

        Args:
            x: A state, or a table with one state a row.

        Returns:
            The value, or for a table an array of them.

        Example:
            >>> f = pldp.PiecewiseLinear(pldp.Polyhedron(["x"], "0 <= x <= 1"), "2 * x")
            >>> f({"x": 0.25}), f([[0.5], [1]]).tolist()
            (0.5, [1.0, 2.0])
        """
        return self._inner(x)

    def norm(self) -> float:
        """Measure the function by its sup norm.

        Returns:
            The largest absolute value that it reaches or approaches. That is at a vertex, so it is exact.

        Example:
            >>> pldp.PiecewiseLinear(pldp.Polyhedron(["x"], "0 <= x <= 1"), "1 - 4 * x").norm()
            3.0
        """
        return self._inner.norm()

    def minimum(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        """Take the smaller of two functions at each state.

        Args:
            other: A function on the same domain, or a number.

        Returns:
            A new function.

        Example:
            >>> f = pldp.PiecewiseLinear(pldp.Polyhedron(["x"], "0 <= x <= 1"), "x")
            >>> f.minimum(1 - f)(0.75)
            0.25
        """
        mine = self._inner
        theirs = as_function(self._inner.domain, other)
        return wrap(PiecewiseLinear, mine.lower(theirs)[0].meaning(terms.least([mine.term, theirs.term])))

    def maximum(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        """Take the larger of two functions at each state.

        Args:
            other: A function on the same domain, or a number.

        Returns:
            A new function.

        Example:
            >>> f = pldp.PiecewiseLinear(pldp.Polyhedron(["x"], "0 <= x <= 1"), "x")
            >>> f.maximum(0.5)(0.25)
            0.5
        """
        return -(-self).minimum(-self._like(other))

    def compose(self, next_state: "Mapping[str, PiecewiseLinear | str | float]") -> "PiecewiseLinear":
        """Apply the function after a move of the state.

        Args:
            next_state: Each variable's next value: a number, an expression or a function. One left out keeps its value.

        Returns:
            The function whose value at x is this one's at the state that follows x.

        Example:
            >>> f = pldp.PiecewiseLinear(pldp.Polyhedron(["x"], "0 <= x <= 1"), "4 * x")
            >>> f.compose({"x": "x / 2"})(1)
            2.0
        """
        return wrap(PiecewiseLinear, self._inner.compose(next_state))

    def __add__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        mine = self._inner
        theirs = as_function(self._inner.domain, other)
        return wrap(PiecewiseLinear, (mine + theirs).meaning(terms.added([mine.term, theirs.term])))

    def __sub__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return self + -self._like(other)

    def __rsub__(self, other: float) -> "PiecewiseLinear":
        return -self + other

    def __mul__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        if isinstance(other, numbers.Real):
            return self._scaled(self._inner * float(other), as_written(other) if math.isfinite(other) else None)
        mine = self._inner
        theirs = as_function(self._inner.domain, other)
        return wrap(PiecewiseLinear, mine.times(theirs).meaning(terms.Product(mine.term, theirs.term)))

    def __truediv__(self, other: float) -> "PiecewiseLinear":
        return self._scaled(
            self._inner / np.float64(other), 1 / as_written(other) if 0 < abs(other) < math.inf else None
        )

    def __neg__(self) -> "PiecewiseLinear":
        return self._scaled(-self._inner, -ONE)

    def _like(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, as_function(self._inner.domain, other))

    def _scaled(self, result: Pieces, factor: Any) -> "PiecewiseLinear":
        """Each operation keeps its formula, which is what a model that is built from the result means exactly."""
        count = len(result.domain.variables)
        return wrap(
            PiecewiseLinear, result if factor is None else result.meaning(terms.scaled(self._inner.term, factor, count))
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<PiecewiseLinear function of {', '.join(self.domain.variables)} on {len(self.partition):,} cells>"


class Policy(Wrapper[Rule]):
    """A rule that gives an action for every state. Call it for the action.

    Args:
        model: The model whose variables, parameters and actions the rule uses.
        rule: An action's name, or "ACTION if CONDITION else RULE". For a POMDP a state's name stands for its
            probability. Where a name is not an identifier, write `x['tiger-left']` or `x[0]` for a state, and
            `'open-left'` for an action.

    Example:
        >>> pump = pldp.load(pldp.example("pump"))
        >>> policy = pldp.Policy(pump, "replace if failing > 0.3 else run")
        >>> policy([0.2, 0.3, 0.5])
        'replace'
    """

    def __init__(self, model: Any, rule: str) -> None:
        self._inner = Rule.parsed(unwrap(model.domain), rule, model.action_names, unwrap(model).names)

    @property
    def partition(self) -> Partition:
        """The cells on each of which it takes one action."""
        return wrap(Partition, self._inner.mesh)

    @property
    def actions(self) -> list[str]:
        """The action on each cell."""
        return [self._inner.names[label] for label in self._inner.labels]

    def __call__(self, x: Any) -> str | Array:
        """Apply the rule.

        Args:
            x: A state, or a table with one state a row.

        Returns:
            The action's name, or for a table an array of them.

        Example:
            >>> policy = pldp.Policy(pldp.load(pldp.example("reservoir")), "release if level > 60 else hold")
            >>> policy([[50], [70]]).tolist()
            ['hold', 'release']
        """
        rows, single = self._inner.mesh.domain.checked(x)
        labels = self._inner.choose(rows)
        names = self._inner.names
        return names[labels[0]] if single else np.array(names)[labels]

    def __repr__(self) -> str:
        return f"<Policy among {printable(', '.join(self._inner.names))} on {len(self.partition):,} cells>"
