"""Backward induction (Bellman, 1957), for any class of functions.

From the terminal values v_H, each step is one Bellman backup, v_t = U_* v_{t+1}. The errors of the steps add up, each
times the discounts of the steps before it.
"""

from collections.abc import Sequence

from pldp.base.budget import Budget, Stopped, current
from pldp.engines.backups.operators import F, Operators, frozen_pair, passed_on
from pldp.solutions.incumbent import Improving, Incumbent
from pldp.solutions.stage import Stage, adding_error

_NOT_EXACT = 100
"""A step that loses this many times its finest tolerance was not solved to rounding."""
_SPENT = 0.9
"""The share of a step's part of epsilon that it may drop. The rest is a margin for rounding."""


def solve_horizon(steps: Sequence[Operators[F]], terminal: object, epsilon: float | None, method: str) -> Improving:
    """One stage for each of `steps`, the operators of each decision. Exact to rounding if epsilon is None."""
    last = steps[-1]
    setting_up = current().setting_up()
    y, level = setting_up.under(lambda: _levelled(last, terminal))
    current().add_work(setting_up.work)
    incumbent = Incumbent(method=method, previous=last.frozen(y), previous_offset=level)
    below = above = adding_error(level, *last.extremes(y))
    stages: list[Stage] = []
    try:
        for done, ops in enumerate(reversed(steps)):
            # What is left of epsilon is spread over the steps that are left.
            spare = 0.0 if epsilon is None else _SPENT * (epsilon - below - above) / (len(steps) - done)
            backup = ops.step(y, max(spare, ops.finest(y)))
            if epsilon is None and backup.under > _NOT_EXACT * ops.finest(y):
                incumbent.status = "precision"
            y = backup.function
            level = ops.offset + ops.discount * level
            error = adding_error(level, ops.offset)
            below = backup.under + ops.discount * below + error
            above = backup.over + ops.discount * above + error
            function, policy = frozen_pair(ops, backup)
            stages.append(Stage(function=function, policy=policy, offset=level, below=below, above=above))
            incumbent.stages = stages[-1:]
            incumbent.iterations = done + 1
            yield incumbent
            current().hold(stages[-1], sum(part.nbytes for part in {function, policy}))
    except (Stopped, MemoryError) as stop:
        incumbent.status = current().status(stop)
        low, high = last.extremes(y)
        left = steps[: len(steps) - len(stages)]
        stages += Budget(threads=1).under(lambda: _myopic_stages(left, level + low - below, level + high + above))
    incumbent.stages = stages[::-1]
    return incumbent


def _levelled(ops: Operators[F], terminal: object) -> tuple[F, float]:
    """The terminal costs less a level, and that level."""
    y = ops.function(terminal, "the terminal values")
    level = ops.extremes(y)[1] if ops.shifts else 0.0
    return ops.shifted(y, -level), level


def _myopic_stages(steps: Sequence[Operators[F]], low: float, high: float) -> list[Stage]:
    """The steps there was no time for, last first, given that what follows them costs between low and high."""
    stages = []
    known = {}
    for ops in reversed(steps):
        if id(ops) not in known:
            known[id(ops)] = (backup := ops.myopic()), frozen_pair(ops, backup)
        backup, (function, policy) = known[id(ops)]
        low, high = passed_on(ops, low, high)
        error = adding_error(ops.offset, low, high)
        low = ops.offset + ops.discount * low - error
        high = ops.offset + ops.discount * high + error
        stages.append(
            Stage(function=function, policy=policy, offset=high, below=high - low + backup.under, above=backup.over)
        )
        low, high = low + backup.low, high + backup.high
    return stages
