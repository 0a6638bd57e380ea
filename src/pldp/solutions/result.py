"""What a solution holds: a policy and a value with proven bounds, in the model's own sense."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, floats, ints
from pldp.base.errors import whole
from pldp.base.rounding import rounded_up
from pldp.models.checks import Overrides
from pldp.models.pomdp.beliefs import Split
from pldp.models.problem import AnyProblem, Space, sign_of, split_states
from pldp.solutions.progress import Progress
from pldp.solutions.stage import Stage
from pldp.values.baselines.sides import Acting
from pldp.values.protocols import NoPolicy, ValueFunction
from pldp.values.vectors.alpha_vectors import AlphaVectors

if TYPE_CHECKING:
    from pldp.solutions.incumbent import Incumbent

Values = TypeVar("Values", float, Floats)


class InverseData(Protocol):
    """What a reduction records, so that the solutions of its subproblems can be turned into one of the problem."""

    def invert(self, parts: Sequence["Result"]) -> "Incumbent": ...


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """Users see it as a `Solution`. A `.pldp` file holds all of it but the problem."""

    error_bound: float
    scope: str
    status: str
    epsilon: float | None
    horizon: int | None
    method: str
    iterations: int
    seconds: float
    sense: str
    start: Floats
    action_names: tuple[str, ...]
    history: list[Progress]
    space: Space
    observation_names: Sequence[str]
    ends: Ints
    """The states of a POMDP in which the process has ended, in order."""
    stages: list[Stage]
    previous: ValueFunction | None
    """The function that the last stage was backed up from, less `previous_offset`."""
    previous_offset: float
    terminal_error: tuple[float, float]
    """If the terminal values came from another solution, how far below and above them the truth may be."""
    fingerprint: str
    overrides: Overrides
    evaluates: bool = False
    """Whether the bounds are on a given policy's value, and say nothing of the optimum."""
    average: bool = False
    """Whether the values are amounts for each period in the long run."""
    has_own_horizon: bool = False
    """Whether the horizon is known to be the program's own, and not one that was given to the solve."""
    own_terminal: str | None = None
    """If the terminal values are known to be the model's own, their fingerprint."""
    obstacle: str = ""
    close_call: str = ""
    """These two are as in an `Incumbent`. Files do not hold them."""
    has_warned: bool = False
    """Whether its user has been told that its bounds are far apart at some state."""
    problem: AnyProblem | None = None
    parts: tuple["Result", ...] = ()
    """The solutions of subproblems, if the stages are derived from those by the `inverse` data of a reduction."""
    inverse: InverseData | None = None

    # In these three, x is raw input. One state gives numbers or a name, and a table gives arrays.

    def value(self, x: Any = None, step: int = 0) -> Any:
        stage = self.stage(step)
        costs = summed(self.space, self.start if x is None else x, stage.checked_upper)
        if stage.above == math.inf and not self.imported:  # Nothing is known to be earned.
            costs = costs + math.inf
        return sign_of(self.sense) * (costs + stage.offset) + 0.0

    def bounds(self, x: Any = None, step: int = 0) -> tuple[Any, Any]:
        stage = self.stage(step)
        x = self.start if x is None else x
        if stage.mask:
            summed(self.space, x, stage.checked_upper)
        low, high = _bounds_at(stage, split_states(self.space, x))
        return (low, high) if self.sense == "cost" else (0.0 - high, 0.0 - low)

    def action(self, x: Any = None, step: int = 0) -> Any:
        split = split_states(self.space, self.start if x is None else x)
        chosen = self.choose(split.likeliest(), step)
        return self.action_names[chosen[0]] if split.is_single else np.array(self.action_names)[chosen]

    @property
    def converged(self) -> bool:
        return self.status == "converged" if self.epsilon is None else self.error_bound <= self.epsilon

    @property
    def quantity(self) -> str:
        """What its values are, in words."""
        return f"{'average' if self.average else 'expected'} {self.sense}"

    @property
    def pieces(self) -> int:
        return len(self.stages[0].function)

    @property
    def imported(self) -> bool:
        """Whether it is another solver's vectors, for which nothing is claimed."""
        first = self.stages[0]
        widths = self.error_bound, first.below, first.above
        return (
            self.status == "imported"
            and min(widths) == math.inf
            and isinstance(first.function, AlphaVectors)
            and not self.horizon
        )

    @property
    def live(self) -> Ints:
        """The states of a POMDP that are drawn and printed: all but the ends, if that leaves at least two."""
        states = np.arange(len(self.start))
        return ints(np.delete(states, self.ends) if len(states) - len(self.ends) > 1 else states)

    @property
    def terminal_stage(self) -> Stage:
        """What follows the last step."""
        assert self.previous is not None
        return Stage(self.previous, NoPolicy(), self.previous_offset, *self.terminal_error, self.previous.lower_side)

    @property
    def has_terminal_values(self) -> bool:
        if self.horizon is None or self.previous is None:
            return False
        return bool(self.previous_offset or not self.previous.is_zero or any(self.terminal_error))

    @property
    def remembers(self) -> bool:
        """Whether its action depends on what was observed, and not on the belief alone."""
        policy = self.stages[0].policy
        return isinstance(policy, Acting) and len(policy.baseline.links) > 1

    def has_other_start(self, problem: AnyProblem) -> bool:
        return not np.allclose(self.start, problem.first.start, rtol=1e-12, atol=0)

    def stage(self, step: int) -> Stage:
        step = whole(step, "the step", 0, math.inf if self.horizon is None else self.horizon - 1)
        return self.stages[0 if self.horizon is None else step]

    def choose(self, rows: Floats, step: int) -> Ints:
        return self.stage(step).choose(rows)

    def facts(self) -> dict[str, object]:
        lower, upper = self.bounds()
        return {
            f"{'average ' * self.average}{self.sense} at the start": self.value(),
            "bounds": f"[{rounded_up(lower, 9, -1)}, {rounded_up(upper, 9)}]",
            "action": self.action(),
            "error bound": rounded_up(self.error_bound, 7),
            "scope": self.scope,
            "status": self.status,
            "horizon": self.horizon or "infinite",
            "pieces": self.pieces,
        }


