"""Boxes as exact terms, for when a solution's value or policy goes into another solve."""

import numpy as np

from pldp.base.arrays import Array
from pldp.expressions import terms
from pldp.expressions.rationals import ONE, ZERO, Rational
from pldp.expressions.terms import Cases, Stored, Term
from pldp.values.boxes.boxes import Boxes


class _Tree(Stored):
    def __init__(self, boxes: Boxes, root: int, rows: Array) -> None:
        """`rows` has the function on each box."""
        self.planes = []
        self.children = []
        self.leaves = []
        self._add(boxes, root, rows)

    def _add(self, boxes: Boxes, reference: int, rows: Array) -> int:
        if reference < 0:
            self.leaves.append(tuple(rows[~reference]))  # type: ignore[attr-defined]
            return -len(self.leaves)
        axis, split, *sides = boxes.forest.nodes[reference].tolist()
        number = len(self.planes)
        plane = boxes.frame.axes[axis].copy()
        sign = -1 if split % 2 else 1  # An odd split leaves its plane to the part above.
        plane[-1] -= (split + 1) // 2
        self.planes.append(tuple(sign * plane))  # type: ignore[attr-defined]
        self.children.append([])  # type: ignore[attr-defined]
        self.children[number] += [self._add(boxes, side, rows) for side in sides[::sign]]  # type: ignore[index,operator]
        return number


def _term(boxes: Boxes, rows: Array) -> Term:
    found: list[Term] = [_Tree(boxes, root, rows) for root in boxes.forest.roots.tolist()]
    for place, values in reversed(boxes.frame.domain.integers.items()):
        found = [
            Cases(place, values.start, tuple(found[n : n + len(values)])) for n in range(0, len(found), len(values))
        ]
    return found[0]


def _levels(boxes: Boxes, values: Array) -> Array:
    rows = np.full((len(boxes), len(boxes.frame.domain.variables) + 1), ZERO)
    rows[:, -1] = list(map(Rational, values.tolist()))
    return rows


def upper_term(boxes: Boxes, offset: float) -> Term:
    rows = _levels(boxes, boxes.upper)
    rows[:, -1] += Rational(offset)
    return _term(boxes, rows + np.frompyfunc(Rational, 1, 1)(boxes.slopes) @ boxes.frame.axes)


def policy_term(boxes: Boxes) -> Term:
    """Its value is the action's number."""
    count = len(boxes.frame.domain.variables)
    decided = _term(boxes, _levels(boxes, np.maximum(boxes.actions, 0)))
    first: Term = terms.constant(ZERO, count)
    for action in reversed(range(len(boxes.conditions))):
        first = terms.chosen([boxes.conditions[action]], terms.constant(action * ONE, count), first)
    open_ = boxes.actions < 0
    return terms.Choice((_term(boxes, _levels(boxes, open_ * 1)),), first, decided) if open_.any() else decided
