"""Connecting boxes to those that they lead to. Once that is done, a backup needs neither the model nor any geometry.

For each outcome a plane is *assumed* for the value at the next state. With those planes, an action's cost over the box
is a form. What is left is how far the true bounds are from the assumed planes: a transition holds that for one target
box, less the target's offset.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, leaf
from pldp.engines.boxes.assumed_planes import fit_plane, plane_top
from pldp.engines.boxes.forms import (
    CENTRE,
    ERROR,
    HIGH,
    LOW,
    SLOPES,
    FormWorkspace,
    evaluate,
    radius,
    rounding_for,
    take_box,
    verdict,
)
from pldp.engines.boxes.images import Ahead, BoxImage, gather, place_image
from pldp.expressions.operations import ENDS, JOINT, Tape

SURE = 1
"""A pair's mark: it is allowed on the whole box."""
LISTED = 2
"""Another: no pair is sure, and this one's condition may be the first to hold."""
CONSTANT = 128 * ROUNDOFF
"""A probability that is known to this share of itself is taken as it is. The margin for rounding covers that."""
_OUTCOMES_AT_ONCE = 200_000
_ENTRIES_AT_ONCE = 1_000_000


class Sources(NamedTuple):
    low: Ints  # [boxes, axes] positions
    high: Ints
    point: Ints
    active: Array  # [boxes, actions] the actions whose transitions are wanted

    def take(self, chosen: slice | Ints) -> "Sources":
        return Sources._make(array[chosen] for array in self)


class Transitions(NamedTuple):
    """For consecutive boxes. An *pair* is an action that may be allowed in a box, and a *row* one outcome of it."""

    inside: Array  # [boxes] whether it may meet the domain
    pair_start: Ints  # [boxes + 1]
    action: Ints  # [pairs]
    marks: Ints  # [pairs]
    form: Floats  # [pairs, 2 + axes] its centre, error and slopes
    row_start: Ints  # [pairs + 1]
    outcome: Array  # [rows]
    chance: Floats  # [rows, 2] the middle of its probability's range, and half the width
    least_excess: Floats  # [rows] the least excess over the assumed plane that `Ahead.least` allows
    entry_start: Array  # [rows + 1]
    target: Array  # [transitions] the end of the process is one past the last box
    share: Array  # [transitions] of the image's volume
    beyond: Floats  # [transitions, 2] the least and the most
    ends: Ints  # [rows, 2, axes] the first and last positions of the image
    planes: Floats  # [rows, axes + 1] the assumed planes, if they are asked for

    @property
    def boxes(self) -> int:
        return len(self.inside)


@inlined
def _holds(tape: Tape, workspace: FormWorkspace, node: int) -> int:
    evaluate(tape, workspace, node)
    return verdict(workspace.forms, node)


@inlined
def _add_row(tape: Tape, forms: Floats, image: BoxImage, outcome: int, out: Transitions, pair: int, row: int) -> float:
    """Add the slopes of an outcome's assumed plane to the pair's form, and return its value at the image's centre."""
    axes = len(image.centre)
    plane = image.plane
    moves = image.moves
    weight, uncertainty = (1.0, 0.0) if tape.kind[outcome] == JOINT else (out.chance[row, 0], out.chance[row, 1])
    value = plane[axes]
    size = abs(plane[axes])
    error = 0.0
    for k in range(axes):
        value += plane[k] * image.centre[k]
        size += abs(plane[k]) * (abs(image.centre[k]) + tape.limits[1, k] + radius(moves, k))
        error += abs(plane[k]) * (moves[k, ERROR] + abs(moves[k, CENTRE]))
    for j in range(axes):
        slope = 0.0
        for k in range(axes):
            slope += plane[k] * moves[k, SLOPES + j]
        out.form[pair, 2 + j] += weight * slope
        out.form[pair, ERROR] += uncertainty * abs(slope)
    outcomes = tape.outcome_start[out.action[pair] + 1] - tape.outcome_start[out.action[pair]]
    out.form[pair, ERROR] += (weight + uncertainty) * error + rounding_for(axes + outcomes) * size * out.chance[
        row, 0
    ] * 8
    return value


