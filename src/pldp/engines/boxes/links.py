"""Linking boxes to those that they lead to. Once that is done, a backup needs neither the model nor any geometry.

For each outcome a plane is *assumed* for the value at the next state. With those planes, an action's cost over the box
is a form. What is left is how far the true bounds are from the assumed planes: a link holds that for one target box,
less the target's offset.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, leaf
from pldp.engines.boxes.forms import (
    CENTRE,
    ERROR,
    HIGH,
    LOW,
    SLOPES,
    Bench,
    evaluate,
    radius,
    slack_for,
    take_box,
    verdict,
)
from pldp.engines.boxes.images import Ahead, Image, fit_plane, gather, place_image, plane_top
from pldp.expressions.operations import ENDS, JOINT, Tape

SURE, LISTED = 1, 2
"""An option's marks: it is allowed on the whole box, or else, if none is, its condition may be the first to hold."""
CONSTANT = 128 * ROUNDOFF
"""A probability that is known to this share of itself is taken as it is. The margin for rounding covers that."""
_OUTCOMES_AT_ONCE, _LINKS_AT_ONCE = 200_000, 1_000_000


class Sources(NamedTuple):
    low: Ints  # [boxes, axes] positions
    high: Ints
    point: Ints
    active: Array  # [boxes, actions] which actions to link

    def take(self, chosen: slice | Ints) -> "Sources":
        return Sources._make(array[chosen] for array in self)


class Links(NamedTuple):
    """For consecutive boxes. An *option* is an action that may be allowed in a box, and a *row* one outcome of it."""

    inside: Array  # [boxes] whether it may meet the domain
    option_start: Ints  # [boxes + 1]
    action: Ints  # [options]
    marks: Ints  # [options]
    form: Floats  # [options, 2 + axes] its centre, error and slopes
    row_start: Ints  # [options + 1]
    outcome: Array  # [rows]
    chance: Floats  # [rows, 2] the middle of its probability's range, and half the width
    floor: Floats  # [rows] the least excess over the assumed plane that `Ahead.least` allows
    link_start: Array  # [rows + 1]
    target: Array  # [links] the end of the process is one past the last box
    share: Array  # [links] of the image's volume
    beyond: Floats  # [links, 2] the least and the most
    ends: Ints  # [rows, 2, axes] the first and last positions of the image
    planes: Floats  # [rows, axes + 1] the assumed planes, if they are asked for

    @property
    def boxes(self) -> int:
        return len(self.inside)


@inlined
def _holds(tape: Tape, bench: Bench, node: int) -> int:
    evaluate(tape, bench, node)
    return verdict(bench.forms, node)


@inlined
def _add_row(tape: Tape, forms: Floats, image: Image, outcome: int, out: Links, option: int, row: int) -> float:
    """Add the slopes of an outcome's assumed plane to the option's form, and return its value at the image's centre."""
    axes, plane, moves = len(image.centre), image.plane, image.moves
    weight, doubt = (1.0, 0.0) if tape.kind[outcome] == JOINT else (out.chance[row, 0], out.chance[row, 1])
    value, size, error = plane[axes], abs(plane[axes]), 0.0
    for k in range(axes):
        value += plane[k] * image.centre[k]
        size += abs(plane[k]) * (abs(image.centre[k]) + tape.limits[1, k] + radius(moves, k))
        error += abs(plane[k]) * (moves[k, ERROR] + abs(moves[k, CENTRE]))
    for j in range(axes):
        slope = 0.0
        for k in range(axes):
            slope += plane[k] * moves[k, SLOPES + j]
        out.form[option, 2 + j] += weight * slope
        out.form[option, ERROR] += doubt * abs(slope)
    outcomes = tape.outcome_start[out.action[option] + 1] - tape.outcome_start[out.action[option]]
    out.form[option, ERROR] += (weight + doubt) * error + slack_for(axes + outcomes) * size * out.chance[row, 0] * 8
    return value


