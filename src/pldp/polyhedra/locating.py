"""Finding the cell of a state that a user gave as doubles.

This is the one place with a tolerance. A state within it of a *plain* plane, one with small whole coefficients as a
model's own thresholds have, is on that plane: 0.1 + 0.2 meets x <= 0.3. Planes that are not plain can crowd together,
as they do near a repelling point, so there the state is taken for the plain number that it stands for, and placed
exactly. Only a computed state that misses one lone plane by its own rounding is moved onto it.
"""

import operator
from fractions import Fraction
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.jit import kernel
from pldp.expressions.rationals import ONE, PLAIN_BITS, Rational, as_written, whole_numbers
from pldp.polyhedra.chart import Chart, spanning
from pldp.polyhedra.planes import Planes, meeting_point
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree

_TYPED_DIGITS, _PLAIN_DIGITS, _PLAIN_DENOMINATOR = 12, 9, 1000
"""A number with so few digits is as it was typed. Another stands for a near decimal or fraction this plain."""


def locate(tree: Tree, domain: Region, states: Floats, *, all_plain: bool = False, exact: bool = False) -> Ints:
    """The leaf of each state. If `exact`, none is moved onto a plane, and no entry that is not 0 is taken for 0."""
    points, tolerance = domain.chart.inward(states), domain.chart.tolerance
    nodes, plain = np.full(len(states), tree.root, dtype=np.int64), np.full(len(tree), all_plain)
    readings: dict[bytes, tuple[Array, Array]] = {}
    while True:
        _descend(tree.planes, tree.children, plain, points, tolerance, nodes)
        if not len(waiting := np.flatnonzero(nodes >= 0)):
            return ~nodes
        sides: dict[tuple[int, bytes], int] = {}
        for n, node in zip(waiting.tolist(), nodes[waiting].tolist(), strict=True):
            if plain[node]:
                continue
            if (node, name := states[n].tobytes()) not in sides:
                number = tree.table.number_of(int(tree.planes.key[node]), tree.planes.rows[node])
                plane = tree.table.exact[number]
                if not exact and max(map(abs, plane)) >> PLAIN_BITS == 0:
                    plain[node] = tree.planes.error[node] <= tolerance / 8
                    sides[node, name] = int(tree.table.numbered([number]).rows[0] @ points[n] > tolerance)
                elif not (exact or all(map(_is_typed, states[n]))) and _grazes(tree, node, points[n], tolerance):
                    sides[node, name] = 0
                else:
                    if name not in readings:
                        readings[name] = _readings(domain, states[n], exact)
                    written, meant = (sum(map(operator.mul, plane, point)) for point in readings[name])
                    sides[node, name] = int(written != 0 and meant > 0)
            nodes[n] = tree.children[node, sides[node, name]]


def _grazes(tree: Tree, node: int, point: Floats, tolerance: float) -> bool:
    """Whether the point is within a few roundings of this node's plane, and near no other on its way to a leaf."""
    stops = ints([tree.root, tree.children[node, 0]])
    _descend(tree.planes, tree.children, np.zeros(len(tree), bool), np.array([point, point]), tolerance, stops)
    return stops[0] == node and stops[1] < 0 and abs(tree.planes.rows[node] @ point) <= 8 * ROUNDOFF


def _is_typed(value: float) -> bool:
    return float(f"{value:.{_TYPED_DIGITS}g}") == value


def _readings(domain: Region, state: Floats, exact: bool) -> tuple[Array, Array]:
    """The state in the chart, exactly: as it is written, and as it was meant. If `exact`, only the second counts."""
    chart, entries = domain.chart, state.tolist()
    held, slack = _surest(chart, state), chart.tolerance * np.abs(state) if exact else domain.slack_of_states
    meant = _in_chart(chart, held, list(map(meant_by, entries, slack)))
    written = meant if exact else _in_chart(chart, held, list(map(as_written, entries)))
    return written, meant


def _surest(chart: Chart, state: Floats) -> Ints:
    """The least doubtful entries that fix the others, which as rounded numbers may miss the domain's equations.

    The chart's own choice could turn the last 0 of a belief into what rounding has left over from its sum.
    """
    if not 0 < len(chart.free) < len(state):
        return chart.free
    doubt = np.abs(state) * np.where(list(map(_is_typed, state)), ROUNDOFF, chart.tolerance)
    order = np.argsort(doubt, kind="stable")
    return np.sort(order[spanning(chart.exact_embedding[order, :-1].T)[0]])


def _in_chart(chart: Chart, held: Ints, entries: list[Any]) -> Array:
    """The point that has the `held` entries, unless that is beyond the tolerance from the one with the chart's own."""
    point = chart.exact_inward([*(entries[variable] for variable in chart.free), ONE])
    if np.array_equal(held, chart.free):
        return point
    rows = chart.exact_embedding
    whole = meeting_point([whole_numbers([*rows[n, :-1], rows[n, -1] - entries[n]]) for n in held], chart.size)
    moved = np.array([Rational(entry, whole[-1]) for entry in whole], dtype=object)
    return moved if max(abs(moved - point)) <= chart.size * chart.tolerance else point


def meant_by(value: float, slack: float) -> Any:
    """The exact number that one entry of a state stands for."""
    if not _is_typed(value):
        for guess in (Fraction(value).limit_denominator(_PLAIN_DENOMINATOR), Fraction(f"{value:.{_PLAIN_DIGITS}g}")):
            if abs(guess - value) <= slack:
                return as_written(guess)
    return as_written(value)


@kernel
def _descend(planes: Planes, children: Ints, plain: Array, points: Floats, tolerance: float, nodes: Ints) -> None:
    """Move each point from its node down to a leaf, or to a plane near it that is not known to be plain."""
    for n in range(len(points)):
        while nodes[n] >= 0:
            node, height = nodes[n], 0.0
            for c in range(points.shape[1]):
                height += planes.rows[node, c] * points[n, c]
            if abs(height) <= points.shape[1] * tolerance + planes.error[node] and not plain[node]:
                break
            nodes[n] = children[node, 1 if height > tolerance else 0]
