"""On which side of a plane a vertex lies, and where a vertex is: in floating point if that is sure, and else exactly.

Kernels cannot work with numbers of any length, so they put those questions to Python, through an `Oracle`.
"""

import ctypes
import operator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner
from pldp.polyhedra.cells import Cells, face_is_open, has_bit
from pldp.polyhedra.planes import LITERAL, MAP_BITS, PlaneTable

BELOW, ABOVE, BOTH = range(3)
"""Where a cell is. Below includes on the plane."""
_NUMBER, _SIGN, _PLACE = range(3)
"""The questions: a plane's number in the table, its sign at a vertex, and the vertex's coordinates."""
_SHARP = 1e-14
"""For each dimension, the error past which a vertex is solved for from its walls."""
_LARGEST_VERTEX_ERROR = 1e-11
"""The error past which that is done exactly."""
_QUESTION_WORK = 20_000
_CALLBACK = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)


class ExactWorkspace(NamedTuple):
    """What the predicates work with. The plane in question is always one of the stack's `planes`."""

    oracle: int  # the address of `Oracle.answer`
    memo: Ints  # each row is a question that was asked, and last its answer
    question: Ints
    heights: Floats  # [the stack's vertices]
    system: Floats  # [bits, D + bits]
    walls: Ints  # [bits]
    meter: Ints


_WORK_OF_AN_ANSWER = 10_000


class Oracle:
    """Answers a kernel's questions about the cells on its stack. It must be kept alive while the kernel runs."""

    def __init__(self, table: PlaneTable, stack: Cells, meter: Ints) -> None:
        self._table = table
        self._stack = stack
        self._meter = meter
        self.failure: BaseException | None = None

    def callback(self) -> Any:
        return _CALLBACK(self._answer)

    def _answer(self, question: int, cell: int, vertex: int, plane: int) -> int:
        table = self._table
        stack = self._stack
        self._meter[DONE] += _WORK_OF_AN_ANSWER
        try:
            if question == _NUMBER:
                return table.number_of(int(stack.planes.key[plane]), stack.planes.rows[plane])
            point = stack.exact_vertex(table, cell, vertex)
            if question == _SIGN:
                height = sum(map(operator.mul, table.exact[plane], point))
                return (height > 0) - (height < 0)
            stack.vertices[vertex] = [int(entry) / int(point[-1]) for entry in point]
            stack.vertex_error[vertex] = ROUNDOFF
        except BaseException as error:  # It cannot pass through the kernel, which is told to stop instead.
            self.failure = error
            self._meter[LIMIT] = -1
        return 0


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, question: Any, cell: Any, vertex: Any, plane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(*[types.int64] * 5), generate


@inner
def _remembered(workspace: ExactWorkspace, kind: int, cell: int, vertex: int, plane: int) -> int:
    """The answer to `workspace.question`, which is asked only if the memo does not have it."""
    memo = workspace.memo
    question = workspace.question
    row = 0
    for entry in question:
        row = (row ^ (row >> 31) ^ entry) * 0x2545F4914F6CDD1D
    row = (row >> 40) & (len(memo) - 1)
    known = True
    for n in range(len(question)):
        known &= memo[row, n] == question[n]
    if not known:
        answer = _call(workspace.oracle, kind, cell, vertex, plane)
        if workspace.meter[LIMIT] < 0:
            return answer
        for n in range(len(question)):
            memo[row, n] = question[n]
        memo[row, len(question)] = answer
    return memo[row, len(question)]


@inner
def _number(stack: Cells, plane: int, workspace: ExactWorkspace) -> int:
    """A plane's number in the table. Its key becomes that."""
    key = stack.planes.key[plane]
    number = stack.planes.key[plane] >> MAP_BITS
    if key == LITERAL:
        number = _call(workspace.oracle, _NUMBER, 0, 0, plane)
    elif key != number << MAP_BITS:
        for n in range(len(workspace.question)):
            workspace.question[n] = -1 if n else key
        number = _remembered(
            workspace, _NUMBER + 0 * plane, 0 * plane, 0 * plane, plane
        )  # Literals would compile it anew.
    stack.planes.key[plane] = number << MAP_BITS
    return number


@inner
def _walls_at(stack: Cells, cell: int, vertex: int, workspace: ExactWorkspace) -> int:
    """List the planes that a vertex lies on in `workspace.walls`, and return how many there are."""
    count = 0
    for bit in range(stack.walls.shape[1]):
        if has_bit(stack.tight, vertex, bit):
            workspace.walls[count] = stack.walls[cell, bit]
            count = count + 1
    return count


@inner
def _exact_sign(stack: Cells, cell: int, vertex: int, plane: int, workspace: ExactWorkspace) -> int:
    planes = stack.planes
    walls = workspace.walls
    count = _walls_at(stack, cell, vertex, workspace)
    for wall in walls[:count]:  # Most often the plane is a wall of the vertex, met again.
        same = planes.key[wall] == planes.key[plane]
        if planes.key[plane] == LITERAL:
            for c in range(planes.rows.shape[1]):
                same &= planes.rows[wall, c] == planes.rows[plane, c]
        if same:
            return 0
    number = _number(stack, plane, workspace)
    for n in range(count):
        walls[n] = _number(stack, walls[n], workspace) >> 1
        if number == 0 or walls[n] == number >> 1:
            return 0
    workspace.meter[DONE] += _QUESTION_WORK // 100
    if count >= len(workspace.question):
        return _call(workspace.oracle, _SIGN, cell, vertex, number)
    for n in range(len(workspace.question)):
        workspace.question[n] = number if n == 0 else walls[n - 1] if n <= count else 0
    return _remembered(workspace, _SIGN + 0 * plane, cell, vertex, number)


