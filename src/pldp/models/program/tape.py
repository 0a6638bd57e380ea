"""A program's terms as a table of operations on the coordinates of a frame, to be evaluated over boxes.

Factors and offsets are multiplied in before anything is rounded. So a threshold or a move that lies on the lattice
becomes a row of whole numbers, which floating point evaluates without error.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST, ROUNDOFF, floats, ints, offsets
from pldp.base.budget import current
from pldp.base.errors import ModelError
from pldp.expressions import terms
from pldp.expressions.cells import Cell, dot, extremes, moments, polyhedron, split, within
from pldp.expressions.operations import (
    AFFINE,
    CASES,
    CHOICE,
    ENDS,
    JOINT,
    LEAST,
    MOST,
    NEXT,
    PRODUCT,
    SUM,
    UNIFORM,
    Tape,
)
from pldp.expressions.pieces import minus, plus, times
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, whole_numbers
from pldp.expressions.terms import Affine, Cases, Choice, Composed, Least, OutcomeTerms, Product, Stored, Sum, Term
from pldp.polyhedra.frame import Frame, position_of

_EXACT_BITS = 50


def tape_of(
    frame: Frame, actions: Sequence[terms.ActionTerms], conditions: Sequence[Term], halvings: int, *, moves: bool = True
) -> Tape:
    """A uniform outcome becomes one for each part that so many `halvings` leave of its region.

    Without `moves` there are no outcomes.
    """
    try:
        return _Writer(frame, halvings).tape(actions, conditions, moves)
    except RecursionError:
        raise ModelError("the formulas are nested too deeply for boxes") from None


class _Writer:
    def __init__(self, frame: Frame, halvings: int) -> None:
        self._frame = frame
        self._halvings = halvings
        self._count = len(frame.domain.variables)
        self._columns = list(map(tuple, frame.embedding.T))
        self._reach = [*map(int, frame.reach), 1]
        self._zero: Row = terms.constant(ZERO, self._count).row
        self._nodes: dict[tuple[int, int, int, int], int] = {}
        self._rows: list[list[float]] = []
        self._branches: list[int] = []
        # Terms share their parts, and the members of a family have many that are equal.
        for name in ("_node", "_leaf", "_cases", "_fork", "_parts"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def tape(self, actions: Sequence[terms.ActionTerms], conditions: Sequence[Term], moves: bool) -> Tape:
        frame = self._frame
        axes = len(self._frame.axes)
        outcomes = [[row for o in action.outcomes if moves for row in self._outcome(o)] for action in actions]
        table = ints([row for rows in outcomes for row in rows]).reshape(-1, 2 + 3 * axes + len(frame.places))
        yes = inside = self._plain(terms.constant(ONE, self._count))
        no = self._leaf(self._zero)
        for row, strict in frame.domain.inequalities:
            wall = Affine(times(-ONE, row) if strict else row)
            inside = self._fork(wall, inside, no) if strict else self._fork(wall, no, inside)
        allowed = [self._fork(action.allowed, yes, no) for action in actions]
        firsts = []
        none_yet = yes
        for condition in conditions:
            firsts.append(self._fork(condition, none_yet, no))
            none_yet = self._fork(condition, no, none_yet)
        cost = [self._plain(action.cost) for action in actions]
        rows = floats(self._rows)
        return Tape(
            nodes=ints(list(self._nodes)),
            rows=floats(rows[:, :-1]),
            rounding_share=floats(rows[:, -1]),
            branches=ints(self._branches),
            inside=inside,
            allowed=ints(allowed),
            condition=ints(firsts),
            cost=ints(cost),
            outcome_start=offsets(list(map(len, outcomes))),
            kind=ints(table[:, 0]),
            chance=ints(table[:, 1]),
            spread=ints(table[:, 2 : 2 + 2 * axes]),
            moves=ints(table[:, 2 + 2 * axes :]),
            limits=ints([np.append(frame.low, frame.least), np.append(frame.high, frame.least + frame.counts - 1)]),
        )

    def _outcome(self, outcome: OutcomeTerms) -> Iterator[list[int]]:
        """Rows of its kind, its chance, the limits of a uniform one's part, and its moves."""
        current().check()
        axes = self._frame.axes
        chance = outcome.probability
        blank = [0] * 2 * len(self._frame.axes)
        if outcome.ends:
            yield [ENDS, self._plain(chance), *blank, *[0] * (len(axes) + len(self._frame.places))]
            return
        whole = [self._plain(outcome.following[place]) for place in self._frame.places]
        if outcome.uniform is not None:
            for share, spread, centroid in self._parts(outcome.uniform):
                moves = (self._plain(terms.constant(dot(axis, centroid), self._count)) for axis in axes)
                yield [UNIFORM, self._node(chance, share, self._zero), *spread, *moves, *whole]
            return
        joint = None in outcome.following
        parts: Any = (*outcome.joint, chance) if joint else (*outcome.following, terms.constant(ONE, self._count))
        weighted = ([terms.scaled(t, w, self._count) for t, w in zip(parts, axis, strict=True) if w] for axis in axes)
        moves = (self._plain(terms.added(row)) for row in weighted)
        yield [JOINT if joint else NEXT, self._plain(chance), *blank, *moves, *whole]

    def _parts(self, walls: tuple[terms.Inequality, ...]) -> list[tuple[Rational, list[int], Row]]:
        """For each part of a region its share of the volume, its first and last positions, and its centroid."""
        domain = self._frame.domain
        axes = list(map(tuple, self._frame.axes))
        region: Any = within(polyhedron(walls, self._count), () if domain.integers else domain.inequalities)
        cells: list[Cell] = [region]
        if axes:
            for _ in range(self._halvings):
                halves: list[Any] = []
                for cell in cells:
                    axis, (low, high) = max(
                        ((a, extremes(cell, a)) for a in axes), key=lambda pair: pair[1][1] - pair[1][0]
                    )
                    halves += split(cell, whole_numbers(minus(axis, terms.constant((low + high) / 2, self._count).row)))
                cells = [cell for cell in halves if cell]
        volume = moments(region, region)[-1]
        result = []
        for cell in cells:
            total = moments(region, cell)
            ends = [extremes(cell, axis) for axis in axes]
            # The faces of a part have no probability.
            firsts = [position_of(low) | (low < high) for low, high in ends]
            lasts = [(position_of(high) - 1 | 1) if low < high else position_of(high) for low, high in ends]
            result.append((total[-1] / volume, firsts + lasts, times(1 / total[-1], total)))
        return result

    def _plain(self, term: Term | None) -> int:
        assert term is not None, "only a uniform outcome lacks a term, and only for what it draws"
        return self._node(term, ONE, self._zero)

    def _add(self, kind: int, first: int, second: int, third: int = 0) -> int:
        return self._nodes.setdefault((kind, first, second, third), len(self._nodes))

    def _node(self, term: Term, factor: Rational, shift: Row) -> int:
        """That of factor · term + shift."""
        match term:
            case Affine(row):
                return self._leaf(row if factor == 1 and shift is self._zero else plus(times(factor, row), shift))
            case Sum(parts):
                for part in parts:
                    shift = plus(shift, times(factor, part.row)) if isinstance(part, Affine) else shift
                others = [part for part in parts if not isinstance(part, Affine)]
                nodes = [self._node(part, factor, self._zero if n else shift) for n, part in enumerate(others)]
                return self._joined(SUM, nodes) if nodes else self._leaf(shift)
            case Least(parts):
                return self._joined(LEAST if factor > 0 else MOST, [self._node(t, factor, shift) for t in parts])
            case Product():
                return self._product(term, factor, shift)
            case Choice(tests, yes, no):
                return self._forks(tests, self._node(yes, factor, shift), self._node(no, factor, shift))
            case Cases(place, low, parts):
                return self._cases(place, low, tuple(self._node(part, factor, shift) for part in parts))
            case Composed(inside, next_state):
                return self._node(terms.substituted(inside, next_state), factor, shift)
            case Stored():
                return self._node(term.unfolded, factor, shift)
        return self._leaf(shift)

    def _joined(self, kind: int, nodes: list[int]) -> int:
        return functools.reduce(lambda first, second: self._add(kind, first, second), nodes)

    def _product(self, term: Product, factor: Rational, shift: Row) -> int:
        for one, other in ((term.left, term.right), (term.right, term.left)):
            if (value := terms.value_of(one)) is not None:
                return self._node(other, factor * value, shift) if value else self._leaf(shift)
        for one, other in ((term.left, term.right), (term.right, term.left)):
            if isinstance(one, Choice | Cases):
                spread = terms.relabelled(one, lambda part, other=other: Product(part, other))  # type: ignore[misc]
                return self._node(spread, factor, shift)
        node = self._add(PRODUCT, self._node(term.left, factor, self._zero), self._plain(term.right))
        return self._add(SUM, node, self._leaf(shift)) if any(shift) else node

    def _cases(self, place: int, low: int, nodes: tuple[int, ...]) -> int:
        values = self._frame.domain.integers[place]
        self._branches += (nodes[min(max(value - low, 0), len(nodes) - 1)] for value in values)
        return self._add(CASES, self._frame.places.index(place), len(self._branches) - len(values) - values.start)

    def _forks(self, tests: Sequence[Term], yes: int, no: int) -> int:
        for test in reversed(tests):
            yes = self._fork(test, yes, no)
        return yes

    def _fork(self, test: Term, yes: int, no: int) -> int:
        """The node that is `yes` where a test is above 0, and `no` elsewhere."""
        match test:
            case _ if yes == no:
                return yes
            case Affine(row):
                if not any((seen := self._seen(row))[:-1]):
                    return yes if seen[-1] > 0 else no
                factor = next(Rational(b) / a for a, b in zip(seen, whole_numbers(seen), strict=True) if a)
                factor = min(factor, 2**_EXACT_BITS / max(map(abs, seen)))
                return self._add(CHOICE, yes, no, self._leaf(times(factor, row)))
            case Choice(tests, first, second):
                return self._forks(tests, self._fork(first, yes, no), self._fork(second, yes, no))
            case Cases(place, low, parts):
                return self._cases(place, low, tuple(self._fork(part, yes, no) for part in parts))
        return self._add(CHOICE, yes, no, self._node(test, self._clearing(test), self._zero))

    def _clearing(self, term: Term) -> Rational:
        """A factor that clears a term of fractions, if a small one does."""
        parts = list(terms.within(term))
        factors = {terms.value_of(part.left) or ONE for part in parts if isinstance(part, Product)}
        entries = (entry for part in parts if isinstance(part, Affine) for entry in self._seen(part.row))
        common = math.lcm(*{int(entry.denominator) for entry in entries}) * math.prod(f.denominator for f in factors)
        return Rational(common if common < 2**_EXACT_BITS else 1)

    def _seen(self, row: Row) -> Row:
        used = [(place, entry) for place, entry in enumerate(row) if entry]
        return tuple([sum([entry * column[place] for place, entry in used], ZERO) for column in self._columns])

    def _leaf(self, row: Row) -> int:
        seen = self._seen(row)
        size = dot(tuple(map(abs, seen)), tuple(map(Rational, self._reach)))
        finest = max(entry.denominator for entry in seen)
        if size > LARGEST**2:
            raise ModelError("the numbers are too large for boxes")
        exact = size * finest < 2**_EXACT_BITS and all(n & (n - 1) == 0 for n in (e.denominator for e in seen))
        rounding_share = (
            0.0 if exact and finest < 2**200 else 2 * (sum(map(bool, seen)) + 3) * ROUNDOFF * float(size) + 1e-280
        )
        self._rows.append([*map(float, seen), rounding_share])
        return self._add(AFFINE, len(self._rows) - 1, int(any(seen[:-1])))
