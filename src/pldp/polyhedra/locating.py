"""Finding the cell of a state that a user gave as doubles.

A state that is near no plane is placed by floating point. One near a *plain* plane, which has small whole coefficients,
is on it: 0.1 + 0.2 meets x <= 0.3. Any other is placed exactly, as the state that `reading.py` takes it for. Planes
that are not plain can crowd together, as they do near a repelling point, so they attract no state unless they are the
model's own thresholds. Where the domain lists none, as in an old file, a computed state that misses one lone plane by
its own rounding is moved onto it.
"""

import operator

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.jit import kernel
from pldp.expressions.rationals import ONE, PLAIN_BITS, Row, as_written
from pldp.polyhedra.planes import Planes
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


def locate(
    tree: Tree, domain: Region, states: Floats, *, all_plain: bool = False, exact: bool = False, by_hand: bool = False
) -> Ints:
    """The leaf of each state. If `exact`, none is moved onto a plane, and no entry that is not 0 is taken for 0.

    A tree that was built `by_hand` may have thresholds that its domain does not list. So there a state that grazes a
    plane is on it, even if it is also near a plain state.
    """
    points = domain.chart.inward(states)
    tolerance = domain.chart.tolerance
    nodes = np.full(len(states), tree.root, dtype=np.int64)
    plain = np.full(len(tree), all_plain)
    if not exact and len(fine := np.flatnonzero(domain.reader.near_a_fine_threshold(states))):
        distinct, which = np.unique(states[fine], axis=0, return_inverse=True)
        nodes[fine] = ~ints([leaf_at(tree, domain, domain.reader.meant(state)) for state in distinct])[which.ravel()]
    may_graze = not exact and (by_hand or not domain.thresholds)
    readings: dict[bytes, list[Array]] = {}
    while True:
        _descend(tree.planes, tree.children, plain, points, tolerance, nodes)
        if not len(waiting := np.flatnonzero(nodes >= 0)):
            return ~nodes
        sides: dict[tuple[int, bytes], int] = {}
        for n, node in zip(waiting.tolist(), nodes[waiting].tolist(), strict=True):
            if plain[node]:
                continue
            if (node, name := states[n].tobytes()) not in sides:
                number = _number(tree, node)
                plane = tree.table.exact[number]
                if not exact and max(map(abs, plane)) < 2**PLAIN_BITS:
                    plain[node] = tree.planes.error[node] <= tolerance / 8
                    row = tree.table.numbered([number]).rows[0]
                    sides[node, name] = int(row @ points[n] > tolerance * np.abs(row[:-1]).sum())
                elif (
                    may_graze
                    and domain.reader.is_computed(states[n], by_hand)
                    and _grazes(tree, node, points[n], tolerance)
                ):
                    sides[node, name] = 0
                else:
                    if name not in readings:
                        readings[name] = _readings(domain, states[n], exact)
                    meant, *written = (sum(map(operator.mul, plane, point)) for point in readings[name])
                    sides[node, name] = int(meant > 0 and all(written))
            nodes[n] = tree.children[node, sides[node, name]]


def leaf_at(tree: Tree, domain: Region, state: Row) -> int:
    """The leaf of an exact (x, 1), with no tolerance."""
    point = _in_chart(domain, state)
    node = tree.root
    while node >= 0:
        height = sum(map(operator.mul, tree.table.exact[_number(tree, node)], point))
        node = int(tree.children[node, int(height > 0)])
    return ~node


def _number(tree: Tree, node: int) -> int:
    return tree.table.number_of(int(tree.planes.key[node]), tree.planes.rows[node])


def _grazes(tree: Tree, node: int, point: Floats, tolerance: float) -> bool:
    """Whether the point is within a few roundings of this node's plane, and near no other on its way to a leaf."""
    stops = ints([tree.root, tree.children[node, 0]])
    _descend(tree.planes, tree.children, np.zeros(len(tree), bool), np.array([point, point]), tolerance, stops)
    return stops[0] == node and stops[1] < 0 and abs(tree.planes.rows[node] @ point) <= 8 * ROUNDOFF


def _readings(domain: Region, state: Floats, exact: bool) -> list[Array]:
    """The state in the chart as it was meant. Unless `exact`, also as it is written, which may be on a plane."""
    if exact:
        return [_in_chart(domain, domain.reader.exactly(state))]
    return [_in_chart(domain, domain.reader.meant(state)), _in_chart(domain, tuple(map(as_written, state.tolist())))]


def _in_chart(domain: Region, state: Row) -> Array:
    return domain.chart.exact_inward([*(state[variable] for variable in domain.chart.free), ONE])


@kernel
def _descend(planes: Planes, children: Ints, plain: Array, points: Floats, tolerance: float, nodes: Ints) -> None:
    """Move each point from its node down to a leaf, or to a plane near it that is not known to be plain."""
    size = points.shape[1]
    for n in range(len(points)):
        while nodes[n] >= 0:
            node = nodes[n]
            height = 0.0
            slopes = 0.0
            for c in range(size):
                height += planes.rows[node, c] * points[n, c]
            if abs(height) <= 2 * size * tolerance + planes.error[node]:
                if not plain[node]:
                    break
                for c in range(size - 1):
                    slopes += abs(planes.rows[node, c])
            nodes[n] = children[node, 1 if height > tolerance * slopes else 0]
