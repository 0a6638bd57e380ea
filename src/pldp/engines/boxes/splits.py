"""Places at which to split a box: where the model has a threshold, and where an outcome meets the side of another
box."""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, current
from pldp.base.jit import inlined, inner, leaf
from pldp.engines.boxes.backups import LOWER, UPPER, Worth
from pldp.engines.boxes.forms import (
    CENTRE,
    DOUBTS,
    ERROR,
    FIRST_OPEN,
    HALF,
    HIGH,
    LAST_OPEN,
    LOW,
    MIDDLE,
    SLOPES,
    FormWorkspace,
    evaluate,
    take_box,
)
from pldp.engines.boxes.images import Ahead
from pldp.engines.boxes.transitions import Sources, Transitions
from pldp.expressions.operations import CHOICE, NEXT, Tape

THRESHOLD, PREIMAGE = range(2)
_JUMP = 8.0
"""How much more a jump of the model counts than a kink."""


@inner
def _offer(box: Floats, form: Floats, level: float, sign: float, attained: float, weight: float, best: Floats) -> None:
    """Offer the split that leaves the largest part on which sign · (form − level) is below 0, or is 0 if `attained` is
    1.

    `best` has a split and its score for each axis. With a positive weight, the larger that part the better. With a
    negative one, the split is best in the middle, or else if it takes off a sliver.
    """
    axis = 0
    rest = form[ERROR]
    for k in range(len(best)):
        axis = k if abs(form[SLOPES + k]) > abs(form[SLOPES + axis]) else axis
        rest = rest + abs(form[SLOPES + k])
    slope = sign * form[SLOPES + axis]
    middle = box[MIDDLE, axis]
    half = box[HALF, axis]
    if slope == 0.0:
        return
    rest = max(rest - abs(slope), form[ERROR])
    step = half / slope
    root = middle + sign * (level - form[CENTRE]) * step
    exact = (
        abs(rest * step) < 0.2
        and abs(root - np.rint(root)) < 0.2
        and (form[LOW] * 256) % 1 == (form[HIGH] * 256) % 1 == 0
    )
    if exact:
        split = 2 * np.rint(root) - ((attained > 0.0) != (slope > 0.0))
    else:
        root -= (rest + 0.2 / abs(step)) * step
        split = 2 * np.floor(root) if slope > 0.0 else 2 * np.ceil(root) - 1
    if not 2 * (middle - half) + box[FIRST_OPEN, axis] <= split < 2 * (middle + half) - box[LAST_OPEN, axis]:
        return
    clean = min(max(0.5 + (root - middle) / (2 * half) * np.sign(slope), 1e-9), 1.0)
    score = weight * clean if weight > 0.0 else -weight * (1.0 if clean > 0.999 else min(clean, 1 - clean))
    if score > best[axis, 1]:
        best[axis, 0] = split
        best[axis, 1] = score


@inlined
def _offer_thresholds(tape: Tape, workspace: FormWorkspace, form: Floats, best: Floats) -> None:
    forms = workspace.forms
    for n in range(workspace.counters[DOUBTS]):
        node = workspace.doubts[n]
        if tape.nodes[node, 0] == CHOICE:
            _offer(workspace.box, forms[tape.nodes[node, 3]], 0.0, 1.0, 1.0, -_JUMP, best)
            _offer(workspace.box, forms[tape.nodes[node, 3]], 0.0, -1.0, 0.0, -_JUMP, best)
            continue
        for column in range(len(form)):
            form[column] = forms[tape.nodes[node, 1], column] - forms[tape.nodes[node, 2], column]
        form[ERROR] = form[LOW] = form[HIGH] = 0.0
        _offer(workspace.box, form, 0.0, 1.0, 1.0, -1.0, best)


@inlined
def _offer_preimages(
    tape: Tape,
    workspace: FormWorkspace,
    ahead: Ahead,
    later: Floats,
    transitions: Transitions,
    worth: Worth,
    row: int,
    best: Floats,
) -> None:
    """Splits that free a part of the box from the transitions that set its bounds."""
    for side in (LOWER, UPPER):
        extreme = worth.extreme[row, side]
        mean = 0.0
        for entry in range(transitions.entry_start[row], transitions.entry_start[row + 1]):
            mean += transitions.share[entry] * (
                later[transitions.target[entry], side] + transitions.beyond[entry, 1 - side]
            )
        box = transitions.target[extreme]
        weight = transitions.chance[row, 0] * abs(later[box, side] + transitions.beyond[extreme, side] - mean) + 1e-300
        for k in range(len(best)):
            form = workspace.forms[tape.moves[transitions.outcome[row], k]]
            first = ahead.low[box, k]
            last = ahead.high[box, k]
            _offer(workspace.box, form, float(first >> 1), 1.0, float(first & 1), weight, best)
            _offer(workspace.box, form, float((last + 1) >> 1), -1.0, float(last & 1), weight, best)


@leaf
def _suggest(
    tape: Tape,
    sources: Sources,
    ahead: Ahead,
    later: Floats,
    transitions: Transitions,
    worth: Worth,
    workspace: FormWorkspace,
    form: Floats,
    best: Floats,
    meter: Ints,
) -> None:
    for n in range(len(sources.point)):
        take_box(workspace, tape.limits, sources.low, sources.high, n, sources.point[n])
        evaluate(tape, workspace, tape.inside)
        for pair in range(transitions.pair_start[n], transitions.pair_start[n + 1]):
            action = transitions.action[pair]
            for node in (tape.allowed[action], tape.condition[action], tape.cost[action]):
                evaluate(tape, workspace, node)
            for row in range(transitions.row_start[pair], transitions.row_start[pair + 1]):
                outcome = transitions.outcome[row]
                evaluate(tape, workspace, tape.chance[outcome])
                for k in range(tape.moves.shape[1]):
                    evaluate(tape, workspace, tape.moves[outcome, k])
                if tape.kind[outcome] == NEXT and transitions.entry_start[row + 1] > transitions.entry_start[row] + 1:
                    _offer_preimages(tape, workspace, ahead, later, transitions, worth, row, best[n, PREIMAGE])
        _offer_thresholds(tape, workspace, form, best[n, THRESHOLD])
    meter[DONE] = 300 * (len(transitions.outcome) + len(sources.point)) + 10 * len(transitions.target)


def suggested(
    tape: Tape, sources: Sources, ahead: Ahead, later: Floats, transitions: Transitions, worth: Worth
) -> Ints:
    """[boxes, kinds, axes] positions to split after, or −1."""
    axes = sources.low.shape[1]
    best = np.zeros((transitions.boxes, 2, axes, 2))
    current().run(
        _suggest, tape, sources, ahead, later, transitions, worth, FormWorkspace.of(tape), np.empty(SLOPES + axes), best
    )
    scores = best[:, PREIMAGE, :, 1]
    if axes > 2:  # Each split that is tried costs two backups.
        scores[scores < scores.max(axis=1, keepdims=True)] = 0.0
    return np.where(best[..., 1] > 0, best[..., 0], -1).astype(np.int64)
