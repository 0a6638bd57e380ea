"""The extents of a tree's boxes, and the boxes that the image of another can meet."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, offsets, runs
from pldp.checker.claims import InvalidCertificate
from pldp.checker.forms import Form, Forms, blend
from pldp.checker.outward import rounding_share
from pldp.checker.stored import StoredBoxes, StoredForest
from pldp.expressions.operations import ENDS, JOINT, UNIFORM, Tape


class Met(NamedTuple):
    """Each query's overlap with each box that it meets, as first and last positions."""

    query: Ints
    box: Ints
    low: Ints
    high: Ints


def met(forest: StoredForest, point: Ints, low: Ints, high: Ints) -> Met:
    query = np.arange(len(point))
    node = forest.roots[point]
    found = []
    while True:
        found.append([part[node < 0] for part in (query, ~node, low, high)])
        if not len(rows := np.flatnonzero(node >= 0)):
            return Met._make(map(np.concatenate, zip(*found, strict=True)))
        axis, cut, below, above = forest.nodes[node[rows]].T
        down = np.flatnonzero(low[rows, axis] <= cut)
        up = np.flatnonzero(high[rows, axis] > cut)
        rows = np.append(rows[down], rows[up])
        node = np.append(below[down], above[up])
        query = query[rows]
        low = low[rows]
        high = high[rows]
        lower = (np.arange(len(down)), axis[down])
        upper = (len(down) + np.arange(len(up)), axis[up])
        high[lower] = np.minimum(high[lower], cut[down])
        low[upper] = np.maximum(low[upper], cut[up] + 1)


def extents(tape: Tape, boxes: StoredBoxes) -> Met:
    """Of every box, in order. Its query is its point."""
    axes = boxes.slopes.shape[1]
    points = len(boxes.forest.roots)
    found = met(boxes.forest, np.arange(points), *(np.tile(end[:axes], (points, 1)) for end in tape.limits))
    if not np.array_equal(np.sort(found.box), np.arange(len(boxes.slopes))):
        raise InvalidCertificate("its boxes are not a partition of the domain")
    return Met._make(part[np.argsort(found.box)] for part in found)


class Images(NamedTuple):
    """For pairs of a box and an outcome. The next coordinates are centre + move, or in Bayes' form centre + move/p."""

    box: Ints
    outcome: Ints
    chance_plane: Floats
    chance_error: Floats
    chance_limits: Floats  # [pairs, 2]
    centre: Floats  # [pairs, axes]
    move: Floats  # [pairs, axes, axes] its slopes
    move_error: Floats  # [pairs, axes]
    first: Ints  # [pairs, axes + integer variables] positions, and then values
    last: Ints


def images_of(tape: Tape, forms: Forms, outcome: int, boxes: Ints) -> Images:
    """Without the boxes from which the outcome cannot happen."""
    chance = forms.of(tape.chance[outcome], boxes)
    axes = forms.half.shape[1]
    kind = tape.kind[outcome]
    possible = (chance.high.real > 0) & (chance.low.real <= 1)
    boxes = boxes[possible]
    chance = chance.take(possible)
    count = int(possible.sum())
    centre = np.zeros((count, axes))
    move = np.zeros((count, axes, axes))
    error = np.zeros((count, axes))
    first, last = (np.tile(tape.limits[0], (count, 1)) for _ in range(2))
    for k, node in enumerate(tape.moves[outcome] if kind != ENDS else []):
        form = forms.of(node, boxes)
        if k >= axes:
            first[:, k] = -(_position(-form.low.real + 0j) >> 1)
            last[:, k] = _position(form.high.real + 0j) >> 1
            continue
        centre[:, k] = form.plane[:, -1]
        error[:, k] = form.error
        if kind == JOINT:
            centre[:, k], form = _divided(form, chance)
            error[:, k] = form.error + np.abs(form.plane[:, -1])
        move[:, k] = form.plane[:, :-1]
        first[:, k] = _position(form.low)
        last[:, k] = _position(form.high)
        if kind == UNIFORM:
            first[:, k] = tape.spread[outcome, k]
            last[:, k] = tape.spread[outcome, axes + k]
    limits = np.clip(np.column_stack([chance.low.real, chance.high.real]), 0, 1)
    first, last = np.maximum(first, tape.limits[0]), np.minimum(last, tape.limits[1])
    found = Images(boxes, np.full(count, outcome), *chance[:2], limits, centre, move, error, first, last)
    return Images._make(part[(first <= last).all(axis=1)] for part in found)


def _divided(joint: Form, chance: Form) -> tuple[Floats, Form]:
    """A centre, and joint − centre · chance with the limits of the quotient."""
    least = chance.low.real
    middle = chance.plane[:, -1]
    centre = np.where((least > 0) & (middle >= least), joint.plane[:, -1] / middle, 0.0)
    form = blend(joint, 1.0, chance, -centre)
    share = rounding_share(joint.plane.shape[1] + 5)
    spread = np.where(least > 0, form.size * (1 + share) / least, np.inf) + share * np.abs(centre)
    return centre, form._replace(low=centre - spread + 0j, high=centre + spread + 0j)


def _position(limit: Array) -> Ints:
    if np.isnan(limit).any():
        raise InvalidCertificate("its numbers are too large to be checked")
    value = np.clip(limit.real, -4e12, 4e12)
    return (2 * np.floor(value) + np.where(np.floor(value) == value, np.sign(limit.imag), 1)).astype(np.int64)


def targets_of(tape: Tape, forest: StoredForest, first: Ints, last: Ints) -> Met:
    """The boxes that each range of positions and values meets."""
    axes = tape.spread.shape[1] // 2
    query = np.arange(len(first))
    point = np.zeros(len(first), np.int64)
    for k, (least, most) in list(enumerate(tape.limits.T))[axes:]:
        starts = offsets((last - first + 1)[query, k])
        place, source = runs(starts, np.arange(len(query)))
        query = query[source]
        point = point[source] * (most - least + 1) + first[query, k] + place - starts[source] - least
    found = met(forest, point, first[query, :axes], last[query, :axes])
    return found._replace(query=query[found.query])
