"""Cutting cells by the planes of a tree, exactly, which is all that overlays and operators need."""

import ctypes
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.budget import DONE, LIMIT, Stopped, current
from pldp.base.jit import inner, leaf
from pldp.polyhedra.cells import Cells, copy_cell, cross_edges, free_bit, split
from pldp.polyhedra.planes import Planes, PlaneTable
from pldp.polyhedra.predicates import BOTH, ExactWorkspace, Oracle, sharpen, side_of
from pldp.polyhedra.tree import Tree

MOST_CELLS = 4_000_000
"""In any one partition, the intermediate ones of a backup included."""
_MOST_NUMBERS = 200_000_000
"""Coordinates of vertices in one partition. In many dimensions this limit comes first."""
_OUTPUT_FULL = -1
_STACK_FULL = -2
_WALLS_FULL = -3
_USUAL_GROWTH = 12
"""Room is first made for this many times the cells and planes that go in. What is not used is given back."""

_WORK_OF_A_CALL = 150_000
"""What Python spends on a graft, however small."""


class Maps(NamedTuple):
    """Matrices on homogeneous points, which take the domain into itself."""

    matrices: Floats  # [m, D, D]
    error: Floats  # [m] bounds the sum of the errors in any row
    number: Ints  # [m] in the table; 0 for one that is zero on its whole cell

    @staticmethod
    def of(exact: Array, table: PlaneTable) -> "Maps":
        matrices = np.array(exact, dtype=np.float64, order="C")
        numbers = [table.map_number(matrix) if any(matrix[-1]) else 0 for matrix in exact]
        return Maps(matrices, 2 * ROUNDOFF * np.abs(matrices).sum(axis=2).max(axis=1), ints(numbers))

    def take(self, chosen: Ints) -> "Maps":
        return Maps(self.matrices[chosen], self.error[chosen], self.number[chosen])

    def rounding(self, terms: int) -> float:
        """What a function of size 1 that is pulled back can be off by, as part of a sum of so many terms."""
        return float(((terms + 2) * ROUNDOFF * np.abs(self.matrices).sum(axis=2).max(axis=1) + self.error).max())


class Grafted(NamedTuple):
    cells: Cells  # their planes are those of the old cells, followed by those of the branches
    source: Ints  # [n] the cell that each was cut from
    target: Ints  # [n] the leaf of the tree that it fell in
    branches: Ints  # [cuts, 2] the children of the cuts that were made; the leaves are the new cells
    roots: Ints  # for each old cell, its reference in `branches`


class _Stack(NamedTuple):
    cells: Cells
    node: Ints  # where in the tree each waiting cell stands
    slot: Ints  # the entry of `branches`, flattened, that is to refer to it, or −1 for the root


@inner
def _pull_back(planes: Planes, node: int, maps: Maps, m: int, target: Planes, place: int) -> None:
    """Write a plane as it is seen from before map m, or as it is if m is −1."""
    rows = target.rows
    size = planes.rows.shape[1]
    for c in range(size):
        rows[place, c] = planes.rows[node, c] if m < 0 else 0.0
    target.error[place] = planes.error[node]
    target.key[place] = planes.key[node]
    if m < 0:
        return
    terms = weight = slope = 0.0
    for r in range(size):
        weight += abs(planes.rows[node, r])
        for c in range(size):
            product = planes.rows[node, r] * maps.matrices[m, r, c]
            rows[place, c] += product
            terms += abs(product)
    # The tree is settled, so each of its coefficients has been rounded just once.
    error = 1.001 * ((size + 3) * ROUNDOFF * terms + weight * maps.error[m]) + 1e-290
    for c in range(size - 1):
        slope = max(slope, abs(rows[place, c]))
    scale = 1.0 / max(slope, error)
    for c in range(size):
        rows[place, c] *= scale
    target.error[place] = error * scale
    target.key[place] = planes.key[node] + maps.number[m]


@inner
def _cut(stack: Cells, top: int, plane: int, doubt: float, workspace: ExactWorkspace) -> int:
    """Split the top cell by the plane whose heights are in the workspace. Returns 0, or what there is no room in."""
    bit = free_bit(stack, top)
    if bit < 0:
        return _WALLS_FULL
    stack.walls[top, bit] = plane
    end = cross_edges(stack, top, bit, workspace.heights, doubt, workspace.meter)
    if end < 0 or top + 3 > len(stack.strict):
        return _STACK_FULL
    for vertex in range(stack.start[top + 1], end):
        if workspace.meter[LIMIT] < 0:
            return _STACK_FULL
        sharpen(stack, top, vertex, workspace)
    split(stack, top, bit, workspace.heights, end)
    return 0


