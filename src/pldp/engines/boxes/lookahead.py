"""Bounds on each action's cost at one state, with boxes for what follows."""

import math

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.kinds import as_kind
from pldp.engines.boxes.layer import Layer
from pldp.engines.boxes.steps import Step
from pldp.engines.boxes.transitions import Sources, TransitionFinder
from pldp.expressions.points import value_at
from pldp.models.problem import discount_of
from pldp.models.program.data import ProgramData
from pldp.models.program.tape import tape_of
from pldp.solutions.stage import Stage, adding_error
from pldp.values.boxes.boxes import Boxes


def lookahead(model: ProgramData, following: Stage, x: Floats) -> list[tuple[float, float]]:
    """They are infinite for an action that is not allowed."""
    boxes = as_kind(following.function, Boxes)
    count = len(model.terms)
    discount = discount_of(model)
    frame = boxes.frame
    allowed = [action.allowed for action in model.terms]
    later = Layer.of(frame, boxes.forest, 0)
    later.slopes = boxes.slopes
    later.guide = boxes.guide
    later.actions = boxes.actions
    later.bounds[:-1] = (
        np.column_stack([boxes.lower - following.below, boxes.upper + following.above]) + following.offset
    )
    position = frame.exact_positions(x)[None]
    exact = frame.meant(x)
    active = np.array([[value_at(condition, exact) > 0 for condition in allowed]])
    here = Layer(frame, boxes.forest, Sources(position, position, frame.point_of(x[None]), active))
    step = Step(
        TransitionFinder(tape_of(frame, model.terms, allowed, boxes.halvings), discount, False), here, later, 0.0, 0.0
    )
    step.find_transitions()
    step.back_up(here.slopes)
    result = [(math.inf, math.inf)] * count
    error = step.rounding() + adding_error(following.offset, following.gap)
    for action, (low, high) in zip(step.chunks[0].action.tolist(), step.worths[0].pairs.tolist(), strict=True):
        result[action] = low - error, high + error
    return result
