"""A job, and what an engine is to the code that picks one for it."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

from pldp.base.budget import Budget
from pldp.base.turns import Turns
from pldp.given.policies import GivenPolicy
from pldp.models.criteria import Criterion
from pldp.models.problem import AnyProblem
from pldp.reductions.protocol import Request
from pldp.solutions.incumbent import Improving, Incumbent, standing_of
from pldp.solutions.progress import Standing
from pldp.strategies.reporting import Reporter

DEFAULT_EPSILON = 0.01
LIMITS = ("work limit", "time limit", "memory limit")
"""The statuses after which another engine may do better."""


@dataclass(frozen=True, kw_only=True)
class Job(Request):
    """A request, with how exactly and at what expense it is to be met."""

    epsilon: float | None
    """None asks for an exact solve, which only a horizon allows."""
    budget: Budget
    reporter: Reporter
    k: float | None = None
    """The number of policy steps. None asks for the fastest schedule."""
    policy: GivenPolicy | None = None
    """If one is given, its cost takes the place of the optimum."""
    terminal_error: tuple[float, float] = (0.0, 0.0)
    """How far below and above the terminal values the truth may be, if they are another solution's."""
    widest: float = math.inf
    """For half of a program's bracket, the gap that is needed at every state."""
    is_half: bool = False
    """Whether it is half of a bracket, whose close calls are looked for in the whole."""

    @property
    def carried_error(self) -> float:
        """What the error of the terminal values adds to the bound at the last step."""
        return sum(self.terminal_error) * self.problem.discounts[-1] * (1 + 1e-9)


Run = Generator[Standing, None, Incumbent]
"""An engine at work. It does nothing until it is driven, and then yields how it stands: see `base/turns.py`."""


class Refusal(NamedTuple):
    reason: str
    """For the user who asked for this engine's method, if no other engine takes the job."""


class Engine(NamedTuple):
    methods: tuple[str, ...]
    """The values of `method` that ask for it."""
    criteria: tuple[Criterion, ...]
    offer: Callable[[Job], Run | Refusal]
    needs_no_reduction: bool = False
    """Whether it takes a problem as it is posed, and so is asked before each reduction is."""


def reported(problem: AnyProblem, run: Improving, budget: Budget | None = None) -> Run:
    """The run of a solver that yields its whole incumbent. If a budget is given, the run takes its turns under that."""
    turns = Turns(run, budget)
    for incumbent in turns:
        yield standing_of(problem, incumbent)
    return turns.result
