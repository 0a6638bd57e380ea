"""What a rule means at its thresholds. Whatever runs, evaluates or checks a rule takes its term from here.

A rule is a term whose value is an action's number. Its tests hold where they are above 0, so a state that is on a
threshold fails the test, and a state that counts as on it must fail too.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from pldp.expressions import terms
from pldp.expressions.rationals import ZERO, Row, as_written
from pldp.expressions.terms import Affine, Cases, Choice, Least, Product, Sum, Term
from pldp.expressions.thresholds import narrowed_tolerance, tolerance_of, uncomputed


def on_beliefs(rule: Term, slack: float) -> Term:
    """The rule with each threshold moved by its tolerance. The variables are the probabilities of some states.

    A POMDP's probabilities are rounded, so a belief never lands exactly on a threshold, only very near it. With the
    tolerance in the term, rounding decides nothing there. No weight changes its sign, so a test of whether a
    probability is 0 stays exact.
    """

    @functools.cache
    def moved(term: Term, down: int) -> Term:
        """Lowered by its tolerance if `down` is 1, raised if it is −1, and with its own tests lowered in any case."""
        match term:
            case Affine(row) if down and any(row[:-1]):
                return Affine(_lowered(row, down, slack))
            case Sum(parts) | Least(parts):
                return type(term)(tuple(moved(part, down) for part in parts))
            case Product(left, right, text):
                return Product(moved(left, down * _sign(right)), moved(right, down * _sign(left)), text)
            case Choice(tests, yes, no):
                return Choice(
                    tuple(moved(test, int(not _is_delicate(test, slack))) for test in tests),
                    moved(yes, down),
                    moved(no, down),
                )
        return term

    return moved(rule, 0)


def _is_delicate(test: Term, slack: float) -> bool:
    """Whether it has several parts and a threshold that avoids a round number, which moving the parts would pass."""
    if isinstance(test, Affine | Choice):
        return False
    row = next(part.row for part in terms.within(test) if isinstance(part, Affine))
    return narrowed_tolerance(test, np.full(len(row) - 1, slack)) < math.inf


def _sign(factor: Term) -> int:
    """That of a constant, and 0 for anything else."""
    value = terms.value_of(factor) or ZERO
    return int(value > 0) - int(value < 0)


def _lowered(row: Row, down: int, slack: float) -> Row:
    """The probabilities sum to 1, so the constant is a weight on every state, those that have no variable included."""
    sizes = sorted(abs(float(entry)) for entry in row[:-1])
    share = sum(sizes[-2:]) / sum(sizes)  # Moving a belief takes from one state and gives to another.
    tolerance = as_written(float(f"{tolerance_of(row, np.full(len(sizes), slack * share)):.3g}"))
    weights = [*(entry + row[-1] for entry in row[:-1]), row[-1]]
    *named, others = (weight - down * min(tolerance, abs(weight) / 4) for weight in weights)
    return (*(weight - others for weight in named), others)


def with_the_rest(term: Term) -> Term:
    """A term of some probabilities, as one of those and of the sum of all others, with no constant beside a slope.

    Floating point can then evaluate a test such as 1 − x > 0 where x has been rounded to 1.
    """

    def weights(row: Row) -> Row:
        if not any(row[:-1]):
            return (ZERO, *row)
        return (*(entry + row[-1] for entry in row[:-1]), row[-1], ZERO)

    @functools.cache
    def changed(part: Term) -> Term:
        return Affine(weights(part.row)) if isinstance(part, Affine) else _rebuilt(part, changed)

    return changed(term)


def on_states(rule: Term) -> Term:
    """For a program: the rule with each computed threshold widened to the plain one that it stands for.

    A program's states are exact. One that arrives at 0.3 is on the threshold 3 * 0.1 for whoever runs the rule, so it
    must be for whoever evaluates it. A rule without such thresholds is returned as it is.
    """

    @functools.cache
    def plain(term: Term) -> Term:
        match term:
            case Affine(row):
                numbers = tuple(map(uncomputed, row))
                return term if numbers == row else Affine(numbers)
            case Choice(tests, yes, no):
                return term if (plain(yes), plain(no)) == (yes, no) else Choice(tests, plain(yes), plain(no))
        return _rebuilt(term, plain)

    @functools.cache
    def widened(term: Term) -> Term:
        term = _rebuilt(term, widened)
        if not isinstance(term, Choice):
            return term
        others = tuple(plain(test) for test in term.tests if plain(test) is not test)
        return Choice(term.tests + others, term.yes, term.no) if others else term

    return widened(rule)


def _rebuilt(term: Term, change: Callable[[Term], Term]) -> Term:
    """With a change to each of its parts. It is the same object if they all are."""
    if not isinstance(term, Sum | Least | Product | Choice | Cases):
        return term
    old = tuple(terms.parts_of(term))
    new = tuple(map(change, old))
    match term:
        case _ if new == old:
            return term
        case Product(text=text):
            return Product(new[0], new[1], text)
        case Choice():
            return Choice(new[:-2], new[-2], new[-1])
        case Cases(place, low):
            return Cases(place, low, new)
    return type(term)(new)
