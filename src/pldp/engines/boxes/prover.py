"""Finds the planes that the search assumed, from the definition in `assumed_planes.py`. None of this is trusted."""

import functools
from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Floats, ints, owners
from pldp.checker.images import Met
from pldp.engines.boxes.images import Ahead
from pldp.engines.boxes.layer import extents, in_parts
from pldp.engines.boxes.transitions import Sources, TransitionFinder
from pldp.expressions.operations import Tape
from pldp.values.boxes.boxes import Boxes


def planes_for(tape: Tape, later: Boxes) -> Callable[[Met, int], Floats]:
    is_flat = not (later.slopes.any() or later.guide.any())
    return functools.partial(_assumed, tape, None if is_flat else _ahead(later))


def _ahead(y: Boxes) -> Ahead:
    low, high, _ = extents(y.frame, y.forest)
    steepest = y.steepest / y.frame.reach[: low.shape[1]]
    return Ahead(y.forest, low, high, y.slopes, y.guide, y.actions, steepest, y.jump_weight, y.least)


def _assumed(tape: Tape, ahead: Ahead | None, some: Met, action: int) -> Floats:
    first, end = tape.outcome_start[action : action + 2]
    planes = np.zeros((len(some.box), end - first, some.low.shape[1] + 1))
    if ahead:
        active = np.zeros((len(some.box), len(tape.cost)), np.bool_)
        active[:, action] = True
        sources = Sources(ints(some.low), ints(some.high), ints(some.query), active)
        for transitions, part in in_parts(
            TransitionFinder(tape, 1.0, False).find_transitions(sources, ahead, planes=True)
        ):
            planes[part][owners(transitions.pair_start)[owners(transitions.row_start)], transitions.outcome - first] = (
                transitions.planes
            )
    return planes
