"""For merging: the best plane to part a group of cells that no one affine function fits."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.growth import doubled
from pldp.base.jit import inner, kernel
from pldp.polyhedra.cells import Cells

_TOO_SMALL = 1e3
"""In a group that is only so many tolerances across, floating point cannot tell which planes a cell touches."""


class Contacts(NamedTuple):
    """The planes that each cell touches, and how much the function changes across each."""

    start: Ints  # [n+1]
    node: Ints  # twice the first node with that plane, plus the side that the cell is on
    change: Floats


@inner
def _dot(left: Floats, i: int, right: Floats, j: int) -> float:
    total = 0.0
    for c in range(left.shape[1]):
        total += left[i, c] * right[j, c]
    return total


@inner
def _descend(planes: Floats, children: Ints, node: int, point: Floats, tolerance: float) -> int:
    """The leaf of a point, as far as floating point can tell."""
    while node >= 0:
        height = 0.0
        for c in range(len(point)):
            height += planes[node, c] * point[c]
        node = children[node, 1 if height > tolerance else 0]
    return ~node


@inner
def _spanned(edges: Floats, count: int, dimension: int) -> float:
    """The volume of the parallelepiped on `dimension` of the first `count` rows, longest first. Spoils them."""
    volume = 1.0
    for _ in range(dimension):
        longest = 0
        square = 0.0
        for n in range(count):
            length = 0.0
            for c in range(edges.shape[1]):
                length += edges[n, c] * edges[n, c]
            if length > square:
                longest = n
                square = length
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
def find_contacts(
    cells: Cells,
    values: Floats,
    planes: Floats,
    children: Ints,
    twin: Ints,
    chosen: Ints,
    lowest_node: int,
    tolerance: float,
    meter: Ints,
) -> Contacts:
    """The contacts of the chosen leaves with the planes above them from `lowest_node` on.

    `twin` gives for each node the first with the same plane.
    """
    count = len(cells.strict)
    size = values.shape[1]
    above = np.full(len(planes), -1, np.int64)
    leaf_above = np.full(count, -1, np.int64)
    for slot in range(2 * lowest_node, 2 * len(planes)):
        child = children[slot >> 1, slot & 1]
        if child >= 0:
            above[child] = slot
        else:
            leaf_above[~child] = slot
    start = np.zeros(count + 1, np.int64)
    slots = np.empty(count + 8, np.int64)
    changes = np.empty(count + 8)
    centre = np.empty(size)
    for cell in range(count):
        first = cells.start[cell]
        last = cells.start[cell + 1]
        made = start[cell]
        slot = leaf_above[cell] if chosen[cell] and meter[DONE] <= meter[LIMIT] else -1
        while slot >= 0:
            node = slot >> 1
            touching = 0
            for c in range(size):
                centre[c] = 0.0
            for v in range(first, last):
                if abs(_dot(planes, node, cells.vertices, v)) <= 2 * tolerance:
                    touching += 1
                    for c in range(size):
                        centre[c] += cells.vertices[v, c]
            meter[DONE] += 8 * size * (last - first)
            if touching:
                for c in range(size):
                    centre[c] /= touching
                other = _descend(planes, children, children[node, 1 - (slot & 1)], centre, tolerance)
                change = 0.0
                for v in range(first, last):  # A jump, or a kink that the cell's own extent makes count.
                    change = max(
                        change, abs(_dot(values, cell, cells.vertices, v) - _dot(values, other, cells.vertices, v))
                    )
                if made == len(slots):
                    slots = doubled(slots)
                    changes = doubled(changes)
                slots[made] = 2 * twin[node] + (slot & 1)
                changes[made] = change
                made += 1
            slot = above[node]
        start[cell + 1] = made
    return Contacts(start, slots, changes)


@inner
def _spread(cells: Cells, members: Ints, moments: Floats) -> None:
    """The mean of x xᵀ over one vertex of each cell. Its last row is the mean of x."""
    for r in range(len(moments)):
        for c in range(len(moments)):
            moments[r, c] = 0.0
    step = 1 + len(members) // 256
    for cell in members[::step]:
        v = cells.start[cell] + cell % (cells.start[cell + 1] - cells.start[cell])
        for r in range(len(moments)):
            for c in range(len(moments)):
                moments[r, c] += cells.vertices[v, r] * cells.vertices[v, c] / ((len(members) - 1) // step + 1)


@inner
def _centrality(planes: Floats, node: int, moments: Floats) -> float:
    """1 for a plane through the middle of the cells, and less toward their rim. It keeps the tree shallow."""
    mean = _dot(planes, node, moments, len(moments) - 1)
    square = 1e-30
    for r in range(len(moments)):
        square += planes[node, r] * _dot(planes, node, moments, r)
    return max(1 - mean * mean / abs(square), 0.1) ** 2


@kernel
def choose_cuts(
    cells: Cells,
    source: Ints,
    contacts: Contacts,
    planes: Floats,
    order: Ints,
    start: Ints,
    wanted: Ints,
    tolerance: float,
    meter: Ints,
) -> Ints:
    """For each wanted group, the node whose plane has the largest change times area inside it, or −1.

    The cells are parts of those in `source`. A plane is inside a group if cells touch it from both sides.
    """
    size = planes.shape[1]
    largest = 0
    for cell in range(len(source)):
        largest = max(largest, cells.start[cell + 1] - cells.start[cell])
    cuts = np.full(len(wanted), -1, np.int64)
    edges = np.empty((largest, size))
    moments = np.empty((size, size))
    scores = np.empty(2 * len(planes))
    seen = np.full(2 * len(planes), -1, np.int64)
    for n in range(len(wanted)):
        if meter[DONE] > meter[LIMIT]:
            break
        best = -1.0
        members = order[start[wanted[n]] : start[wanted[n] + 1]]
        _spread(cells, members, moments)
        for cell in members:
            if meter[DONE] > meter[LIMIT]:
                break
            for k in range(contacts.start[source[cell]], contacts.start[source[cell] + 1]):
                slot = contacts.node[k]
                touching = 0
                origin = 0
                for v in range(cells.start[cell], cells.start[cell + 1]):
                    if abs(_dot(planes, slot >> 1, cells.vertices, v)) <= 2 * tolerance:
                        origin = origin if touching else v
                        for c in range(size):
                            edges[touching, c] = cells.vertices[v, c] - cells.vertices[origin, c]
                        touching += 1
                meter[DONE] += 64 * size * size
                if touching:
                    if seen[slot] != n:
                        seen[slot] = n
                        scores[slot] = 0.0
                    scores[slot] += contacts.change[k] * (_spanned(edges, touching, size - 2) + 1e-12)
                    score = scores[slot] + scores[slot ^ 1] if seen[slot ^ 1] == n else -1.0
                    if score > best and (score := score * _centrality(planes, slot >> 1, moments)) > best:
                        best = score
                        cuts[n] = slot >> 1
    return cuts


@kernel
def middle_cuts(
    cells: Cells, source: Ints, parents: Ints, order: Ints, start: Ints, wanted: Ints, cuts: Ints, tolerance: float
) -> None:
    """Give each group that has no cut, or is too small to have a good one, the node that parts its middle two cells.

    `parents` has the node above each node, and from its end backward the node above each leaf.
    """
    for n in range(len(wanted)):
        members = order[start[wanted[n]] : start[wanted[n] + 1]]
        extent = 0.0
        for cell in members[: len(members) if cuts[n] >= 0 else 0]:
            for c in range(cells.vertices.shape[1]):
                origin = cells.vertices[cells.start[members[0]], c]
                for v in range(cells.start[cell], cells.start[cell + 1]):
                    extent = max(extent, abs(cells.vertices[v, c] - origin))
            if extent > _TOO_SMALL * tolerance:
                break
        if extent > _TOO_SMALL * tolerance:
            continue
        cuts[n] = -1
        for step in range(len(members) - 1):
            place = (len(members) // 2 - 1 + step) % (len(members) - 1)
            if source[members[place]] != source[members[place + 1]]:
                one = parents[~source[members[place]]]
                other = parents[~source[members[place + 1]]]
                while one != other:
                    one, other = min(one, other), parents[max(one, other)]
                cuts[n] = one
                break
