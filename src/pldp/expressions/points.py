"""A term's value at single states: exactly at one, or in floating point at many."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints
from pldp.expressions import terms
from pldp.expressions.rationals import ONE, ZERO, Rational, total_of
from pldp.expressions.terms import (
    Affine,
    Cases,
    Choice,
    Composed,
    Least,
    Meaningless,
    Product,
    Stored,
    Sum,
    Term,
    Undefined,
)
from pldp.expressions.thresholds import is_plain, narrowed_tolerance, tolerance_of


def value_at(term: Term, state: Sequence[Rational]) -> Rational:
    """At an exact (x, 1)."""
    match term:
        case Affine(row):
            return sum(map(operator.mul, row, state))
        case Sum(parts):
            return total_of(value_at(part, state) for part in parts)
        case Product(left, right):
            return value_at(left, state) * value_at(right, state)
        case Least(parts):
            return min(value_at(part, state) for part in parts)
        case Choice(tests, yes, no):
            return value_at(yes if all(value_at(test, state) > 0 for test in tests) else no, state)
        case Cases(place):
            return value_at(term.at(int(state[place])), state)
        case Composed(inside, next_state):
            return value_at(inside, [*(value_at(part, state) for part in next_state), ONE])
        case Stored():
            return value_at(term.unfolded, state)
    raise Meaningless(term.cause)


def tabulated(values: Mapping[int, range], count: int, function: Callable[[Sequence[Rational]], Rational]) -> Term:
    """A function of some integer variables, as a term in `count` variables. It is given an exact (x, 1)."""
    state = [*[ZERO] * count, ONE]

    def table(places: list[int]) -> Term:
        if not places:
            try:
                return terms.constant(function(state), count)
            except Meaningless as error:
                return Undefined(str(error))
        found = []
        for value in values[places[0]]:
            state[places[0]] = Rational(value)
            found.append(table(places[1:]))
        return Cases(places[0], values[places[0]].start, tuple(found))

    return table(sorted(values))


class Evaluator:
    """Terms at rows of computed states. One within `slack` of a threshold is taken to be on it."""

    def __init__(self, slack: Floats, *, stored: bool = False) -> None:
        """The planes of a `stored` function are no thresholds, so only the plain ones have a tolerance."""
        self._slack = slack
        self._stored = stored
        self._rows: dict[Affine, tuple[Floats, float]] = {}
        self._narrowed: dict[Term, float] = {}

    def __call__(self, term: Term, states: Floats) -> Floats:
        return self._with_doubt(term, states, {})[0]

    def _with_doubt(self, term: Term, states: Floats, known: dict[Term, Floats]) -> Floats:
        """Two rows: the values, and how near 0 each counts as 0."""
        if term not in known:
            known[term] = self._new(term, states, known)
        return known[term]

    def _new(self, term: Term, states: Floats, known: dict[Term, Floats]) -> Floats:
        def of(part: Term) -> Floats:
            return self._with_doubt(part, states, known)

        match term:
            case Affine():
                row, doubt = self._row(term)
                result = np.full((2, len(states)), [[row[-1]], [doubt]])
                result[0] += states @ row[:-1]
                return result
            case Sum(parts):
                return functools.reduce(np.add, map(of, parts))
            case Product(left, right):
                a, near_a = of(left)
                b, near_b = of(right)
                return np.array([a * b, np.abs(a) * near_b + np.abs(b) * near_a])
            case Least(parts):
                return functools.reduce(lambda a, b: np.where(a[0] <= b[0], a, b), map(of, parts))
            case Choice(tests, yes, no):
                holds = functools.reduce(np.logical_and, (self._holds(test, *of(test)) for test in tests))
                return self._branched(holds.astype(np.int64), (no, yes).__getitem__, states)
            case Cases(place):
                return self._branched(np.rint(states[:, place]).astype(np.int64), term.at, states)
            case Composed(inside, next_state):
                return self._with_doubt(inside, np.column_stack([of(part)[0] for part in next_state]), {})
            case Stored():
                return self._for_stored._with_doubt(term.unfolded, states, {})  # noqa: SLF001
        return np.zeros((2, len(states)))

    def _holds(self, test: Term, values: Floats, doubts: Floats) -> Array:
        """A test with several parts has the doubt of those, unless a threshold of the whole has less."""
        if isinstance(test, Affine | Choice) or not ((values > 0) & (values <= doubts)).any():
            return values > doubts
        if test not in self._narrowed:
            self._narrowed[test] = narrowed_tolerance(test, self._slack)
        return values > np.minimum(doubts, self._narrowed[test])

    @functools.cached_property
    def _for_stored(self) -> "Evaluator":
        return Evaluator(self._slack, stored=True)

    def _branched(self, branch: Ints, term_of: Callable[[int], Term], states: Floats) -> Floats:
        result = np.empty((2, len(states)))
        for value in np.unique(branch).tolist():
            rows = branch == value
            result[:, rows] = self._with_doubt(term_of(value), states[rows], {})
        return result

    def _row(self, term: Affine) -> tuple[Floats, float]:
        if term not in self._rows:
            row = np.array(term.row, dtype=np.float64)
            doubt = tolerance_of(term.row, self._slack)
            if self._stored and not is_plain(term.row):
                doubt = 8 * ROUNDOFF * abs(row[-1]) * row[:-1].any()
            self._rows[term] = row, float(doubt)
        return self._rows[term]
