"""The bounds on the cost of a baseline, and the baseline as the policy of a stage."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Sparse
from pldp.base.errors import ModelError
from pldp.values.baselines.policies import Baseline
from pldp.values.protocols import ValueFunction


@dataclass(frozen=True, eq=False)
class Side(ValueFunction):
    """One side of the bounds on a baseline's cost: a vector, and perhaps a better number for the start alone."""

    has_both_sides: ClassVar[bool] = True

    vector: Floats
    start: Floats | None = None
    at_start: float = 0.0
    opposite: "Side | None" = None
    """The upper side knows the lower."""

    def __len__(self) -> int:
        return 1

    @property
    def is_infinite(self) -> bool:
        """Whether nothing is known but at the start. Every entry of the vector is then the same infinity."""
        return bool(np.isinf(self.vector[0]))

    @property
    def nbytes(self) -> int:
        return self.vector.nbytes

    @property
    def is_zero(self) -> bool:
        return not self.vector.any() and self.start is None

    @property
    def lower_side(self) -> "Side | None":
        return self.opposite

    def dense(self) -> Floats:
        return self.vector[None]

    @cached_property
    def widest(self) -> float:
        assert self.opposite is not None
        high, low = self.vector, self.opposite.vector
        return float((high - low + 2 * (len(high) + 4) * ROUNDOFF * (np.abs(high) + np.abs(low))).max())

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        values = np.full(beliefs.shape[0], self.vector[0]) if self.is_infinite else beliefs @ self.vector
        if self.start is not None:  # A belief is rescaled on its way here. The checker allows for twice this much.
            near = 4 * (len(self.start) + 2) * ROUNDOFF * self.start
            rows = (row.toarray().ravel() for row in beliefs) if sparse.issparse(beliefs) else beliefs
            values[[bool((np.abs(row - self.start) <= near).all()) for row in rows]] = self.at_start
        return np.asarray(values)


@dataclass(frozen=True, eq=False)
class Acting:
    """A baseline at one step, as the policy of a stage. The first holds the `hints` that the checker was given."""

    baseline: Baseline
    step: int
    hints: dict[str, Floats]

    def choose(self, beliefs: Floats | Sparse) -> Ints:
        if self.step and len(self.baseline.links) > 1:
            raise ModelError("after the first step this policy's action depends on what was observed: use a Controller")
        return self.baseline.choose(beliefs, self.step, np.zeros(beliefs.shape[0], np.int64))
