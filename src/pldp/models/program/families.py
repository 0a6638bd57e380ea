"""The members of a family of actions or outcomes: one for each combination of the values of its `for` names."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from pldp.base.errors import ModelError
from pldp.expressions import terms
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import ONE
from pldp.expressions.scope import Varies, check_name
from pldp.expressions.terms import Cases, Term, Undefined
from pldp.models.program.keys import Key, at, checked_table, member

# In a whole program.
MOST_ACTIONS = 10_000
MOST_OUTCOMES = 200_000


class Member(NamedTuple):
    values: dict[str, Any]
    exists: Term
    """A list may depend on integer variables. This is 1 at the states where the lists hold these values."""


def members(parser: Parser, spec: Mapping[str, Any], key: Key, room: int, kind: str) -> list[Member]:
    """At most `room` of them. Without the key `for` there is one. A list may use the names before it."""
    key = (*key, "for")
    found = list[Member]()
    lists = checked_table(spec.get("for", {}), key)
    for name in lists:
        with at(*key, name):
            check_name(name)
            if name in parser:
                raise ModelError("this name is in use already")
    if (independent := _independent_lists(parser, lists)) is None:
        combinations = _combinations(parser, list(lists.items()), key)
    else:
        if math.prod(map(len, independent)) > room:
            _refuse(dict(zip(lists, _combination_at(independent, room), strict=True)), key, kind)
        one = terms.constant(ONE, len(parser.variables))
        combinations = (
            Member(dict(zip(lists, values, strict=True)), one) for values in itertools.product(*independent)
        )
    for combination in combinations:
        if len(found) == room:
            _refuse(combination.values, key, kind)
        found.append(combination)
    return found


def _refuse(values: Mapping[str, Any], key: Key, kind: str) -> NoReturn:
    """`values` are those of the first member that is too many."""
    most = MOST_ACTIONS if kind == "actions" else MOST_OUTCOMES
    with member(values), at(*key[: len(key) - (not values)]):
        raise ModelError(f"a program may have at most {most:,} {kind} in all")


def _independent_lists(parser: Parser, lists: Mapping[str, Any]) -> list[Sequence[Any]] | None:
    """None if one of them depends on the state or on a name before it, or is at fault."""
    try:
        return [parser.constants(given) for given in lists.values()]
    except (Varies, ModelError):
        return None


def _combination_at(lists: Sequence[Sequence[Any]], place: int) -> list[Any]:
    values = []
    for own in reversed(lists):
        place, digit = divmod(place, len(own))
        values.append(own[digit])
    return values[::-1]


def _combinations(parser: Parser, lists: list[tuple[str, Any]], key: Key) -> Iterator[Member]:
    one = terms.constant(ONE, len(parser.variables))
    if not lists:
        yield Member({}, one)
        return
    name, given = lists[0]
    rest = lists[1:]
    with at(*key, name):
        found = parser.by_cases(lambda: parser.constants(given))
        values = found
        if isinstance(found, Cases):
            values = sorted({v for items in terms.branches(found) if not isinstance(items, Undefined) for v in items})
    for value in values:
        here: Term = one
        if isinstance(found, Cases):
            here = terms.relabelled(found, lambda items, value=value: parser.function(int(value in items)))  # type: ignore[misc]
        with parser.given({name: value}), member({name: value}):
            for values, exists in _combinations(parser, rest, key):
                yield Member({name: value, **values}, terms.chosen([here], exists, parser.function(0)))