@inlined
def _close(tape: Tape, forms: Floats, values: Floats, discount: float, out: Transitions, pair: int) -> None:
    """Add the assumed values, of which only the differences meet the doubt in the probabilities, and then the cost."""
    first = out.row_start[pair]
    end = out.row_start[pair + 1]
    form = out.form
    cost = tape.cost[out.action[pair]]
    total = mean = 0.0
    for row in range(first, end):
        total = total + out.chance[row, 0]
        mean = mean + out.chance[row, 0] * values[row - first]
    form[pair, CENTRE] = mean = mean / total if end > first else 0.0
    size = abs(mean) + abs(forms[cost, CENTRE]) + radius(forms, cost)
    for row in range(first, end):
        chance = tape.chance[out.outcome[row]]
        excess = values[row - first] - mean
        form[pair, CENTRE] += forms[chance, CENTRE] * excess
        form[pair, ERROR] += forms[chance, ERROR] * abs(excess)
        size += (abs(forms[chance, CENTRE]) + radius(forms, chance)) * (abs(excess) + abs(mean))
        for k in range(form.shape[1] - 2):
            form[pair, 2 + k] += forms[chance, SLOPES + k] * excess
    for column in range(form.shape[1]):
        size += abs(form[pair, column])
        form[pair, column] = discount * form[pair, column] + forms[cost, column + (SLOPES - 2) * (column > ERROR)]
    form[pair, ERROR] += rounding_for(form.shape[1] + end - first) * size


@inlined
def _find_for_pair(
    tape: Tape, ahead: Ahead, workspace: FormWorkspace, image: BoxImage, values: Floats, out: Transitions, pair: int
) -> bool:
    """Write its rows and their transitions. Returns whether there was room."""
    forms = workspace.forms
    action = out.action[pair]
    row = out.row_start[pair]
    for column in range(out.form.shape[1]):
        out.form[pair, column] = 0.0
    for outcome in range(tape.outcome_start[action], tape.outcome_start[action + 1]):
        chance = tape.chance[outcome]
        first = out.entry_start[row]
        if _holds(tape, workspace, chance) < 0 or forms[chance, LOW] > 1.0:
            continue
        if first == len(out.target):
            return False
        least, most = max(forms[chance, LOW], 0.0), min(forms[chance, HIGH], 1.0)
        out.outcome[row] = outcome
        out.chance[row, 0] = (least + most) / 2
        out.chance[row, 1] = (most - least) / 2
        if tape.kind[outcome] == ENDS:
            out.target[first] = len(ahead.guide)
            out.share[first] = 1.0
            end = first + 1
            out.beyond[first, 0] = out.beyond[first, 1] = out.least_excess[row] = values[row - out.row_start[pair]] = (
                0.0
            )
        else:
            for k in range(tape.moves.shape[1]):
                evaluate(tape, workspace, tape.moves[outcome, k])
            end = (
                gather(tape.limits, ahead, image, out.target, first)
                if place_image(tape, forms, outcome, image)
                else first
            )
            if end < 0:
                return False
            if end == first:  # No state of the box has this outcome.
                continue
            fit_plane(ahead, image, out.target, out.share, out.beyond, first, end)
            values[row - out.row_start[pair]] = _add_row(tape, forms, image, outcome, out, pair, row)
            out.least_excess[row] = ahead.least - plane_top(image)
            for k in range(out.ends.shape[2]):
                out.ends[row, 0, k] = image.ends[0, k]
                out.ends[row, 1, k] = image.ends[1, k]
            for k in range(out.planes.shape[1]):
                out.planes[row, k] = image.plane[k]
        if most - least <= CONSTANT * most:
            out.chance[row, 1] = 0.0
        row += 1
        out.entry_start[row] = end
    out.row_start[pair + 1] = row
    return True


@leaf
def _find(
    tape: Tape,
    sources: Sources,
    ahead: Ahead,
    discount: float,
    evaluates: bool,
    workspace: FormWorkspace,
    image: BoxImage,
    values: Floats,
    out: Transitions,
    meter: Ints,
) -> int:
    """Returns how many boxes there was room for."""
    out.pair_start[0] = out.row_start[0] = out.entry_start[0] = 0
    pair = out.pair_start[0]  # Not a literal, for which Numba would compile everything below a second time.
    for n in range(len(sources.point)):
        take_box(workspace, tape.limits, sources.low, sources.high, n, sources.point[n])
        out.inside[n] = _holds(tape, workspace, tape.inside) >= 0
        choices = 0
        decided = False
        if evaluates:
            for action in range(len(tape.cost)):
                choices += sources.active[n, action]
        if out.inside[n]:
            for action in range(len(tape.cost)):
                if not sources.active[n, action]:
                    continue
                allowed = _holds(tape, workspace, tape.allowed[action])
                listed = _holds(tape, workspace, tape.condition[action]) if choices > 1 else 1
                if allowed < 0 or listed < 0:
                    continue
                out.action[pair] = action
                out.marks[pair] = SURE if allowed > 0 and listed > 0 else 0
                if not _find_for_pair(tape, ahead, workspace, image, values, out, pair):
                    return n
                rows = out.row_start[pair + 1] - out.row_start[pair]
                if rows or tape.outcome_start[action] == tape.outcome_start[action + 1]:
                    evaluate(tape, workspace, tape.cost[action])
                    _close(tape, workspace.forms, values, discount, out, pair)
                    decided = decided or out.marks[pair] == SURE
                    pair = pair + 1
        for other in range(out.pair_start[n], out.pair_start[n] if decided else pair):
            out.marks[other] = LISTED * (_holds(tape, workspace, tape.condition[out.action[other]]) >= 0)
        out.pair_start[n + 1] = pair
        rows = out.row_start[pair]
        meter[DONE] = 200 * (n + rows) + 50 * (1 + sources.low.shape[1]) * out.entry_start[rows]
    return len(sources.point)


