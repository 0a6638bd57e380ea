"""Cutting boxes in two. Several cuts are tried for each, and the one that narrows its bounds most is taken."""

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import current
from pldp.engines.boxes.backups import LOWER, UPPER, back_up
from pldp.engines.boxes.blame import Blame, Pins
from pldp.engines.boxes.cuts import PREIMAGE, THRESHOLD, suggested
from pldp.engines.boxes.layer import Layer, in_parts
from pldp.engines.boxes.links import Sources
from pldp.engines.boxes.steps import Step
from pldp.expressions.operations import OUTSIDE

_FOR_WIDTH = 0.1
"""Halving the widest side is credited with this share of what the box adds to the gap, since it often takes several
cuts before any shows a gain. A suggested cut is credited with about as much."""
_PINNED = 0.5
"""The share of a box's flow that makes a pin worth a box of its own."""


def _tried(step: Step, sources: Sources, suggest: bool) -> list[Array]:
    """For some boxes: their bounds, slopes and guide, and the cuts to try or else whether they are inside."""
    ahead, later, linker = step.ahead, step.later.bounds, step.linker

    def job(whole: slice) -> list[tuple[Array, ...]]:
        found, some = list[tuple[Array, ...]](), sources.take(whole)
        for links, part in in_parts(linker.some(some, ahead)):
            worth = back_up(links, some.take(part), None, later, linker.discount, step.steepest)
            cuts = suggested(linker.tape, some.take(part), ahead, later, links, worth) if suggest else links.inside
            found.append((worth.bounds, worth.fit, worth.guide, cuts))
        return found

    parts = [found for part in current().map(job, linker.parts(sources)) for found in part]
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _widths(bounds: Floats) -> Floats:
    return np.maximum(bounds[:, UPPER] - bounds[:, LOWER], 0.0)


def refine(step: Step, boxes: Ints, blame: Blame, pins: Pins) -> None:
    """Cut the boxes, which must be in order, and more than one position wide. `pins` carry their flow."""
    if len(boxes):
        pinned, places = _pinned(step.layer, boxes, pins)
        if len(boxes := np.setdiff1d(boxes, pinned)):
            pinned = np.searchsorted(_halve(step, boxes, blame.own[boxes], blame.contends[boxes]), pinned)
        _isolate(step.layer, pinned, places)


def _candidates(parents: Sources, suggestions: Ints) -> tuple[Ints, Ints, Ints, Array]:
    """For each cut to try: its box, axis and position, and whether it is a suggestion rather than a halving."""
    middle = np.where(parents.high > parents.low, (parents.low + parents.high - 1) // 2, -1)
    cuts = np.concatenate([suggestions, middle[:, None]], axis=1)
    cuts[:, PREIMAGE][cuts[:, PREIMAGE] == cuts[:, THRESHOLD]] = -1
    box, kind, axis = np.nonzero(cuts >= 0)
    return box, axis, cuts[box, kind, axis], kind < suggestions.shape[1]


def _halve(step: Step, boxes: Ints, own: Floats, contends: Array) -> Ints:
    """Returns the old box of each new one."""
    layer, frame = step.layer, step.layer.frame
    parents = layer.sources.take(boxes)._replace(active=contends)
    before, _, _, suggestions = _tried(step, parents, True)
    box, axis, cut, is_suggested = _candidates(parents, suggestions)
    children, pairs, sides = parents.take(np.repeat(box, 2)), np.arange(len(box)), parents.high - parents.low + 1
    children.high[2 * pairs, axis], children.low[2 * pairs + 1, axis] = cut, cut + 1
    bounds, slopes, guide, inside = _tried(step, children, False)

    share, after = (cut - parents.low[box, axis] + 1) / sides[box, axis], _widths(bounds).reshape(-1, 2)
    gain = np.maximum(_widths(before)[box] - share * after[:, 0] - (1 - share) * after[:, 1], 0.0)
    sides = sides / (frame.high - frame.low + 1)
    halved = (sides / sides.max(axis=1, keepdims=True))[box, axis] * 2 * np.minimum(share, 1 - share)
    credit = _FOR_WIDTH * (own[box] + 1e-300) * np.where(is_suggested, 1.5 * np.maximum(halved, 0.5), halved)
    order = np.lexsort((-(gain + credit), box))
    best = order[np.flatnonzero(np.diff(box[order], prepend=-1))]

    old = layer.split(boxes, axis[best], cut[best])
    new, taken = np.flatnonzero(np.isin(old, boxes)), np.column_stack([2 * best, 2 * best + 1]).ravel()
    layer.actions[new[~inside[taken]]] = OUTSIDE
    found = np.isfinite(bounds[taken]).all(axis=1)
    new, taken = new[found], taken[found]
    layer.slopes[new], layer.bounds[new], layer.guide[new] = slopes[taken], bounds[taken], guide[taken]
    return old


def _pinned(layer: Layer, boxes: Ints, pins: Pins) -> tuple[Ints, Ints]:
    """Those of the boxes in which most of the flow arrives on one point of an axis, with that place."""
    if not (taken := np.isin(pins.target, boxes)).any():
        return boxes[:0], pins.place[:0]
    keys, flows = np.column_stack([pins.target[taken], pins.place[taken]]), pins.chance[taken]
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
    keys, flows = keys[order[starts]], np.add.reduceat(flows[order], starts)
    keys = keys[flows > _PINNED * layer.flow[keys[:, 0]]]
    keys = keys[np.diff(keys[:, :2], axis=0, prepend=-1).any(axis=1)]
    return keys[:, 0], keys[:, 1:]


def _isolate(layer: Layer, boxes: Ints, places: Ints) -> None:
    """Cut on both sides of each place, so that the states which are really reached get boxes of their own."""
    axis, first, last = places.T
    for k in np.unique(axis).tolist():
        for above, cuts in ((1, first - 1), (0, last)):
            rows = np.flatnonzero(
                (axis == k) & (layer.sources.low[boxes, k] <= cuts) & (cuts < layer.sources.high[boxes, k])
            )
            cut = boxes[rows]
            layer.split(cut, axis[rows], cuts[rows])
            boxes = boxes + np.searchsorted(cut, boxes, "right" if above else "left")
