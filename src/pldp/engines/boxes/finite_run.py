"""Solving a finite MDP, and reporting it as boxes that are each one state."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import Budget, Stopped, current
from pldp.base.kinds import as_kind
from pldp.engines.boxes.finite import tabulate
from pldp.engines.boxes.results import Best, Widths, repeated, stage_of
from pldp.engines.boxes.task import Task
from pldp.numerics.finite_mdp import FiniteMDP
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes

_STALLS = 20
"""So many iterations without a better bound end the solve, if the residual is near its rounding."""
_NEAR_ROUNDING = 1000
"""It is near if it is within this multiple."""
_MARGIN = 4
"""As a multiple of the rounding."""


def tabulated(task: Task) -> list[FiniteMDP] | None:
    """One for each step and for the terminal values, or None if floating point cannot evaluate the model."""
    tables: dict[object, FiniteMDP | None] = {}
    steps = range(len(task.problem.models) + bool(task.problem.horizon))
    for step in steps:
        if (key := task.kind_of(step)) not in tables:
            tables[key] = tabulate(task.finder(step), task.blank(step).sources)
    found = [table for step in steps if (table := tables[task.kind_of(step)])]
    return found if len(found) == len(steps) else None


def solve_finite(task: Task, tables: list[FiniteMDP], epsilon: float, best: Best) -> Iterator[Incumbent]:
    """Yields the incumbent whenever bounds have been offered to `best`."""
    if task.problem.horizon:
        _backward(task, tables, best)
        yield best.incumbent
    else:
        yield from _iterate(task, tables, epsilon, best)


def _boxes(task: Task, step: int, table: FiniteMDP, values: Floats, actions: Ints | None, error: float = 0.0) -> Boxes:
    blank = task.myopic(step)[0]
    chosen = blank.actions.copy()
    if actions is not None:
        chosen[table.states] = actions
    return replace(blank, lower=values[:-1] - error, upper=values[:-1] + error, actions=chosen)


def _iterate(task: Task, tables: list[FiniteMDP], epsilon: float, best: Best) -> Iterator[Incumbent]:
    least = math.inf
    stalls = 0
    for values, actions, residual, error in tables[0].policies():
        backup = _boxes(task, 0, tables[0], values, actions), Widths(residual.min() - error, residual.max() + error)
        best.incumbent.iterations += 1
        best.offer(repeated(task.problem, 1, lambda _, backup=backup: backup, Widths()), None)  # type: ignore[misc]
        yield best.incumbent
        span = float(np.ptp(residual))
        stalls = 0 if span < least or span > _NEAR_ROUNDING * error else stalls + 1
        least = min(least, span)
        if best.gaps[1] <= epsilon / 100:
            return
        if np.abs(residual).max() <= error or stalls > _STALLS:
            if task.must_end:
                _with_room_to_spare(task, tables[0], values, _MARGIN * max(error, np.abs(residual).max()), best)
                yield best.incumbent
            return


def _with_room_to_spare(task: Task, table: FiniteMDP, values: Floats, margin: float, best: Best) -> None:
    """Solve again with each cost lower by a margin, and higher. No residual is then left to count 1/(1 − β) times."""
    sides = []
    widths = []
    for sign in (-1, 1):
        policies = table._replace(cost=table.cost + sign * margin).policies(values)
        for side, actions, residual, error in itertools.islice(policies, _STALLS):  # noqa: B007
            if (width := (sign * residual).max() + 2 * error - margin) <= 0:
                break
        sides.append(_boxes(task, 0, table, side, actions))
        widths.append(sign * max(width, 0.0))
    backup = replace(sides[1], lower=sides[0].lower), Widths(*widths)
    best.offer(repeated(task.problem, 1, lambda _: backup, Widths()), None)


def _backward(task: Task, tables: list[FiniteMDP], best: Best) -> None:
    values = np.zeros(tables[0].moves.shape[1])
    stages = list[Stage]()
    error = 0.0
    try:
        for step, table in reversed(list(enumerate(tables))):
            costs, pairs, added = table.back_up(values)
            values = np.zeros(len(values))
            error = (added + table.discount * error) * (1 + table.relative_error)
            values[table.states] = costs
            boxes = _boxes(task, step, table, values, table.action[pairs] if stages else None, error)
            stages.append(stage_of(boxes, Widths()))
            best.incumbent.iterations += 1
            current().hold(boxes, 3 * values.nbytes)
    except (Stopped, MemoryError):
        if len(stages) > 1 and task.is_stationary:
            costs, pairs, added = Budget().under(lambda: tables[0].back_up(values))
            residual = costs - values[tables[0].states]
            spread = 2 * added
            boxes = _boxes(task, 0, tables[0], values, tables[0].action[pairs], error)
            backup = boxes, Widths(residual.min() - spread, residual.max() + spread)
            earlier = repeated(task.problem, len(tables) - len(stages), lambda _: backup, Widths())
            best.offer([*earlier, *stages[:0:-1]], as_kind(stages[0].function, Boxes))
        raise
    best.offer(stages[:0:-1], as_kind(stages[0].function, Boxes))
