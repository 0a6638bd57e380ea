"""Finite horizons by backward induction, for any class of functions."""

from collections.abc import Callable, Sequence
from typing import Any

from pldp.base.budget import Stopped, current
from pldp.solutions.stage import Outcome, Stage, adding_error
from pldp.solvers.protocol import F, Operators, frozen_pair, passed_on

_NOT_EXACT = 100
"""A step that loses this many times its finest tolerance was not solved to rounding."""
_SPENT = 0.9
"""The share of a step's part of epsilon that it may drop. The rest is a margin for rounding."""


def solve_horizon(
    steps: Sequence[Operators[F]], terminal: Any, epsilon: float | None, report: Callable[[Outcome], None], method: str
) -> Outcome:
    """One stage for each of `steps`, the operators of each decision. Exact to rounding if epsilon is None."""
    last = steps[-1]
    y = last.function(terminal, "the terminal values")
    level = last.extremes(y)[1] if last.shifts else 0.0
    y = last.shifted(y, -level)
    outcome = Outcome(method=method, basis=last.frozen(y), basis_offset=level)
    below = above = adding_error(level, *last.extremes(y))
    stages: list[Stage] = []
    try:
        for done, ops in enumerate(reversed(steps)):
            # What is left of epsilon is spread over the steps that are left.
            spare = 0.0 if epsilon is None else _SPENT * (epsilon - below - above) / (len(steps) - done)
            backup = ops.step(y, max(spare, ops.finest(y)))
            if epsilon is None and backup.under > _NOT_EXACT * ops.finest(y):
                outcome.status = "precision"
            y, level = backup.function, ops.offset + ops.discount * level
            error = adding_error(level, ops.offset)
            below = backup.under + ops.discount * below + error
            above = backup.over + ops.discount * above + error
            function, policy = frozen_pair(ops, backup)
            stages.append(Stage(function=function, policy=policy, offset=level, below=below, above=above))
            outcome.stages, outcome.iterations = stages[-1:], done + 1
            report(outcome)
            current().hold(stages[-1], sum(part.nbytes for part in {stages[-1].function, stages[-1].policy}))
    except (Stopped, MemoryError) as stop:
        outcome.status = current().status(stop)
        low, high = last.extremes(y)
        stages += _myopic_stages(steps[: len(steps) - len(stages)], level + low - below, level + high + above)
    outcome.stages = stages[::-1]
    return outcome


def _myopic_stages(steps: Sequence[Operators[F]], low: float, high: float) -> list[Stage]:
    """The steps there was no time for, last first, given that what follows them costs between low and high."""
    stages, known = [], {}
    for ops in reversed(steps):
        if id(ops) not in known:
            known[id(ops)] = (backup := ops.myopic()), frozen_pair(ops, backup)
        backup, (function, policy) = known[id(ops)]
        low, high = passed_on(ops, low, high)
        error = adding_error(ops.offset, low, high)
        low, high = ops.offset + ops.discount * low - error, ops.offset + ops.discount * high + error
        stages.append(
            Stage(function=function, policy=policy, offset=high, below=high - low + backup.under, above=backup.over)
        )
        low, high = low + backup.low, high + backup.high
    return stages
