"""The extremes of a stored function, and of the difference between two, for a total that is bracketed.

Each result is on the safe side of the exact functions, and also of what a look-up reports for them.
"""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.checker import envelopes
from pldp.checker.claims import Interval, Tick
from pldp.checker.images import Met, met
from pldp.checker.outward import exact, moved
from pldp.checker.partitions import lookup_error
from pldp.checker.stored import StoredBoxes
from pldp.expressions.cells import Cell, extremes
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.pieces import View, minus
from pldp.expressions.rationals import Rational
from pldp.expressions.terms import Stored


def _inside(boxes: StoredBoxes, point: Ints, low: Ints, high: Ints) -> Met:
    found = met(boxes.forest, point, low, high)
    return Met._make(part[boxes.actions[found.box] != OUTSIDE] for part in found)


def _all_inside(boxes: StoredBoxes) -> Met:
    frame = boxes.frame
    return _inside(
        boxes, np.arange(frame.points), *(np.tile(end, (frame.points, 1)) for end in (frame.low, frame.high))
    )


def _top(slopes: Floats, offsets: Floats, where: Met) -> Rational:
    rises = np.maximum(slopes * (where.low >> 1), slopes * ((where.high + 1) >> 1))
    return exact((offsets + rises.sum(axis=1)).max())


def of_boxes(boxes: StoredBoxes) -> Interval:
    """The bottom of the lower planes and the top of the upper ones. A look-up's error covers the rounding here."""
    each = _all_inside(boxes)
    error = 2 * exact(boxes.lookup_error)
    slopes = boxes.slopes[each.box]
    bottom = -_top(-slopes, -boxes.lower[each.box], each)
    top = _top(slopes, boxes.upper[each.box], each)
    return Interval(bottom - error, top + error)


def between_boxes(upper: StoredBoxes, lower: StoredBoxes) -> Rational:
    """They must have the same frame."""
    each = _all_inside(upper)
    both = _inside(lower, each.query, each.low, each.high)
    above, below = each.box[both.query], both.box
    top = _top(upper.slopes[above] - lower.slopes[below], upper.upper[above] - lower.lower[below], both)
    return top + 3 * exact(upper.lookup_error + lower.lookup_error)


def extremes_of(domain: Cell, function: Stored, tick: Tick) -> Interval:
    """Of the exact function alone."""
    found = list[Rational]()
    for cell, row in View().pieces(function, domain):
        found += extremes(cell, row)
        tick(1)
    return Interval(min(found), max(found))


def of_partition(domain: Cell, function: Stored, tick: Tick) -> Interval:
    low, high = extremes_of(domain, function, tick)
    error = lookup_error(domain, function)
    return Interval(low - error, high + error)


def between_partitions(domain: Cell, upper: Stored, lower: Stored, tick: Tick) -> Rational:
    view = View()
    found = []
    for cell, above in view.pieces(upper, domain):
        found += [extremes(part, minus(above, below))[1] for part, below in view.pieces(lower, cell)]
        tick(1)
    return max(found) + lookup_error(domain, upper) + lookup_error(domain, lower)


def between_envelopes(upper: Floats, lower: Floats, mixtures: envelopes.Mixtures, tick: Tick) -> Rational:
    share = envelopes.lookup_rounding(upper.shape[1])
    return envelopes.excess(moved(upper, share), moved(lower, -share), np.zeros((1, upper.shape[1])), mixtures, tick)
