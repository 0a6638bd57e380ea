"""Handing each kind of stored function to the checker, to be read at one state."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats
from pldp.checker import lookups
from pldp.checker.lookups import Belief, Point, Reading
from pldp.checker.unrolling import actions_near
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.points import value_at
from pldp.expressions.rationals import Rational, Row
from pldp.expressions.terms import Meaningless
from pldp.reductions.forbidden.inverse import BorrowedFloor, SupportFloor
from pldp.solutions.stage import Stage
from pldp.values.baselines.policies import Acting, Side
from pldp.values.boxes.boxes import Boxes, LowerPlanes
from pldp.values.partitions.lookup import Lookup
from pldp.values.vectors.alpha_vectors import Plans
from pldp.values.vectors.interpolation import LinkedFloor
from pldp.values.vectors.sawtooth import Sawtooth

_INFINITE, _UNKNOWN = Reading(math.inf, math.inf, 0.0), Reading(-math.inf, math.inf, 0.0)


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
    guard, possible = stage.guard, probe.given > 0
    if guard and guard.faces is not None:
        holds = (guard.faces == possible) if guard.exactly else (guard.faces | ~possible)
        if not holds.all(axis=1).any():
            return _INFINITE
    return _read(stage.function, probe)


def lower(stage: Stage, probe: Probe) -> Reading:
    """The same for its optimistic side."""
    return upper(stage, probe) if stage.floor is None else _read(stage.floor, probe)


def actions(stage: Stage, probe: Probe, count: int) -> set[int] | None:
    """Those that the stored policy may take, or None if nothing is claimed."""
    policy = stage.policy
    if isinstance(policy, Plans):
        return lookups.of_plans(policy, probe.belief)[1]
    if isinstance(policy, Acting):
        return actions_near(policy.baseline, policy.step, *probe.belief, count)
    assert probe.point is not None
    if isinstance(policy, Lookup):
        return set(_cells(policy, probe.point))
    found = {int(policy.actions[box]) for box in _boxes(policy, probe.point)}
    if min(found, default=-1) >= 0:
        return found
    if not found or not (probe.point.is_typed or probe.point.threshold):
        return None
    return {action for action in found if action >= 0} | _first_condition(policy, probe.point.state)


def _first_condition(boxes: Boxes, state: Row) -> set[int]:
    for action, condition in enumerate(boxes.conditions):
        try:
            if value_at(condition, state) > 0:
                return {action}
        except Meaningless:
            continue
    return set()


@functools.singledispatch
def _read(function: Any, probe: Probe) -> Reading:
    raise TypeError(f"it holds a function of the unknown kind {type(function).__name__}")


@_read.register
def _(plans: Plans, probe: Probe) -> Reading:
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
    distance, at_start = np.abs(probe.given - side.start), Rational(side.at_start)
    if not distance.any():
        return Reading(at_start, at_start, 0.0)
    if (distance <= 8 * (len(distance) + 2) * ROUNDOFF * side.start).all():
        return Reading(min(at_start, plain.least), max(at_start, plain.most), plain.error)
    return plain


@_read.register
def _(floor: Sawtooth, probe: Probe) -> Reading:
    return lookups.of_floor(floor, floor.informed, floor.corners, np.arange(len(floor.point_value)), probe.belief)


@_read.register
def _(floor: LinkedFloor, probe: Probe) -> Reading:
    """The least over the actions. A point that is certain of one state takes the place of that corner."""
    first, each = floor.point_start[:-1], []
    certain = (np.diff(floor.point_start) == 1) & (floor.point_weight[first] == 1)
    for action in range(floor.informed.shape[1]):
        own, corners = floor.point_action == action, floor.informed[:, action].copy()
        np.maximum.at(corners, floor.point_state[first[own & certain]], floor.point_value[own & certain])
        each.append(lookups.of_floor(floor, corners[:, None], corners, np.flatnonzero(own), probe.belief))
    return min(each, key=lambda reading: reading.most)


@_read.register
def _(floor: SupportFloor, probe: Probe) -> Reading:
    """The belief may also be read on the copies of its own support."""
    origins, (states, chances) = floor.supports.origins, probe.belief
    each = [_read(floor.floor, probe)]
    for label in floor.supports.labels[origins == states[0]].tolist():
        copies = np.flatnonzero(floor.supports.labels == label)
        if label >= 0 and np.array_equal(origins[copies], states):
            moved = np.zeros(len(origins))
            moved[copies] = chances
            each.append(_read(floor.floor, Probe(moved)))
    return _greatest(each)


@_read.register
def _(floor: BorrowedFloor, probe: Probe) -> Reading:
    each = [shifted(lower(floor.stage, probe), floor.stage.offset, -floor.stage.below)]
    if floor.least is not None:
        each.append(lookups.of_vector(floor.least, probe.belief))
    return shifted(_greatest(each), -floor.offset)


def _greatest(readings: list[Reading]) -> Reading:
    return Reading(-math.inf, max(each.most for each in readings), max(each.error for each in readings))


@_read.register
def _(function: Lookup, probe: Probe) -> Reading:
    assert probe.point is not None
    projection, cells = function.domain.chart.exact_projection, _cells(function, probe.point)
    rows = [_exactly(function.rows[cell]) @ projection for cell in cells]
    least, most, error = lookups.of_pieces(list(map(tuple, rows)), probe.point)
    size = float(np.abs(function.rows[cells]).sum(axis=1).max())
    return Reading(least, most, error + 4 * (len(projection) + 2) * ROUNDOFF * size)


def _cells(function: Lookup, point: Point) -> list[int]:
    tree, projection = function.tree, function.domain.chart.exact_projection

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
def _(floor: LowerPlanes, probe: Probe) -> Reading:
    least, most, error = _of_planes(floor.boxes, floor.boxes.lower, probe)
    return Reading(max(least, floor.boxes.least), max(most, floor.boxes.least), error)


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
        axis, cut, below, above = boxes.forest.nodes[number].tolist()
        plane = (*frame.axes[axis, :-1], frame.axes[axis, -1] - (cut + 1) // 2)
        if cut % 2:  # An odd cut leaves its plane to the part above.
            return tuple(-entry for entry in plane), above, below
        return plane, below, above

    number = 0
    for place, values in frame.domain.integers.items():
        number = number * len(values) + int(point.state[place]) - values.start
    found = lookups.leaves(int(boxes.forest.roots[number]), node, point, snaps=False)
    return [box for box in found if boxes.actions[box] != OUTSIDE]


def _exactly(values: Floats) -> Any:
    return np.array(list(map(Rational, values.tolist())), dtype=object)
