"""A one-dimensional solution as intervals."""

import itertools
import math
from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.errors import ModelError
from pldp.base.value_names import as_given
from pldp.expressions.cells import between, extremes, simplex, within
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.pieces import View
from pldp.expressions.rationals import ONE, ZERO
from pldp.expressions.terms import Affine, Inequality, substituted
from pldp.files.solutions.controller import finite
from pldp.models.pomdp.beliefs import Beliefs
from pldp.polyhedra.frame import LATTICE
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Acting
from pldp.values.boxes.boxes import BELOW, SPLIT, Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.vectors.alpha_vectors import AlphaVectors

_SLIVER = 100
"""Sides of boxes within so many steps of the lattice are shown as one."""


class Segment(NamedTuple):
    low: float
    high: float
    has_low: bool
    has_high: bool
    action: str


class Line(NamedTuple):
    """The states of a solution with one dimension, by one coordinate."""

    label: str
    cuts: Floats  # the ends, and between them every place where the value or the policy may change
    ends: Floats  # the two end states
    closed: tuple[bool, bool]
    whole: bool = False  # whether the cuts are the only states, being the values of an integer variable

    def states(self, places: Floats) -> Floats:
        along = (places - self.cuts[0]) / (self.cuts[-1] - self.cuts[0] or 1)
        return self.ends[0] + along[:, None] * (self.ends[1] - self.ends[0])


def lines_of(
    solution: Result, step: int, at: Mapping[int, float] | None = None
) -> Iterator[tuple[dict[str, int], Line]]:
    """Nothing unless the state has one dimension beside its integer variables, or is one of those.

    There is a line for each of their values that agree with `at`, with those values.
    """
    boxes = solution.stage(step).function
    if not isinstance(boxes, Boxes):
        yield from (({}, line) for line in [_line_of(solution, step)] if line)
        return
    frame = boxes.frame
    names = solution.space.variables
    values = frame.values_of(np.arange(frame.points))
    if not len(frame.axes) and len(frame.places) == 1:
        states = frame.states(np.zeros((frame.points, 0)), np.arange(frame.points))[boxes.actions != OUTSIDE]
        yield {}, Line(names[frame.places[0]], states[:, frame.places[0]], states[[0, -1]], (True, True), whole=True)
    for point, row in enumerate(values.tolist() if len(frame.axes) == 1 else []):
        fixed = dict(zip(frame.places, row, strict=True))
        if all(fixed.get(place, value) == value for place, value in (at or {}).items()) and (
            line := _on_axis(boxes, point)
        ):
            yield {names[place]: value for place, value in fixed.items()}, line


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
        (np.diff(inner, prepend=-np.inf) > _SLIVER) & (inner > ends[0] + _SLIVER) & (inner < ends[1] - _SLIVER)
    ]
    place = int(np.flatnonzero(frame.axes[0])[0])
    states = np.array([embedding[:-1] @ (end, 1) for end in ends], dtype=np.float64)
    cuts = np.array(
        [states[0, place], *(inner * float(embedding[place, 0]) + float(embedding[place, 1])), states[1, place]]
    )
    turn = 1 if embedding[place, 0] > 0 else -1
    return Line(frame.domain.variables[place], cuts[::turn], states[::turn], (closed[::turn][0], closed[::turn][1]))


def remembers(solution: Result) -> bool:
    """Whether its action depends on what was observed, and not on the belief alone."""
    policy = solution.stages[0].policy
    return isinstance(policy, Acting) and len(policy.baseline.links) > 1


def _line_of(solution: Result, step: int) -> Line | None:
    stage = solution.stage(step)
    space = solution.space
    if remembers(solution):
        return None
    if isinstance(space, Beliefs):
        return _between_beliefs(solution, space, step)
    domain = stage.function.domain
    chart = domain.chart
    if chart.size != 2:
        return None
    planes = np.vstack([stage.function.tree.planes.rows, stage.policy.tree.planes.rows])
    corners = chart.cell.vertices
    ends = corners[np.argsort(corners[:, 0])[[0, -1]]]
    inner = np.sort(-planes[planes[:, 0] != 0, 1] / planes[planes[:, 0] != 0, 0])
    inner = inner[
        (np.diff(inner, prepend=ends[0, 0]) > 2 * chart.tolerance)
        & (inner > ends[0, 0])
        & (inner < ends[1, 0] - 2 * chart.tolerance)
    ]
    cuts = chart.low[0] + chart.width[0] * np.concatenate([ends[:1, 0], inner, ends[1:, 0]])
    states = chart.outward(ends)
    closed = not domain.strict.any() or states[0] in domain, not domain.strict.any() or states[1] in domain
    return Line(space.variables[chart.free[0]], cuts, states, closed)