class TransitionFinder(NamedTuple):
    tape: Tape
    discount: float
    evaluates: bool
    """Whether a policy is given: by the conditions, except in a box that has only one active action."""

    def parts(self, sources: Sources) -> list[slice]:
        """Runs of boxes that are each a moment's work."""
        rows = np.cumsum(sources.active @ (np.diff(self.tape.outcome_start) + 1.0) + 1)
        starts = np.flatnonzero(np.diff(rows // _OUTCOMES_AT_ONCE, prepend=-1)).tolist()
        return list(map(slice, starts, [*starts[1:], len(rows)]))

    def find_transitions(self, sources: Sources, ahead: Ahead, *, planes: bool = False) -> list[Transitions]:
        """The transitions of all the sources, in order."""
        found = current().map(lambda part: list(self.some(sources.take(part), ahead, planes)), self.parts(sources))
        return [transitions for part in found for transitions in part]

    def some(self, sources: Sources, ahead: Ahead, planes: bool = False) -> Iterator[Transitions]:
        tape = self.tape
        axes = sources.low.shape[1]
        outcomes = np.diff(self.tape.outcome_start)
        workspaces = (FormWorkspace.of(tape), BoxImage.of(tape, ahead), np.empty(outcomes.max() + 1))
        room = _ENTRIES_AT_ONCE
        while boxes := len(sources.point):
            counts = sources.active.sum(axis=0)
            pairs = int(counts.sum())
            rows = int(counts @ outcomes)
            out = _room(boxes, pairs, rows, min(room, rows * (len(ahead.guide) + 1) + 1), axes, planes)
            done = current().run(_find, tape, sources, ahead, self.discount, self.evaluates, *workspaces, out)
            sources = sources.take(slice(done, None))
            room = room if done else 4 * room
            if done:
                yield _trimmed(out, done)


def _room(boxes: int, pairs: int, rows: int, transitions: int, axes: int, planes: bool) -> Transitions:
    return Transitions(
        inside=np.empty(boxes, np.bool_),
        pair_start=np.empty(boxes + 1, np.int64),
        action=np.empty(pairs, np.int64),
        marks=np.empty(pairs, np.int64),
        form=np.empty((pairs, 2 + axes)),
        row_start=np.empty(pairs + 1, np.int64),
        outcome=np.empty(rows, np.int32),
        chance=np.empty((rows, 2)),
        least_excess=np.empty(rows),
        entry_start=np.empty(rows + 1, np.int32),
        target=np.empty(transitions, np.int32),
        share=np.empty(transitions, np.float32),
        beyond=np.empty((transitions, 2)),
        ends=np.zeros((rows, 2, axes), np.int64),
        planes=np.zeros((rows, (axes + 1) * planes)),
    )


def _trimmed(out: Transitions, boxes: int) -> Transitions:
    """Without the room that the first so many boxes did not use."""
    pairs = out.pair_start[boxes]
    rows = out.row_start[pairs]
    entries = out.entry_start[rows]
    lengths = {
        "inside": boxes,
        "pair_start": boxes + 1,
        "row_start": pairs + 1,
        "entry_start": rows + 1,
        **dict.fromkeys(("action", "marks", "form"), pairs),
        **dict.fromkeys(("outcome", "chance", "least_excess", "ends", "planes"), rows),
        **dict.fromkeys(("target", "share", "beyond"), entries),
    }
    for name, array in out._asdict().items():
        array.resize((lengths[name], *array.shape[1:]), refcheck=False)  # A slice would keep the whole buffer alive.
    current().hold(out.target, sum(array.nbytes for array in out) + 8 * rows)
    return out
