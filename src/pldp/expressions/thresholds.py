"""The thresholds at which a formula may jump, and how near to one a computed state counts as on it.

A threshold is an exact row h, and the states on it have h · (x, 1) = 0.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction

import numpy as np

from pldp.base.arrays import LARGEST, ROUNDOFF, Floats
from pldp.expressions import terms
from pldp.expressions.rationals import PLAIN_BITS, Rational, Row, as_written, total_of, whole_numbers
from pldp.expressions.terms import Affine, Cases, Choice, Composed, Least, Product, Stored, Sum, Term

FEW_ROUNDINGS = 64 * ROUNDOFF
"""A number that differs from another by no more than this share of its size may be a computed copy of it."""
_PLAIN_DENOMINATOR = 1000
"""A fraction with no larger denominator is *plain*, and so is a decimal with few digits."""
_PLAIN_DIGITS = 9
"""The most digits of a decimal that a computed number is taken to stand for."""
_ROUND_DIGITS = 6
"""The most digits of a decimal that a threshold is taken to avoid on purpose. With more, chance would often fit."""
_MOST_PIECES = 256
"""Of one test. Sums of many kinked terms have more, and those beyond are not listed."""


def plain_near(value: float, distance: float, digits: int = _PLAIN_DIGITS) -> Fraction | None:
    """The plain fraction or the decimal of so many digits that is within a distance of the value, if there is one."""
    exact = Fraction(value)
    for guess in (exact.limit_denominator(_PLAIN_DENOMINATOR), Fraction(f"{value:.{digits}g}")):
        if abs(guess - exact) <= distance:
            return guess
    return None


def is_plain(plane: Sequence[Rational]) -> bool:
    """Whether its whole coefficients are short, as those of a threshold that someone typed are."""
    return bool(max(map(abs, whole_numbers(plane))) < 2**PLAIN_BITS)


def uncomputed(number: Rational) -> Rational:
    """The plain number that this is a few roundings from, such as 0.3 for 3 * 0.1. Any other is left as it is."""
    if not 1e-300 < abs(number) < 1e300 or number.denominator <= _PLAIN_DENOMINATOR:
        return number
    plain = plain_near(float(number), FEW_ROUNDINGS * abs(float(number)))
    return number if plain is None else as_written(plain)


def tolerance_of(threshold: Row, slack: Floats) -> float:
    """The largest |h · (x, 1)| at which a state counts as on the threshold, if each entry may be off by its slack.

    A threshold that is set just beside a round number, as in x > 0.5 - 1e-13, is meant to leave that number on one
    side. Its tolerance stops well short of it.
    """
    slopes = np.abs(np.array(threshold[:-1], dtype=np.float64))
    tolerance = float(slopes @ slack)
    if not tolerance or is_plain(threshold):
        return tolerance
    steepest = float(slopes.max())
    level = float(threshold[-1]) / steepest
    round_number = plain_near(level, 2 * tolerance / steepest, _ROUND_DIGITS) if abs(level) < 1e300 else None
    if round_number is None:
        return tolerance
    distance = float(abs(round_number - Fraction(level)))
    return tolerance if distance <= FEW_ROUNDINGS * abs(level) else distance * steepest / 4


def narrowed_tolerance(test: Term, slack: Floats) -> float:
    """The least tolerance among a test's thresholds that avoid a round number, or infinity if it has none."""
    pieces = [row for row in _pieces(test, {}) if any(row[:-1]) and not is_plain(row)]
    usual = (float(np.abs(np.array(row[:-1], dtype=np.float64)) @ slack) for row in pieces)
    own = (tolerance_of(row, slack) for row in pieces)
    return min((narrow for narrow, wide in zip(own, usual, strict=True) if narrow < wide), default=math.inf)


def thresholds_of(formulas: Iterable[Term], integers: Collection[int] = ()) -> tuple[Row, ...]:
    """The planes on which the formulas' tests can be 0, each once and with its largest slope 1.

    Those of integer variables alone are left out, since no state is near them without being on them. So are those of a
    function that a solver computed.
    """
    pieces: dict[Term, set[Row]] = {}
    found: set[Row] = set()
    seen: set[Term] = set()
    waiting = list(formulas)
    while waiting:
        term = waiting.pop()
        if term in seen or isinstance(term, Affine | Stored):
            continue
        seen.add(term)
        if isinstance(term, Composed):
            waiting.append(terms.substituted(term.term, term.next_state))
            continue
        waiting += terms.parts_of(term)
        if isinstance(term, Choice):
            found.update(*(_pieces(test, pieces) for test in term.tests))
    continuous = (row for row in found if any(entry for n, entry in enumerate(row[:-1]) if n not in integers))
    return distinct_planes(continuous)


def distinct_planes(planes: Iterable[Row]) -> tuple[Row, ...]:
    """Each plane once, in a fixed order, scaled so that its largest slope is 1. Each must have a slope."""
    scaled = {tuple(entry / max(plane[:-1], key=abs) for entry in plane) for plane in planes}
    return tuple(sorted(plane for plane in scaled if abs(plane[-1]) <= LARGEST**2))


def _pieces(term: Term, known: dict[Term, set[Row]]) -> set[Row]:
    """The affine functions that a term can be equal to."""
    if term in known:
        return known[term]
    rows: set[Row] = set()
    match term:
        case Affine(row):
            rows = {row}
        case Least(parts) | Cases(terms=parts):
            rows = rows.union(*(_pieces(part, known) for part in parts))
        case Choice(_, yes, no):
            rows = _pieces(yes, known) | _pieces(no, known)
        case Sum(parts):
            sums = itertools.product(*(sorted(_pieces(part, known)) for part in parts))
            rows = {tuple(map(total_of, zip(*each, strict=True))) for each in itertools.islice(sums, _MOST_PIECES)}
        case Product(left, right):
            pairs = itertools.product(sorted(_pieces(left, known)), sorted(_pieces(right, known)))
            for pair in itertools.islice(pairs, _MOST_PIECES):
                for factor, row in (pair, pair[::-1]):
                    if not any(factor[:-1]):
                        rows.add(tuple(factor[-1] * entry for entry in row))
        case Composed(inside, next_state):
            rows = _pieces(terms.substituted(inside, next_state), known)
    known[term] = rows
    return rows
