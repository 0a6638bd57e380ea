"""The paper's objects as users see them: polyhedra, partitions, piecewise linear functions and policies."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.errors import printable
from pldp.base.wrapper import Wrapper, forwarded, unwrap, wrap
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces, parser
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule


class Polyhedron(Wrapper[Region]):
    """The points at which all the conditions hold: `Polyhedron(["x", "y"], ["0 <= x < y", "y <= 1"])`."""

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
    """The coarsest tree of cells that respects some linear conditions: `Partition(domain, ["x < 0.5"])`.

    `p * q` is the product of two partitions, whose cells are the non-empty intersections of theirs.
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
        """The number of the cell that holds a state, or each row of a table of states."""
        return self._inner.index(x)

    def __len__(self) -> int:
        return len(self._inner)

    def __mul__(self, other: "Partition") -> "Partition":
        return wrap(Partition, self._inner.overlay(unwrap(other)).mesh)

    def __repr__(self) -> str:
        return f"<Partition of {', '.join(self.domain.variables)} in {len(self):,} cells>"


class PiecewiseLinear(Wrapper[Pieces]):
    """A function that may jump: `PiecewiseLinear(domain, "max(x, 1 - x) if y < 0.5 else 2")`.

    Functions add, subtract and scale, and multiply where one factor is constant on each cell.
    """

    __array_ufunc__ = None  # So that a NumPy number on the left defers to this class.
    coefficients: Floats = forwarded("coefficients", "For each cell, one for each variable and last the constant.")

    def __init__(
        self, domain: Polyhedron, expression: str | float, parameters: Mapping[str, float] | None = None
    ) -> None:
        self._inner = parser(unwrap(domain), parameters).function(expression)

    @property
    def domain(self) -> Polyhedron:
        """The polyhedron on which it is defined."""
        return wrap(Polyhedron, self._inner.domain)

    @property
    def partition(self) -> Partition:
        """The cells on each of which it is affine."""
        return wrap(Partition, self._inner.mesh)

    def __call__(self, x: Any) -> float | Floats:
        """The value at a state, or at each row of a table of states."""
        return self._inner(x)

    def norm(self) -> float:
        """The sup norm, exactly: it is reached or approached at a vertex."""
        return self._inner.norm()

    def minimum(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, self._inner.minimum(other))

    def maximum(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, self._inner.maximum(other))

    def compose(self, next_state: "Mapping[str, PiecewiseLinear | str | float]") -> "PiecewiseLinear":
        """x ↦ this function at the next state, which is given by variable. One left out keeps its value."""
        return wrap(PiecewiseLinear, self._inner.compose(next_state))

    def __add__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, self._inner + other)

    def __sub__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, self._inner - other)

    def __rsub__(self, other: float) -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, other - self._inner)

    def __mul__(self, other: "PiecewiseLinear | float") -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, self._inner * other)

    def __truediv__(self, other: float) -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, self._inner / other)

    def __neg__(self) -> "PiecewiseLinear":
        return wrap(PiecewiseLinear, -self._inner)

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        return f"<PiecewiseLinear function of {', '.join(self.domain.variables)} on {len(self.partition):,} cells>"


class Policy(Wrapper[Rule]):
    """One action on each cell of a simple partition: `Policy(model, "replace if worn > 0.3 else run")`.

    The rule may use the model's variables and parameters. For a POMDP a state's name stands for its
    probability. Write `x['tiger-left']` or `x[0]`, and `'open-left'`, where a name is not an identifier.
    """

    def __init__(self, model: Any, rule: str) -> None:
        self._inner = Rule.parsed(unwrap(model.domain), rule, model.action_names, getattr(model, "parameters", {}))

    @property
    def partition(self) -> Partition:
        """The cells on each of which it takes one action."""
        return wrap(Partition, self._inner.mesh)

    @property
    def actions(self) -> list[str]:
        """The action on each cell."""
        return [self._inner.names[label] for label in self._inner.labels]

    def __call__(self, x: Any) -> str | Array:
        """The action at a state, or at each row of a table of states."""
        labels, names = self._inner.labels[self._inner.mesh.index(x)], self._inner.names
        return np.array(names)[labels] if np.ndim(labels) else names[labels]

    def __repr__(self) -> str:
        return f"<Policy among {printable(', '.join(self._inner.names))} on {len(self.partition):,} cells>"
