"""Families of actions, with one term for each formula and not for each member."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions import terms
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import ONE, ZERO, Rational
from pldp.expressions.scope import source_of
from pldp.expressions.terms import ActionTerms, Affine, Cases, Product, Term, Undefined
from pldp.models.program.action_reader import ActionReader
from pldp.models.program.families import Member
from pldp.models.program.keys import Key, checked_table
from pldp.models.program.outcome_reader import outcome_name


class Outcomes(NamedTuple):
    """Those that one entry stands for. The variables of the terms are the state's, the action's, and then these."""

    table: Ints  # [outcomes, variables]
    chance: Term  # a probability or a weight
    cost: Term | None
    moves: tuple[Term, ...] | None  # None if they end the process
    names: "OutcomeNames"


class OutcomeNames(NamedTuple):
    """They are spelt out only when they are asked for."""

    spec: Mapping[str, Any]
    key: Key
    members: Sequence[Member]

    def spelt(self) -> list[str]:
        return [outcome_name(self.spec, self.key, member.values) for member in self.members]


class Family(NamedTuple):
    """Actions that have the same outcomes."""

    actions: Ints
    table: Ints  # [actions, variables]
    allowed: Term
    cost: Term
    is_weighted: bool
    outcomes: Sequence[Outcomes]


def family_of(number: int, action: ActionTerms) -> Family:
    """A single action that was read by itself."""
    alone = np.zeros((1, 0), np.int64)
    outcomes = []
    for outcome in action.outcomes:
        moves = None if outcome.ends else tuple(term for term in outcome.following if term is not None)
        names = OutcomeNames({"name": outcome.name}, (0,), [Member({}, outcome.probability)])
        outcomes.append(Outcomes(alone, outcome.probability, outcome.cost, moves, names))
    return Family(ints([number]), alone, action.allowed, action.own_cost or action.cost, False, outcomes)


def read_families(reader: ActionReader, spec: Any, key: Key, members: Mapping[int, Member]) -> Iterator[Family]:
    """The `members` are by their numbers. A ModelError need not name its cause: the reader of single actions does."""
    alike: dict[tuple[int, ...], tuple[list[int], list[list[Member]]]] = {}
    for number, member in members.items():
        with reader.parser.given(member.values):
            found = [reader.outcome_members(spec, key, n) for n in range(len(spec["outcomes"]))]
        alike.setdefault(tuple(map(id, found)), ([], found))[0].append(number)
    plain = _Variables(reader.domain.variables, reader.names, reader.domain.integers, reader.count)
    is_weighted = "weight" in spec["outcomes"][0]
    for numbers, found in alike.values():
        variables, table, exists = plain.with_members([members[number] for number in numbers])
        parser = _PointParser(variables)
        allowed = terms.chosen([exists], parser.condition(spec.get("allowed", True)), parser.function(0))
        outcomes = [
            _outcomes(reader, variables, OutcomeNames(entry, (*key, "outcomes", n), own), is_weighted)
            for n, (entry, own) in enumerate(zip(spec["outcomes"], found, strict=True))
            if own
        ]
        if not outcomes:
            raise ModelError("it has no outcomes")
        cost = _cost(parser, spec, reader.sense) or parser.function(0)
        yield Family(ints(numbers), table, allowed, cost, is_weighted, outcomes)


def _cost(parser: Parser, spec: Mapping[str, Any], sense: str) -> Term | None:
    if sense == "reward" and "cost" in spec:
        raise ModelError("costs and rewards are mixed")
    if sense not in spec:
        return None
    return terms.scaled(parser.function(spec[sense]), ONE if sense == "cost" else -ONE, len(parser.variables))


def _outcomes(reader: ActionReader, of_action: "_Variables", entry: OutcomeNames, is_weighted: bool) -> Outcomes:
    spec = entry.spec
    word, other = ("weight", "probability") if is_weighted else ("probability", "weight")
    if word not in spec or {other, "joint", "uniform"} & spec.keys():
        raise ModelError("its keys are not those of a plain outcome")
    variables, table, exists = of_action.with_members(entry.members)
    parser = _PointParser(variables)
    chance = terms.chosen([exists], parser.function(spec[word], any_size=is_weighted), parser.function(0))
    moves = None
    if not reader.ends(spec, entry.key):
        names = reader.domain.variables
        given = checked_table(spec.get("next", {}), entry.key, names)
        moves = tuple(
            parser.function(given[name]) if name in given else terms.variable(place, len(parser.variables))
            for place, name in enumerate(names)
        )
    return Outcomes(table, chance, _cost(parser, spec, reader.sense), moves, entry)


class _Variables(NamedTuple):
    """The arguments of a parser, and how many of the variables are the state's."""

    variables: tuple[str, ...]
    names: Mapping[str, Any]
    integers: Mapping[int, range]
    of_state: int

    def with_members(self, members: Sequence[Member]) -> tuple["_Variables", Ints, Term]:
        """With variables that tell the members apart, the table of those, and the term that says where each exists.

        The first is the member's number. A name with consecutive whole values is one too. Any other is looked up.
        """
        variables = [*self.variables, f"_pldp_member_{len(self.variables)}"]
        names = dict(self.names)
        columns = [list(range(len(members)))]
        for name in members[0].values:
            values = [member.values[name] for member in members]
            distinct = list(dict.fromkeys(values))
            if len(distinct) == 1:
                names[name] = distinct[0]
            elif _are_consecutive(distinct):
                variables.append(name)
                columns.append(list(map(int, values)))
            else:
                index = f"_pldp_index_{len(variables)}"
                names |= {f"{index}_values": tuple(distinct), name: source_of(f"{index}_values[{index}]")}
                variables.append(index)
                columns.append(list(map({value: n for n, value in enumerate(distinct)}.__getitem__, values)))
        ranges = (range(min(column), max(column) + 1) for column in columns)
        integers = {**self.integers, **dict(enumerate(ranges, len(self.variables)))}
        exists: Term = Cases(len(self.variables), 0, tuple(member.exists for member in members))
        if all(terms.value_of(member.exists) == 1 for member in members):
            exists = terms.constant(ONE, len(variables))
        return _Variables(tuple(variables), names, integers, self.of_state), ints(columns).T, exists


