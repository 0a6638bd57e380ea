"""Planes on boxes, as a `Representation`."""

from collections.abc import Iterator, Mapping

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.kinds import as_kind
from pldp.engines.boxes.lookahead import lookahead
from pldp.expressions import terms
from pldp.expressions.cells import between, extremes, simplex, within
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.rationals import ONE, ZERO
from pldp.expressions.terms import Inequality, Term
from pldp.models.problem import AnyData, sign_of
from pldp.models.program.data import ProgramData
from pldp.polyhedra.frame import LATTICE
from pldp.polyhedra.rule import Rule
from pldp.representations.box_terms import policy_term, upper_term
from pldp.representations.lines import LabelledLine, Line
from pldp.representations.protocol import Representation
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import BELOW, SPLIT, Boxes
from pldp.values.protocols import StagePolicy

_SLIVER = 100
"""Sides of boxes within so many steps of the lattice are shown as one."""


class BoxRepresentation(Representation):
    def as_terminal(self, model: AnyData, stage: Stage) -> Term:
        costs = upper_term(as_kind(stage.function, Boxes), stage.offset)
        return terms.scaled(costs, int(sign_of(model.sense)), len(model.domain.variables))

    def action_values(self, model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
        return lookahead(as_kind(model, ProgramData), following, x)

    def lines(self, solution: Result, step: int, at: Mapping[int, float]) -> Iterator[LabelledLine]:
        boxes = as_kind(solution.stage(step).function, Boxes)
        frame = boxes.frame
        names = solution.space.variables
        values = frame.values_of(np.arange(frame.points))
        if not len(frame.axes) and len(frame.places) == 1:
            states = frame.states(np.zeros((frame.points, 0)), np.arange(frame.points))[boxes.actions != OUTSIDE]
            yield (
                {},
                Line(names[frame.places[0]], states[:, frame.places[0]], states[[0, -1]], (True, True), whole=True),
            )
        for point, row in enumerate(values.tolist() if len(frame.axes) == 1 else []):
            fixed = dict(zip(frame.places, row, strict=True))
            if all(fixed.get(place, value) == value for place, value in at.items()) and (
                line := _on_axis(boxes, point)
            ):
                yield {names[place]: value for place, value in fixed.items()}, line

    def as_rule(self, model: AnyData, policy: StagePolicy) -> Rule:
        return Rule.of(model.domain, policy_term(as_kind(policy, Boxes)), model.action_names)


def _on_axis(boxes: Boxes, point: int) -> Line | None:
    """None if the point is outside the domain."""
    frame = boxes.frame
    waiting = [boxes.forest.roots[point]]
    sides = []
    while waiting:
        if (node := waiting.pop()) >= 0:
            sides.append((boxes.forest.nodes[node, SPLIT] + 1) // 2)
            waiting += boxes.forest.nodes[node, BELOW:].tolist()
    embedding = frame.embedding @ np.array(
        [[1, 0], *([0, int(n)] for n in frame.values_of(np.array([point]))[0]), [0, 1]]
    )
    walls = [Inequality(tuple(row @ embedding), strict) for row, strict in frame.domain.inequalities]
    if not (cell := within(simplex([(-1, 1), (2 * LATTICE, 1)]), walls)):
        return None
    ends = extremes(cell, (ONE, ZERO))
    closed = [bool(between(cell, 0, end, end)) for end in ends]
    inner = np.sort(np.array(sides, dtype=np.float64))
    inner = inner[
        (np.diff(inner, prepend=-np.inf) > _SLIVER)
        & (inner > float(ends[0]) + _SLIVER)
        & (inner < float(ends[1]) - _SLIVER)
    ]
    place = int(np.flatnonzero(frame.axes[0])[0])
    states = np.array([embedding[:-1] @ (end, 1) for end in ends], dtype=np.float64)
    cuts = np.array(
        [states[0, place], *(inner * float(embedding[place, 0]) + float(embedding[place, 1])), states[1, place]]
    )
    turn = 1 if embedding[place, 0] > 0 else -1
    return Line(frame.domain.variables[place], cuts[::turn], states[::turn], (closed[::turn][0], closed[::turn][1]))
