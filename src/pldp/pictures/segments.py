"""A one-dimensional solution as intervals."""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats
from pldp.models.beliefs import Beliefs
from pldp.solutions.lookup import Lookup
from pldp.solutions.result import Result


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

    def states(self, places: Floats) -> Floats:
        along = (places - self.cuts[0]) / (self.cuts[-1] - self.cuts[0])
        return self.ends[0] + along[:, None] * (self.ends[1] - self.ends[0])


def line_of(solution: Result, step: int) -> Line | None:
    """None unless the state has one dimension."""
    stage, space = solution.stage(step), solution.space
    if isinstance(space, Beliefs) and (len(space.variables) != 2 or space.visible > 1):
        return None
    label = f"P({space.variables[0]})"
    if not isinstance(stage.function, Lookup):
        return Line(label, _crossings(stage.function.dense()), np.eye(2)[::-1], (True, True))
    domain = stage.function.domain
    chart = domain.chart
    if chart.size != 2:
        return None
    planes, corners = np.vstack([stage.function.tree.planes.rows, stage.policy.tree.planes.rows]), chart.cell.vertices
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
    return Line(label if isinstance(space, Beliefs) else space.variables[chart.free[0]], cuts, states, closed)


def _crossings(vectors: Floats) -> Floats:
    """Where the least of some lines changes, as the first state's probability goes from 0 to 1."""
    base, slope = vectors[:, 1], vectors[:, 0] - vectors[:, 1]
    cuts, current = [0.0], np.lexsort((slope, base))[0]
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
    places = np.interp(np.arange(2 * len(line.cuts) - 1) / 2, np.arange(len(line.cuts)), line.cuts)
    result: list[Segment] = []
    actions = solution.action(line.states(places), step).tolist()
    for n in range(not line.closed[0], len(places) - (not line.closed[1])):
        low, high, is_point = float(line.cuts[n // 2]), float(line.cuts[math.ceil(n / 2)]), n % 2 == 0
        if result and result[-1].action == actions[n]:
            result[-1] = result[-1]._replace(high=high, has_high=is_point)
        else:
            result.append(Segment(low, high, is_point, is_point, actions[n]))
    return result
