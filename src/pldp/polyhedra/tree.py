"""Binary space partitions: finding a point's cell, and cutting cells by the planes of a tree."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, ints
from pldp.base.budget import DONE, LIMIT, Stopped, current
from pldp.base.jit import inner, kernel, leaf
from pldp.polyhedra.cells import Cells, copy_cell, face_is_open, split

MOST_CELLS = 4_000_000
"""In any one partition, the intermediate ones of a backup included."""
_MOST_NUMBERS = 200_000_000
"""Coordinates of vertices in one partition. In many dimensions this limit comes first."""
_GREY = 1000.0
"""A vertex within so many tolerances of a plane, and not within one, is too near it to be called clearly off it."""


class Tree(NamedTuple):
    """A reference is a node's index, or ~i for leaf i. The root is node 0 if there is one, and else leaf 0.

    A node's children come after it.
    """

    planes: Floats  # [m, D] scaled so that the steepest slope is 1
    children: Ints  # [m, 2] where points go that are on or below the plane, and those above it

    @staticmethod
    def trivial(size: int) -> "Tree":
        return Tree(np.zeros((0, size)), np.zeros((0, 2), dtype=np.int64))

    @staticmethod
    def stumps(planes: Floats) -> "Tree":
        """One separate node for each plane, each with the leaves 0 and 1."""
        return Tree(np.ascontiguousarray(planes), np.tile(ints([~0, ~1]), (len(planes), 1)))

    @property
    def root(self) -> int:
        return 0 if len(self.planes) else ~0

    def extended(self, branches: "Tree", roots: Ints) -> "Tree":
        """This tree with each leaf i replaced by the part of `branches` under roots[i]."""
        shift = len(self.planes)
        roots = np.where(roots >= 0, roots + shift, roots)
        top = np.where(self.children >= 0, self.children, roots[np.maximum(~self.children, 0)])
        below = np.where(branches.children >= 0, branches.children + shift, branches.children)
        return Tree(np.concatenate([self.planes, branches.planes]), np.concatenate([top, below]))


class Grafted(NamedTuple):
    cells: Cells
    source: Ints  # [n] the cell that each was cut from
    target: Ints  # [n] the leaf of the tree that it fell in
    branches: Tree  # the cuts that were made; its leaves are the new cells
    roots: Ints  # for each old cell, its reference in `branches`


@inner
def descend(tree: Tree, node: int, point: Floats, tolerance: float) -> int:
    while node >= 0:
        height = 0.0
        for c in range(len(point)):
            height += tree.planes[node, c] * point[c]
        node = tree.children[node, 1 if height > tolerance else 0]
    return ~node


@kernel
def locate(tree: Tree, points: Floats, tolerance: float) -> Ints:
    """The leaf of each point. One within `tolerance` of a plane is on it."""
    leaves = np.empty(len(points), np.int64)
    for n in range(len(points)):
        leaves[n] = descend(tree, 0 if len(tree.planes) else ~0, points[n], tolerance)
    return leaves


@inner
def _side(stack: Cells, cell: int, plane: Floats, flat: float, tolerance: float, heights: Floats) -> int:
    """0 if the cell is on or below the plane, 1 if above, and 2 if both. Then it fills in `heights`.

    A plane no higher than `flat` anywhere on the cell contains it, however small its slope.
    """
    low, high, slope = np.inf, -np.inf, 0.0
    for v in range(stack.start[cell], stack.start[cell + 1]):
        height = 0.0
        for c in range(len(plane)):
            height += plane[c] * stack.vertices[v, c]
        heights[v], low, high = height, min(low, height), max(high, height)
    for c in range(len(plane) - 1):
        slope = max(slope, abs(plane[c]))
    near, grey = tolerance * slope, False
    if high <= 1.01 * near or (high <= flat and low >= -flat):
        return 0
    if low > 1.01 * near:
        return 1
    for v in range(stack.start[cell], stack.start[cell + 1]):
        grey |= 1.01 * near < heights[v] < _GREY * near
    for v in range(stack.start[cell], stack.start[cell + 1]):
        if grey:  # Much of an edge may be within the tolerance, so cut exactly where `locate` will.
            heights[v] -= near
        if abs(heights[v]) <= (0.01 if grey else 1.01) * near:
            heights[v] = 0.0
    if low >= (0.99 if grey else -1.01) * near and face_is_open(stack, cell, heights):
        return 1
    for c in range(len(plane)):
        plane[c] /= slope
    return 2


class _Stack(NamedTuple):
    cells: Cells
    node: Ints  # where in the tree each waiting cell stands
    slot: Ints  # the entry of the new `children`, flattened, that is to refer to it, or −1 for the root
    heights: Floats
    plane: Floats


@leaf
def _graft(
    cells: Cells,
    tree: Tree,
    roots: Ints,
    maps: Floats,
    which: Ints,
    tolerance: float,
    stack: _Stack,
    out: Grafted,
    meter: Ints,
) -> int:
    """Fill in `out`. Returns the number of new cells, or −1 if there is no room."""
    zero = len(roots) * 0  # Not a literal, for which Numba would compile each callee a second time.
    size, plane, made, nodes = len(stack.plane), stack.plane, zero, 0
    for cell in range(len(roots)):
        if meter[DONE] > meter[LIMIT] or not copy_cell(cells, cell, stack.cells, zero):
            return -1
        m, mass = which[cell], 0.0 if which[cell] >= 0 else 1.0
        for v in range(cells.start[cell], cells.start[cell + 1] if m >= 0 else 0):
            probability = 0.0
            for c in range(size):
                probability += maps[m, size - 1, c] * cells.vertices[v, c]
            mass = max(mass, probability)
        top, stack.node[0], stack.slot[0] = zero, roots[cell] if mass > 0.0 else ~0, -1
        while top >= 0:
            node, slot, side = stack.node[top], stack.slot[top], 0
            while node >= 0:
                for c in range(size):
                    plane[c] = tree.planes[node, c] if m < 0 else 0.0
                for r in range(size if m >= 0 else 0):
                    for c in range(size):
                        plane[c] += tree.planes[node, r] * maps[m, r, c]
                side = _side(stack.cells, top, plane, tolerance * mass, tolerance, stack.heights)
                meter[DONE] += 8 * size * (stack.cells.start[top + 1] - stack.cells.start[top] + size)
                if side == 2:
                    break
                node = tree.children[node, side]
            if side == 2:
                if (
                    nodes == len(out.branches.planes)
                    or meter[DONE] > meter[LIMIT]
                    or not split(stack.cells, top, stack.heights)
                ):
                    return -1
                for c in range(size):
                    out.branches.planes[nodes, c] = plane[c]
                stack.node[top], stack.slot[top] = tree.children[node, 1], 2 * nodes + 1
                stack.node[top + 1], stack.slot[top + 1] = tree.children[node, 0], 2 * nodes
                reference, nodes, top = nodes, nodes + 1, top + 1
            else:
                if not copy_cell(stack.cells, top, out.cells, made):
                    return -1
                out.source[made], out.target[made] = cell, ~node
                reference, made, top = ~made, made + 1, top - 1
            if slot < 0:
                out.roots[cell] = reference
            else:
                out.branches.children[slot >> 1, slot & 1] = reference
    return made


def _room(count: int, vertices: int, like: Cells) -> Cells:
    size, words = like.vertices.shape[1], like.tight.shape[1]
    start = np.empty(count + 1, dtype=np.int64)
    start[0] = 0
    return Cells(
        start, np.empty((vertices, size)), np.empty((vertices, words), np.int64), np.empty((count, words), np.int64)
    )


def graft(
    cells: Cells, tree: Tree, roots: Ints, tolerance: float, maps: Floats | None = None, which: Ints | None = None
) -> Grafted:
    """Cut each cell i by the planes under roots[i], pulled back through the matrix maps[which[i]] if given."""
    size, old = cells.vertices.shape[1], len(roots)
    if maps is None or which is None:
        maps, which = np.zeros((0, size, size)), np.full(old, -1, dtype=np.int64)
    budget, corners, depth = current(), len(cells.vertices) // old + 2 * size, 512
    # A cell's plane and function are held a few times over while trees are joined.
    each = 8 * (corners * (size + cells.tight.shape[1]) + 4 * size + 16)
    most = int(min(MOST_CELLS, max(budget.room, 0) / each + 64))
    count = min(4 * (old + len(tree.planes)) + 1024, most)
    while True:
        vertices = min(count * corners, _MOST_NUMBERS // size)
        waiting = _room(depth, min(4 * depth * corners, _MOST_NUMBERS // size), cells)
        stack = _Stack(
            waiting,
            np.empty(depth, np.int64),
            np.empty(depth, np.int64),
            np.empty(len(waiting.vertices)),
            np.empty(size),
        )
        branches = Tree(np.empty((count, size)), np.empty((count, 2), np.int64))
        out = Grafted(
            _room(count, vertices, cells),
            np.empty(count, np.int64),
            np.empty(count, np.int64),
            branches,
            np.empty(old, np.int64),
        )
        made = budget.run(_graft, cells, tree, roots, maps, which, tolerance, stack, out)
        if made >= 0:
            break
        if count == most:
            raise Stopped("cell limit" if most == MOST_CELLS else "memory limit")
        count, depth = min(4 * count, most), 2 * depth
        del out, branches, stack, waiting
    end = out.cells.start[made]
    lengths = made + 1, end, end, made, made, made, made - old, made - old
    for array, length in zip((*out.cells, out.source, out.target, *branches), lengths, strict=True):
        array.resize((length, *array.shape[1:]), refcheck=False)  # A slice would keep the whole buffer alive.
    budget.hold(out.cells.vertices, out.cells.vertices.nbytes + out.cells.tight.nbytes + 8 * made * (4 * size + 16))
    return out


def conjunction(planes: Floats, strict: Array) -> Tree:
    """The tree whose leaf 0 is where every h·x ≤ 0, or < 0 if strict, and whose leaf 1 is the rest."""
    onward = np.append(np.arange(1, len(planes)), ~0)[: len(planes)]
    children = np.column_stack([np.where(strict, ~1, onward), np.where(strict, onward, ~1)])
    return Tree(np.ascontiguousarray(np.where(strict[:, None], -planes, planes)), ints(children))


@kernel
def _join_equal(children: Ints) -> None:
    """Replace each reference to a node by a leaf, where all that lies under the node is that leaf."""
    for node in range(len(children) - 1, -1, -1):
        for side in range(2):
            child = children[node, side]
            if child >= 0 and children[child, 0] == children[child, 1]:
                children[node, side] = children[child, 0]


def labelled(tree: Tree, labels: Ints) -> Tree:
    """The tree with leaf i renamed labels[i], and no node whose leaves all have one name, but for the root."""
    if not len(tree.planes):
        return Tree(np.zeros((1, tree.planes.shape[1])), np.full((1, 2), ~labels[0], dtype=np.int64))
    children = np.where(tree.children >= 0, tree.children, ~labels[np.maximum(~tree.children, 0)])
    _join_equal(children)
    keep = children[:, 0] != children[:, 1]
    keep[0] = True
    place, children = np.cumsum(keep) - 1, children[keep]
    return Tree(tree.planes[keep], np.where(children >= 0, place[np.maximum(children, 0)], children))
