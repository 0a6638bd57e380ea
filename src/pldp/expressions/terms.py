"""Piecewise linear functions as formulas, with exact coefficients. A condition is a term with the values 0 and 1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pldp.base.errors import ModelError
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, total_of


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


WEIGHTED = "probability times next state"
"""The text of that product."""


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


@dataclass(frozen=True, eq=False)
class Cases:
    """A term for each value of the integer variable at `place`, from `low` up."""

    place: int
    low: int
    terms: tuple["Term", ...]

    def at(self, value: int) -> "Term":
        return self.terms[min(max(value - self.low, 0), len(self.terms) - 1)]


@dataclass(frozen=True, eq=False)
class Undefined:
    """A case without a value, such as an index out of range. It counts as 0, and no model may need it."""

    cause: str


class Meaningless(ModelError):
    """A value that does not exist. If that is so only for some integer values, it is `Undefined` there."""


class Stored:
    """A function that a solver computed, as a tree of planes. A policy is one whose value is the action's number.

    A child is a later node's index, or ~i for leaf i. The first child has the points on and below the plane.
    """

    planes: Sequence[Row]
    children: Sequence[Sequence[int]]
    leaves: Sequence[Row]

    @cached_property
    def unfolded(self) -> "Term":
        """The same as nested choices."""
        found: dict[int, Term] = {~n: Affine(tuple(row)) for n, row in enumerate(self.leaves)}
        for node in reversed(range(len(self.planes))):
            below, above = (found[child] for child in self.children[node])
            found[node] = Choice((Affine(tuple(entry + ZERO for entry in self.planes[node])),), above, below)
        return found[0 if len(self.planes) else ~0]


Term = Affine | Sum | Product | Least | Choice | Cases | Undefined | Composed | Stored


class Inequality(NamedTuple):
    """row · (x, 1) ≤ 0, or < 0 if strict."""

    row: Row
    strict: bool


class OutcomeTerms(NamedTuple):
    """`joint` is the probability times each variable's next value, unless the next state is `uniform` on a region."""

    probability: Term
    joint: tuple[Term, ...]
    uniform: tuple[Inequality, ...] | None = None
    following: tuple[Term | None, ...] = ()
    """The next value itself, of each variable for which that is known. For an integer variable it always is."""
    ends: bool = False
    cost: Term | None = None
    """What is paid only if this outcome occurs."""
    name: str = ""


class ActionTerms(NamedTuple):
    cost: Term  # expected, with that of the outcomes
    allowed: Term
    outcomes: tuple[OutcomeTerms, ...]
    own_cost: Term | None = None  # without that of the outcomes, if they have any


def constant(value: int | Rational, variables: int) -> Affine:
    return Affine((*[ZERO] * variables, value + ZERO))


def variable(place: int, variables: int) -> Affine:
    return Affine(tuple(ONE if n == place else ZERO for n in range(variables + 1)))


def value_of(term: Term) -> Rational | None:
    """The value of a term that is plainly constant, and else None."""
    return term.row[-1] if isinstance(term, Affine) and not any(term.row[:-1]) else None


def action_of(leaf: Term) -> int:
    """The number of the action at a leaf of a rule."""
    value = value_of(leaf)
    assert value is not None
    return int(value)


def scaled(term: Term, factor: int | Rational, variables: int) -> Term:
    if isinstance(term, Affine):
        return Affine(tuple(entry * factor for entry in term.row))
    return term if factor == 1 else Product(constant(factor, variables), term)


def added(terms: Sequence[Term]) -> Term:
    rows = [term.row for term in terms if isinstance(term, Affine)]
    if len(rows) == len(terms):
        return Affine(tuple(map(total_of, zip(*rows, strict=True))))
    return Sum(tuple(part for term in terms for part in (term.terms if isinstance(term, Sum) else [term])))


def least(terms: Sequence[Term]) -> Term:
    return Least(tuple(part for term in terms for part in (term.terms if isinstance(term, Least) else [term])))


def greatest(terms: Sequence[Term], variables: int) -> Term:
    return scaled(least([scaled(term, -ONE, variables) for term in terms]), -ONE, variables)


def times(left: Term, right: Term, variables: int, text: str = "") -> Term:
    for first, second in ((left, right), (right, left)):
        if (factor := value_of(first)) is not None:
            return scaled(second, factor, variables) if factor else first
    return Product(left, right, text)


def chosen(tests: Sequence[Term], yes: Term, no: Term) -> Term:
    """A `Choice`, without the tests that are constant."""
    values = list(map(value_of, tests))
    if any(value is not None and value <= 0 for value in values):
        return no
    open_tests = tuple(test for test, value in zip(tests, values, strict=True) if value is None)
    return Choice(open_tests, yes, no) if open_tests else yes


def parts_of(term: Term) -> Sequence[Term]:
    match term:
        case Sum(terms) | Least(terms) | Cases(terms=terms):
            return terms
        case Product(left, right):
            return left, right
        case Choice(tests, yes, no):
            return *tests, yes, no
        case Composed(inside, next_state):
            return inside, *next_state
        case Stored():
            return (term.unfolded,)
    return ()


def within(*terms: Term) -> Iterator[Term]:
    """The terms and all their parts, each once and after its own parts."""
    seen = set[Term]()
    waiting = [(term, False) for term in terms]
    while waiting:
        term, ready = waiting.pop()
        if ready:
            yield term
        elif term not in seen:
            seen.add(term)
            waiting += [(term, True), *((part, False) for part in parts_of(term))]


def variables_of(*terms: Term) -> set[int]:
    places: set[int] = set()
    for part in within(*terms):
        if isinstance(part, Affine):
            places.update(place for place, entry in enumerate(part.row[:-1]) if entry)
        elif isinstance(part, Cases):
            places.add(part.place)
    return places


def branches(term: Any) -> Iterator[Any]:
    """What nested `Cases` lead to."""
    if isinstance(term, Cases):
        for part in term.terms:
            yield from branches(part)
    else:
        yield term


def relabelled(term: Any, change: Callable[[Any], Term]) -> Term:
    """Nested choices and cases, with a change to each term that they lead to."""
    match term:
        case Cases(place, low, terms):
            return Cases(place, low, tuple(relabelled(part, change) for part in terms))
        case Choice(tests, yes, no):
            yes = relabelled(yes, change)
            no = relabelled(no, change)
            return yes if yes is no else Choice(tests, yes, no)
        case Stored():
            return relabelled(term.unfolded, change)
        case Undefined():
            return term
    return change(term)


def substituted(term: Term, state: Sequence[Term], variables: int | None = None) -> Term:
    """A term without integer variables, with another in the place of each variable. Those have so many `variables`."""
    found = dict[Term, Term]()
    size = len(state) if variables is None else variables
    for part in within(term):
        inner = tuple(found[child] for child in parts_of(part))
        match part:
            case Affine(row):
                weighted = (scaled(entry, weight, size) for entry, weight in zip(state, row, strict=False) if weight)
                found[part] = added([constant(row[-1], size), *weighted])
            case Sum() | Least():
                found[part] = type(part)(inner)
            case Product(text=text):
                found[part] = Product(inner[0], inner[1], text)
            case Choice():
                found[part] = Choice(inner[:-2], *inner[-2:])
            case Composed(inside):
                found[part] = Composed(inside, inner[1:])
            case _:
                found[part] = inner[0]
    return found[term]
