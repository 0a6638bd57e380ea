"""Cutting cells where two rounded functions cross.

Their minimum is continuous there, so the plane need not be the exact one. It is rounded further, so that the same
crossing in two cells gives one plane and no sliver. What that loses is measured.
"""

import math

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.base.jit import inner, kernel
from pldp.polyhedra.cells import ranges
from pldp.polyhedra.mesh import Mesh, Refined
from pldp.polyhedra.planes import Planes
from pldp.polyhedra.tree import Tree

TIE = 2.0**-43
"""Two functions this close, relative to their size, are equal."""
_GRID = 2.0**44
"""A plane's coefficients are multiples of one over this, unless they are plain fractions."""
_PLAIN_DENOMINATOR = 10_000
_COMMON_DENOMINATOR = 1_000_000


def cut_where_crossing(mesh: Mesh, mine: Floats, theirs: Floats, ties: bool) -> tuple[Refined, float]:
    """Target 1 marks where the first function is higher. Also, by how much the function marked may not be the least."""
    with np.errstate(invalid="ignore"):
        excess = mine - theirs
    roots, planes, loss = _crossings(mine, theirs, excess, *ranges(mesh.cells, excess, True), ties)
    return mesh.refine(Tree.stumps(Planes.literal(planes), mesh.domain.chart.table), roots), loss


@inner
def _denominator(value: float, slack: float) -> int:
    """That of a plain fraction within `slack` of the value, by continued fractions, or 0."""
    before = 0.0
    last = 1.0
    rest = value - math.floor(value)
    while abs(value * last - np.rint(value * last)) > slack * last:
        if rest * _PLAIN_DENOMINATOR < 1.0:
            return 0
        before, last, rest = last, math.floor(1 / rest) * last + before, 1 / rest - math.floor(1 / rest)
        if last > _PLAIN_DENOMINATOR:
            return 0
    return int(last)


@inner
def _round_plane(excess: Floats, slope: float, slack: float, plane: Floats) -> float:
    """Write the plane that stands for excess = 0, and return how far the excess can be from 0 on it."""
    common = 1
    for c in range(len(plane)):
        denominator = _denominator(excess[c] / slope * common, slack / slope / len(plane) * common)
        common = common * denominator if common * denominator <= _COMMON_DENOMINATOR else 0
    grid = float(common) if common else _GRID
    unit = 1.0
    loss = 0.0
    while unit < grid:
        unit *= 2
    for c in range(len(plane)):
        whole = np.rint(excess[c] / slope * grid)
        plane[c] = whole / unit
        loss += abs(whole / grid * slope - excess[c]) + 4 * ROUNDOFF * abs(excess[c])
    return loss


@kernel
def _crossings(
    mine: Floats, theirs: Floats, excess: Floats, low: Floats, high: Floats, ties: bool
) -> tuple[Ints, Floats, float]:
    """For each cell a leaf, or the number of the plane to cut it by; those planes; and the loss."""
    size = mine.shape[1]
    roots = np.empty(len(mine), np.int64)
    planes = np.empty(mine.shape)
    count = 0
    loss = 0.0
    for cell in range(len(mine)):
        tie = slope = 0.0
        for c in range(size):
            tie += TIE * (abs(mine[cell, c]) + abs(theirs[cell, c]))
            slope = max(slope, abs(excess[cell, c]) if c < size - 1 else 0.0)
        if tie == np.inf:
            roots[cell] = ~1 if mine[cell, size - 1] > theirs[cell, size - 1] else ~0
        elif high[cell] <= tie:
            roots[cell] = ~0
            loss = max(loss, high[cell])
        elif low[cell] > (tie if ties and slope > 0.0 else -tie):
            roots[cell] = ~1
            loss = max(loss, -low[cell])
        else:
            roots[cell] = count
            loss = max(loss, _round_plane(excess[cell], slope, tie, planes[count]))
            count += 1
    return roots, planes[:count], loss
