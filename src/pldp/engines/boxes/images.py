"""Where an outcome takes a box, and the boxes that its image meets."""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.jit import inlined
from pldp.engines.boxes.forms import CENTRE, ERROR, HIGH, HIGH_OPEN, LOW, LOW_OPEN, SLOPES, rounding_for
from pldp.expressions.operations import JOINT, OUTSIDE, UNIFORM, Tape
from pldp.values.boxes.boxes import ABOVE, AXIS, BELOW, SPLIT, Forest


class Ahead(NamedTuple):
    """The boxes that outcomes lead to."""

    forest: Forest
    low: Ints  # [boxes, axes] positions
    high: Ints
    slopes: Floats
    guide: Floats  # the offset that estimates the optimum, which the assumed planes are fitted to
    actions: Ints
    steepest: Floats  # [axes] the most that jumps may make a slope
    jump_weight: float  # how far they move it
    least: float  # no state's value is below this, though a plane may be


class BoxImage(NamedTuple):
    """Room for the outcome in hand."""

    ends: Ints  # [3, axes + integer variables] its first and last position or value, and a counter between those
    moves: (
        Floats  # [axes, SLOPES + axes] forms: the next coordinates less `centre`, for a joint one times the probability
    )
    centre: Floats  # [axes]
    plane: Floats  # [axes + 1] the one that is assumed
    sums: Floats  # [6, axes]
    stack: Ints

    @staticmethod
    def of(tape: Tape, ahead: Ahead) -> "BoxImage":
        axes = ahead.low.shape[1]
        ends = np.zeros((3, tape.limits.shape[1]), np.int64)
        stack = np.empty(len(ahead.forest.nodes) + 2, np.int64)
        forms = np.zeros((axes, SLOPES + axes))
        sums = np.zeros((6, axes))
        return BoxImage(ends, forms, np.zeros(axes), np.zeros(axes + 1), sums, stack)


@inlined
def _position(value: float, inward: float) -> int:
    """That of a limit. If it is open, `inward` is the sign of the side that counts, and else 0."""
    value = min(max(value, -4e12), 4e12)
    whole = math.floor(value)
    return 2 * whole + (int(inward) if whole == value else 1)


@inlined
def _joint_move(forms: Floats, move: int, chance: int, image: BoxImage, k: int) -> tuple[float, float]:
    """Limits on the next coordinate, which is the quotient of two forms."""
    moves = image.moves
    least = forms[chance, LOW]
    centre = forms[move, CENTRE] / forms[chance, CENTRE] if least > 0.0 and forms[chance, CENTRE] >= least else 0.0
    size = 0.0
    spread = 0.0
    for column in range(forms.shape[1]):
        if column <= ERROR or column >= SLOPES:
            weight = abs(centre) if column == ERROR else -centre
            moves[k, column] = forms[move, column] + weight * forms[chance, column]
            size += abs(forms[move, column]) + abs(centre * forms[chance, column])
            spread += abs(moves[k, column])
    rounding_share = rounding_for(len(image.centre))
    moves[k, ERROR] += rounding_share * size
    image.centre[k] = centre
    spread = (spread + 2 * rounding_share * size) / least if least > 0.0 else math.inf
    return centre - spread - rounding_share * abs(centre), centre + spread + rounding_share * abs(centre)


@inlined
def place_image(tape: Tape, forms: Floats, outcome: int, image: BoxImage) -> bool:
    """The forms of its moves must be up to date. Returns whether the image can be in the domain."""
    axes = len(image.centre)
    ends = image.ends
    for k in range(ends.shape[1]):
        move = tape.moves[outcome, k]
        if k >= axes:
            first = math.ceil(max(forms[move, LOW], -4e12))
            last = math.floor(min(forms[move, HIGH], 4e12))
        elif tape.kind[outcome] == JOINT:
            low, high = _joint_move(forms, move, tape.chance[outcome], image, k)
            first, last = _position(low, 0.0), _position(high, 0.0)
        else:
            for column in range(forms.shape[1]):
                image.moves[k, column] = forms[move, column]
            image.centre[k] = forms[move, CENTRE]
            image.moves[k, CENTRE] = 0.0
            first = _position(forms[move, LOW], forms[move, LOW_OPEN])
            last = _position(forms[move, HIGH], -forms[move, HIGH_OPEN])
            if tape.kind[outcome] == UNIFORM:
                first, last = tape.spread[outcome, k], tape.spread[outcome, axes + k]
        ends[0, k] = ends[2, k] = max(first, tape.limits[0, k])
        ends[1, k] = min(last, tape.limits[1, k])
        if ends[0, k] > ends[1, k]:
            return False
    return True


@inlined
def gather(limits: Ints, ahead: Ahead, image: BoxImage, targets: Ints, end: int) -> int:
    """Write the boxes that the image meets from `end` on, and return the new end, or −1 if there is no room."""
    axes = len(image.centre)
    ends = image.ends
    stack = image.stack
    nodes = ahead.forest.nodes
    while True:
        point = 0
        for k in range(axes, ends.shape[1]):
            point = point * (limits[1, k] - limits[0, k] + 1) + ends[2, k] - limits[0, k]
        stack[0] = ahead.forest.roots[point]
        top = 0
        while top >= 0:
            node = stack[top]
            top = top - 1
            while node >= 0:
                axis = nodes[node, AXIS]
                split = nodes[node, SPLIT]
                if ends[0, axis] <= split < ends[1, axis]:
                    stack[top + 1] = nodes[node, ABOVE]
                    top = top + 1
                node = nodes[node, BELOW if ends[0, axis] <= split else ABOVE]
            if ahead.actions[~node] != OUTSIDE:
                if end == len(targets):
                    return -1
                targets[end] = ~node
                end = end + 1
        k = ends.shape[1] - 1
        while k >= axes and ends[2, k] == ends[1, k]:
            ends[2, k] = ends[0, k]
            k = k - 1
        if k < axes:
            return end
        ends[2, k] += 1
