"""Backward induction: vₜ = T vₜ₊₁, from the terminal values back to the first step."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats
from pldp.base.budget import Stopped, current
from pldp.checker import tables
from pldp.checker.tables import Sides
from pldp.engines.finite.operators import Operators
from pldp.engines.finite.task import Task, stage_of
from pldp.models.finite.chains import TablePolicy
from pldp.models.finite.pairs import NO_ACTION, Pairs
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.progress import Standing
from pldp.solutions.stage import Stage
from pldp.values.tables.state_table import StateTable

_STEPS_BETWEEN_REPORTS = 20


def backward_induction(task: Task, incumbent: Incumbent) -> Iterator[Standing]:
    """If a limit stops it, the steps that are left all hold the last values that it found."""
    induction = _Induction(task)
    steps = len(task.problem.models)
    try:
        for step in reversed(range(steps)):
            induction.back_up(step)
            incumbent.iterations += 1
            if step % _STEPS_BETWEEN_REPORTS == 0:
                gap = induction.stages[-1].gap
                yield Standing(incumbent.iterations, task.pieces, gap, math.nan, math.nan, incumbent.method)
            if step:
                current().hold(induction.later, induction.later.nbytes)
                current().check()
    except (Stopped, MemoryError):
        for step in reversed(range(steps - len(induction.stages))):
            induction.pass_over(step)
        raise
    finally:
        if len(induction.stages) == steps:
            task.check_start(induction.later.lower == np.inf)
            incumbent.stages = induction.stages[::-1]


class _Induction:
    def __init__(self, task: Task) -> None:
        assert task.terminal is not None
        self._task = task
        self._operators = functools.lru_cache(1)(Operators)
        self._kept: dict[tuple[int, int, int], tuple[StateTable, float, float]] = {}
        self.later = task.terminal
        self._low = 0.0
        self._high = 0.0
        """What to add to the later table's two sides."""
        self.stages: list[Stage] = []
        """The last first."""

    def back_up(self, step: int) -> None:
        pairs = self._task.pairs(step)
        values, policy = self._greedy(pairs, step, self.later.upper)
        table = StateTable(self._task.lattice, values, values, policy)
        error = 2 * float(tables.backup_error(pairs, table.size, self.later.size))
        self._add(step, table, -error - self.later.widest, error)

    def _greedy(self, pairs: Pairs, step: int, later: Floats) -> tuple[Floats, TablePolicy]:
        backup = self._operators(pairs).back_up(
            max(self._task.problem.discount_of(self._task.problem.models[step]), 1e-300), later
        )
        is_alive = backup.results < np.inf
        actions = np.full(pairs.states, NO_ACTION, np.int32)
        actions[is_alive] = pairs.action[backup.chosen[is_alive]]
        return backup.results, self._task.policy(step) or TablePolicy(actions)

    def pass_over(self, step: int) -> None:
        """The bounds are those that one backup for each model shows. Where there are dead ends, the policy has none."""
        task = self._task
        model = task.problem.models[step]
        if (key := (id(model), id(task.policy(step)), id(self.later.lower))) not in self._kept:
            self._kept[key] = self._unchanged(step)
        self._add(step, *self._kept[key])

    def _unchanged(self, step: int) -> tuple[StateTable, float, float]:
        task = self._task
        later = self.later
        pairs = task.pairs(step)
        lower = upper = later.upper
        if np.isinf(upper).any() or not pairs.counts.all():
            finite = np.where(np.isfinite(later.lower), later.lower, 0.0)
            lower = np.where(pairs.counts > 0, finite, np.inf)
            lower = later.lower if np.array_equal(lower, later.lower) else lower
            upper = np.full(pairs.states, np.inf)
        policy = self._greedy(pairs, step, np.where(np.isfinite(lower), lower, 0.0))[1]
        taken = pairs.find(np.arange(pairs.states), policy.actions)
        discount = task.problem.discount_of(task.problem.models[step])
        with np.errstate(invalid="ignore"):
            shown = tables.residuals(
                pairs, discount, Sides(lower, upper), Sides(later.lower, later.upper), taken, pairs.counts == 0
            )
        return StateTable(task.lattice, lower, upper, policy), float(shown.low), float(max(shown))

    def _add(self, step: int, table: StateTable, low: float, high: float) -> None:
        discount = self._task.problem.discount_of(self._task.problem.models[step])
        rounding = 8 * ROUNDOFF * (abs(low) + abs(high) + abs(self._low) + abs(self._high))
        self._low = low + discount * self._low - rounding
        self._high = high + discount * self._high + rounding
        self.later = table
        self.stages.append(stage_of(table, self._low, self._high))
