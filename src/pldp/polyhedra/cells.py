"""Convex cells with open and closed faces, and how a plane splits one. No LP is needed.

Points are homogeneous, (u, 1), and a plane h divides them into h·x ≤ 0 and h·x > 0. A cell is held as the vertices of
its closure. Each of its inequalities, its *walls*, has a bit: a vertex has the bits of those it lies on, and the cell
has the bits of those that are strict. So a cell may have any dimension, down to a point. The bits are exact, and define
the true vertex. The rounded one is within its *vertex error* of that in every coordinate.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, offsets, runs
from pldp.base.budget import LIMIT
from pldp.base.jit import inner, kernel
from pldp.expressions.rationals import Rational, Row
from pldp.polyhedra.planes import Planes, PlaneTable


class Cells(NamedTuple):
    start: Ints  # [n+1] cell i has the vertices start[i] to start[i+1] − 1
    vertices: Floats  # [V, D]
    vertex_error: Floats  # [V]
    tight: Ints  # [V, words]
    strict: Ints  # [n, words]
    walls: Array  # int32 [n, bits] the place in `planes` of each bit's plane
    planes: Planes

    def take(self, chosen: Array) -> "Cells":
        rows, _ = runs(self.start, chosen)
        return Cells(
            start=offsets(self.start[chosen + 1] - self.start[chosen]),
            vertices=self.vertices.take(rows, 0),
            vertex_error=self.vertex_error.take(rows),
            tight=self.tight.take(rows, 0),
            strict=self.strict.take(chosen, 0),
            walls=self.walls.take(chosen, 0),
            planes=self.planes,
        )

    def widened(self, bits: int) -> "Cells":
        """The same cells with room for so many walls."""
        words = ((0, 0), (0, (bits + 63) // 64 - self.tight.shape[1]))
        walls = np.pad(self.walls, ((0, 0), (0, bits - self.walls.shape[1])))
        return self._replace(tight=np.pad(self.tight, words), strict=np.pad(self.strict, words), walls=walls)

    def corners(self, cell: int | np.integer) -> Floats:
        return self.vertices[self.start[cell] : self.start[cell + 1]]

    def walls_at(self, cell: int, vertex: int) -> list[int]:
        """The planes that a vertex lies on."""
        bits = int.from_bytes(self.tight[vertex].astype("<i8").tobytes(), "little")
        return [wall for bit, wall in enumerate(self.walls[cell].tolist()) if bits >> bit & 1]

    def exact_vertex(self, table: PlaneTable, cell: int, vertex: int) -> Row:
        key = self.planes.key
        rows = self.planes.rows
        return table.point([table.number_of(int(key[wall]), rows[wall]) for wall in self.walls_at(cell, vertex)])

    def exact_corners(self, table: PlaneTable, cell: int) -> Array:
        """The true vertices of a cell, as rationals."""
        points = (self.exact_vertex(table, cell, vertex) for vertex in range(self.start[cell], self.start[cell + 1]))
        return np.array([[Rational(entry, point[-1]) for entry in point] for point in points], dtype=object)


def single_cell(corners: Array, planes: Planes, incidence: Array, strict: Array) -> Cells:
    """One cell, from its exact vertices, its walls, which vertex lies on which, [V, m], and which are strict, [m]."""
    bits = len(strict) + 2 * corners.shape[1] + 2  # With room for the cuts to come.

    def packed(marks: Array) -> Ints:
        padded = np.zeros((len(marks), (bits + 63) // 64 * 64), dtype=bool)
        padded[:, : marks.shape[1]] = marks
        return np.packbits(padded, axis=1, bitorder="little").view(np.int64)

    return Cells(
        start=offsets([len(corners)]),
        vertices=np.array(corners, dtype=np.float64, order="C"),
        vertex_error=np.full(len(corners), ROUNDOFF),
        tight=packed(incidence),
        strict=packed(strict[None]),
        walls=np.arange(bits, dtype=np.int32)[None].copy(),
        planes=planes,
    )


@inner
def has_bit(bits: Ints, row: int, bit: int) -> bool:
    return (bits[row, bit >> 6] >> (bit & 63)) & 1 == 1


@inner
def _forget_redundant(stack: Cells, cell: int) -> None:
    """Clear the bits of inequalities that others imply. Those that hold a flat cell in its plane are kept."""
    tight = stack.tight
    first = stack.start[cell]
    last = stack.start[cell + 1]
    for bit in range(stack.walls.shape[1]):
        for other in range(stack.walls.shape[1]):
            inside = True
            other_everywhere = True
            for v in range(first, last):
                inside &= has_bit(tight, v, other) or not has_bit(tight, v, bit)
                other_everywhere &= has_bit(tight, v, other)
            as_strict = has_bit(stack.strict, cell, other) or not has_bit(stack.strict, cell, bit)
            if other != bit and inside and as_strict and not other_everywhere:
                for v in range(first, last):
                    tight[v, bit >> 6] &= ~(1 << (bit & 63))
                break


@inner
def free_bit(stack: Cells, cell: int) -> int:
    """A bit that no vertex of the cell has, or −1."""
    for attempt in range(2):
        for word in range(stack.tight.shape[1]):
            used = 0
            for v in range(stack.start[cell], stack.start[cell + 1]):
                used |= stack.tight[v, word]
            stack.strict[cell, word] &= used
            for bit in range(min(64, stack.walls.shape[1] - 64 * word)):
                if not (used >> bit) & 1:
                    return 64 * word + bit
        if attempt == 0:
            _forget_redundant(stack, cell)
    return -1


@inner
def _is_edge(tight: Ints, first: int, last: int, u: int, v: int) -> bool:
    """Two vertices form an edge if no third lies on every inequality that both do."""
    for w in range(first, last):
        if w != u and w != v:
            missing = 0
            for word in range(tight.shape[1]):
                missing |= tight[u, word] & tight[v, word] & ~tight[w, word]
            if missing == 0:
                return False
    return True


@inner
def face_is_open(stack: Cells, cell: int, heights: Floats) -> bool:
    """Whether the face whose vertices have height 0 lies on a strict inequality, and so outside the cell."""
    for word in range(stack.tight.shape[1]):
        common = stack.strict[cell, word]
        for v in range(stack.start[cell], stack.start[cell + 1]):
            if heights[v] == 0.0:
                common &= stack.tight[v, word]
        if common:
            return True
    return False


@inner
def _copy_vertex(source: Cells, v: int, target: Cells, place: int) -> None:
    for c in range(source.vertices.shape[1]):
        target.vertices[place, c] = source.vertices[v, c]
    target.vertex_error[place] = source.vertex_error[v]
    for word in range(source.tight.shape[1]):
        target.tight[place, word] = source.tight[v, word]


@inner
def _copy_walls(source: Cells, cell: int, target: Cells, place: int) -> None:
    for word in range(source.strict.shape[1]):
        target.strict[place, word] = source.strict[cell, word]
    for bit in range(source.walls.shape[1]):
        target.walls[place, bit] = source.walls[cell, bit]


@inner
def copy_cell(source: Cells, cell: int, target: Cells, place: int) -> bool:
    """Write a cell as number `place` of the target, after the one before it. False if there is no room."""
    first = source.start[cell]
    count = source.start[cell + 1] - source.start[cell]
    if place >= len(target.strict) or target.start[place] + count > len(target.vertices):
        return False
    for n in range(count):
        _copy_vertex(source, first + n, target, target.start[place] + n)
    _copy_walls(source, cell, target, place)
    target.start[place + 1] = target.start[place] + count
    return True


@inner
def cross_edges(stack: Cells, cell: int, bit: int, heights: Floats, doubt: float, meter: Ints) -> int:
    """Put the points where a plane crosses the top cell's edges after its vertices. Returns their end, or −1.

    The `heights` of the vertices have the true signs, and are within `doubt` of the true ones. A cell of many
    dimensions can have so many vertices that this takes minutes, so it gives up when the `meter` is stopped.
    """
    vertices = stack.vertices
    tight = stack.tight
    first = stack.start[cell]
    last = stack.start[cell + 1]
    end = last
    for u in range(first, last):
        if meter[LIMIT] < 0:
            return -1
        if heights[u] == 0.0:
            tight[u, bit >> 6] |= 1 << (bit & 63)
        for v in range(first, last if heights[u] < 0.0 else first):
            if heights[v] > 0.0 and _is_edge(tight, first, last, u, v):
                if end == len(vertices):
                    return -1
                along = heights[u] / (heights[u] - heights[v])
                length = 0.0
                for c in range(vertices.shape[1]):
                    vertices[end, c] = vertices[u, c] + along * (vertices[v, c] - vertices[u, c])
                    length = max(length, abs(vertices[v, c] - vertices[u, c]))
                slip = min(doubt / (heights[v] - heights[u]), 1.0) + 6 * ROUNDOFF
                stack.vertex_error[end] = (
                    max(stack.vertex_error[u], stack.vertex_error[v]) + length * slip + 2 * ROUNDOFF
                )
                for word in range(tight.shape[1]):
                    tight[end, word] = tight[u, word] & tight[v, word]
                tight[end, bit >> 6] |= 1 << (bit & 63)
                heights[end] = 0.0
                end += 1
    return end if end + 2 * (end - first) <= len(vertices) else -1


@inner
def split(stack: Cells, cell: int, bit: int, heights: Floats, end: int) -> None:
    """After `cross_edges`, replace the top cell by its part above the plane, and push its part on and below it."""
    first = stack.start[cell]
    place = end
    for part in range(2):
        for v in range(first, end):
            if heights[v] * (1 - 2 * part) >= 0.0:
                _copy_vertex(stack, v, stack, place)
                place += 1
        stack.start[cell + 1 + part] = first + place - end
    for n in range(place - end):
        _copy_vertex(stack, end + n, stack, first + n)
    _copy_walls(stack, cell, stack, cell + 1)
    stack.strict[cell, bit >> 6] |= 1 << (bit & 63)


@kernel
def ranges(cells: Cells, coefficients: Floats, outward: bool) -> tuple[Floats, Floats]:
    """The infimum and supremum of one affine function on each cell: about, or rounded `outward` so that they hold.

    That allows for the coefficients themselves having been rounded once.
    """
    low = np.empty(len(cells.strict))
    high = np.empty(len(cells.strict))
    size = coefficients.shape[1]
    for cell in range(len(low)):
        low[cell] = np.inf
        high[cell] = -np.inf
        slope = 0.0
        vertex_error = 0.0
        for v in range(cells.start[cell], cells.start[cell + 1]):
            value = 0.0
            for c in range(size):
                value += coefficients[cell, c] * cells.vertices[v, c]
            low[cell] = min(low[cell], value)
            high[cell] = max(high[cell], value)
            vertex_error = max(vertex_error, cells.vertex_error[v])
        if outward and np.isfinite(low[cell]):
            for c in range(size - 1):
                slope += abs(coefficients[cell, c])
            doubt = vertex_error * slope + (size + 3) * ROUNDOFF * (slope + abs(coefficients[cell, size - 1]))
            low[cell] = low[cell] - doubt
            high[cell] = high[cell] + doubt
    return low, high
