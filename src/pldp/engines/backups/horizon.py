"""Finite horizons by backward induction, for any class of functions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pldp.base.budget import Budget, Stopped, current
from pldp.engines.backups.operators import F, Operators, frozen_pair, passed_on
from pldp.solutions.stage import Incumbent, Stage, adding_error

_NOT_EXACT = 100
"""A step that loses this many times its finest tolerance was not solved to rounding."""
_SPENT = 0.9
"""The share of a step's part of epsilon that it may drop. The rest is a margin for rounding."""
_MOST_POWERS = 12
"""From coarse to fine, so many powers of ten are tried at most."""
_LEVELLING_OFF = 1.3
"""One is skipped when the work has grown by less than this factor."""


def solve_horizon(
    steps: Sequence[Operators[F]],
    terminal: Any,
    epsilon: float | None,
    report: Callable[[Incumbent], None],
    method: str,
) -> Incumbent:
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
            report(incumbent)
            current().hold(stages[-1], sum(part.nbytes for part in {stages[-1].function, stages[-1].policy}))
    except (Stopped, MemoryError) as stop:
        incumbent.status = current().status(stop)
        low, high = last.extremes(y)
        left = steps[: len(steps) - len(stages)]
        stages += Budget(threads=1).under(lambda: _myopic_stages(left, level + low - below, level + high + above))
    incumbent.stages = stages[::-1]
    return incumbent


def _levelled(ops: Operators[F], terminal: Any) -> tuple[F, float]:
    """The terminal costs less a level, and that level."""
    y = ops.function(terminal, "the terminal values")
    level = ops.extremes(y)[1] if ops.shifts else 0.0
    return ops.shifted(y, -level), level


def coarse_to_fine(
    solve: Callable[[float | None], tuple[Incumbent, float]], epsilon: float | None, given_up: Incumbent
) -> Incumbent:
    """After a try at epsilon was given up, solve to each power of ten in turn, and keep the last that was finished.

    So asking for more never gives less. `solve` also returns its work. Its status is that of the last try.
    """
    best = given_up
    work = 0.0
    power = math.floor(math.log10(given_up.stages[0].gap + 1e-300)) - 2
    finest = max(epsilon or 0.0, 10.0 ** (power - _MOST_POWERS))
    while True:
        aim = 10.0**power if 10.0**power > finest * 1.001 else epsilon
        (incumbent, work), before = solve(aim), work
        if incumbent.stages[0].gap < best.stages[0].gap or incumbent.status == "converged":
            best = incumbent
        if aim == epsilon or incumbent.status != "converged":
            best.status = incumbent.status
            return best
        power -= 1 if work > _LEVELLING_OFF * before else 2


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
