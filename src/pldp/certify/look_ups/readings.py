"""Handing each kind of stored function to the checker, to be read at one state."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats
from pldp.base.kinds import as_kind
from pldp.checker import lookups
from pldp.checker.lookups import Belief, Point, Reading
from pldp.checker.unrolling import actions_near
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.points import value_at
from pldp.expressions.rationals import ZERO, Rational, Row
from pldp.expressions.terms import Meaningless
from pldp.reductions.brackets.inverse import BorrowedBound
from pldp.reductions.forbidden.inverse import SupportBound
from pldp.solutions.stage import Stage
from pldp.values.baselines.sides import Acting, Side
from pldp.values.boxes.boxes import Boxes, LowerPlanes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.interpolation import InterpolationBound
from pldp.values.vectors.sawtooth import Sawtooth

_INFINITE = Reading(math.inf, math.inf, 0.0)
_UNKNOWN = Reading(-math.inf, math.inf, 0.0)


class Probe(NamedTuple):
    """A state as a user would pass it, and as the checker reads it."""

    given: Floats
    point: Point | None = None  # for partitions and boxes

    @property
    def belief(self) -> Belief:
        states = np.flatnonzero(self.given)
        return Belief(states, self.given[states])


def shifted(reading: Reading, *amounts: float) -> Reading:
    if infinite := [amount for amount in amounts if math.isinf(amount)]:
        return Reading(infinite[0], infinite[0], 0.0)
    total = sum(map(Rational, amounts))
    least, most = (side + total if math.isfinite(side) else side for side in reading[:2])
    sizes = [abs(float(number)) for number in (least, most, *amounts) if math.isfinite(number)]
    return Reading(least, most, reading.error + 16 * ROUNDOFF * sum(sizes) + 1e-290)


def upper(stage: Stage, probe: Probe) -> Reading:
    """The stage's function, without its offset."""
    mask = stage.mask
    possible = probe.given > 0
    if mask and mask.faces is not None:
        holds = (mask.faces == possible) if mask.exactly else (mask.faces | ~possible)
        if not holds.all(axis=1).any():
            return _INFINITE
    return Reading(ZERO, ZERO, 0.0) if stage.is_relative else _read(stage.function, probe)


def lower(stage: Stage, probe: Probe) -> Reading:
    """The same for its lower bound."""
    return upper(stage, probe) if stage.lower_bound is None else _read(stage.lower_bound, probe)


def actions(stage: Stage, probe: Probe, count: int) -> set[int] | None:
    """Those that the stored policy may take, or None if nothing is claimed."""
    policy = stage.policy
    if isinstance(policy, AlphaVectors):
        return lookups.of_plans(policy, probe.belief)[1]
    if isinstance(policy, Acting):
        return actions_near(policy.baseline, policy.step, *probe.belief, count)
    assert probe.point is not None
    if isinstance(policy, CellTree):
        return set(_cells(policy, probe.point))
    boxes = as_kind(policy, Boxes)
    found = {int(boxes.actions[box]) for box in _boxes(boxes, probe.point)}
    if min(found, default=-1) >= 0:
        return found
    if not found or not (probe.point.is_typed or probe.point.threshold):
        return None
    return {action for action in found if action >= 0} | _first_condition(boxes, probe.point.state)


def _first_condition(boxes: Boxes, state: Row) -> set[int]:
    for action, condition in enumerate(boxes.conditions):
        try:
            if value_at(condition, state) > 0:
                return {action}
        except Meaningless:
            continue
    return set()


@functools.singledispatch
def _read(function: object, probe: Probe) -> Reading:
    raise TypeError(f"it holds a function of the unknown kind {type(function).__name__}")


@_read.register
def _(plans: AlphaVectors, probe: Probe) -> Reading:
    return lookups.of_plans(plans, probe.belief)[0]


@_read.register
def _(side: Side, probe: Probe) -> Reading:
    plain = (
        Reading(side.vector[0], side.vector[0], 0.0)
        if side.is_infinite
        else lookups.of_vector(side.vector, probe.belief)
    )
    if side.start is None:
        return plain
    distance = np.abs(probe.given - side.start)
    at_start = Rational(side.at_start)
    if not distance.any():
        return Reading(at_start, at_start, 0.0)
    if (distance <= 8 * (len(distance) + 2) * ROUNDOFF * side.start).all():
        return Reading(min(at_start, plain.least), max(at_start, plain.most), plain.error)
    return plain


@_read.register
def _(lower_bound: Sawtooth, probe: Probe) -> Reading:
    return lookups.of_lower_bound(
        lower_bound, lower_bound.informed, lower_bound.corners, np.arange(len(lower_bound.point_value)), probe.belief
    )