@inlined
def _close(tape: Tape, forms: Floats, values: Floats, discount: float, out: Links, option: int) -> None:
    """Add the assumed values, of which only the differences meet the doubt in the probabilities, and then the cost."""
    first, end, form, cost = out.row_start[option], out.row_start[option + 1], out.form, tape.cost[out.action[option]]
    total = mean = 0.0
    for row in range(first, end):
        total, mean = total + out.chance[row, 0], mean + out.chance[row, 0] * values[row - first]
    form[option, CENTRE] = mean = mean / total if end > first else 0.0
    size = abs(mean) + abs(forms[cost, CENTRE]) + radius(forms, cost)
    for row in range(first, end):
        chance, excess = tape.chance[out.outcome[row]], values[row - first] - mean
        form[option, CENTRE] += forms[chance, CENTRE] * excess
        form[option, ERROR] += forms[chance, ERROR] * abs(excess)
        size += (abs(forms[chance, CENTRE]) + radius(forms, chance)) * (abs(excess) + abs(mean))
        for k in range(form.shape[1] - 2):
            form[option, 2 + k] += forms[chance, SLOPES + k] * excess
    for column in range(form.shape[1]):
        size += abs(form[option, column])
        form[option, column] = discount * form[option, column] + forms[cost, column + (SLOPES - 2) * (column > ERROR)]
    form[option, ERROR] += slack_for(form.shape[1] + end - first) * size


@inlined
def _link_option(tape: Tape, ahead: Ahead, bench: Bench, image: Image, values: Floats, out: Links, option: int) -> bool:
    """Write its rows and their links. Returns whether there was room."""
    forms, action, row = bench.forms, out.action[option], out.row_start[option]
    for column in range(out.form.shape[1]):
        out.form[option, column] = 0.0
    for outcome in range(tape.outcome_start[action], tape.outcome_start[action + 1]):
        chance, first = tape.chance[outcome], out.link_start[row]
        if _holds(tape, bench, chance) < 0 or forms[chance, LOW] > 1.0:
            continue
        if first == len(out.target):
            return False
        least, most = max(forms[chance, LOW], 0.0), min(forms[chance, HIGH], 1.0)
        out.outcome[row], out.chance[row, 0], out.chance[row, 1] = outcome, (least + most) / 2, (most - least) / 2
        if tape.kind[outcome] == ENDS:
            out.target[first], out.share[first], end = len(ahead.guide), 1.0, first + 1
            out.beyond[first, 0] = out.beyond[first, 1] = out.floor[row] = values[row - out.row_start[option]] = 0.0
        else:
            for k in range(tape.moves.shape[1]):
                evaluate(tape, bench, tape.moves[outcome, k])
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
            values[row - out.row_start[option]] = _add_row(tape, forms, image, outcome, out, option, row)
            out.floor[row] = ahead.least - plane_top(image)
            for k in range(out.ends.shape[2]):
                out.ends[row, 0, k], out.ends[row, 1, k] = image.ends[0, k], image.ends[1, k]
            for k in range(out.planes.shape[1]):
                out.planes[row, k] = image.plane[k]
        if most - least <= CONSTANT * most:
            out.chance[row, 1] = 0.0
        row += 1
        out.link_start[row] = end
    out.row_start[option + 1] = row
    return True


@leaf
def _link(
    tape: Tape,
    sources: Sources,
    ahead: Ahead,
    discount: float,
    evaluates: bool,
    bench: Bench,
    image: Image,
    values: Floats,
    out: Links,
    meter: Ints,
) -> int:
    """Returns how many boxes there was room for."""
    out.option_start[0] = out.row_start[0] = out.link_start[0] = 0
    option = out.option_start[0]  # Not a literal, for which Numba would compile everything below a second time.
    for n in range(len(sources.point)):
        take_box(bench, tape.limits, sources.low, sources.high, n, sources.point[n])
        out.inside[n], choices, decided = _holds(tape, bench, tape.inside) >= 0, 0, False
        for action in range(len(tape.cost) if evaluates else 0):
            choices += sources.active[n, action]
        for action in range(len(tape.cost) if out.inside[n] else 0):
            if not sources.active[n, action]:
                continue
            allowed = _holds(tape, bench, tape.allowed[action])
            listed = _holds(tape, bench, tape.condition[action]) if choices > 1 else 1
            if allowed < 0 or listed < 0:
                continue
            out.action[option] = action
            out.marks[option] = SURE if allowed > 0 and listed > 0 else 0
            if not _link_option(tape, ahead, bench, image, values, out, option):
                return n
            rows = out.row_start[option + 1] - out.row_start[option]
            if rows or tape.outcome_start[action] == tape.outcome_start[action + 1]:
                evaluate(tape, bench, tape.cost[action])
                _close(tape, bench.forms, values, discount, out, option)
                decided, option = decided or out.marks[option] == SURE, option + 1
        for other in range(out.option_start[n], out.option_start[n] if decided else option):
            out.marks[other] = LISTED * (_holds(tape, bench, tape.condition[out.action[other]]) >= 0)
        out.option_start[n + 1] = option
        rows = out.row_start[option]
        meter[DONE] = 200 * (n + rows) + 50 * (1 + sources.low.shape[1]) * out.link_start[rows]
    return len(sources.point)


