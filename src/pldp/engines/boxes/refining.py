"""Splitting boxes in two. Several splits are tried for each, and the one that narrows its bounds most is taken."""

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import current
from pldp.engines.boxes.backups import LOWER, UPPER, back_up
from pldp.engines.boxes.layer import Layer, in_parts
from pldp.engines.boxes.local_errors import LocalErrors, Pins
from pldp.engines.boxes.splits import PREIMAGE, THRESHOLD, suggested
from pldp.engines.boxes.steps import Step
from pldp.engines.boxes.transitions import Sources
from pldp.expressions.operations import OUTSIDE

_FOR_WIDTH = 0.1
"""Halving the widest side is credited with this share of what the box adds to the gap, since it often takes several
splits before any shows a gain. A suggested split is credited with about as much."""
_PINNED = 0.5
"""The share of a box's occupancy that makes a pin worth a box of its own."""


def _tried(step: Step, sources: Sources, suggest: bool) -> list[Array]:
    """For some boxes: their bounds, slopes and guide, and the splits to try or else whether they are inside."""
    ahead = step.ahead
    later = step.later.bounds
    finder = step.finder

    def job(whole: slice) -> list[tuple[Array, ...]]:
        found = list[tuple[Array, ...]]()
        some = sources.take(whole)
        for transitions, part in in_parts(finder.some(some, ahead)):
            worth = back_up(transitions, some.take(part), None, later, finder.discount, step.steepest)
            splits = (
                suggested(finder.tape, some.take(part), ahead, later, transitions, worth)
                if suggest
                else transitions.inside
            )
            found.append((worth.bounds, worth.fit, worth.guide, splits))
        return found

    parts = [found for part in current().map(job, finder.parts(sources)) for found in part]
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _widths(bounds: Floats) -> Floats:
    return np.maximum(bounds[:, UPPER] - bounds[:, LOWER], 0.0)


def refine(step: Step, boxes: Ints, local_errors: LocalErrors, pins: Pins) -> None:
    """Split the boxes, which must be in order, and more than one position wide. `pins` carry their occupancy."""
    if len(boxes):
        pinned, places = _pinned(step.layer, boxes, pins)
        if len(boxes := np.setdiff1d(boxes, pinned)):
            pinned = np.searchsorted(_halve(step, boxes, local_errors.own[boxes], local_errors.contends[boxes]), pinned)
        _isolate(step.layer, pinned, places)


def _candidates(parents: Sources, suggestions: Ints) -> tuple[Ints, Ints, Ints, Array]:
    """For each split to try: its box, axis and position, and whether it is a suggestion rather than a halving."""
    middle = np.where(parents.high > parents.low, (parents.low + parents.high - 1) // 2, -1)
    splits = np.concatenate([suggestions, middle[:, None]], axis=1)
    splits[:, PREIMAGE][splits[:, PREIMAGE] == splits[:, THRESHOLD]] = -1
    box, kind, axis = np.nonzero(splits >= 0)
    return box, axis, splits[box, kind, axis], kind < suggestions.shape[1]


def _halve(step: Step, boxes: Ints, own: Floats, contends: Array) -> Ints:
    """Returns the old box of each new one."""
    layer = step.layer
    frame = step.layer.frame
    parents = layer.sources.take(boxes)._replace(active=contends)
    before, _, _, suggestions = _tried(step, parents, True)
    box, axis, split, is_suggested = _candidates(parents, suggestions)
    children = parents.take(np.repeat(box, 2))
    pairs = np.arange(len(box))
    sides = parents.high - parents.low + 1
    children.high[2 * pairs, axis] = split
    children.low[2 * pairs + 1, axis] = split + 1
    bounds, slopes, guide, inside = _tried(step, children, False)

    share = (split - parents.low[box, axis] + 1) / sides[box, axis]
    after = _widths(bounds).reshape(-1, 2)
    improvement = np.maximum(_widths(before)[box] - share * after[:, 0] - (1 - share) * after[:, 1], 0.0)
    sides = sides / (frame.high - frame.low + 1)
    halved = (sides / sides.max(axis=1, keepdims=True))[box, axis] * 2 * np.minimum(share, 1 - share)
    credit = _FOR_WIDTH * (own[box] + 1e-300) * np.where(is_suggested, 1.5 * np.maximum(halved, 0.5), halved)
    order = np.lexsort((-(improvement + credit), box))
    best = order[np.flatnonzero(np.diff(box[order], prepend=-1))]

    old = layer.split(boxes, axis[best], split[best])
    new = np.flatnonzero(np.isin(old, boxes))
    taken = np.column_stack([2 * best, 2 * best + 1]).ravel()
    layer.actions[new[~inside[taken]]] = OUTSIDE
    found = np.isfinite(bounds[taken]).all(axis=1)
    new = new[found]
    taken = taken[found]
    layer.slopes[new] = slopes[taken]
    layer.bounds[new] = bounds[taken]
    layer.guide[new] = guide[taken]
    return old


def _pinned(layer: Layer, boxes: Ints, pins: Pins) -> tuple[Ints, Ints]:
    """Those of the boxes in which most of the occupancy arrives on one point of an axis, with that place."""
    if not (taken := np.isin(pins.target, boxes)).any():
        return boxes[:0], pins.place[:0]
    keys = np.column_stack([pins.target[taken], pins.place[taken]])
    occupancies = pins.chance[taken]
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
    keys = keys[order[starts]]
    occupancies = np.add.reduceat(occupancies[order], starts)
    keys = keys[occupancies > _PINNED * layer.occupancy[keys[:, 0]]]
    keys = keys[np.diff(keys[:, :2], axis=0, prepend=-1).any(axis=1)]
    return keys[:, 0], keys[:, 1:]


def _isolate(layer: Layer, boxes: Ints, places: Ints) -> None:
    """Split on both sides of each place, so that the states which are really reached get boxes of their own."""
    axis, first, last = places.T
    for k in np.unique(axis).tolist():
        for above, splits in ((1, first - 1), (0, last)):
            rows = np.flatnonzero(
                (axis == k) & (layer.sources.low[boxes, k] <= splits) & (splits < layer.sources.high[boxes, k])
            )
            split = boxes[rows]
            layer.split(split, axis[rows], splits[rows])
            boxes = boxes + np.searchsorted(split, boxes, "right" if above else "left")
