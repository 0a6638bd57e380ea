"""Volumes and centroids of cells."""

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.jit import inner, kernel
from pldp.polyhedra.cells import Cells, has_bit


@inner
def spanned(edges: Floats, count: int, dimension: int) -> float:
    """The volume of the parallelepiped on `dimension` of the first `count` rows, longest first. Spoils them."""
    volume = 1.0
    for _ in range(dimension):
        longest, square = 0, 0.0
        for n in range(count):
            length = 0.0
            for c in range(edges.shape[1]):
                length += edges[n, c] * edges[n, c]
            if length > square:
                longest, square = n, length
        if square == 0.0:
            return 0.0
        volume *= np.sqrt(square)
        for n in range(count):
            if n != longest:
                along = 0.0
                for c in range(edges.shape[1]):
                    along += edges[n, c] * edges[longest, c]
                for c in range(edges.shape[1]):
                    edges[n, c] -= along / square * edges[longest, c]
        for c in range(edges.shape[1]):
            edges[longest, c] = 0.0
    return volume


@kernel
def moments(cells: Cells, dimension: int) -> Floats:
    """For each cell, the integral of (u, 1) in `dimension` dimensions, up to one common factor.

    A face is the union of the cones from its first vertex over its facets that miss that vertex. Following
    that down to a point gives the simplices of a triangulation.
    """
    size, bits = cells.vertices.shape[1], 64 * cells.tight.shape[1]
    result = np.zeros((len(cells.strict), size))
    depth_of = np.zeros(len(cells.vertices), np.int64)  # The deepest face on the path that holds each vertex.
    apex, cursor = np.empty(dimension + 1, np.int64), np.empty(dimension + 1, np.int64)
    edges = np.empty((dimension, size))
    for cell in range(len(result)):
        first, last = cells.start[cell], cells.start[cell + 1]
        depth, apex[0], cursor[0] = 0, first, 0
        while depth >= 0:
            if depth == dimension:
                for n in range(dimension):
                    for c in range(size):
                        edges[n, c] = cells.vertices[apex[n + 1], c] - cells.vertices[first, c]
                share = spanned(edges, dimension, dimension) / (dimension + 1)
                for n in range(dimension + 1):
                    for c in range(size):
                        result[cell, c] += share * cells.vertices[apex[n], c]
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
    return result
