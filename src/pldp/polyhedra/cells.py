"""Convex cells with open and closed faces, and how a plane splits one. No LP is needed.

Points are homogeneous, (u, 1), and a plane h divides them into h·x ≤ 0 and h·x > 0. A cell is held as the
vertices of its closure. Each of its inequalities has a bit: a vertex has the bits of those it lies on, and
the cell has the bits of those that are strict. So a cell may have any dimension, down to a point.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, offsets, runs
from pldp.base.jit import inner, kernel


class Cells(NamedTuple):
    start: Ints  # [n+1] cell i has the vertices start[i] to start[i+1] − 1
    vertices: Floats  # [V, D]
    tight: Ints  # [V, words]
    strict: Ints  # [n, words]

    def take(self, chosen: Array) -> "Cells":
        rows, _ = runs(self.start, chosen)
        sizes = self.start[chosen + 1] - self.start[chosen]
        return Cells(offsets(sizes), self.vertices.take(rows, 0), self.tight.take(rows, 0), self.strict.take(chosen, 0))

    def centres(self) -> Floats:
        return np.add.reduceat(self.vertices, self.start[:-1]) / np.diff(self.start)[:, None]

    def corners(self, cell: int) -> Floats:
        return self.vertices[self.start[cell] : self.start[cell + 1]]


def single_cell(vertices: Floats, incidence: Array, strict: Array) -> Cells:
    """One cell, from which vertex lies on which inequality, [V, m], and which are strict, [m]."""
    words = (len(strict) + 16 * (vertices.shape[1] - 1)) // 64 + 1  # With room for the cuts to come.

    def packed(bits: Array) -> Ints:
        padded = np.zeros((len(bits), 64 * words), dtype=bool)
        padded[:, : bits.shape[1]] = bits
        return np.packbits(padded, axis=1, bitorder="little").view(np.int64)

    return Cells(offsets([len(vertices)]), np.ascontiguousarray(vertices), packed(incidence), packed(strict[None]))


@inner
def has_bit(bits: Ints, row: int, bit: int) -> bool:
    return (bits[row, bit >> 6] >> (bit & 63)) & 1 == 1


@inner
def _forget_redundant(stack: Cells, cell: int) -> None:
    """Clear the bits of inequalities that others imply."""
    tight, first, last = stack.tight, stack.start[cell], stack.start[cell + 1]
    for bit in range(64 * tight.shape[1]):
        for other in range(64 * tight.shape[1]):
            inside, everywhere, other_everywhere = True, True, True
            for v in range(first, last):
                inside &= has_bit(tight, v, other) or not has_bit(tight, v, bit)
                everywhere &= has_bit(tight, v, bit)
                other_everywhere &= has_bit(tight, v, other)
            as_strict = has_bit(stack.strict, cell, other) or not has_bit(stack.strict, cell, bit)
            if everywhere or (other != bit and inside and as_strict and not other_everywhere):
                for v in range(first, last):
                    tight[v, bit >> 6] &= ~(1 << (bit & 63))
                break


@inner
def _free_bit(stack: Cells, cell: int) -> int:
    """A bit that no vertex of the cell has, or −1."""
    for attempt in range(2):
        for word in range(stack.tight.shape[1]):
            used = 0
            for v in range(stack.start[cell], stack.start[cell + 1]):
                used |= stack.tight[v, word]
            stack.strict[cell, word] &= used
            for bit in range(64):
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
    for word in range(source.tight.shape[1]):
        target.tight[place, word] = source.tight[v, word]


@inner
def copy_cell(source: Cells, cell: int, target: Cells, place: int) -> bool:
    """Write a cell as number `place` of the target, after the one before it. False if there is no room."""
    first, count = source.start[cell], source.start[cell + 1] - source.start[cell]
    if place >= len(target.strict) or target.start[place] + count > len(target.vertices):
        return False
    for n in range(count):
        _copy_vertex(source, first + n, target, target.start[place] + n)
    for word in range(source.strict.shape[1]):
        target.strict[place, word] = source.strict[cell, word]
    target.start[place + 1] = target.start[place] + count
    return True


@inner
def split(stack: Cells, cell: int, heights: Floats) -> bool:
    """Replace the top cell of a stack by its part above a plane, and push its part on and below the plane.

    `heights` are those of the vertices, exactly 0 for one on the plane. False if there is no room.
    """
    vertices, tight, first, last = stack.vertices, stack.tight, stack.start[cell], stack.start[cell + 1]
    bit = _free_bit(stack, cell)
    if bit < 0 or cell + 3 > len(stack.strict):
        return False
    end = last  # The cut's vertices go right after the cell, and the two parts after those.
    for u in range(first, last):
        if heights[u] == 0.0:
            tight[u, bit >> 6] |= 1 << (bit & 63)
        for v in range(first, last if heights[u] < 0.0 else first):
            if heights[v] > 0.0 and _is_edge(tight, first, last, u, v):
                if end == len(vertices):
                    return False
                along = heights[u] / (heights[u] - heights[v])
                for c in range(vertices.shape[1]):
                    vertices[end, c] = vertices[u, c] + along * (vertices[v, c] - vertices[u, c])
                for word in range(tight.shape[1]):
                    tight[end, word] = tight[u, word] & tight[v, word]
                tight[end, bit >> 6] |= 1 << (bit & 63)
                heights[end] = 0.0
                end += 1
    if end + 2 * (end - first) > len(vertices):
        return False
    place = end
    for part in range(2):
        for v in range(first, end):
            if heights[v] * (1 - 2 * part) >= 0.0:
                _copy_vertex(stack, v, stack, place)
                place += 1
        stack.start[cell + 1 + part] = first + place - end
    for n in range(place - end):
        _copy_vertex(stack, end + n, stack, first + n)
    for word in range(tight.shape[1]):
        stack.strict[cell + 1, word] = stack.strict[cell, word]
    stack.strict[cell, bit >> 6] |= 1 << (bit & 63)
    return True


@kernel
def ranges(cells: Cells, coefficients: Floats) -> tuple[Floats, Floats]:
    """The infimum and supremum of one affine function on each cell."""
    low, high = np.empty(len(cells.strict)), np.empty(len(cells.strict))
    for cell in range(len(low)):
        low[cell], high[cell] = np.inf, -np.inf
        for v in range(cells.start[cell], cells.start[cell + 1]):
            value = 0.0
            for c in range(coefficients.shape[1]):
                value += coefficients[cell, c] * cells.vertices[v, c]
            low[cell], high[cell] = min(low[cell], value), max(high[cell], value)
    return low, high
