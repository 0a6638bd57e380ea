"""An engine's best result so far, and the solution that it makes."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

from pldp.base.arrays import ROUNDOFF
from pldp.models.problem import AnyProblem, space_of
from pldp.solutions.matching import ends_of
from pldp.solutions.progress import Progress, Standing
from pldp.solutions.result import InverseData, Result, start_bounds
from pldp.solutions.stage import Stage
from pldp.values.protocols import ValueFunction


@dataclass
class Incumbent:
    """The best result of a solver so far, which it keeps up to date while it runs."""

    method: str
    stages: list[Stage] = field(default_factory=list)
    previous: ValueFunction | None = None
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
    parts: tuple[Result, ...] = ()
    inverse: InverseData | None = None
    """These two are as in a `Result`."""
    epsilon: float | None = None
    """If an exact solve was asked for and was out of reach, what was aimed at instead."""
    periods: float | None = None
    """If the bounds rest on a process's duration, more than the number of steps in which an error in each counts."""
    obstacle: str = ""
    """If something other than rounding keeps the bounds apart, what that is."""
    close_call: str = ""
    """If the bounds were widened because rounding decides a given policy's action, the first state at which it does."""

    @property
    def scope(self) -> str:
        return "start" if self.at_start or (self.method == "search" and not self.everywhere) else "everywhere"

    def carry(self, error: tuple[float, float], discounts: list[float]) -> None:
        """Widen each stage by what the terminal values may be off by, below and above."""
        self.terminal_error = error
        if not any(error):
            return
        below, above = error
        for step in reversed(range(len(self.stages))):
            below, above = (discounts[step] * width * (1 + 8 * ROUNDOFF) for width in (below, above))
            stage = self.stages[step]
            self.stages[step] = replace(stage, below=stage.below + below, above=stage.above + above)


Improving = Generator[Incumbent, None, Incumbent]
"""A run that yields its incumbent whenever that may have changed: see `base/turns.py`."""


def standing_of(problem: AnyProblem, incumbent: Incumbent) -> Standing:
    """Backward induction knows nothing of the start until its last backup."""
    stage = incumbent.stages[0]
    low = high = math.nan
    if problem.horizon in (None, incumbent.iterations) or incumbent.method == "search":
        low, high = start_bounds(stage, problem)
    gap = high - low if incumbent.scope == "start" else stage.widest
    return Standing(incumbent.iterations, len(stage.function), gap, low, high, incumbent.method)


def error_bound_of(problem: AnyProblem, incumbent: Incumbent) -> float:
    if incumbent.scope == "everywhere":
        return float(max(stage.widest for stage in incumbent.stages))
    low, high = start_bounds(incumbent.stages[0], problem)
    return max(high - low, incumbent.stages[0].gap)


def result_of(
    problem: AnyProblem, incumbent: Incumbent, epsilon: float | None, seconds: float, history: list[Progress]
) -> Result:
    model = problem.first
    bound = error_bound_of(problem, incumbent)
    status = incumbent.status
    if epsilon is not None:
        status = "converged" if bound <= epsilon else "precision" if status == "converged" else status
    return Result(
        error_bound=bound,
        scope=incumbent.scope,
        status=status,
        epsilon=epsilon,
        horizon=problem.horizon,
        average=problem.average,
        method=incumbent.method,
        iterations=incumbent.iterations,
        seconds=seconds,
        sense=model.sense,
        start=model.start,
        action_names=model.action_names,
        history=history,
        space=space_of(model),
        observation_names=model.observation_names,
        ends=ends_of(problem),
        stages=incumbent.stages,
        previous=incumbent.previous,
        previous_offset=incumbent.previous_offset,
        terminal_error=incumbent.terminal_error,
        fingerprint=problem.fingerprint,
        overrides=model.overrides.copy(),
        problem=problem,
        close_call=incumbent.close_call,
        obstacle=incumbent.obstacle,
        parts=incumbent.parts,
        inverse=incumbent.inverse,
    )
