"""The solution for one step: a value function, a policy and their proven bounds."""

from dataclasses import dataclass

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.values.protocols import Bound, StagePolicy, ValueFunction
from pldp.values.vectors.action_mask import ActionMask

_UNDERFLOW = 1e-200
"""More than all the products that are too small for floating point can add up to."""


@dataclass(frozen=True)
class Stage:
    """With v = function + offset, in costs:   v − below  ≤  the optimum  ≤  the policy's cost  ≤  v + above.

    The search has a separate function for the lower bound, `lower_bound` + offset − below.
    """

    function: ValueFunction
    policy: StagePolicy
    offset: float
    below: float
    above: float
    lower_bound: Bound | None = None
    mask: ActionMask | None = None
    """Given if some actions are not allowed. The function may then be infinite."""
    spread: float | None = None
    """Given if the lower bound is another solution's: the most by which the bounds differ."""

    is_relative: bool = False
    """Whether the function is the relative value of an average. It proves the bounds, but counts as 0 in them."""

    def __post_init__(self) -> None:
        for name in ("offset", "below", "above"):  # NumPy's scalars would reach users, and JSON.
            object.__setattr__(self, name, float(getattr(self, name)))

    @property
    def gap(self) -> float:
        return self.below + self.above

    @property
    def apart(self) -> float:
        """The most by which the function exceeds its own lower side."""
        return self.function.widest

    @property
    def widest(self) -> float:
        """The most by which its bounds can differ at any state. Not for a POMDP's search."""
        return self.gap + self.apart if self.spread is None else self.spread

    def upper(self, states: Floats) -> Floats:
        """The function at each row."""
        if self.is_relative:
            return np.zeros(states.shape[0])
        if not (mask := self.mask):
            return self.function.evaluate(states)
        return np.where(mask.covers(states), self.function.evaluate(states), np.inf)

    def lower(self, states: Floats) -> Floats:
        """The lower bound at each row, or else the function."""
        return self.upper(states) if self.lower_bound is None else self.lower_bound.evaluate(states)

    def checked_upper(self, states: Floats) -> Floats:
        """Raises ModelError at a dead end."""
        values = self.upper(states)
        if self.mask:
            self.mask.check(states, values)
        return values

    def choose(self, states: Floats) -> Ints:
        if not (mask := self.mask):
            return self.policy.choose(states)
        mask.check(states, self.upper(states) if mask.complete else np.zeros(states.shape[0]))
        return mask.corrected(states, self.policy.choose(states))


def adding_error(*terms: float) -> float:
    """Covers the rounding of the few operations that turn these terms into an offset, and it into a bound."""
    return 8 * ROUNDOFF * sum(map(abs, terms)) + _UNDERFLOW