def in_sense(sense: str, low: Values, high: Values) -> tuple[Values, Values]:
    """An interval of costs as one of the model's values."""
    return (low, high) if sense == "cost" else (0.0 - high, 0.0 - low)


def stage_bounds(stage: Stage, space: Space, x: Floats) -> tuple[float, float]:
    """At one state, in costs."""
    lower, upper = _bounds_at(stage, split_states(space, x))
    return float(lower), float(upper)


def start_bounds(stage: Stage, problem: AnyProblem) -> tuple[float, float]:
    """The same at the problem's start."""
    lower, upper = _bounds_at(stage, problem.start)
    return float(lower), float(upper)


def table_bounds(stage: Stage, space: Space, states: Floats) -> tuple[Floats, Floats]:
    """The same at each row."""
    lower, upper = _bounds_at(stage, split_states(space, states))
    return floats(lower), floats(upper)


def _bounds_at(stage: Stage, split: Split) -> tuple[float | Floats, float | Floats]:
    upper = split.mean(stage.upper)
    lower = upper if stage.lower_bound is None else split.mean(stage.lower)
    low = lower - stage.below + stage.offset
    if np.isnan(low).any():  # One of its parts is infinite, and another has no bound.
        low = -math.inf if split.is_single else np.where(np.isnan(low), -np.inf, low)
    return low, upper + stage.above + stage.offset


def summed(space: Space, x: object, function: Callable[[Floats], Floats]) -> float | Array:
    """A function of states, averaged over the visible variables where a belief leaves them open."""
    return split_states(space, x).mean(function)
