"""Progress reports, from whichever engine is running."""

import math
from collections.abc import Callable

from pldp.base.budget import Budget
from pldp.engines.search.run import Standing
from pldp.models.problem import Problem, space_of
from pldp.solutions.result import in_sense, stage_bounds
from pldp.solutions.stage import Incumbent, Progress

_LONGEST_HISTORY = 2000


class Reporter:
    """Collects progress in the solver's thread, and passes it on in the caller's."""

    def __init__(self, problem: Problem, budget: Budget, listener: Callable[[Progress], None] | None) -> None:
        self._problem = problem
        self._budget = budget
        self._listener = listener
        self.history: list[Progress] = []
        self.carried = 0.0, 0.0
        """What an error in the terminal values adds below and above, at the start."""
        self._passed: Progress | None = None

    def about(self, problem: Problem) -> None:
        """From now on the incumbents are those of this problem, which has the same values at its start."""
        self._problem = problem

    def exact(self, incumbent: Incumbent) -> None:
        stage = incumbent.stages[0]
        model = self._problem.first
        known = self._problem.horizon in (None, incumbent.iterations) or incumbent.method == "search"
        low, high = stage_bounds(stage, space_of(model), model.start) if known else (math.nan, math.nan)
        gap = high - low if incumbent.scope == "start" else stage.widest
        self.add(incumbent.iterations, len(stage.function), gap, low, high, incumbent.method)

    def search(self, standing: Standing) -> None:
        self.add(
            standing.rounds, standing.plans, standing.upper - standing.lower, standing.lower, standing.upper, "search"
        )

    def add(self, iterations: int, pieces: int, gap: float, low: float, high: float, method: str) -> None:
        if len(self.history) >= _LONGEST_HISTORY:
            self.history = self.history[::2]
        bounds = in_sense(self._problem.first.sense, float(low) - self.carried[0], float(high) + self.carried[1])
        self.history.append(
            Progress(self._budget.elapsed, iterations, pieces, float(gap) + sum(self.carried), *bounds, method)
        )

    def tick(self) -> None:
        if self._listener and self.history and self.history[-1] is not self._passed:
            self._passed = self.history[-1]
            self._listener(self._passed)
