"""The plane that is assumed for the next value on the image of a box. A certificate on boxes is made of these.

There is one for each box, action and outcome, so a file would be tens of times larger if it held them. They are defined
instead, from four things that it does hold: the boxes' `slopes`, `guide`, `jump_weight` and `steepest`. How an engine
chooses those four is its own affair, and may change. This definition belongs to the format, and may not.

Let g be the function slopes · x + guide on the boxes that the image meets. Along each axis, let m be the mean of g's
slope over the image, and s the slope of its least-squares plane, which also counts its jumps. The assumed slope is

    m + jump_weight · (s − m),   held within ± max(steepest, |m|),

and the plane has the same mean as g. The slope is just m if the boxes do not fill the image, or if that is at most
8 positions wide.
"""

from pldp.base.arrays import Floats, Ints
from pldp.base.jit import inlined
from pldp.engines.boxes.images import Ahead, BoxImage

_SLOPE, _MOMENT, _PLACE, _SCALE, _WIDTH, _MIDDLE = range(6)


@inlined
def _overlap(ahead: Ahead, ends: Ints, box: int, k: int) -> tuple[int, int]:
    return max(ahead.low[box, k], ends[0, k]), min(ahead.high[box, k], ends[1, k])


@inlined
def _fit(ahead: Ahead, image: BoxImage, targets: Ints, shares: Floats, first: int, end: int) -> None:
    """The mean of the targets' slopes, moved towards the least-squares slope, which also counts their jumps."""
    axes = len(image.centre)
    ends = image.ends
    sums = image.sums
    plane = image.plane
    for k in range(axes):
        sums[_SLOPE, k] = sums[_MOMENT, k] = sums[_PLACE, k] = 0.0
        sums[_SCALE, k] = 1 / (ends[1, k] - ends[0, k] + 1)
    volume = mean = 0.0
    for entry in range(first, end):
        box = targets[entry]
        share = 1.0
        value = ahead.guide[targets[entry]]
        for k in range(axes):
            low, high = _overlap(ahead, ends, box, k)
            sums[_WIDTH, k] = (high - low + 1) * sums[_SCALE, k]
            sums[_MIDDLE, k] = (low + high - ends[0, k] - ends[1, k]) * sums[_SCALE, k]
            share = share * sums[_WIDTH, k]
            value = value + ahead.slopes[box, k] * (low + high) * 0.25
        share = max(share, 1e-30)
        shares[entry] = share
        volume = volume + share
        mean = mean + share * value
        for k in range(axes):
            slope = share * ahead.slopes[box, k]
            sums[_SLOPE, k] += slope
            sums[_PLACE, k] += share * sums[_MIDDLE, k]
            sums[_MOMENT, k] += 12 * share * value * sums[_MIDDLE, k] * sums[_SCALE, k] + slope * sums[_WIDTH, k] ** 2
    if abs(volume - 1) > 1e-6:
        for entry in range(first, end):
            shares[entry] /= volume
    plane[axes] = mean = mean / volume
    for k in range(axes):
        plane[k] = sums[_SLOPE, k] / volume
        if volume > 1 - 1e-6 and ends[1, k] > ends[0, k] + 8:
            squares = (sums[_MOMENT, k] - 12 * mean * sums[_PLACE, k] * sums[_SCALE, k]) / volume
            steepest = max(ahead.steepest[k], abs(plane[k]))
            plane[k] = min(max(plane[k] + ahead.jump_weight * (squares - plane[k]), -steepest), steepest)
        plane[axes] -= plane[k] * (ends[0, k] + ends[1, k] + sums[_PLACE, k] / sums[_SCALE, k] / volume) * 0.25


@inlined
def fit_plane(
    ahead: Ahead, image: BoxImage, targets: Ints, shares: Floats, beyond: Floats, first: int, end: int
) -> None:
    """Choose the plane to assume, and write by how much each target's slopes exceed it, at least and at most."""
    axes = len(image.centre)
    plane = image.plane
    if end == first + 1:
        for k in range(axes):
            plane[k] = ahead.slopes[targets[first], k]
        plane[axes] = ahead.guide[targets[first]]
        shares[first] = 1.0
        beyond[first, 0] = beyond[first, 1] = -plane[axes]
        return
    _fit(ahead, image, targets, shares, first, end)
    for entry in range(first, end):
        centre = -plane[axes]
        spread = 0.0
        for k in range(axes):
            low, high = _overlap(ahead, image.ends, targets[entry], k)
            low = low >> 1
            high = (high + 1) >> 1
            excess = (ahead.slopes[targets[entry], k] - plane[k]) * 0.5
            centre = centre + excess * (low + high)
            spread = spread + abs(excess) * (high - low)
        beyond[entry, 0] = centre - spread
        beyond[entry, 1] = centre + spread


@inlined
def plane_top(image: BoxImage) -> float:
    """The most that the assumed plane reaches on the image."""
    top = image.plane[len(image.centre)]
    for k in range(len(image.centre)):
        top += max(image.plane[k] * (image.ends[0, k] >> 1), image.plane[k] * ((image.ends[1, k] + 1) >> 1))
    return top
