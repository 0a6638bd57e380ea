"""Convex cells with open and closed faces, in whole numbers of any length. Nothing here is rounded."""

from collections.abc import Collection, Iterator, Sequence
from operator import mul
from typing import NamedTuple, cast

from pldp.base.errors import ModelError
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, reduced, total_of, whole_between, whole_numbers
from pldp.expressions.terms import Inequality

_FAR = 10**120
"""Beyond every domain."""


class Cell(NamedTuple):
    """The vertices of a cell's closure, as multiples of (x, 1). Each inequality that bounds it has a bit."""

    vertices: list[Row]
    tight: list[int]  # for each vertex, the inequalities that it lies on
    strict: int  # those whose planes are not part of the cell
    bits: int  # how many have been given out


def dot(left: Row, right: Row) -> Rational:
    return sum(map(mul, left, right))


def split(cell: Cell, plane: Row) -> tuple[Cell | None, Cell | None]:
    """The cell's parts on or below, and above, a plane of whole numbers. An empty part is None."""
    heights = [sum(map(mul, plane, vertex)) for vertex in cell.vertices]
    if max(heights) <= 0:
        return cell, None
    if min(heights) > 0:
        return None, cell
    bit = 1 << cell.bits
    tight = cell.tight
    face = cell.strict
    below, above, on = ([n for n, h in enumerate(heights) if (h > 0) - (h < 0) == sign] for sign in (-1, 1, 0))
    for n in on:
        face &= tight[n]
    if not below and face:  # It only touches the plane, in a face that it does not have.
        return None, cell
    vertices = [cell.vertices[n] for n in on]
    marks = [tight[n] | bit for n in on]
    for u in below:
        for v in above:
            common = tight[u] & tight[v]
            # An edge lies on all but one of a vertex's planes, and no third vertex is on all of those.
            if common.bit_count() >= len(plane) - 2 and sum(common & bits == common for bits in tight) == 2:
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


def simplex(corners: Sequence[tuple[int | Rational, ...]]) -> Cell:
    """If it is flat, the planes that it lies in have bits too."""
    bits = len(corners[0])
    return Cell(cast(list[Row], corners), [((1 << bits) - 1) ^ (1 << n) for n in range(len(corners))], 0, bits)


def polyhedron(inequalities: Sequence[Inequality], variables: int) -> Cell:
    """It is cut out of a vast simplex, none of whose faces may be left."""
    corners = [
        (*(_FAR * (3 * variables * (n == axis) - 1) for axis in range(variables)), 1) for n in range(variables + 1)
    ]
    cell = within(simplex(corners), inequalities)
    if cell is None or any(bits & ((1 << len(corners)) - 1) for bits in cell.tight):
        raise ModelError("the model's domain is empty or unbounded")
    return cell


def extremes(cell: Cell, row: Row) -> tuple[Rational, Rational]:
    """The infimum and the supremum of an affine function."""
    values = [sum(map(mul, row, vertex)) / vertex[-1] for vertex in cell.vertices]
    return min(values), max(values)


def between(cell: Cell | None, place: int, low: int | Rational, high: int | Rational) -> Cell | None:
    """The part in which one variable is within two limits."""
    unit = [ONE * (n == place) for n in range(len(cell.vertices[0]) - 1)] if cell else []
    return within(cell, [Inequality((*unit, ZERO - high), False), Inequality((*(-n for n in unit), low + ZERO), False)])


def whole_values(cell: Cell, place: int) -> range:
    """Those that a variable has on the cell's closure."""
    values = [Rational(vertex[place], vertex[-1]) for vertex in cell.vertices]
    return whole_between(min(values), max(values))


def slices(cell: Cell, place: int) -> Iterator[tuple[Cell, int]]:
    """The cell at each whole value of a variable."""
    for value in whole_values(cell, place):
        on_it = all(vertex[place] == value * vertex[-1] for vertex in cell.vertices)
        if part := (cell if on_it else between(cell, place, value, value)):
            yield part, value


def centre(cell: Cell) -> Row:
    """A point (x, 1) of the cell: the mean of its vertices."""
    points = ([Rational(entry, vertex[-1]) for entry in vertex] for vertex in cell.vertices)
    return tuple(total_of(column) / len(cell.vertices) for column in zip(*points, strict=True))


def whole_point(cell: Cell, places: Collection[int]) -> Row | None:
    """A point (x, 1) of the cell with whole values at these places, if there is one."""
    if not places:
        return centre(cell)
    place = min(places, key=lambda place: len(whole_values(cell, place)))
    found = (whole_point(part, set(places) - {place}) for part, _ in slices(cell, place))
    return next(filter(None, found), None)


def moments(region: Cell, cell: Cell) -> Row:
    """The integral of (x, 1) over a part of a region, in units of volume that depend on the region alone."""
    free = _eliminated(_edges(region.vertices))[0]
    total = [ZERO] * len(cell.vertices[0])
    for vertices in _simplices(cell, frozenset(range(len(cell.vertices))), len(free)):
        size = _eliminated([[edge[column] for column in free] for edge in _edges(vertices)])[1]
        total = [a + size * b for a, b in zip(total, centre(cell._replace(vertices=vertices)), strict=True)]
    return tuple(total)


def mean(region: Cell, pieces: Iterator[tuple[Cell, Row]]) -> Rational:
    """Of a function on a region, given its pieces there."""
    return sum(dot(row, moments(region, cell)) for cell, row in pieces) / moments(region, region)[-1]


def _edges(vertices: list[Row]) -> list[list[Rational]]:
    points = [[Rational(entry, vertex[-1]) for entry in vertex] for vertex in vertices]
    return [[a - b for a, b in zip(point, points[0], strict=True)] for point in points[1:]]


def _eliminated(rows: list[list[Rational]]) -> tuple[list[int], Rational]:
    """The columns that have pivots, and the size of the pivots' product."""
    columns = list[int]()
    product = ONE
    if rows:
        for column in range(len(rows[0])):
            if pivot := next((row for row in rows if row[column]), None):
                rows = [[a - b * row[column] / pivot[column] for a, b in zip(row, pivot, strict=True)] for row in rows]
                columns = [*columns, column]
                product = product * abs(pivot[column])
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
