"""The mean of a function over a cell, by a triangulation, with a bound on its error."""

import math

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints
from pldp.base.growth import doubled
from pldp.base.jit import kernel
from pldp.expressions.rationals import ONE, ZERO, Rational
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
    owner = np.searchsorted(cells.start, simplices[:, 0], side="right") - 1
    points = cells.vertices[simplices]
    edges = (points[:, 1:] - points[:, :1])[:, :, free]
    vertex_error = cells.vertex_error[simplices].max(axis=1)
    volumes = np.abs(np.linalg.det(edges))
    longest = np.linalg.norm(edges, axis=2).max(axis=1, initial=0.0)
    # Elimination is exact for edges that are moved a little more, and Hadamard's inequality bounds what that does.
    moved = math.sqrt(dimension) * (2 * vertex_error + 8 * dimension * 2.0**dimension * ROUNDOFF * longest)
    doubt = float((dimension * moved * (longest + moved) ** max(dimension - 1, 0) + 1000 * ROUNDOFF * volumes).sum())
    if doubt < _WORST_WEIGHTS * volumes.sum():
        weights = volumes / math.fsum(volumes)
        doubt = 2.01 * doubt / volumes.sum()
    else:
        corners = np.vstack([cells.exact_corners(table, cell) for cell in range(len(rows))])[:, free][simplices]
        exact = np.array([_volume(simplex[1:] - simplex[0]) for simplex in corners], dtype=object)
        weights = (exact / exact.sum()).astype(np.float64)
        doubt = 0.0
    values = (rows[owner] * points.mean(axis=1)).sum(axis=1)
    size = float(np.abs(rows).sum(axis=1).max())
    rounding = float(vertex_error.max()) + (2 * rows.shape[1] + 8) * ROUNDOFF
    return math.fsum(weights * values), float(doubt * np.ptp(values) + rounding * size)


def _volume(edges: Array) -> Rational:
    rows = list(edges)
    result = ONE
    for column in range(len(rows)):
        place = next((n for n, row in enumerate(rows) if row[column]), None)
        if place is None:
            return ZERO
        pivot = rows.pop(place)
        rows = [row - pivot * (row[column] / pivot[column]) for row in rows]
        result = result * abs(pivot[column])
    return result


@kernel
def _simplices(cells: Cells, dimension: int) -> Ints:
    """The vertices of the simplices that make up those cells that have so many dimensions, end to end.

    A face is the union of the cones from its first vertex over its facets that miss that vertex. Following
    that down to a point gives the simplices of a triangulation.
    """
    result = np.empty(8 * (dimension + 1), np.int64)
    made = 0
    bits = cells.walls.shape[1]
    depth_of = np.zeros(len(cells.vertices), np.int64)  # The deepest face on the path that holds each vertex.
    apex = np.empty(dimension + 1, np.int64)
    cursor = np.empty(dimension + 1, np.int64)
    for cell in range(len(cells.strict)):
        first, last = cells.start[cell], cells.start[cell + 1]
        depth = 0
        apex[0] = first
        cursor[0] = 0
        while depth >= 0:
            if depth == dimension:
                if made == len(result):
                    result = doubled(result)
                for vertex in apex:
                    result[made] = vertex
                    made = made + 1
            if depth == dimension or cursor[depth] == bits:
                depth -= 1
                continue
            bit = cursor[depth]
            lowest = -1
            cursor[depth] += 1
            for v in range(last - 1, first - 1, -1):
                depth_of[v] = min(depth_of[v], depth)
                if depth_of[v] == depth and has_bit(cells.tight, v, bit):
                    depth_of[v] = depth + 1
                    lowest = v
            fresh = lowest > apex[depth]
            if fresh:
                for earlier in range(bit):
                    same = True
                    for v in range(first, last):
                        same &= depth_of[v] < depth or (depth_of[v] > depth) == has_bit(cells.tight, v, earlier)
                    fresh &= not same
            if fresh:
                depth += 1
                apex[depth] = lowest
                cursor[depth] = 0
    return result[:made]
