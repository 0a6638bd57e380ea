"""ZMDP's policy files: reward vectors, called planes, that each list the states on which they hold."""

import re
from typing import NoReturn

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets
from pldp.base.errors import ModelError, quoted
from pldp.base.files import line_of
from pldp.files.models.numbers import BadNumber, parse_numbers
from pldp.models.pomdp.data import POMDPData
from pldp.values.vectors.alpha_vectors import AlphaVectors

_TOKEN = re.compile(r"\s*+(=>|[^\s={}\[\]]++|\S|)")
_TYPE = "MaxPlanesLowerBound"


def read_zmdp(text: str, model: POMDPData) -> AlphaVectors:
    """Planes on the same states form a block. On other states a plane is worth the worst that any policy can be."""
    states = len(model.state_names)
    planes = _Reader(re.sub(r"#[^\n]*", "", text).replace(",", " ").rstrip()).planes(len(model.action_names), states)
    groups: dict[bytes, list[tuple[int, Floats]]] = {}
    for action, members, rewards in planes:
        groups.setdefault(members.tobytes(), []).append((action, -rewards))
    blocks = [np.frombuffer(key, np.int64) for key in groups]
    values = np.concatenate([np.array([costs for _, costs in group]).T.ravel() for group in groups.values()])
    outside = float(values.max())
    if any(len(members) < states for members in blocks):
        if model.discount is None or model.discount == 1:
            raise ModelError("planes that leave out states need a model with a discount below 1")
        outside = max(outside, float(model.costs.max()) / (1 - model.discount))
    return AlphaVectors(
        states=states,
        member_start=offsets([len(members) for members in blocks]),
        members=np.concatenate(blocks),
        plan_start=offsets([len(group) for group in groups.values()]),
        values=values,
        outside=outside,
        actions=ints([action for group in groups.values() for action, _ in group]),
        link_start=np.zeros(len(planes) + 1, dtype=np.int64),
        link_observation=ints([]),
        link_target=ints([]),
    )


class _Reader:
    """Reads the text once its comments and commas are gone."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.start = 0
        self.end = 0

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"line {line_of(self.text, self.start)}: {cause}")

    def token(self) -> str:
        self.start, self.end = _TOKEN.match(self.text, self.end).span(1)  # type: ignore[union-attr]
        return self.text[self.start : self.end]

    def one_of(self, *tokens: str) -> str:
        if (token := self.token()) not in tokens:
            found = quoted(token) if token else "the end of the file"
            self.fail(f"expected {' or '.join(map(quoted, tokens))} in ZMDP's layout, not {found}")
        return token

    def expect(self, tokens: str) -> None:
        for token in tokens.split():
            self.one_of(token)

    def integer(self, key: str, low: int, high: int) -> int:
        self.expect(f"{key} =>")
        if not re.fullmatch(r"[0-9]{1,18}", token := self.token()) or not low <= int(token) <= high:
            self.fail(f"'{key}' must be a whole number from {low} to {high}, not {quoted(token)}")
        return int(token)

    def planes(self, actions: int, states: int) -> list[tuple[int, Ints, Floats]]:
        self.expect("{ policyType =>")
        if (kind := self.token().strip("\"'")) != _TYPE:
            self.fail(f"of ZMDP's layout only the policyType '{_TYPE}' is read, not {quoted(kind)}")
        count = self.integer("numPlanes", 1, 2**31)
        result = []
        self.expect("planes => [")
        while self.one_of("{", "]") == "{":
            result.append((self.integer("action", 0, actions - 1), *self.entries(states)))
            self.expect("}")
        if len(result) != count:
            self.fail(f"numPlanes is {count} but there are {len(result)}")
        self.expect("}")
        if token := self.token():
            self.fail(f"unexpected {quoted(token)} after the end of the policy")
        return result

    def entries(self, states: int) -> tuple[Ints, Floats]:
        """A plane's states in order, and its rewards there."""
        count = self.integer("numEntries", 1, states)
        self.expect("entries => [")
        first, self.end = self.end, self.text.find("]", self.end)
        if self.end < 0:
            self.fail("the file ends before these entries do")
        try:
            numbers = parse_numbers(self.text[first : self.end])
        except BadNumber as error:
            self.start = first + error.position
            self.fail(str(error))
        if len(numbers) != 2 * count:
            self.fail(f"{count} entries need {2 * count} numbers, a state and a value each, not {len(numbers)}")
        members, places = np.unique(numbers[::2], return_index=True)
        if len(members) < count or (members % 1).any() or members[0] < 0 or members[-1] >= states:
            self.fail(f"the entries' states must be distinct whole numbers below {states}")
        self.expect("]")
        return ints(members), numbers[1::2][places]
