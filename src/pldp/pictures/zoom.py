"""Which part to show, when the action changes only near an edge of the states."""

import math

import numpy as np

from pldp.base.arrays import Floats
from pldp.representations.intervals import Segment
from pldp.representations.lines import Line

_NEAR = 0.1
"""Changes within this share of the whole range are too cramped to read without zooming."""
_SMALL = 0.02
"""So are those of a triangle that fit in a box of this area, where its side is 1."""
_NEAREST = 1e-6
"""A change that is nearer to the edge than this share is taken to be on it."""
_ROOM = 1.5
"""The picture reaches so many times as far as the changes."""


def window(line: Line, steps: list[list[Segment]]) -> tuple[float, float] | None:
    """A short stretch at one end of the line that holds all the thresholds of at least four steps in five."""
    low, high = float(line.cuts[0]), float(line.cuts[-1])
    changing = [parts for parts in steps if len(parts) > 1]
    if not changing:
        return None
    for end, sign, reaches in (
        (low, 1, [parts[-1].low - low for parts in changing]),
        (high, -1, [high - parts[0].high for parts in changing]),
    ):
        reach = (
            max(reaches) if max(reaches) <= _NEAR * (high - low) else sorted(reaches)[math.ceil(0.8 * len(reaches)) - 1]
        )
        if _NEAREST * (high - low) < reach <= _NEAR * (high - low):
            other = end + sign * _ROOM * reach
            return min(end, other), max(end, other)
    return None


def near_corners(count: int) -> Floats:
    """Points of the triangle, as three shares, that crowd towards its corners and edges."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.geomspace(_NEAREST, 0.5, count)] * 2))
    return np.vstack([np.roll(np.column_stack([1 - x - y, x, y]), corner, axis=1) for corner in range(3)])


def corner_box(points: Floats) -> tuple[int, Floats] | None:
    """If these points of the triangle are cramped: a corner, and limits on the other two shares that hold them."""
    if not len(points):
        return None
    reaches = points.max(axis=0)
    corner = int(reaches.argmax())
    sides = np.delete(reaches, corner)
    return (corner, np.minimum(_ROOM * sides, 1.0)) if 0 < sides.prod() <= _SMALL else None
