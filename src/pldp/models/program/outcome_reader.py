"""From the keys of an outcome to its exact terms, with every check on them."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pldp.base.errors import ModelError, quoted
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.expressions.cells import Cell, polyhedron, within
from pldp.expressions.parser import Parser, member_name
from pldp.expressions.rationals import ONE, ZERO, Rational, total_of
from pldp.expressions.terms import Inequality, OutcomeTerms, Term
from pldp.models.program.families import Member
from pldp.models.program.inspection import Inspector
from pldp.models.program.keys import Key, at, checked_table, member
from pldp.polyhedra.formula import stacked, worked_out
from pldp.polyhedra.maps import Image, centre_of, kept_inside, next_terms
from pldp.polyhedra.pieces import Pieces, as_term
from pldp.polyhedra.region import Region


class Draft(NamedTuple):
    """An outcome whose probability, or weight, is known."""

    spec: Mapping[str, Any]
    key: Key
    values: dict[str, Any]
    chance: Term


def bounded_region(variables: tuple[str, ...], given: Any, names: Mapping[str, Any]) -> Region:
    given = unwrap(given)
    result = given if isinstance(given, Region) else Region.parsed(variables, given, names)
    if result.variables != variables:
        raise ModelError("it has other variables than the program")
    _ = result.chart  # Refuses one that is empty or unbounded.
    return result


def outcome_name(spec: Mapping[str, Any], key: Key, values: Mapping[str, Any]) -> str:
    name = str(spec.get("name", "_".join(values) or int(key[-1]) + 1))
    return member_name(name, list(values.values())) if values else name


class OutcomeReader:
    def __init__(self, domain: Region, names: Mapping[str, Any], sense: str) -> None:
        self.domain = domain
        self.names = names
        self.sense = sense
        self.count = len(domain.variables)
        self.inspector = Inspector(domain)
        self.parser = Parser(domain.variables, names, domain.integers)
        self.allowed = self.level(ONE)
        """The condition of the action that is being read."""
        self._terms: dict[tuple[object, ...], Term] = {}
        self._known_to_hold: set[tuple[object, ...]] = set()
        """What was checked on the whole domain, and need not be checked again for the next member of a family."""

    def level(self, value: Rational) -> Term:
        return terms.constant(value, self.count)

    def term(self, given: Any, key: Key, cells: Sequence[Cell]) -> Term:
        with at(*key):
            if isinstance(unwrap(given), Pieces):
                return as_term(self.domain, given)
            if not isinstance(given, str):
                return self.inspector.check(self.parser.function(given), cells)
            if (identity := (given, self.parser.meanings(given))) not in self._terms:
                self._terms[identity] = self.parser.function(given)
            term = self._terms[identity]
            self._once(("valid", term), cells, lambda: self.inspector.check(term, cells))
            return term

    def _once(self, claim: tuple[object, ...], cells: Sequence[Cell], check: Callable[[], object]) -> None:
        """Run a check on the cells, unless it has passed on the whole domain."""
        if claim not in self._known_to_hold:
            check()
            if len(cells) == 1 and cells[0] is self.inspector.whole:
                self._known_to_hold.add(claim)

    def _stays_inside(self, outcome: OutcomeTerms, cells: Sequence[Cell]) -> bool:
        """Whether each wall of the domain is plainly respected. A wall looks only at the variables that it has."""

        def check(wall: Inequality, moves: list[Term]) -> None:
            parts = (
                terms.scaled(move, entry, self.count)
                for entry, move in zip(filter(None, wall.row), moves, strict=False)
            )
            height = terms.added([self.level(wall.row[-1]), *parts])
            beyond = terms.scaled(height, -ONE, self.count) if wall.strict else height
            if any(map(self.inspector.state_in, self.inspector.where(beyond, cells, positive=not wall.strict))):
                raise ModelError("it may leave the domain")

        if None in outcome.following:
            return False
        try:
            for number, wall in enumerate(self.domain.inequalities):
                moves = [move for entry, move in zip(wall.row, outcome.following, strict=False) if entry and move]
                self._once((number, *moves), cells, functools.partial(check, wall, moves))
        except ModelError:
            return False
        return True

    def amount(self, spec: Mapping[str, Any], key: Key, cells: Sequence[Cell]) -> Term | None:
        """The cost or reward of an action or outcome, as a cost."""
        if self.sense == "reward" and "cost" in spec:
            raise ModelError("every action needs a 'cost', or else every action a 'reward': the two cannot be mixed")
        if self.sense not in spec:
            return None
        given = self.term(spec[self.sense], (*key, self.sense), cells)
        return terms.scaled(given, ONE if self.sense == "cost" else -ONE, self.count)

    def draft(self, spec: Mapping[str, Any], key: Key, one: Member, weighted: bool, cells: Sequence[Cell]) -> Draft:
        word, other = ("weight", "probability")[:: 1 if weighted else -1]
        with self.parser.given(one.values), member(one.values), at(*key):
            if other in spec:
                raise ModelError("give every outcome of an action a 'probability', or else every one a 'weight'")
            if word not in spec:
                raise ModelError(f"the key '{word}' is missing")
            with at(*key, word):
                cells = self.inspector.where(one.exists, cells)
                if weighted:
                    chance = self.parser.function(spec[word], any_size=True)
                    if not terms.variables_of(chance) <= self.domain.integers.keys():
                        raise ModelError("a weight must be constant once the integer variables are fixed")
                else:
                    chance = self.term(spec[word], (*key, word), cells)
                near = 0 if weighted or self.domain.integers else self.domain.chart.tolerance
                self.inspector.limits(chance, cells, -near, math.inf, "it is negative, {:.10g},")
        return Draft(spec, key, one.values, terms.chosen([one.exists], chance, self.level(ZERO)))

    def moving(self, chance: Term, moves: Sequence[Term], name: str) -> OutcomeTerms:
        joint = tuple(terms.times(chance, move, self.count, terms.WEIGHTED) for move in moves)
        return OutcomeTerms(chance, joint, following=tuple(moves), name=name)

    def outcome(self, draft: Draft, chance: Term, cells: Sequence[Cell]) -> tuple[OutcomeTerms, Rational]:
        """The outcome, and the probability that was added to keep it in the domain."""
        spec, key, values, _ = draft
        name = outcome_name(spec, key, values)
        with self.parser.given(values), member(values), at(*key):
            possible = self.inspector.where(chance, cells)
            if values and not possible:  # Nothing else about it need make sense.
                return self.moving(chance, next_terms(self.domain, {}), name), ZERO
            cost = self.amount(spec, key, possible)
            if cost is not None and terms.value_of(chance) is None:
                with at(*key, self.sense):
                    self.inspector.check(terms.Product(chance, cost, f"probability times {self.sense}"), [])
            if self.ends(spec, key):
                return OutcomeTerms(chance, (), ends=True, cost=cost, name=name), ZERO
            outcome = self._moves(spec, key, chance, cells, possible)._replace(cost=cost, name=name)
            is_sure = terms.value_of(chance) is not None and self._stays_inside(outcome, cells)
            escape = "" if is_sure else self.inspector.escape(outcome, cells)
            if escape and self.domain.integers:
                raise ModelError(escape)
            return self._repaired(outcome) if escape else (outcome, ZERO)

    def ends(self, spec: Mapping[str, Any], key: Key) -> bool:
        with at(*key, "end"):
            if not isinstance(ends := spec.get("end", False), bool | np.bool_):
                raise ModelError(f"expected true or false, not {quoted(ends)}")
        forms = ["end"] * bool(ends) + [form for form in ("next", "joint", "uniform") if form in spec]
        if len(forms) > 1 and not (self.domain.integers and len(forms) == 2 and forms[0] == "next"):
            raise ModelError(f"give '{forms[-2]}' or '{forms[-1]}', not both")
        return bool(ends)

    def _moves(
        self, spec: Mapping[str, Any], key: Key, chance: Term, cells: Sequence[Cell], possible: Sequence[Cell]
    ) -> OutcomeTerms:
        """Integer variables always move by `next`."""
        variables = self.domain.variables
        integers = self.domain.integers
        others = tuple(name for place, name in enumerate(variables) if place not in integers)
        plain = "joint" not in spec and "uniform" not in spec
        given = checked_table(
            spec.get("next", {}), (*key, "next"), [name for name in variables if plain or name not in others]
        )
        moves = next_terms(self.domain, {n: self.term(given[n], (*key, "next", n), possible) for n in given})
        for place in integers:
            with at(*key, "next", variables[place]):
                self._once(
                    ("whole", moves[place]),
                    possible,
                    functools.partial(self.inspector.check_whole, moves[place], possible),
                )
        if "uniform" in spec:
            with at(*key, "uniform"):
                return self._uniform(spec["uniform"], others, chance, moves, possible)
        outcome = self.moving(chance, moves, "")
        if plain:
            return outcome
        given = checked_table(spec["joint"], (*key, "joint"), others, others)
        joint = [
            self.term(given[name], (*key, "joint", name), cells) if name in given else term
            for name, term in zip(variables, outcome.joint, strict=True)
        ]
        return outcome._replace(joint=tuple(joint), following=self._whole_only(moves))

    def _whole_only(self, moves: Sequence[Term]) -> tuple[Term | None, ...]:
        return tuple(move if place in self.domain.integers else None for place, move in enumerate(moves))

    def _uniform(
        self, given: Any, others: tuple[str, ...], chance: Term, moves: list[Term], cells: Sequence[Cell]
    ) -> OutcomeTerms:
        """Its region is stored with the integer variables at 0."""
        domain = self.domain
        region = bounded_region(others, given, self.parser.constants_by_name())
        places = [*map(domain.variables.index, others), -1]
        rows = np.full((len(region.exact), self.count + 1), ZERO)
        rows[:, places] = region.exact
        walls = [*map(Inequality, map(tuple, rows), region.strict.tolist())]
        for place in domain.integers:
            axis = terms.variable(place, self.count).row
            walls += [Inequality(axis, False), Inequality(tuple(-entry for entry in axis), False)]

        def landing(point: Sequence[Rational]) -> OutcomeTerms:
            fixed = (moves[n] if n in domain.integers else self.level(point[n]) for n in range(self.count))
            return self.moving(chance, list(fixed), "")

        cell = polyhedron(walls, self.count)
        points = [[Rational(entry, vertex[-1]) for entry in vertex] for vertex in cell.vertices]
        if domain.integers:
            # The region's faces have no probability, so they may lie on open faces of the domain. Its middle may not.
            middle = [total_of(entries) / len(points) for entries in zip(*points, strict=True)]
            escapes = [self.inspector.escape(landing(point), cells, closure=True) for point in points]
            if escape := next(filter(None, escapes), "") or self.inspector.escape(landing(middle), cells):
                raise ModelError(escape)
        else:
            domain.checked(region.vertices)
            if within(cell, domain.inequalities) is None:
                raise ModelError(f"{region.words(region.vertices[0])} is outside the domain")
        outcome = landing(middle if domain.integers else list(centre_of(domain)))
        return outcome._replace(uniform=tuple(walls), following=self._whole_only(moves))

    def _repaired(self, outcome: OutcomeTerms) -> tuple[OutcomeTerms, Rational]:
        """It is refused, unless it misses the domain by no more than a rounding error."""
        parts = (*outcome.joint, outcome.probability)
        mesh, rows = stacked([worked_out(term, self.domain, checked=True) for term in (self.allowed, *parts)])
        image, added = kept_inside(Image(parts, mesh, rows[:, 1:], rows[:, 0, -1] > 0))
        following = (None,) * self.count
        return outcome._replace(probability=image.terms[-1], joint=image.terms[:-1], following=following), added
