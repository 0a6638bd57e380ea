"""Convex cells with open and closed faces, in whole numbers of any length. Nothing here is rounded."""

from collections.abc import Iterator, Sequence
from operator import mul
from typing import Any, NamedTuple

from pldp.checker.claims import Refused
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, reduced, whole_numbers
from pldp.expressions.terms import Inequality

_FAR = 10**120
"""Beyond every domain."""


class Cell(NamedTuple):
    """The vertices of a cell's closure, as multiples of (x, 1). Each inequality that bounds it has a bit."""

    vertices: list[Row]
    tight: list[int]  # for each vertex, the inequalities that it lies on
    strict: int  # those whose planes are not part of the cell
    bits: int  # how many have been given out


def dot(left: Row, right: Row) -> Any:
    return sum(map(mul, left, right))


def split(cell: Cell, plane: Row) -> tuple[Cell | None, Cell | None]:
    """The cell's parts on or below, and above, a plane of whole numbers. An empty part is None."""
    heights = [sum(map(mul, plane, vertex)) for vertex in cell.vertices]
    if max(heights) <= 0:
        return cell, None
    if min(heights) > 0:
        return None, cell
    bit, tight, face = 1 << cell.bits, cell.tight, cell.strict
    below, above, on = ([n for n, h in enumerate(heights) if (h > 0) - (h < 0) == sign] for sign in (-1, 1, 0))
    for n in on:
        face &= tight[n]
    if not below and face:  # It only touches the plane, in a face that it does not have.
        return None, cell
    vertices, marks = [cell.vertices[n] for n in on], [tight[n] | bit for n in on]
    for u in below:
        for v in above:
            common = tight[u] & tight[v]
            if sum(common & bits == common for bits in tight) == 2:  # No third vertex is on all that both are: an edge.
                pairs = zip(cell.vertices[u], cell.vertices[v], strict=True)
                vertices.append(reduced([heights[v] * a - heights[u] * b for a, b in pairs]))
                marks.append(common | bit)
    lower, upper = (
        Cell([cell.vertices[n] for n in side] + vertices, [tight[n] for n in side] + marks, strict, cell.bits + 1)
        for side, strict in ((below, cell.strict), (above, cell.strict | bit))
    )
    return lower, upper


def within(cell: Cell | None, inequalities: Sequence[Inequality]) -> Cell | None:
    for row, strict in inequalities:
        if cell is not None:
            cell = split(cell, whole_numbers([-entry for entry in row] if strict else row))[strict]
    return cell


def simplex(corners: list[Row]) -> Cell:
    return Cell(corners, [((1 << len(corners)) - 1) ^ (1 << n) for n in range(len(corners))], 0, len(corners))


def polyhedron(inequalities: Sequence[Inequality], variables: int) -> Cell:
    """It is cut out of a vast simplex, none of whose faces may be left."""
    corners = [
        (*(_FAR * (3 * variables * (n == axis) - 1) for axis in range(variables)), 1) for n in range(variables + 1)
    ]
    cell = within(simplex(corners), inequalities)
    if cell is None or any(bits & ((1 << len(corners)) - 1) for bits in cell.tight):
        raise Refused("the model's domain is empty or unbounded")
    return cell


def extremes(cell: Cell, row: Row) -> tuple[Any, Any]:
    """The infimum and the supremum of an affine function."""
    values = [sum(map(mul, row, vertex)) / vertex[-1] for vertex in cell.vertices]
    return min(values), max(values)


def mean(region: Cell, pieces: Iterator[tuple[Cell, Row]]) -> Any:
    """Of a function on a region, given its pieces there. Volumes are measured in coordinates that fix the others."""
    free = _eliminated(_edges(region.vertices))[0]
    total = volume = ZERO
    for cell, row in pieces:
        for vertices in _simplices(cell, frozenset(range(len(cell.vertices))), len(free)):
            size = _eliminated([[edge[column] for column in free] for edge in _edges(vertices)])[1]
            total += size * sum(dot(row, vertex) / vertex[-1] for vertex in vertices) / len(vertices)
            volume += size
    return total / volume


def _edges(vertices: list[Row]) -> list[list[Any]]:
    points = [[Rational(entry, vertex[-1]) for entry in vertex] for vertex in vertices]
    return [[a - b for a, b in zip(point, points[0], strict=True)] for point in points[1:]]


def _eliminated(rows: list[list[Any]]) -> tuple[list[int], Any]:
    """The columns that have pivots, and the size of the pivots' product."""
    columns, product = list[int](), ONE
    for column in range(len(rows[0]) if rows else 0):
        if pivot := next((row for row in rows if row[column]), None):
            rows = [[a - b * row[column] / pivot[column] for a, b in zip(row, pivot, strict=True)] for row in rows]
            columns, product = [*columns, column], product * abs(pivot[column])
    return columns, product


def _simplices(cell: Cell, face: frozenset[int], dimension: int) -> Iterator[list[Row]]:
    """A face is the union of the cones from one vertex over the facets that miss it. One that is too flat has none."""
    apex = min(face)
    if dimension == 0:
        yield [cell.vertices[apex]]
        return
    facets = {frozenset(n for n in face if cell.tight[n] >> bit & 1) for bit in range(cell.bits)}
    for facet in facets:
        if facet and apex not in facet:
            yield from ([cell.vertices[apex], *rest] for rest in _simplices(cell, facet, dimension - 1))