def _are_consecutive(values: Sequence[object]) -> bool:
    whole = [int(value) for value in values if isinstance(value, int | Rational) and value.denominator == 1]
    return len(whole) == len(values) and max(whole) - min(whole) == len(whole) - 1 and abs(whole[0]) < 2**40


class _PointParser(Parser):
    """Its terms are only evaluated at whole points, so a product need not be written out case by case."""

    def __init__(self, variables: _Variables) -> None:
        super().__init__(variables.variables, variables.names, variables.integers)
        self.state_variables = self.variables[: variables.of_state]

    def _product(self, node: ast.BinOp, left: Term, right: Term) -> Term:
        if terms.value_of(left) is None and terms.value_of(right) is None:
            return Product(left, right)
        return super()._product(node, left, right)

    def _by_constant(self, node: ast.BinOp, left: Term, right: Term) -> Term:
        if isinstance(node.op, ast.Div) and terms.value_of(right) is None and (inverse := _reciprocal(right)):
            return Product(left, inverse)
        return super()._by_constant(node, left, right)


def _reciprocal(term: Term) -> Term | None:
    """Of a product of tables, or else None."""
    if isinstance(term, Undefined):
        return term
    if isinstance(term, Affine) and (value := terms.value_of(term)) is not None:
        return terms.constant(1 / value, len(term.row) - 1) if value != ZERO else Undefined("it divides by zero")
    if not isinstance(term, Cases | Product):
        return None
    parts = [inverse for inverse in map(_reciprocal, terms.parts_of(term)) if inverse]
    if len(parts) < len(terms.parts_of(term)):
        return None
    return Cases(term.place, term.low, tuple(parts)) if isinstance(term, Cases) else Product(parts[0], parts[1])