@inner
def side_of(stack: Cells, cell: int, plane: int, workspace: ExactWorkspace) -> tuple[int, float]:
    """BELOW, ABOVE or BOTH, exactly. The vertices' heights are left in the workspace, and are within the second
    result."""
    rows = stack.planes.rows
    heights = workspace.heights
    size = stack.vertices.shape[1]
    slope = 0.0
    low = np.inf
    high = -np.inf
    worst = 0.0
    for c in range(size - 1):
        slope += abs(rows[plane, c])
    error = stack.planes.error[plane] + (size + 1) * ROUNDOFF * (slope + abs(rows[plane, size - 1])) + 1e-300
    for v in range(stack.start[cell], stack.start[cell + 1]):
        height = 0.0
        doubt = 1.001 * (error + slope * stack.vertex_error[v])
        for c in range(size):
            height += rows[plane, c] * stack.vertices[v, c]
        if abs(height) <= doubt:
            sign = _exact_sign(stack, cell, v, plane, workspace)
            height = sign * max(sign * height, 1e-300)
        heights[v] = height
        low = min(low, height)
        high = max(high, height)
        worst = max(worst, doubt)
    if high <= 0.0:
        return BELOW, worst
    return ABOVE if low > 0.0 or (low == 0.0 and face_is_open(stack, cell, heights)) else BOTH, worst


@inner
def _invert(stack: Cells, count: int, workspace: ExactWorkspace) -> bool:
    """Leave about a left inverse of the listed walls' slopes in `workspace.system`, after its first D columns."""
    system = workspace.system
    size = stack.vertices.shape[1]
    for r in range(count):
        for c in range(size + count):
            system[r, c] = stack.planes.rows[workspace.walls[r], c] if c < size else 1.0 * (c - size == r)
    for column in range(size - 1):
        best = column
        for r in range(column + 1, count):
            best = r if abs(system[r, column]) > abs(system[best, column]) else best
        if best >= count or not abs(system[best, column]) > 1e-20:
            return False
        scale = 1.0 / system[best, column]
        for c in range(size + count):
            system[best, c], system[column, c] = system[column, c], system[best, c] * scale
        for r in range(count):
            factor = system[r, column] if r != column else 0.0
            if factor != 0.0:
                for c in range(size + count):
                    system[r, c] -= factor * system[column, c]
    return True


@inner
def _solved_error(stack: Cells, count: int, workspace: ExactWorkspace) -> float:
    """A bound on the distance from the point in column D − 1 of the system, negated, to where the walls truly meet.

    With R the inverse, A the slopes and r the walls' heights at the point, it is ‖R r‖ / (1 − ‖I − R A‖).
    """
    system = workspace.system
    rows = stack.planes.rows
    last = stack.vertices.shape[1] - 1
    residual = 0.0
    rounding = (last + count + 2) * ROUNDOFF
    for r in range(last):
        moved = missed = 0.0
        for n in range(count):
            wall = workspace.walls[n]
            weight = abs(system[r, last + 1 + n])
            height = rows[wall, last]
            terms = abs(rows[wall, last])
            slope = 0.0
            for c in range(last):
                height -= rows[wall, c] * system[c, last]
                terms = terms + abs(rows[wall, c] * system[c, last])
                slope = slope + abs(rows[wall, c])
            moved += weight * (abs(height) + (last + 2) * ROUNDOFF * terms + stack.planes.error[wall])
            missed += weight * rounding * slope
        for c in range(last):
            entry = -1.0 * (c == r)
            for n in range(count):
                entry += system[r, last + 1 + n] * rows[workspace.walls[n], c]
            missed += abs(entry)
        if not missed < 0.01:
            return np.inf
        residual = max(residual, moved)
    return 1.02 * residual


@inner
def sharpen(stack: Cells, cell: int, vertex: int, workspace: ExactWorkspace) -> None:
    """Keep a new vertex's error small. Placing each between two earlier ones would at least double it every time."""
    last = stack.vertices.shape[1] - 1
    if stack.vertex_error[vertex] <= _SHARP * last:
        return
    count = _walls_at(stack, cell, vertex, workspace)
    vertex_error = _solved_error(stack, count, workspace) if _invert(stack, count, workspace) else np.inf
    if vertex_error < stack.vertex_error[vertex]:
        stack.vertex_error[vertex] = vertex_error
        for c in range(last):
            stack.vertices[vertex, c] = min(max(0.0 - workspace.system[c, last], 0.0), 1.0)
    if not stack.vertex_error[vertex] <= _LARGEST_VERTEX_ERROR:
        workspace.meter[DONE] += _QUESTION_WORK + _call(workspace.oracle, _PLACE, cell, vertex, 0)
