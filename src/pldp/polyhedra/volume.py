"""The mean of a function over a cell, by a triangulation, with a bound on its error."""

import math
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints
from pldp.base.growth import doubled
from pldp.base.jit import kernel
from pldp.expressions.rationals import ONE, ZERO
from pldp.polyhedra.cells import Cells, has_bit
from pldp.polyhedra.planes import PlaneTable

_WORST_WEIGHTS = 2e-11
"""If rounded volumes may be off by more than this share in all, as in a thin strip, they are found exactly."""


def mean(cells: Cells, rows: Floats, free: Ints, table: PlaneTable) -> tuple[float, float]:
    """The mean of the function that has these rows on cells that make up a polyhedron, and a bound on its error.

    The coordinates `free` determine the others on the polyhedron, so volumes can be measured in those.
    """
    dimension = len(free)
    simplices = _simplices(cells, dimension).reshape(-1, dimension + 1)
    owner, points = np.searchsorted(cells.start, simplices[:, 0], side="right") - 1, cells.vertices[simplices]
    edges, blur = (points[:, 1:] - points[:, :1])[:, :, free], cells.blur[simplices].max(axis=1)
    volumes, longest = np.abs(np.linalg.det(edges)), np.linalg.norm(edges, axis=2).max(axis=1, initial=0.0)
    # Elimination is exact for edges that are moved a little more, and Hadamard's inequality bounds what that does.
    moved = math.sqrt(dimension) * (2 * blur + 8 * dimension * 2.0**dimension * ROUNDOFF * longest)
    doubt = float((dimension * moved * (longest + moved) ** max(dimension - 1, 0) + 1000 * ROUNDOFF * volumes).sum())
    if doubt < _WORST_WEIGHTS * volumes.sum():
        weights, doubt = volumes / math.fsum(volumes), 2.01 * doubt / volumes.sum()
    else:
        corners = np.vstack([cells.exact_corners(table, cell) for cell in range(len(rows))])[:, free][simplices]
        exact = np.array([_volume(simplex[1:] - simplex[0]) for simplex in corners], dtype=object)
        weights, doubt = (exact / exact.sum()).astype(np.float64), 0.0
    values, size = (rows[owner] * points.mean(axis=1)).sum(axis=1), float(np.abs(rows).sum(axis=1).max())
    rounding = float(blur.max()) + (2 * rows.shape[1] + 8) * ROUNDOFF
    return math.fsum(weights * values), float(doubt * np.ptp(values) + rounding * size)


def _volume(edges: Array) -> Any:
    rows, result = list(edges), ONE
    for column in range(len(rows)):
        place = next((n for n, row in enumerate(rows) if row[column]), None)
        if place is None:
            return ZERO
        pivot = rows.pop(place)
        rows, result = [row - pivot * (row[column] / pivot[column]) for row in rows], result * abs(pivot[column])
    return result


@kernel
def _simplices(cells: Cells, dimension: int) -> Ints:
    """The vertices of the simplices that make up those cells that have so many dimensions, end to end.

    A face is the union of the cones from its first vertex over its facets that miss that vertex. Following
    that down to a point gives the simplices of a triangulation.
    """
    result, made, bits = np.empty(8 * (dimension + 1), np.int64), 0, cells.walls.shape[1]
    depth_of = np.zeros(len(cells.vertices), np.int64)  # The deepest face on the path that holds each vertex.
    apex, cursor = np.empty(dimension + 1, np.int64), np.empty(dimension + 1, np.int64)
    for cell in range(len(cells.strict)):
        first, last = cells.start[cell], cells.start[cell + 1]
        depth, apex[0], cursor[0] = 0, first, 0
        while depth >= 0:
            if depth == dimension:
                if made == len(result):
                    result = doubled(result)
                for vertex in apex:
                    result[made], made = vertex, made + 1
            if depth == dimension or cursor[depth] == bits:
                depth -= 1
                continue
            bit, lowest = cursor[depth], -1
            cursor[depth] += 1
            for v in range(last - 1, first - 1, -1):
                depth_of[v] = min(depth_of[v], depth)
                if depth_of[v] == depth and has_bit(cells.tight, v, bit):
                    depth_of[v], lowest = depth + 1, v
            fresh = lowest > apex[depth]
            for earlier in range(bit if fresh else 0):
                same = True
                for v in range(first, last):
                    same &= depth_of[v] < depth or (depth_of[v] > depth) == has_bit(cells.tight, v, earlier)
                fresh &= not same
            if fresh:
                depth += 1
                apex[depth], cursor[depth] = lowest, 0
    return result[:made]