class Linker(NamedTuple):
    tape: Tape
    discount: float
    evaluates: bool
    """Whether a policy is given: by the conditions, except in a box that has only one active action."""

    def parts(self, sources: Sources) -> list[slice]:
        """Runs of boxes that are each a moment's work."""
        rows = np.cumsum(sources.active @ (np.diff(self.tape.outcome_start) + 1.0) + 1)
        starts = np.flatnonzero(np.diff(rows // _OUTCOMES_AT_ONCE, prepend=-1)).tolist()
        return list(map(slice, starts, [*starts[1:], len(rows)]))

    def link(self, sources: Sources, ahead: Ahead, *, planes: bool = False) -> list[Links]:
        """The links of all the sources, in order."""
        found = current().map(lambda part: list(self.some(sources.take(part), ahead, planes)), self.parts(sources))
        return [links for part in found for links in part]

    def some(self, sources: Sources, ahead: Ahead, planes: bool = False) -> Iterator[Links]:
        tape, axes, outcomes = self.tape, sources.low.shape[1], np.diff(self.tape.outcome_start)
        scratch, room = (Bench.of(tape), Image.of(tape, ahead), np.empty(outcomes.max() + 1)), _LINKS_AT_ONCE
        while boxes := len(sources.point):
            counts = sources.active.sum(axis=0)
            options, rows = int(counts.sum()), int(counts @ outcomes)
            out = _room(boxes, options, rows, min(room, rows * (len(ahead.guide) + 1) + 1), axes, planes)
            done = current().run(_link, tape, sources, ahead, self.discount, self.evaluates, *scratch, out)
            sources, room = sources.take(slice(done, None)), room if done else 4 * room
            if done:
                yield _trimmed(out, done)


def _room(boxes: int, options: int, rows: int, links: int, axes: int, planes: bool) -> Links:
    return Links(
        inside=np.empty(boxes, np.bool_),
        option_start=np.empty(boxes + 1, np.int64),
        action=np.empty(options, np.int64),
        marks=np.empty(options, np.int64),
        form=np.empty((options, 2 + axes)),
        row_start=np.empty(options + 1, np.int64),
        outcome=np.empty(rows, np.int32),
        chance=np.empty((rows, 2)),
        floor=np.empty(rows),
        link_start=np.empty(rows + 1, np.int32),
        target=np.empty(links, np.int32),
        share=np.empty(links, np.float32),
        beyond=np.empty((links, 2)),
        ends=np.zeros((rows, 2, axes), np.int64),
        planes=np.zeros((rows, (axes + 1) * planes)),
    )


def _trimmed(out: Links, boxes: int) -> Links:
    options = out.option_start[boxes]
    rows = out.row_start[options]
    links = out.link_start[rows]
    lengths = (boxes, boxes + 1, *[options] * 3, options + 1, rows, rows, rows, rows + 1, *[links] * 3, rows, rows)
    for array, length in zip(out, lengths, strict=True):
        array.resize((length, *array.shape[1:]), refcheck=False)  # A slice would keep the whole buffer alive.
    current().hold(out.target, sum(array.nbytes for array in out) + 8 * rows)
    return out
