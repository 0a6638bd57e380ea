"""A term's exact values at many whole points at once.

The points form a grid. Each variable has its values along one axis, and a result has the length 1 on every axis that it
does not depend on.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import SMALLEST, Array, Floats, Ints, ints
from pldp.expressions import terms
from pldp.expressions.points import value_at
from pldp.expressions.rationals import ONE, ZERO, Rational
from pldp.expressions.terms import Affine, Cases, Choice, Least, Meaningless, Product, Stored, Sum, Term, Undefined

_LARGEST_WHOLE = 2**53
"""Up to here, whole numbers are held by the machine, and are exact as doubles too."""
_HUGE = Rational(10**300)
_NOWHERE = np.zeros((), dtype=bool)
_as_rationals = np.frompyfunc(Rational, 1, 1)


class Column(NamedTuple):
    """The values of one variable."""

    axis: int
    values: Ints


class Exact(NamedTuple):
    """The numbers `scaled` / `scale`. They are machine integers while those suffice, and else rationals of scale 1."""

    scaled: Array
    scale: int
    size: float  # no entry of `scaled` is larger; it is infinite for rationals
    undefined: Array = _NOWHERE  # where there is no value

    @staticmethod
    def of(values: Sequence[Rational], shape: Sequence[int]) -> "Exact":
        scale = 1
        for value in values:
            if (scale := math.lcm(scale, int(value.denominator))) > _LARGEST_WHOLE:
                break
        if scale > _LARGEST_WHOLE or (size := max(map(abs, values)) * scale) > _LARGEST_WHOLE:
            return Exact(np.array(values, dtype=object).reshape(shape), 1, math.inf)
        return Exact(ints([int(value * scale) for value in values]).reshape(shape), scale, int(size))

    def rationals(self) -> "Exact":
        if self.size == math.inf:
            return self
        return Exact(_as_rationals(self.scaled.astype(object)) / self.scale, 1, math.inf, self.undefined)

    def floats(self) -> Floats:
        """The nearest doubles, except that no number becomes 0 or infinite."""
        if self.size < math.inf:
            return np.asarray(self.scaled / self.scale)
        rounded = np.minimum(np.abs(self.scaled), np.array(_HUGE, dtype=object)).astype(np.float64)
        return np.asarray(np.maximum(rounded, SMALLEST) * (1.0 * (self.scaled > 0) - (self.scaled < 0)))

    def is_fractional(self) -> Array:
        return np.asarray(self.scaled % self.scale != 0)

    def over(self, divisor: "Exact") -> Floats:
        """The quotients, with two roundings at most. Where the divisor is 0, the number itself."""
        (top, bottom), _, size = on_one_scale([self, divisor])
        quotients = top / np.where(bottom == 0, 1, bottom)
        return quotients if size < math.inf else Exact(quotients, 1, math.inf).floats()


def on_one_scale(parts: Sequence[Exact], count: int = 1) -> tuple[list[Array], int, float]:
    """Their entries, the scale and a size. Any sum of `count` entries can be held too."""
    scale = math.lcm(*(part.scale for part in parts))
    if scale <= _LARGEST_WHOLE:
        size = count * max(part.size * (scale // part.scale) for part in parts)
        if size <= _LARGEST_WHOLE:
            entries = [part.scaled if part.scale == scale else part.scaled * (scale // part.scale) for part in parts]
            return entries, scale, size
    return [part.rationals().scaled for part in parts], 1, math.inf


def values_of(term: Term, columns: Sequence[Column], axes: int) -> Exact:
    return _Grid(columns, axes).values(term)


def _anywhere(parts: Sequence[Exact]) -> Array:
    return functools.reduce(np.logical_or, (part.undefined for part in parts))


def _sum(parts: Sequence[Exact]) -> Exact:
    entries, scale, size = on_one_scale(sorted(parts, key=lambda part: part.scaled.size), len(parts))
    return Exact(functools.reduce(np.add, entries), scale, size, _anywhere(parts))


def _product(left: Exact, right: Exact) -> Exact:
    undefined = _anywhere([left, right])
    scale = left.scale * right.scale
    size = max(left.size, 1) * max(right.size, 1)
    if max(scale, size) <= _LARGEST_WHOLE:
        return Exact(left.scaled * right.scaled, scale, size, undefined)
    return Exact(left.rationals().scaled * right.rationals().scaled, 1, math.inf, undefined)


class _Grid:
    def __init__(self, columns: Sequence[Column], axes: int) -> None:
        self._columns = columns
        self._axes = axes
        self._known: dict[Term, Exact] = {}

    def values(self, term: Term) -> Exact:
        if term not in self._known:
            self._known[term] = self._new(term)
        return self._known[term]

    def _new(self, term: Term) -> Exact:
        match term:
            case Affine(row):
                used = [(place, entry) for place, entry in enumerate(row[:-1]) if entry]
                parts = [_product(self._constant(entry), self._variable(place)) for place, entry in used]
                return _sum([self._constant(row[-1]), *parts]) if parts else self._constant(row[-1])
            case Sum():
                return _sum(list(map(self.values, term.terms)))
            case Product(left, right):
                return _product(self.values(left), self.values(right))
            case Least():
                parts = list(map(self.values, term.terms))
                entries, scale, size = on_one_scale(parts)
                return Exact(functools.reduce(np.minimum, entries), scale, size, _anywhere(parts))
            case Choice():
                return self._choice(term)
            case Cases():
                return self._cases(term)
            case Stored():
                return self.values(term.unfolded)
            case Undefined():
                return self._constant(ZERO)._replace(undefined=~_NOWHERE)
        return self._point_by_point(term)

    def _shape(self, axis: int) -> list[int]:
        return [-1 if place == axis else 1 for place in range(self._axes)]

    def _constant(self, value: Rational) -> Exact:
        return Exact.of([value + ZERO], [1] * self._axes)

    def _variable(self, place: int) -> Exact:
        axis, values = self._columns[place]
        return Exact(values.reshape(self._shape(axis)), 1, int(np.abs(values).max()))

    def _choice(self, term: Choice) -> Exact:
        """A test is not looked at once an earlier one has failed."""
        holds = ~_NOWHERE
        undefined = _NOWHERE
        for test in map(self.values, term.tests):
            if test.undefined.any():
                undefined = undefined | (holds & test.undefined)
            holds = holds & (test.scaled > 0)
        sides = self.values(term.yes), self.values(term.no)
        if any(side.undefined.any() for side in sides):
            undefined = undefined | np.where(holds, sides[0].undefined, sides[1].undefined)
        (yes, no), scale, size = on_one_scale(sides)
        return Exact(np.where(holds, yes, no), scale, size, undefined)

    def _cases(self, term: Cases) -> Exact:
        axis, values = self._columns[term.place]
        present, which = np.unique(values, return_inverse=True)
        cases = list(map(term.at, present.tolist()))
        constants = [value for value in map(terms.value_of, cases) if value is not None]
        if len(constants) == len(cases):
            table = Exact.of(constants, [-1])
            return table._replace(scaled=table.scaled[which].reshape(self._shape(axis)))
        places = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        parts = [self._part(axis, own).values(case) for own, case in zip(places, cases, strict=True)]
        entries, scale, size = on_one_scale(parts)
        shapes = [array.shape for part in parts for array in (part.scaled, part.undefined) if array.ndim]
        shape = np.max(shapes, axis=0)
        shape[axis] = len(values)
        result = Exact(np.empty(shape, entries[0].dtype), scale, size, np.empty(shape, dtype=bool))
        for own, part, entry in zip(places, parts, entries, strict=True):
            index: tuple[slice | Ints, ...] = (*(slice(None) for _ in range(axis)), own)
            result.scaled[index] = entry
            result.undefined[index] = part.undefined
        return result

    def _part(self, axis: int, places: Ints) -> "_Grid":
        columns = [Column(axis, column.values[places]) if column.axis == axis else column for column in self._columns]
        return _Grid(columns, self._axes)

    def _point_by_point(self, term: Term) -> Exact:
        """For a function that a user composed, which is rare."""
        coordinates = np.broadcast_arrays(*(self._variable(place).scaled for place in range(len(self._columns))))
        found: list[Rational | None] = []
        for point in np.stack(coordinates, axis=-1).reshape(-1, len(coordinates)).tolist():
            try:
                found.append(value_at(term, [*map(Rational, point), ONE]))
            except Meaningless:
                found.append(None)
        shape = coordinates[0].shape
        undefined = np.array([value is None for value in found]).reshape(shape)
        return Exact.of([value or ZERO for value in found], shape)._replace(undefined=undefined)