@leaf
def _graft(
    cells: Cells,
    planes: Planes,
    children: Ints,
    roots: Ints,
    maps: Maps,
    which: Ints,
    stack: _Stack,
    workspace: ExactWorkspace,
    out: Grafted,
) -> int:
    """Fill in `out`. Returns the number of new cells, or what there is no room in."""
    zero = len(roots) * 0  # Not a literal, for which Numba would compile each callee a second time.
    size = cells.vertices.shape[1]
    meter = workspace.meter
    made = zero
    cuts = 0
    known = len(cells.planes.key)
    for cell in range(len(roots)):
        if not copy_cell(cells, cell, stack.cells, zero):
            return _STACK_FULL
        m = which[cell]
        top = zero
        stack.node[0] = roots[cell] if m < 0 or maps.number[m] else ~0
        stack.slot[0] = -1
        while top >= 0:
            if meter[DONE] > meter[LIMIT] or cuts == len(out.branches):
                return _OUTPUT_FULL
            node = stack.node[top]
            slot = stack.slot[top]
            side = 0
            doubt = 0.0
            while node >= 0:
                _pull_back(planes, node, maps, m, stack.cells.planes, known + cuts)
                side, doubt = side_of(stack.cells, top, known + cuts, workspace)
                meter[DONE] += 8 * size * (stack.cells.start[top + 1] - stack.cells.start[top] + size)
                if side == BOTH:
                    break
                node = children[node, side]
            if side == BOTH:
                full = _cut(stack.cells, top, known + cuts, doubt, workspace)
                if full:
                    return full
                stack.node[top] = children[node, 1]
                stack.slot[top] = 2 * cuts + 1
                stack.node[top + 1] = children[node, 0]
                stack.slot[top + 1] = 2 * cuts
                reference = cuts
                cuts = cuts + 1
                top = top + 1
            else:
                if not copy_cell(stack.cells, top, out.cells, made):
                    return _OUTPUT_FULL
                out.source[made] = cell
                out.target[made] = ~node
                reference = ~made
                made = made + 1
                top = top - 1
            if slot < 0:
                out.roots[cell] = reference
            else:
                out.branches[slot >> 1, slot & 1] = reference
    return made


def _room(count: int, vertices: int, like: Cells, planes: Planes) -> Cells:
    start = np.empty(count + 1, dtype=np.int64)
    words = like.tight.shape[1]
    start[0] = 0
    return Cells(
        start=start,
        vertices=np.empty((vertices, like.vertices.shape[1])),
        vertex_error=np.empty(vertices),
        tight=np.empty((vertices, words), np.int64),
        strict=np.empty((count, words), np.int64),
        walls=np.empty((count, like.walls.shape[1]), np.int32),
        planes=planes,
    )


def _attempt(
    cells: Cells, tree: Tree, roots: Ints, maps: Maps, which: Ints, count: int, corners: int, depth: int, meter: Ints
) -> tuple[int, Grafted]:
    """With room for `count` cells, and for `depth` on the stack, of about so many `corners`."""
    known, size = cells.planes.rows.shape
    bits = cells.walls.shape[1]
    table = tree.table
    planes = Planes(np.empty((known + count, size)), np.empty(known + count), np.empty(known + count, np.int64))
    for new, old in zip(planes, cells.planes, strict=True):
        new[:known] = old
    waiting = _room(depth, min(4 * depth * corners, _MOST_NUMBERS // size), cells, planes)
    out = Grafted(
        cells=_room(count, min(count * corners, _MOST_NUMBERS // size), cells, planes),
        source=np.empty(count, np.int64),
        target=np.empty(count, np.int64),
        branches=np.empty((count, 2), np.int64),
        roots=np.empty(len(roots), np.int64),
    )
    oracle = Oracle(table, waiting, meter)
    memo = table.memo
    callback = oracle.callback()
    workspace = ExactWorkspace(
        oracle=ctypes.c_void_p.from_buffer(callback).value or 0,
        memo=memo,
        question=np.empty(memo.shape[1] - 1, np.int64),
        heights=np.empty(len(waiting.vertices)),
        system=np.empty((bits, size + bits)),
        walls=np.empty(bits, np.int64),
        meter=meter,
    )
    stack = _Stack(waiting, np.empty(depth, np.int64), np.empty(depth, np.int64))
    made = _graft(cells, tree.planes, tree.children, roots, maps, which, stack, workspace, out)
    if oracle.failure:
        raise oracle.failure
    return made, out


def graft(
    cells: Cells, table: PlaneTable, tree: Tree, roots: Ints, maps: Maps | None = None, which: Ints | None = None
) -> Grafted:
    """Cut each cell i by the planes under roots[i], pulled back through the map which[i] if there are maps."""
    size = cells.vertices.shape[1]
    old = len(roots)
    budget = current()
    budget.add_work(_WORK_OF_A_CALL)
    if maps is not None or tree.table is not table:
        tree = tree.settled(table)
    if maps is None or which is None:
        maps = Maps(np.zeros((0, size, size)), np.zeros(0), np.zeros(0, np.int64))
        which = np.full(old, -1, np.int64)
    corners = len(cells.vertices) // old + 2 * size
    depth = 64
    besides = 8 * (4 * size + 16) + 4 * cells.walls.shape[1]  # A plane and a function are held a few times over.
    most = int(min(MOST_CELLS, max(budget.room, 0) / (8 * corners * (size + 1 + cells.tight.shape[1]) + besides) + 64))
    count = min(_USUAL_GROWTH * (old + len(tree)) + 64, most)
    while True:
        made, out = budget.run(_attempt, cells, tree, roots, maps, which, count, corners, depth)
        if made >= 0:
            break
        del out
        if made == _WALLS_FULL:
            cells = cells.widened(cells.walls.shape[1] * 3 // 2)
        elif made == _STACK_FULL and 4 * depth * corners < _MOST_NUMBERS // size:
            depth *= 4
        elif made == _OUTPUT_FULL and count < most:
            count = min(4 * count, most)
        else:
            raise Stopped("memory limit" if count == most < MOST_CELLS else "cell limit")
    new = out.cells
    cuts = made - old
    for length, arrays in (
        (int(new.start[made]), (new.vertices, new.vertex_error, new.tight)),
        (made + 1, (new.start,)),
        (made, (new.strict, new.walls, out.source, out.target)),
        (cuts, (out.branches,)),
        (len(cells.planes.key) + cuts, new.planes),
    ):
        for array in arrays:
            array.resize((length, *array.shape[1:]), refcheck=False)  # A slice would keep the whole buffer alive.
    budget.hold(new.vertices, new.vertices.nbytes + new.vertex_error.nbytes + new.tight.nbytes + made * besides)
    return out
