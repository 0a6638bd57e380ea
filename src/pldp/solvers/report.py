"""From a solver's outcome to progress reports and a Solution."""

import math
from collections.abc import Callable

from pldp.base.budget import Budget
from pldp.models.problem import Problem, space_of
from pldp.solvers.search.run import Standing
from pldp.solvers.solution import Solution, in_sense, stage_bounds
from pldp.solvers.stage import Outcome, Progress

_LONGEST_HISTORY = 2000


class Reporter:
    """Collects progress in the solver's thread, and passes it on in the caller's."""

    def __init__(self, problem: Problem, budget: Budget, listener: Callable[[Progress], None] | None) -> None:
        self._problem, self._budget, self._listener = problem, budget, listener
        self.history: list[Progress] = []
        self._passed: Progress | None = None

    def exact(self, outcome: Outcome) -> None:
        stage, model = outcome.stages[0], self._problem.first
        known = self._problem.horizon in (None, outcome.iterations)
        low, high = stage_bounds(stage, space_of(model), model.start) if known else (math.nan, math.nan)
        self.add(outcome.iterations, len(stage.function), stage.gap, low, high, outcome.method)

    def search(self, standing: Standing) -> None:
        self.add(
            standing.rounds, standing.plans, standing.upper - standing.lower, standing.lower, standing.upper, "search"
        )

    def add(self, iterations: int, pieces: int, gap: float, low: float, high: float, method: str) -> None:
        if len(self.history) >= _LONGEST_HISTORY:
            self.history = self.history[::2]
        bounds = in_sense(self._problem.first.sense, float(low), float(high))
        self.history.append(Progress(self._budget.elapsed, iterations, pieces, float(gap), *bounds, method))

    def tick(self) -> None:
        if self._listener and self.history and self.history[-1] is not self._passed:
            self._passed = self.history[-1]
            self._listener(self._passed)


def error_bound_of(problem: Problem, outcome: Outcome) -> float:
    if outcome.method != "search":
        return float(max(stage.gap for stage in outcome.stages))
    low, high = stage_bounds(outcome.stages[0], space_of(problem.first), problem.first.start)
    return max(high - low, outcome.stages[0].gap)


def solution_of(
    problem: Problem, outcome: Outcome, epsilon: float | None, seconds: float, history: list[Progress]
) -> Solution:
    model, bound = problem.first, error_bound_of(problem, outcome)
    status = outcome.status
    if epsilon is not None:
        status = "converged" if bound <= epsilon else "precision" if status == "converged" else status
    return Solution(
        error_bound=bound,
        scope="start" if outcome.method == "search" else "everywhere",
        status=status,
        epsilon=epsilon,
        horizon=problem.horizon,
        method=outcome.method,
        iterations=outcome.iterations,
        seconds=seconds,
        sense=model.sense,
        start=model.start,
        action_names=model.action_names,
        history=history,
        _space=space_of(model),
        _observation_names=getattr(model, "observation_names", ()),
        _stages=outcome.stages,
        _basis=outcome.basis,
        _basis_offset=outcome.basis_offset,
        _fingerprint=problem.fingerprint,
        _overrides=dict(model._overrides),
        _problem=problem,
    )
