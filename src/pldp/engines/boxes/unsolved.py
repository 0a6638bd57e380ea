"""What the search on boxes returns if a limit is reached before even one period's costs have been worked out."""

import math
from dataclasses import replace

import numpy as np

from pldp.base.arrays import ints
from pldp.certify.crude import outward_range, totals_of_boxes
from pldp.checker.crude import widths_about
from pldp.engines.boxes.task import Task
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.pieces import span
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
        whole.flat(*outward_range(*span([task.terminal], problem.first.inspector.whole))) if problem.horizon else None
    )
    found = totals_of_boxes(problem, policies, terminal_boxes)
    pairs = zip(policies, found, strict=True)
    return [Stage(boxes, boxes, *widths_about(*pair), LowerPlanes(boxes)) for boxes, pair in pairs], terminal_boxes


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
        jump_weight=0.0,
        halvings=task.halvings,
    )