@_read.register
def _(lower_bound: InterpolationBound, probe: Probe) -> Reading:
    """The least over the actions. A point that is certain of one state takes the place of that corner."""
    first = lower_bound.point_start[:-1]
    each = []
    certain = (np.diff(lower_bound.point_start) == 1) & (lower_bound.point_weight[first] == 1)
    for action in range(lower_bound.informed.shape[1]):
        own = lower_bound.point_action == action
        corners = lower_bound.informed[:, action].copy()
        np.maximum.at(corners, lower_bound.point_state[first[own & certain]], lower_bound.point_value[own & certain])
        each.append(lookups.of_lower_bound(lower_bound, corners[:, None], corners, np.flatnonzero(own), probe.belief))
    return min(each, key=lambda reading: reading.most)


@_read.register
def _(lower_bound: SupportBound, probe: Probe) -> Reading:
    """The belief may also be read on the copies of its own support."""
    origins = lower_bound.supports.origins
    states, chances = probe.belief
    each = [_read(lower_bound.lower_bound, probe)]
    for label in lower_bound.supports.labels[origins == states[0]].tolist():
        copies = np.flatnonzero(lower_bound.supports.labels == label)
        if label >= 0 and np.array_equal(origins[copies], states):
            moved = np.zeros(len(origins))
            moved[copies] = chances
            each.append(_read(lower_bound.lower_bound, Probe(moved)))
    return _greatest(each)


@_read.register
def _(lower_bound: BorrowedBound, probe: Probe) -> Reading:
    each = [shifted(lower(lower_bound.stage, probe), lower_bound.stage.offset, -lower_bound.stage.below)]
    if lower_bound.least is not None:
        each.append(lookups.of_vector(lower_bound.least, probe.belief))
    return shifted(_greatest(each), -lower_bound.offset)


def _greatest(readings: list[Reading]) -> Reading:
    return Reading(-math.inf, max(each.most for each in readings), max(each.error for each in readings))


@_read.register
def _(function: CellTree, probe: Probe) -> Reading:
    assert probe.point is not None
    projection = function.domain.chart.exact_projection
    cells = _cells(function, probe.point)
    rows = [_exactly(function.rows[cell]) @ projection for cell in cells]
    least, most, error = lookups.of_pieces(list(map(tuple, rows)), probe.point)
    size = float(np.abs(function.rows[cells]).sum(axis=1).max())
    return Reading(least, most, error + 4 * (len(projection) + 2) * ROUNDOFF * size)


def _cells(function: CellTree, point: Point) -> list[int]:
    tree = function.tree
    projection = function.domain.chart.exact_projection

    def node(number: int) -> tuple[Row, int, int]:
        plane = tree.table.exact[tree.table.number_of(int(tree.planes.key[number]), tree.planes.rows[number])]
        below, above = tree.children[number].tolist()
        return tuple(np.array(plane, dtype=object) @ projection), below, above

    point = Point(point.state, point.slack) if function.rounded else point
    return list(lookups.leaves(tree.root, node, point, snaps=True))


@_read.register
def _(boxes: Boxes, probe: Probe) -> Reading:
    return _of_planes(boxes, boxes.upper, probe)


@_read.register
def _(lower_bound: LowerPlanes, probe: Probe) -> Reading:
    least, most, error = _of_planes(lower_bound.boxes, lower_bound.boxes.lower, probe)
    return Reading(max(least, lower_bound.boxes.least), max(most, lower_bound.boxes.least), error)


def _of_planes(boxes: Boxes, offsets: Floats, probe: Probe) -> Reading:
    assert probe.point is not None
    rows = []
    for box in _boxes(boxes, probe.point):
        row = (_exactly(boxes.slopes[box])[:, None] * boxes.frame.axes).sum(axis=0)
        rows.append((*row[:-1], row[-1] + Rational(float(offsets[box]))))
    if not rows:
        return _UNKNOWN
    return lookups.of_pieces(rows, probe.point)._replace(error=2 * boxes.lookup_error)


def _boxes(boxes: Boxes, point: Point) -> list[int]:
    frame = boxes.frame

    def node(number: int) -> tuple[Row, int, int]:
        axis, split, below, above = boxes.forest.nodes[number].tolist()
        plane = (*frame.axes[axis, :-1], frame.axes[axis, -1] - (split + 1) // 2)
        if split % 2:  # An odd cut leaves its plane to the part above.
            return tuple(-entry for entry in plane), above, below
        return plane, below, above

    number = 0
    for place, values in frame.domain.integers.items():
        number = number * len(values) + int(point.state[place]) - values.start
    found = lookups.leaves(int(boxes.forest.roots[number]), node, point, snaps=False)
    return [box for box in found if boxes.actions[box] != OUTSIDE]


def _exactly(values: Floats) -> Array:
    return np.array(list(map(Rational, values.tolist())), dtype=object)
