"""From the keys of an action to its exact terms, with every check on them."""

from collections.abc import Iterator, Mapping
from typing import Any

from pldp.base.errors import ModelError
from pldp.expressions import terms
from pldp.expressions.cells import Cell
from pldp.expressions.parser import member_name
from pldp.expressions.rationals import ONE, ZERO, Rational
from pldp.expressions.terms import ActionTerms, OutcomeTerms, Term
from pldp.models.program.families import MOST_OUTCOMES, Member, members
from pldp.models.program.keys import Key, at, checked_table, member
from pldp.models.program.outcome_reader import Draft, OutcomeReader
from pldp.models.program.shares import normalised
from pldp.polyhedra.maps import centre_of, next_terms
from pldp.polyhedra.region import Region

_KEYS = ("cost", "reward", "allowed", "outcomes", "for")
_OUTCOME_KEYS = ("probability", "weight", "name", "next", "joint", "uniform", "cost", "reward", "end", "for")


def sense_of(actions: Mapping[str, Any]) -> str:
    specs = [spec for spec in actions.values() if isinstance(spec, Mapping)]
    specs += [part for spec in specs if isinstance(spec.get("outcomes"), list | tuple) for part in spec["outcomes"]]
    return "reward" if any(isinstance(spec, Mapping) and "reward" in spec for spec in specs) else "cost"


class ActionReader(OutcomeReader):
    def __init__(self, domain: Region, names: Mapping[str, Any], sense: str) -> None:
        super().__init__(domain, names, sense)
        self.outcomes_read = 0
        self._members: dict[tuple[object, ...], list[Member]] = {}

    def family(self, name: str, spec: Any, room: int) -> list[tuple[str, Member]]:
        """The actions that one entry stands for. Their outcomes are counted, but nothing is built yet."""
        key = ("actions", name)
        checked_table(spec, key, _KEYS, ("outcomes",))
        with at(*key, "outcomes"):
            if not isinstance(spec["outcomes"], list | tuple) or not spec["outcomes"]:
                raise ModelError("expected a list of one or more outcomes")
        for n, outcome in enumerate(spec["outcomes"]):
            checked_table(outcome, (*key, "outcomes", n), _OUTCOME_KEYS)
        found = members(self.parser, spec, key, room, "actions")
        for one in found:
            with self.parser.given(one.values), member(one.values):
                for n, outcome in enumerate(spec["outcomes"]):
                    room = MOST_OUTCOMES - self.outcomes_read
                    if (count := len(self.outcome_members(spec, key, n, room))) > room:
                        members(self.parser, outcome, (*key, "outcomes", n), room, "outcomes")  # It refuses them.
                    self.outcomes_read += count
        return [(member_name(name, list(one.values.values())) if "for" in spec else name, one) for one in found]

    def read(self, spec: Any, key: Key, one: Member) -> ActionTerms:
        with self.parser.given(one.values), member(one.values):
            with at(*key, "allowed"):
                listed = self.inspector.where(one.exists, [self.inspector.whole])
                given = self.inspector.check(self.parser.condition(spec.get("allowed", True)), listed)
                self.allowed = allowed = terms.chosen([one.exists], given, self.level(ZERO))
                cells = self.inspector.where(allowed, [self.inspector.whole])
            if one.values and not cells:  # Nothing else about it need make sense.
                return ActionTerms(
                    self.level(ZERO), allowed, (self.moving(self.level(ONE), next_terms(self.domain, {}), ""),)
                )
            own = self.amount(spec, key, cells) or self.level(ZERO)
            outcomes = self._distribution(spec, key, cells)
            paid = [terms.times(o.probability, o.cost, self.count) for o in outcomes if o.cost is not None]
            return ActionTerms(terms.added([own, *paid]) if paid else own, allowed, outcomes, own if paid else None)

    def outcome_members(self, spec: Any, key: Key, n: int, room: int = MOST_OUTCOMES) -> list[Member]:
        """Those of an action's nth entry. The actions that its lists cannot tell apart get the very same list."""
        outcome = spec["outcomes"][n]
        key = (*key, "outcomes", n)
        try:
            identity = key, self.parser.meanings(list(checked_table(outcome.get("for", {}), key).values()))
        except ModelError:  # `members` says where the fault is.
            return members(self.parser, outcome, key, room, "outcomes")
        if identity not in self._members:
            self._members[identity] = members(self.parser, outcome, key, room, "outcomes")
        return self._members[identity]

    def _outcomes(self, spec: Any, key: Key) -> Iterator[tuple[Any, Key, Member]]:
        for n, outcome in enumerate(spec["outcomes"]):
            yield from ((outcome, (*key, "outcomes", n), one) for one in self.outcome_members(spec, key, n))

    def _distribution(self, spec: Any, key: Key, cells: list[Cell]) -> tuple[OutcomeTerms, ...]:
        weighted = "weight" in spec["outcomes"][0]
        drafts = [self.draft(*found, weighted, cells) for found in self._outcomes(spec, key)]
        chances = [draft.chance for draft in drafts]
        near = self.domain.chart.tolerance
        with at(*key, "outcomes"):
            if weighted:
                chances = normalised(chances, self.domain.integers, self.count)
            total = terms.added([self.level(ZERO), *chances])
            problem = "the probabilities sum to {:.13g}, not 1,"
            least, most = self.inspector.limits(total, cells, 1 - near, 1 + near, problem)
            # Probabilities that were computed in floating point miss 1 a little.
            if self.domain.integers and not least == most == 1:
                if terms.variables_of(total) <= self.domain.integers.keys():
                    chances = normalised(chances, self.domain.integers, self.count)
                else:
                    self.inspector.limits(total, cells, 1, 1, "the probabilities must sum to exactly 1, but miss it")
                least = most = ONE
        return self._finished(drafts, chances, cells, least, most)

    def _finished(
        self, drafts: list[Draft], chances: list[Term], cells: list[Cell], least: Rational, most: Rational
    ) -> tuple[OutcomeTerms, ...]:
        """The probabilities are scaled to sum to at most 1. Any rest leads to the domain's centre."""
        outcomes = []
        for draft, chance in zip(drafts, chances, strict=True):
            outcome, added = self.outcome(draft, chance, cells)
            outcomes.append(outcome)
            least, most = least + added, most + added
        if most != 1:
            outcomes = [self._scaled(outcome, 1 / most) for outcome in outcomes]
        if least != most:
            rest = terms.added([self.level(ONE), *(terms.scaled(o.probability, -ONE, self.count) for o in outcomes)])
            outcomes.append(self.moving(rest, list(map(self.level, centre_of(self.domain)[:-1])), "rounding"))
        return tuple(outcomes)

    def _scaled(self, outcome: OutcomeTerms, factor: Rational) -> OutcomeTerms:
        probability, *joint = (terms.scaled(t, factor, self.count) for t in (outcome.probability, *outcome.joint))
        return outcome._replace(probability=probability, joint=tuple(joint))
