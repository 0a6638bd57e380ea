"""What a solver hands back: for each step, a cost function, a policy and their proven bounds."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.values.vectors.action_mask import ActionMask

_UNDERFLOW = 1e-200
"""More than all the products that are too small for floating point can add up to."""


@dataclass(frozen=True)
class Stage:
    """With v = function + offset, in costs:   v − below  ≤  the optimum  ≤  the policy's cost  ≤  v + above.

    The search has a separate function for the lower bound, `lower_bound` + offset − below.
    """

    function: Any
    policy: Any
    offset: float
    below: float
    above: float
    lower_bound: Any = None
    mask: ActionMask | None = None
    """Given if some actions are not allowed. The function may then be infinite."""
    spread: float | None = None
    """Given if the lower bound is another solution's: the most by which the bounds differ."""

    def __post_init__(self) -> None:
        for name in ("offset", "below", "above"):  # NumPy's scalars would reach users, and JSON.
            object.__setattr__(self, name, float(getattr(self, name)))

    @property
    def gap(self) -> float:
        return self.below + self.above

    @property
    def apart(self) -> float:
        """On boxes, the most by which the function exceeds the lower bound."""
        return getattr(self.function, "widest", 0.0)

    @property
    def widest(self) -> float:
        """The most by which its bounds can differ at any state. Not for a POMDP's search."""
        return self.gap + self.apart if self.spread is None else self.spread

    def upper(self, states: Floats) -> Floats:
        """The function at each row."""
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


class Progress(NamedTuple):
    """Where a solve stands. The `progress` function of `solve` gets these, and `Solution.history` keeps them.

    Attributes:
        seconds: The time so far, without compiling or loading kernels.
        iterations: How many backups, or rounds of the search, have been made.
        pieces: How many vectors or cells the value has.
        error_bound: The bound reached so far.
        lower, upper: The bounds on the value at the start. They are NaN until they are known.
        method: The method that is running.

    Example:
        >>> reports = []
        >>> solution = pldp.solve(pldp.load(pldp.example("tiger")), 0.01, progress=reports.append)
        >>> reports[-1].error_bound <= 0.01
        True
    """

    seconds: float
    iterations: int
    pieces: int
    error_bound: float
    lower: float
    upper: float
    method: str


@dataclass
class Incumbent:
    """The best result of a solver so far, which it keeps up to date while it runs."""

    method: str
    stages: list[Stage] = field(default_factory=list)
    previous: Any = None
    """The function that the last stage was backed up from. The search without a horizon has none."""
    previous_offset: float = 0.0
    iterations: int = 0
    status: str = "converged"
    reached: float = float("inf")
    """The latest certificate's width, which may not yet be that of a result on the whole domain."""
    terminal_error: tuple[float, float] = (0.0, 0.0)
    everywhere: bool = False
    """Whether a search's bound is meant for every state, as that of any other method is."""
    at_start: bool = False
    """Whether it is meant for the start only, whatever the method."""
    parts: tuple[Any, ...] = ()
    inverse: Any = None
    """See `restated.py`."""
    periods: float | None = None
    """If the bounds rest on a process's duration, more than the number of steps in which an error in each counts."""
    close_call: str = ""
    """If the bounds were widened because rounding decides a given policy's action, the first state at which it does."""

    @property
    def scope(self) -> str:
        return "start" if self.at_start or (self.method == "search" and not self.everywhere) else "everywhere"

    def carry(self, error: tuple[float, float], discounts: list[float]) -> None:
        """Widen each stage by what the terminal values may be off by, below and above."""
        self.terminal_error = below, above = error
        for step in reversed(range(len(self.stages) if any(error) else 0)):
            below, above = (discounts[step] * width * (1 + 8 * ROUNDOFF) for width in (below, above))
            stage = self.stages[step]
            self.stages[step] = replace(stage, below=stage.below + below, above=stage.above + above)
