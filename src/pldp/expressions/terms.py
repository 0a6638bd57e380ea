"""Piecewise linear functions as formulas, with exact coefficients. A condition is a term with the values 0 and 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pldp.expressions.rationals import ONE, ZERO, Row


@dataclass(frozen=True, eq=False)
class Affine:
    row: Row


@dataclass(frozen=True, eq=False)
class Sum:
    terms: tuple["Term", ...]


@dataclass(frozen=True, eq=False)
class Product:
    """At each state, one of the two factors must be constant on a cell around it."""

    left: "Term"
    right: "Term"
    text: str = ""  # for the message if neither is


@dataclass(frozen=True, eq=False)
class Least:
    terms: tuple["Term", ...]


@dataclass(frozen=True, eq=False)
class Choice:
    """`yes` where all the tests are above 0, and `no` elsewhere."""

    tests: tuple["Term", ...]
    yes: "Term"
    no: "Term"


@dataclass(frozen=True, eq=False)
class Composed:
    """A term at the next state, which has a term for each variable."""

    term: "Term"
    next_state: tuple["Term", ...]


class Stored:
    """A function that a solver computed, as a tree of planes. A policy is one whose value is the action's number.

    A child is a later node's index, or ~i for leaf i. The first child has the points on and below the plane.
    """

    planes: Sequence[Row]
    children: Sequence[Sequence[int]]
    leaves: Sequence[Row]


Term = Affine | Sum | Product | Least | Choice | Composed | Stored


class Inequality(NamedTuple):
    """row · (x, 1) ≤ 0, or < 0 if strict."""

    row: Row
    strict: bool


class OutcomeTerms(NamedTuple):
    """`joint` is the probability times each variable's next value, unless the next state is `uniform` on a region."""

    probability: Term
    joint: tuple[Term, ...]
    uniform: tuple[Inequality, ...] | None = None


class ActionTerms(NamedTuple):
    cost: Term
    allowed: Term
    outcomes: tuple[OutcomeTerms, ...]


def constant(value: Any, variables: int) -> Affine:
    return Affine((*[ZERO] * variables, value + ZERO))


def variable(place: int, variables: int) -> Affine:
    return Affine(tuple(ONE if n == place else ZERO for n in range(variables + 1)))


def value_of(term: Term) -> Any:
    """The value of a term that is plainly constant, and else None."""
    return term.row[-1] if isinstance(term, Affine) and not any(term.row[:-1]) else None


def scaled(term: Term, factor: Any, variables: int) -> Term:
    if isinstance(term, Affine):
        return Affine(tuple(entry * factor for entry in term.row))
    return term if factor == 1 else Product(constant(factor, variables), term)


def added(terms: Sequence[Term]) -> Term:
    rows = [term.row for term in terms if isinstance(term, Affine)]
    if len(rows) == len(terms):
        return Affine(tuple(map(sum, zip(*rows, strict=True))))
    return Sum(tuple(part for term in terms for part in (term.terms if isinstance(term, Sum) else [term])))


def least(terms: Sequence[Term]) -> Term:
    return Least(tuple(part for term in terms for part in (term.terms if isinstance(term, Least) else [term])))


def greatest(terms: Sequence[Term], variables: int) -> Term:
    return scaled(least([scaled(term, -ONE, variables) for term in terms]), -ONE, variables)