def _between_beliefs(solution: Result, space: Beliefs, step: int) -> Line | None:
    """From certainty of the second live state to certainty of the first, if there are two and they look alike."""
    stage = solution.stage(step)
    live = solution.live
    hidden = len(space.variables) // space.visible
    if len(live) != 2 or live[0] // hidden != live[1] // hidden:
        return None
    ends = np.zeros((2, len(space.variables)))
    ends[[1, 0], live] = 1
    if isinstance(stage.function, CellTree):
        chart = stage.function.domain.chart
        planes = np.vstack([stage.function.tree.planes.rows, stage.policy.tree.planes.rows])
        first, last = chart.inward(ends) @ planes.T
        crossing = first * last < 0
        near = 2 * chart.tolerance
        inner = np.sort(first[crossing] / (first - last)[crossing])
        cuts = np.array([0.0, *inner[(np.diff(inner, prepend=0.0) > near) & (inner < 1 - near)], 1.0])
    else:
        cuts = _changes(stage.policy, step, live)
    return Line(f"P({space.variables[live[0]]})", cuts, ends, (True, True))


def _changes(policy: AlphaVectors | Acting, step: int, live: Ints) -> Floats:
    """Where its action or its plan may change, as the first live state's probability goes from 0 to 1."""
    if isinstance(policy, Acting) and policy.baseline.fixed(step)[0] >= 0:
        return np.array([0.0, 1.0])
    rule = policy.baseline.rule(step, 0) if isinstance(policy, Acting) else policy
    if isinstance(rule, AlphaVectors):
        return _crossings(np.array([vector[live] for _, vector in finite(rule).in_full()]))
    chances = {int(live[0]): (ONE, ZERO), int(live[1]): (-ONE, ONE)}
    along = substituted(rule.term, [Affine(chances.get(place, (ZERO, ZERO))) for place in rule.places.tolist()], 1)
    cells = View().pieces(along, simplex([(0, 1), (1, 1)]))
    return np.unique([float(end) for cell, _ in cells for end in extremes(cell, (ONE, ZERO))])


def _crossings(vectors: Floats) -> Floats:
    """Where the least of some lines changes, as the first state's probability goes from 0 to 1."""
    base = vectors[:, 1]
    slope = vectors[:, 0] - vectors[:, 1]
    cuts = [0.0]
    current = np.lexsort((slope, base))[0]
    while (steeper := np.flatnonzero(slope < slope[current])).size:
        meets = (base[steeper] - base[current]) / (slope[current] - slope[steeper])
        if meets.min() >= 1 - 1e-12:
            break
        current = steeper[meets.argmin()]
        if meets.min() > cuts[-1] + 1e-12:
            cuts.append(float(meets.min()))
    return np.array([*cuts, 1.0])


def segments(solution: Result, line: Line, step: int) -> list[Segment]:
    """The policy, with equal neighbours joined. A single point is a segment if both its neighbours differ."""
    if line.whole:
        runs = itertools.groupby(
            zip(solution.action(line.states(line.cuts), step).tolist(), line.cuts.tolist(), strict=True), itemgetter(0)
        )
        return [
            Segment(run[0][1], run[-1][1], True, True, name) for name, run in ((name, list(run)) for name, run in runs)
        ]
    places = np.interp(np.arange(2 * len(line.cuts) - 1) / 2, np.arange(len(line.cuts)), line.cuts)
    result: list[Segment] = []
    actions = solution.action(line.states(places), step).tolist()
    for n in range(not line.closed[0], len(places) - (not line.closed[1])):
        low = float(line.cuts[n // 2])
        high = float(line.cuts[math.ceil(n / 2)])
        is_point = n % 2 == 0
        if result and result[-1].action == actions[n]:
            result[-1] = result[-1]._replace(high=high, has_high=is_point)
        else:
            result.append(Segment(low, high, is_point, is_point, actions[n]))
    return result


def intervals(solution: Result, step: int) -> list[tuple[float, float, Any]]:
    lines = [line for _, line in itertools.islice(lines_of(solution, step), 2)]
    if remembers(solution):
        raise ModelError("this policy acts on what was observed, so it has no intervals of beliefs; use pldp.plot")
    if len(lines) != 1:
        needs = (
            "two states that the agent cannot see, not counting ends"
            if isinstance(solution.space, Beliefs)
            else "exactly one variable that can vary"
        )
        raise ModelError(f"intervals need a policy with one dimension, so {needs}; use action() or pldp.plot instead")
    names = solution.action_names
    return [(part.low, part.high, as_given(names, part.action)) for part in segments(solution, lines[0], step)]
