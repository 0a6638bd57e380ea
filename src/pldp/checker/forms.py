"""Enclosing a program's formulas over many boxes at once, in affine arithmetic that is rounded outward."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.checker.outward import rounding_share
from pldp.expressions.operations import AFFINE, CASES, CHOICE, LEAST, PRODUCT, SUM, Tape


class Form(NamedTuple):
    """A function is within `error` of plane · (ξ, 1), where ξ runs from −1 to 1 across the box, and between two limits.

    A limit is complex, and compared by its real part first. An imaginary part points inward: the limit is not attained.
    """

    plane: Floats  # [boxes, axes + 1]
    error: Floats
    low: Array
    high: Array

    @property
    def radius(self) -> Floats:
        return np.abs(self.plane[:, :-1]).sum(axis=1) + self.error

    @property
    def size(self) -> Floats:
        return np.abs(self.plane[:, -1]) + self.radius

    def take(self, rows: Array) -> "Form":
        return Form._make(part[rows] for part in self)

    def __neg__(self) -> "Form":
        return Form(-self.plane, self.error, -self.high, -self.low)


def blend(a: Form, first: Floats | float, b: Form, second: Floats | float, more: Floats | float = 0.0) -> Form:
    """first · a + second · b, with `more` error, and the limits of its plane."""
    share = rounding_share(a.plane.shape[1] + 5)
    plane = (a.plane.T * first + b.plane.T * second).T
    error = (
        np.abs(first) * (a.error + share * a.size) + np.abs(second) * (b.error + share * b.size) + more * (1 + share)
    )
    form = Form(plane, error, error, error)
    spread = form.radius + share * form.size
    return form._replace(low=plane[:, -1] - spread + 0j, high=plane[:, -1] + spread + 0j)


def _either(first: Array, a: Form, b: Form) -> Form:
    return Form._make(np.where(first, x.T, y.T).T for x, y in zip(a, b, strict=True))


def _sum(a: Form, b: Form) -> Form:
    def added(x: Array, y: Array, outward: float) -> Array:
        total = x.real + y.real
        exact = (total - x.real == y.real) & (total - y.real == x.real)
        return np.where(exact, x + y, np.nextafter(total, outward))

    form = blend(a, 1.0, b, 1.0)
    low, high = added(a.low, b.low, -np.inf), added(a.high, b.high, np.inf)
    return form._replace(low=np.maximum(form.low, low), high=np.minimum(form.high, high))


def _least(a: Form, b: Form) -> Form:
    """Where the two cross, it is their chord less at most the depth of the kink."""
    apart = blend(a, 1.0, b, -1.0)
    under, over = np.maximum(-apart.low.real, 0.0), np.maximum(apart.high.real, 0.0)
    first, second = (part / (under + over + 1e-300) for part in (under, over))
    chord = blend(a, first, b, second, first * over / 2)
    chord.plane[:, -1] -= first * over / 2
    chord = chord._replace(low=np.minimum(a.low, b.low), high=np.minimum(a.high, b.high))
    by_planes = _either(over == 0, a, _either(under == 0, b, chord))
    return _either(a.high.real <= b.low.real, a, _either(b.high.real <= a.low.real, b, by_planes))


def _hull(a: Form, b: Form) -> Form:
    apart = np.abs(a.plane - b.plane).sum(axis=1) + np.abs(a.error - b.error)
    return blend(a, 0.5, b, 0.5, apart / 2)._replace(low=np.minimum(a.low, b.low), high=np.maximum(a.high, b.high))


def _product(a: Form, b: Form) -> Form:
    centred = a._replace(plane=a.plane * (np.arange(a.plane.shape[1]) < a.plane.shape[1] - 1))
    return blend(centred, b.plane[:, -1], b, a.plane[:, -1], a.radius * b.radius + 1e-290)


class Forms:
    """The nodes of a tape on some boxes. Each is worked out only on the boxes that reach it."""

    def __init__(self, tape: Tape, low: Ints, high: Ints, integers: Ints) -> None:
        first, last = low >> 1, (high + 1) >> 1
        self.middle = (first + last) / 2
        self.half = (last - first) / 2
        self._open = (low & 1, high & 1)
        self._tape = tape
        self._integers = integers
        self._known: dict[int, tuple[Array, Form]] = {}

    def of(self, root: int, boxes: Ints) -> Form:
        waiting = [(root, boxes)]
        while waiting:
            node, rows = waiting.pop()
            if len(rows := self._missing(node, rows)):
                needs = [(part, some) for part, some in self._needs(node, rows) if len(self._missing(part, some))]
                waiting += [(node, rows), *needs] if needs else []
                if not needs:
                    self._work_out(node, rows)
        self._missing(root, boxes)
        return self._known[root][1].take(boxes)

    def _missing(self, node: int, rows: Ints) -> Ints:
        if node not in self._known:
            count, axes = self.half.shape
            form = Form(
                np.zeros((count, axes + 1)), np.zeros(count), np.zeros(count, complex), np.zeros(count, complex)
            )
            self._known[node] = np.zeros(count, bool), form
        return rows[~self._known[node][0][rows]]

    def _needs(self, node: int, rows: Ints) -> list[tuple[int, Ints]]:
        kind, a, b, test = self._tape.nodes[node].tolist()
        if kind == CASES:
            branch = self._tape.branches[b + self._integers[rows, a]]
            return [(part, rows[branch == part]) for part in np.unique(branch).tolist()]
        if kind != CHOICE:
            return [] if kind == AFFINE else [(a, rows), (b, rows)]
        if len(self._missing(test, rows)):
            return [(test, rows)]
        _, _, low, high = self._known[test][1]
        return [(a, rows[high[rows].real > 0]), (b, rows[~(low[rows] > 0)])]

    def _work_out(self, node: int, rows: Ints) -> None:
        kind, a, b, _ = self._tape.nodes[node].tolist()
        needs = self._needs(node, rows)
        parts = [(some, self._known[part][1].take(some)) for part, some in needs]
        if kind == AFFINE:
            parts = [(rows, self._affine(a, rows))]
        elif kind == CHOICE:
            both = np.intersect1d(needs[0][1], needs[1][1], assume_unique=True)
            parts += [(both, _hull(*(self._known[part][1].take(both) for part in (a, b))))] if len(both) else []
        elif kind != CASES:
            x, y = parts[0][1], parts[1][1]
            simple = {SUM: _sum, PRODUCT: _product, LEAST: _least}.get(kind)
            parts = [(rows, simple(x, y) if simple else -_least(-x, -y))]
        for some, form in parts:
            self._known[node][0][some] = True
            for stored, values in zip(self._known[node][1], form, strict=True):
                stored[some] = values

    def _affine(self, number: int, rows: Ints) -> Form:
        """A row without slack is evaluated exactly."""
        row = self._tape.rows[number]
        error = self._tape.rounding_share[number]
        axes = self.half.shape[1]
        centre = self.middle[rows] @ row[:axes] + self._integers[rows] @ row[axes:-1] + row[-1]
        slopes = self.half[rows] * row[:axes]
        spread, first, last = np.abs(slopes).sum(axis=1) + error, *(side[rows] * (error == 0) for side in self._open)
        low = centre - spread + 1j * ((slopes > 0) * first + (slopes < 0) * last).any(axis=1)
        high = centre + spread - 1j * ((slopes > 0) * last + (slopes < 0) * first).any(axis=1)
        return Form(np.column_stack([slopes, centre]), np.full(len(rows), error), low, high)
