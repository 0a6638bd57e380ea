"""Exact checks on a program's terms. Each looks at the few terms that it is about, never at the overlay of them all.

Integer variables are first let vary freely, which settles most questions at once. A fault counts only if it is at a
state where they are whole.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pldp.base.arrays import LARGEST
from pldp.base.budget import current
from pldp.base.errors import ModelError, quoted
from pldp.expressions import terms
from pldp.expressions.cells import Cell, dot, extremes, polyhedron, whole_point, within
from pldp.expressions.pieces import CellValues, View, minus, span, times
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, spelt, total_of, whole_between
from pldp.expressions.terms import Cases, Choice, Composed, Inequality, OutcomeTerms, Product, Term, Undefined
from pldp.polyhedra.region import Region


class Inspector(View):
    def __init__(self, domain: Region) -> None:
        super().__init__(integers=tuple(domain.integers))
        self._domain = domain
        self._count = len(domain.variables)
        self.whole = polyhedron(domain.inequalities, self._count)
        self._needs_values = True

    def state_in(self, cell: Cell | None) -> Row | None:
        return cell and whole_point(cell, self._domain.integers)

    def words(self, state: Sequence[Rational]) -> str:
        return self._domain.words(np.array(state[: self._count], dtype=np.float64))

    def not_linear(self, term: Product, cell: Cell) -> Row:
        if state := self.state_in(cell):
            cause = f"a product of variables, near {self.words(state)}"
            if term.text == terms.WEIGHTED:
                cause = f"the probability and the next state both vary near {self.words(state)}"
                raise ModelError(f"{cause}, so the program is not piecewise linear; for Bayes' rule use 'joint'")
            raise ModelError(f"{quoted(term.text)} is not linear: {cause}" if term.text else cause)
        return self._level(ZERO)

    def undefined(self, term: Undefined, cell: Cell) -> Row:
        if self._needs_values and (state := self.state_in(cell)):
            raise ModelError(f"{term.cause}, at {self.words(state)}")
        return self._level(ZERO)

    def _level(self, value: int | Rational) -> Row:
        return terms.constant(value, self._count).row

    def on(self, term: Term, cells: Sequence[Cell]) -> CellValues:
        current().check()
        try:
            for cell in cells:
                yield from self.pieces(term, cell)
        except RecursionError:
            raise ModelError("the expression is nested too deeply") from None

    def where(self, term: Term, cells: Sequence[Cell], *, positive: bool = True) -> list[Cell]:
        """The parts of the cells on which a term is above 0, or else those on which it is not."""
        if (value := terms.value_of(term)) is not None:
            return list(cells) if (value > 0) == positive else []
        parts = (_side(cell, row, positive) for cell, row in self.on(term, cells))
        return [part for part in parts if part]

    def check(self, term: Term, cells: Sequence[Cell]) -> Term:
        """That a term is piecewise linear and of a usable size, and has a value on the cells."""
        parts = list(terms.within(term))
        products = [part for part in parts if isinstance(part, Product)]
        if (
            any(terms.value_of(part.left) != -1 for part in products)
            and max(map(abs, span([term], self.whole))) > LARGEST**2
        ):
            raise ModelError("it is not a finite number of a usable size")
        # What lies inside a PiecewiseLinear was checked when that was made.
        inside = set(terms.within(*(part.term for part in parts if isinstance(part, Composed))))
        self._needs_values = False
        for part in products:
            if terms.value_of(part.left) is None and part not in inside:
                list(self.on(part, [self.whole]))
        self._needs_values = True
        if any(isinstance(part, Undefined) for part in parts):
            for branching in _branching(term):
                list(self.on(branching, cells))
        return term

    def limits(
        self, term: Term, cells: Sequence[Cell], least: float, most: float, problem: str
    ) -> tuple[Rational, Rational]:
        """The exact extremes of a term on the cells, where it must be within the limits."""
        found = []
        for cell, row in self.on(term, cells):
            low, high = extremes(cell, row)
            for limit, sign in ((least, -ONE), (most, ONE)):
                if (low < limit if sign < 0 else high > limit) and (
                    state := self._worst(cell, times(sign, minus(row, self._level(Rational(limit)))))
                ):
                    raise ModelError(f"{problem.format(float(dot(row, state)))} at {self.words(state)}")
            if low == high == 1 or self.state_in(cell):
                found += [low, high]
        return min(found, default=ONE), max(found, default=ONE)

    def _worst(self, cell: Cell, excess: Row) -> Row | None:
        """A state at which a function is above 0, and if possible near its highest."""
        top = extremes(cell, excess)[1]
        nearly = self.state_in(_side(cell, minus(excess, self._level(top * Rational(999, 1000))), True))
        return nearly or self.state_in(_side(cell, excess, True))

    def escape(self, outcome: OutcomeTerms, cells: Sequence[Cell], *, closure: bool = False) -> str:
        """A state of the cells from which an outcome leaves the domain or its `closure`, in words, or nothing."""
        for cell, chance in self.on(outcome.probability, cells):
            for part, joint in self.together(outcome.joint, cell) if any(chance) or None in outcome.following else ():
                rows = [*joint, chance]
                if state := next(filter(None, map(self.state_in, self._outside(part, rows, closure))), None):
                    reached = [dot(row, state) / (dot(chance, state) or ONE) for row in joint]
                    return f"from {self.words(state)} the next state is {self.words(reached)}, outside the domain"
        return ""

    def _outside(self, cell: Cell, rows: list[Row], closure: bool) -> Iterator[Cell | None]:
        for wall, strict in (*self._domain.inequalities, (self._level(-ONE), False)):
            used = [times(weight, row) for weight, row in zip(wall, rows, strict=True) if weight]
            excess = tuple(map(total_of, zip(self._level(ZERO), *used, strict=True)))
            if strict and not closure:
                yield within(_side(cell, rows[-1], True), [Inequality(times(-ONE, excess), False)])
            if extremes(cell, excess)[1] > 0:
                yield _side(cell, excess, True)

    def check_whole(self, term: Term, cells: Sequence[Cell]) -> None:
        for cell, row in self.on(term, cells):
            steps = (entry.denominator == 1 if n in self.integers else not entry for n, entry in enumerate(row[:-1]))
            if all(steps) and row[-1].denominator == 1:
                continue
            low, high = extremes(cell, row)
            for level in whole_between(low - 1, high):
                over = _side(cell, minus(row, self._level(level)), True)
                if state := self.state_in(over and _side(over, minus(self._level(level + 1), row), True)):
                    raise ModelError(f"from {self.words(state)} it is {spelt(dot(row, state))}, not a whole number")

    def check_cover(self, conditions: Sequence[Term], problem: str) -> None:
        stuck = [] if any(terms.value_of(condition) for condition in conditions) else [self.whole]
        for condition in conditions:
            stuck = self.where(condition, stuck, positive=False)
        if state := next(filter(None, map(self.state_in, stuck)), None):
            raise ModelError(f"{problem} at {self.words(state)}")


def _side(cell: Cell, row: Row, positive: bool) -> Cell | None:
    return within(cell, [Inequality(times(-ONE, row) if positive else row, positive)])


def _branching(term: Term) -> Iterator[Term]:
    """The largest parts that are choices. Every one of them is needed wherever the term is."""
    if isinstance(term, Choice | Cases | Undefined):
        yield term
    else:
        for part in terms.parts_of(term):
            yield from _branching(part)
