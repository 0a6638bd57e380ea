"""One backup of two planes on each box, for the program as it was written.

For each box, action and outcome, the prover names a plane to *assume* for the next value. With those, the action's cost
is a form. To that is added the expected excess of the later bounds over the assumed planes, at worst over each image.
"""

import math
from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup, Tick
from pldp.checker.forms import Forms
from pldp.checker.images import Images, Met, extents, images_of, targets_of
from pldp.checker.outward import UNDERFLOW, exact, rounding_share
from pldp.checker.stored import StoredBoxes
from pldp.expressions.operations import ENDS, JOINT, OUTSIDE, UNDECIDED, Tape

Prover = Callable[[Met, int], Floats]
"""For some boxes and an action, [boxes, outcomes, axes + 1] planes."""
_AT_ONCE = 300_000
"""Boxes times outcomes, or times a tenth of the nodes."""


def backup(
    tape: Tape, discount: float, w: StoredBoxes, y: StoredBoxes, evaluates: bool, prover: Prover, tick: Tick
) -> ProvenBackup:
    """w and y are boxes. Where w is undecided, its conditions must be known to give an allowed action."""
    everything = extents(tape, w)
    low = math.inf
    high = -math.inf
    for boxes in {w, y}:
        _check_outside(tape, boxes)
    size = max(_AT_ONCE // max(int(np.diff(tape.outcome_start).max()), len(tape.nodes) // 10, 1), 16)
    inside = np.flatnonzero(w.actions != OUTSIDE)
    for first in range(0, len(inside), size):
        some = Met._make(part[inside[first : first + size]] for part in everything)
        forms = Forms(tape, some.low, some.high, w.frame.values_of(some.query))
        actions = w.actions[some.box]
        for action in range(len(tape.cost)):
            allowed = forms.of(tape.allowed[action], np.arange(len(actions)))
            taken = actions == action
            if (taken & ~(allowed.low > 0)).any():
                raise InvalidCertificate("its policy takes an action where that is not allowed")
            open_ = np.flatnonzero(actions == UNDECIDED)
            taken[open_] = forms.of(tape.condition[action], open_).high.real > 0
            if len(rows := np.flatnonzero((allowed.high.real > 0) & (taken | (not evaluates)))):
                planes = prover(Met._make(part[rows] for part in some), action)
                least, most = _residuals(tape, discount, forms, action, rows, planes, w, some.box[rows], y)
                low = min(low, least.min())
                high = max(high, most.max(initial=-math.inf, where=taken[rows]))
                tick(len(rows))
    floored = y.least > -math.inf
    shown = Interval(exact(min(low, 0.0) if floored else low), exact(high))
    return ProvenBackup(shown, shown, exact(w.lookup_error), not floored and ENDS not in tape.kind)


def _check_outside(tape: Tape, boxes: StoredBoxes) -> None:
    if (marked := boxes.actions == OUTSIDE).any():
        point, _, low, high = (part[marked] for part in extents(tape, boxes))
        if (
            Forms(tape, low, high, boxes.frame.values_of(point)).of(tape.inside, np.arange(len(point))).high.real > 0
        ).any():
            raise InvalidCertificate("it leaves out a part of the domain")


def _sizes(tape: Tape, boxes: StoredBoxes, which: Ints) -> Floats:
    slopes = np.abs(boxes.slopes[which])
    return np.abs(boxes.lower[which]) + np.abs(boxes.upper[which]) + slopes @ tape.limits[1, : slopes.shape[1]]


def _excess(tape: Tape, images: Images, assumed: Floats, y: StoredBoxes) -> tuple[Array, Floats, Floats, Floats]:
    """Which images meet the domain; how far y's planes can be from the assumed one there; and the size of y's."""
    going = np.flatnonzero(tape.kind[images.outcome] != ENDS)
    found = targets_of(tape, y.forest, images.first[going], images.last[going])
    query, box, low, high = (part[y.actions[found.box] != OUTSIDE] for part in found._replace(query=going[found.query]))
    tilt = y.slopes[box] - assumed[query, :-1]
    ends = tilt * (low >> 1), tilt * ((high + 1) >> 1)
    least, most, size = np.zeros((3, len(assumed)))
    least[going] = math.inf
    most[going] = -math.inf
    np.minimum.at(least, query, y.lower[box] + np.minimum(*ends).sum(axis=1) - assumed[query, -1])
    np.maximum.at(most, query, y.upper[box] + np.maximum(*ends).sum(axis=1) - assumed[query, -1])
    np.maximum.at(size, query, _sizes(tape, y, box))
    axes = tilt.shape[1]
    meets = least != math.inf
    corners = assumed[:, :-1] * (images.first[:, :axes] >> 1), assumed[:, :-1] * ((images.last[:, :axes] + 1) >> 1)
    least[going] = np.maximum(least, y.least - assumed[:, -1] - np.maximum(*corners).sum(axis=1))[going]
    return meets, least, most, size + np.abs(least)


def _residuals(
    tape: Tape,
    discount: float,
    forms: Forms,
    action: int,
    rows: Ints,
    planes: Floats,
    w: StoredBoxes,
    own: Ints,
    y: StoredBoxes,
) -> tuple[Floats, Floats]:
    """The least by which the action's backup exceeds w's lower plane on each box, and the most for the upper ones.

    An outcome that cannot lead into the domain has no probability. A box with no other has no state that allows the
    action.
    """
    outcomes = range(*tape.outcome_start[action : action + 2])
    count = len(rows)
    axes = forms.half.shape[1]
    images = Images._make(map(np.concatenate, zip(*(images_of(tape, forms, o, rows) for o in outcomes), strict=True)))
    assumed = planes[np.searchsorted(rows, images.box), images.outcome - outcomes.start]
    assumed = assumed * (tape.kind[images.outcome] != ENDS)[:, None]
    meets, *found = _excess(tape, images, assumed, y)
    images = Images._make(p[meets] for p in images)
    assumed = assumed[meets]
    least, most, size = (f[meets] for f in found)
    box = np.searchsorted(rows, images.box)
    chance = images.chance_limits.mean(axis=1)
    uncertainty = np.ptp(images.chance_limits, axis=1) / 2

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(box, values, count), np.float64)

    def mean(values: Floats) -> Floats:
        return total(chance * values) / total(chance)

    def at_least(values: Floats) -> Floats:
        """Their expectation, for any probabilities within the limits that sum to 1."""
        lowest = np.full(count, math.inf)
        np.minimum.at(lowest, box, values)
        return np.maximum(mean(values) - total(uncertainty * np.abs(values - mean(values)[box])), lowest)

    slopes = assumed[:, :-1]
    is_joint = tape.kind[images.outcome] == JOINT
    level = assumed[:, -1] + (slopes * images.centre).sum(axis=1)
    along = np.einsum("pk,pkj->pj", slopes, images.move)
    weight = np.where(is_joint, 1.0, chance)
    unsure = uncertainty * ~is_joint
    apart = level - mean(level)[box]
    parts = images.chance_plane * apart[:, None] + np.column_stack([along * weight[:, None], np.zeros(len(box))])
    error = images.chance_error * np.abs(apart) + unsure * np.abs(along).sum(axis=1)
    error += (weight + unsure) * (np.abs(slopes) * images.move_error).sum(axis=1)
    reach = np.abs(images.centre) + tape.limits[1, :axes] + np.abs(images.move).sum(axis=2) + images.move_error
    size = (chance + uncertainty) * (size + 2 * np.abs(assumed[:, -1]) + 2 * (np.abs(slopes) * reach).sum(axis=1))
    size += (np.abs(images.chance_plane).sum(axis=1) + images.chance_error) * (np.abs(apart) + np.abs(mean(level))[box])
    cost = forms.of(tape.cost[action], rows)
    plane = cost.plane + discount * np.column_stack(list(map(total, parts.T)))
    centre = plane[:, -1] + discount * mean(level) - (w.slopes[own] * forms.middle[rows]).sum(axis=1)
    spread = np.abs(plane[:, :-1] - w.slopes[own] * forms.half[rows]).sum(axis=1) + cost.error + discount * total(error)
    spread += rounding_share(len(outcomes) + axes + 6) * total(size) + rounding_share(axes + 6) * (
        cost.size + _sizes(tape, w, own)
    )
    spread += UNDERFLOW
    low = centre - spread + discount * at_least(least) - w.lower[own]
    high = centre + spread - discount * at_least(-most) - w.upper[own]
    if not np.isfinite((low + high)[box]).all():
        raise InvalidCertificate("its numbers are too large to be checked")
    return np.where(total(chance) > 0, low, math.inf), np.where(total(chance) > 0, high, -math.inf)
