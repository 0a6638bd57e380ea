"""Evaluating a term on a cell, exactly: the parts of the cell on which it is affine, each with its coefficients."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import add, sub
from typing import Any

from pldp.base.errors import ModelError
from pldp.expressions.cells import Cell, dot, extremes, slices, split
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, total_of, whole_numbers
from pldp.expressions.terms import (
    Affine,
    Cases,
    Choice,
    Composed,
    Least,
    Product,
    Stored,
    Sum,
    Term,
    Undefined,
    parts_of,
    within,
)

CellValues = Iterator[tuple[Cell, Any]]


def in_turn(
    cell: Cell, start: Any, items: Sequence[Any], step: Callable[[Cell, Any, Any], Iterable[Any]]
) -> CellValues:
    """Fold `step(cell, result so far, item)` over the items, where each step may split the cell."""
    waiting = [iter([(cell, start)])]
    while waiting:
        if (found := next(waiting[-1], None)) is None:
            waiting.pop()
        elif len(waiting) > len(items):
            yield found
        else:
            waiting.append(iter(step(*found, items[len(waiting) - 1])))


class View:
    """Terms as seen from before a map, whose rows give the next (x, 1) times a probability. By default, as they are."""

    def __init__(self, matrix: tuple[Row, ...] | None = None, integers: Sequence[int] = ()) -> None:
        self.integers = integers
        self._columns = matrix and list(zip(*matrix, strict=True))
        self._pulled: dict[tuple[Stored, int], Row] = {}
        self._views: dict[tuple[Row, ...], View] = {}

    def _seen(self, row: Row) -> Row:
        return tuple([dot(row, column) for column in self._columns]) if self._columns else row

    def after(self, matrix: tuple[Row, ...]) -> "View":
        """The matrix's rows are functions of the present state, as `pieces` gives them."""
        if matrix not in self._views:
            self._views[matrix] = View(matrix)
        return self._views[matrix]

    def together(self, terms: Sequence[Term], cell: Cell) -> CellValues:
        """With a tuple of rows, one for each term."""
        return in_turn(cell, (), terms, lambda part, rows, term: ((c, (*rows, r)) for c, r in self.pieces(term, part)))

    def pieces(self, term: Term, cell: Cell) -> CellValues:
        match term:
            case Stored():
                yield from self._leaves(term, cell)
            case Affine(row):
                yield cell, self._seen(row)
            case Sum(terms):
                for part, rows in self.together(terms, cell):
                    yield part, tuple(map(sum, zip(*rows, strict=True)))
            case Product(left, right):
                for part, (one, other) in self.together((left, right), cell):
                    yield from self._product(term, part, one, other)
            case Least(terms):
                yield from in_turn(cell, None, terms, self._lower)
            case Choice(tests, yes, no):
                for part, holds in in_turn(cell, True, tests, self._test):
                    yield from self.pieces(yes if holds else no, part)
            case Cases(place):
                for part, value in slices(cell, place):
                    yield from self.pieces(term.at(value), part)
            case Undefined():
                yield cell, self.undefined(term, cell)
            case Composed(inside, next_state):
                one = (*[ZERO] * len(next_state), ONE)
                for part, rows in self.together(next_state, cell):
                    yield from self.after((*rows, one)).pieces(inside, part)

    def _product(self, term: Product, cell: Cell, one: Row, other: Row) -> CellValues:
        """One factor must be constant, if need be once the integer variables are fixed."""
        for first, second in ((one, other), (other, one)):
            low, high = extremes(cell, first)
            if low == high:
                yield cell, times(low, second)
                return
        for place in self.integers:
            if (one[place] or other[place]) and (parts := [part for part, _ in slices(cell, place)]) != [cell]:
                for part in parts:
                    yield from self._product(term, part, one, other)
                return
        yield cell, self.not_linear(term, cell)

    def not_linear(self, term: Product, cell: Cell) -> Row:
        raise ModelError("the model multiplies two functions that both vary")

    def undefined(self, term: Undefined, cell: Cell) -> Row:
        raise ModelError(term.cause)

    def _leaves(self, tree: Stored, cell: Cell) -> CellValues:
        waiting = [(cell, 0 if tree.planes else ~0)]
        pulled = self._pulled
        children = tree.children
        while waiting:
            cell, node = waiting.pop()
            if (row := pulled.get((tree, node))) is None:
                row = self._seen(tree.leaves[~node]) if node < 0 else whole_numbers(self._seen(tree.planes[node]))
                pulled[tree, node] = row
            if node < 0:
                yield cell, row
            else:
                waiting += [pair for pair in zip(split(cell, row), children[node], strict=True) if pair[0]]  # type: ignore[misc]

    def _lower(self, cell: Cell, best: Row | None, term: Term) -> CellValues:
        for part, row in self.pieces(term, cell):
            sides = (None, part) if best is None else split(part, whole_numbers(minus(best, row)))
            yield from ((side, least) for side, least in zip(sides, (best, row), strict=True) if side)

    def _test(self, cell: Cell, holds: bool, test: Term) -> CellValues:
        if not holds:
            yield cell, False
            return
        for part, row in self.pieces(test, cell):
            yield from ((side, bool(above)) for above, side in enumerate(split(part, whole_numbers(row))) if side)


def plus(left: Row, right: Row) -> Row:
    return tuple(map(add, left, right))


def minus(left: Row, right: Row) -> Row:
    return tuple(map(sub, left, right))


def times(factor: Rational, row: Row) -> Row:
    return tuple([factor * entry for entry in row])


def span(terms: Sequence[Term], cell: Cell) -> tuple[Rational, Rational]:
    """Numbers between which some terms lie on a cell. Their parts are bounded one by one, so nothing is overlaid."""

    @functools.cache
    def of_least(*rows: Row) -> list[Any]:
        pieces = View().pieces(Least(tuple(map(Affine, rows))), cell)
        return [end for part, row in pieces for end in extremes(part, row)]

    found: dict[Term, tuple[Rational, Rational]] = {}
    for term in within(*terms):
        inner = [found[part] for part in parts_of(term)]
        values = [ZERO]
        match term:
            case Affine(row):
                values = of_least(row) if any(row[:-1]) else [row[-1]]
            case Least(parts) if len(parts) <= 4 and all(isinstance(part, Affine) for part in parts):
                values = of_least(*(part.row for part in parts))  # type: ignore[union-attr]
            case Sum() | Least():
                values = [total_of(ends) if isinstance(term, Sum) else min(ends) for ends in zip(*inner, strict=True)]
            case Product():
                values = [a * b for a in inner[0] for b in inner[1]]
            case Choice() | Cases() | Composed() | Stored():
                reached = inner[-2:] if isinstance(term, Choice) else inner if isinstance(term, Cases) else inner[:1]
                values = [end for pair in reached for end in pair]
        found[term] = min(values), max(values)
    return min(found[term][0] for term in terms), max(found[term][1] for term in terms)
