"""From planes and their residuals to the stages of a solution, and keeping the best."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pldp.base.arrays import ROUNDOFF
from pldp.base.kinds import as_kind
from pldp.models.problem import ProgramProblem, discount_of
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.stage import Stage, adding_error
from pldp.values.boxes.boxes import Boxes, LowerPlanes


class Widths(NamedTuple):
    """What to add to the boxes' two planes to bound the optimum and the policy's cost, or to bound their backup."""

    low: float = 0.0
    high: float = 0.0


def stage_of(boxes: Boxes, widths: Widths) -> Stage:
    error = 2 * boxes.lookup_error + adding_error(*widths)
    return Stage(boxes, boxes, widths.high, max(widths.high - widths.low, 0.0) + error, error, LowerPlanes(boxes))


def repeated(
    problem: ProgramProblem, steps: int, backup: Callable[[int], tuple[Boxes, Widths]], later: Widths
) -> list[Stage]:
    """The first stages, if all have the planes that follow them. `backup` gives a step's boxes and their residual."""
    stages = []
    for step in reversed(range(steps)):
        boxes, residual = backup(step)
        discount = discount_of(problem.models[step])
        low, high = later if problem.horizon else (side / (1 - discount) for side in residual)
        if problem.models[step].ends:
            low, high = min(low, 0.0), max(high, 0.0)
        error = adding_error(low, high, *residual) / (1 if problem.horizon else 1 - discount - 2 * ROUNDOFF)
        later = Widths(residual.low + discount * low - error, residual.high + discount * high + error)
        stages.append(stage_of(boxes, later))
    return stages[::-1]


class Best:
    """The best result that has been proven: by its gap at the start, and within epsilon by its widest.

    Before either, no gap may be above `widest`.
    """

    def __init__(self, problem: ProgramProblem, epsilon: float, widest: float) -> None:
        self.widest = widest
        self._start = problem.first.start[None]
        self._epsilon = epsilon
        self.incumbent = Incumbent("search")
        self.gaps = (math.inf, math.inf)
        """At the start, and the widest."""

    @property
    def has_start(self) -> bool:
        return self.gaps[0] <= self._epsilon and self.gaps[1] <= self.widest

    def _rank(self, gaps: tuple[float, float]) -> tuple[float, ...]:
        return max(gaps[1], self.widest), max(gaps[0], self._epsilon), gaps[1]

    def settle_for(self, stages: list[Stage], terminal_boxes: Boxes | None) -> None:
        """Take stages whose planes are 0, and whose bounds may be infinite."""
        self.incumbent.stages = stages
        self.incumbent.previous = terminal_boxes
        self.gaps = (stages[0].gap, math.inf)

    def offer(self, stages: list[Stage], terminal_boxes: Boxes | None) -> None:
        first = as_kind(stages[0].function, Boxes)
        box = first.locate(self._start)[0]
        rounding = adding_error(first.upper[box], first.lower[box], stages[0].offset) + first.lookup_error
        gaps = first.upper[box] - first.lower[box] + stages[0].gap + rounding, max(stage.widest for stage in stages)
        if self._rank(gaps) < self._rank(self.gaps):
            self.incumbent.stages = stages
            self.incumbent.previous = terminal_boxes
            self.gaps = (float(gaps[0]), float(gaps[1]))
