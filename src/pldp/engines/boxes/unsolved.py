"""What the search on boxes returns if a limit is reached before even one period's costs have been worked out."""

import math
from dataclasses import replace

import numpy as np

from pldp.base.arrays import ints
from pldp.checker.crude import Range, totals, widths_about
from pldp.engines.boxes.task import Task
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.pieces import span
from pldp.models.problem import Problem, discount_of
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes, Forest, LowerPlanes


def unsolved(task: Task) -> tuple[list[Stage], Boxes | None]:
    """Stages whose planes are 0, with bounds from the range of the costs, and the terminal values' range as boxes.

    The policy is the given one, or else takes the first action that is allowed.
    """
    problem = task.problem
    points = task.frame.points
    whole = _blank(task, Forest(~ints(np.arange(points)), ints(np.zeros((0, 4)))), np.full(points, UNDECIDED))
    known: dict[object, Boxes] = {}
    for step, conditions in enumerate(task.conditions):
        if (kind := task.kind_of(step)) not in known:
            given = task.policies and task.policies[step]
            own = _blank(task, given.forest, given.actions) if isinstance(given, Boxes) else whole
            known[kind] = replace(own, conditions=conditions)
    policies = [known[task.kind_of(step)] for step in range(len(problem.models))]
    terminal_boxes = (
        whole.flat(*_outward(*span([task.terminal], problem.first.inspector.whole))) if problem.horizon else None
    )
    found = crude_totals(problem, policies, terminal_boxes)
    pairs = zip(policies, found, strict=True)
    return [Stage(boxes, boxes, *widths_about(*pair), LowerPlanes(boxes)) for boxes, pair in pairs], terminal_boxes


def crude_totals(problem: Problem, policies: list[Boxes], terminal_boxes: Boxes | None) -> list[Range]:
    """For each step, bounds on the optimum and on the policy's cost. `verify` repeats this.

    The boxes' conditions must be known to give an action that is allowed. Nothing is claimed for other actions.
    """
    costs = problem.each(lambda model, _: _outward(*model.cost_range))
    terminal = (
        None if terminal_boxes is None else (float(terminal_boxes.lower.min()), float(terminal_boxes.upper.max()))
    )
    if terminal and any(model.ends for model in problem.models):
        terminal = min(terminal[0], 0.0), max(terminal[1], 0.0)
        costs = [(min(low, 0.0), max(high, 0.0)) for low, high in costs]
    found = totals(costs, list(map(discount_of, problem.models)), terminal)
    is_safe = all((boxes.actions == UNDECIDED).all() for boxes in set(policies))
    return [(low, high if is_safe else math.inf) for low, high in found]


def _outward(low: float, high: float) -> Range:
    return math.nextafter(float(low), -math.inf), math.nextafter(float(high), math.inf)


def _blank(task: Task, forest: Forest, actions: np.ndarray) -> Boxes:
    zeros = np.zeros(len(actions))
    return Boxes(
        frame=task.frame,
        forest=forest,
        slopes=np.zeros((len(actions), len(task.frame.axes))),
        lower=zeros,
        upper=zeros,
        actions=ints(actions),
        conditions=(),
        least=-math.inf,
        guide=zeros,
        steepest=1.0,
        halvings=task.halvings,
    )
