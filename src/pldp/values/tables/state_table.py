"""A finite model's value and policy as a solution holds them: an entry for each state."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Sparse, ints
from pldp.base.errors import ModelError
from pldp.checker.tables import largest
from pldp.models.finite.chains import TablePolicy
from pldp.models.finite.pairs import NO_ACTION
from pldp.polyhedra.lattice import Lattice
from pldp.values.protocols import ValueFunction


def numbers_of(lattice: Lattice | None, states: Floats | Sparse) -> Ints:
    """Of rows of a program's states, or of beliefs that are each sure of one state."""
    if lattice is not None:
        return lattice.numbers_of(states)
    if isinstance(states, np.ndarray) or states.nnz != states.shape[0]:
        return ints(states.argmax(axis=1).ravel())
    return ints(states.indices)


@dataclass(frozen=True, eq=False)
class StateTable(ValueFunction):
    """An upper entry of +∞, or a lower one of −∞, claims nothing. A program's arrays have a last entry for the end."""

    has_both_sides = True
    takes_forbidden_actions = True

    lattice: Lattice | None
    lower: Floats
    upper: Floats
    policy: TablePolicy
    bias: Floats | None = None
    """For an average, the relative values that prove the bounds on the gain."""
    is_crude: bool = False
    """Whether it is 0, and its stage's bounds come from the range of the costs alone."""

    def __len__(self) -> int:
        return len(self.upper) if self.lattice is None else len(self.lattice)

    @property
    def nbytes(self) -> int:
        return self.upper.nbytes * (1 + (self.lower is not self.upper)) + self.policy.actions.nbytes

    @property
    def is_zero(self) -> bool:
        return not (self.upper.any() or self.lower.any())

    @cached_property
    def widest(self) -> float:
        """With the rounding of two look-ups."""
        apart = 0.0
        if self.lower is not self.upper and (differs := self.lower != self.upper).any():
            apart = max(float((self.upper[differs] - self.lower[differs]).max()), 0.0)
        return apart + 16 * ROUNDOFF * self.size

    @cached_property
    def size(self) -> float:
        """That of its largest finite entry."""
        sides = [self.upper] if self.lower is self.upper else [self.lower, self.upper]
        return max(map(largest, sides))

    @property
    def lower_side(self) -> "LowerEntries":
        return LowerEntries(self)

    def evaluate(self, states: Floats | Sparse) -> Floats:
        return self.upper[numbers_of(self.lattice, states)]

    def choose(self, states: Floats | Sparse) -> Ints:
        actions = ints(self.policy.actions[numbers_of(self.lattice, states)])
        if (actions == NO_ACTION).any():
            raise ModelError(
                "no action is allowed in this state: each is forbidden there, or can lead to a dead end, where nothing "
                "is allowed"
            )
        return actions


class LowerEntries(NamedTuple):
    table: StateTable

    def evaluate(self, states: Floats | Sparse) -> Floats:
        return self.table.lower[numbers_of(self.table.lattice, states)]
