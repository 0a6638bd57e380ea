"""Read POMDPX, by multiplying its factors out into a flat sparse model."""

import graphlib
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, finite_array, floats
from pldp.base.errors import located, quoted, suggestion
from pldp.formats.pomdpx_schema import SECTIONS, drop_unknown
from pldp.formats.pomdpx_tables import (
    NEXT,
    ROW,
    SIGNAL,
    Conditional,
    Outcomes,
    Variable,
    cells_of,
    declared_size,
    declared_values,
    parents_of,
    read_table,
)
from pldp.formats.rewards import expected_rewards
from pldp.formats.wildcard_table import check_size
from pldp.formats.xml import Element, parse_xml
from pldp.models.beliefs import Beliefs
from pldp.models.checks import checked_discount
from pldp.models.pomdp_data import POMDPData, warn_of_rescaling


def read_pomdpx(text: str, discount: float | None = None) -> POMDPData:
    """The model in a file's text. Its observation is the fully observed variables followed by the signals."""
    root = parse_xml(text)
    if root.tag != "pomdpx":
        root.fail(f"the root element must be <pomdpx>, not {quoted(root.tag)}")
    drop_unknown(root)
    return _Reader(root).model(_discount(root) if discount is None else discount)


def _discount(root: Element) -> float | None:
    if not root.all("Discount"):
        return None
    element = root.one("Discount")
    value = element.numbers(1)[0]
    with located(f"line {element.line}"):
        return checked_discount(value)


def _is_visible(element: Element) -> bool:
    flag = element.attributes.get("fullyObs", "false").strip().lower()
    if flag not in ("true", "false", "1", "0"):
        element.fail(f"fullyObs must be true or false, not {quoted(flag)}")
    return flag in ("true", "1")


def _joint_names(variables: Iterable[Variable]) -> list[str]:
    names = ["_".join(values) or "none" for values in itertools.product(*(v.values for v in variables))]
    return names if len(set(names)) == len(names) else [f"{name}_{n}" for n, name in enumerate(names)]


class _Reader:
    def __init__(self, root: Element) -> None:
        self.root, self.names, self.worst = root, set[str](), (0.0, "")
        declared = root.one("Variable")
        states = sorted(declared.all("StateVar"), key=lambda element: not _is_visible(element))
        visible, actions, signals = (
            list(filter(_is_visible, states)),
            declared.all("ActionVar"),
            declared.all("ObsVar"),
        )
        if not states or not actions or len(declared.children) > 1000:
            declared.fail("there must be at least one <StateVar> and one <ActionVar>, and at most 1,000 variables")
        self.states, self.actions, self.visible, self.signals = (
            math.prod(map(declared_size, group)) for group in (states, actions, visible, signals)
        )
        with located(f"line {declared.line}"):
            check_size(*(min(size, 10**30) for size in (self.states, self.actions, self.visible * self.signals)))
        self.action = self.declare(actions, "vname", ROW, self.states)
        self.before, self.after = (
            self.declare(states, "vnamePrev", ROW, 1),
            self.declare(states, "vnameCurr", NEXT, 1),
        )
        self.signal = self.declare(signals, "vname", SIGNAL, 1)
        self.seen = list(self.after.values())[: len(visible)]
        self.rewards = [element.attribute("vname") for element in declared.all("RewardVar")]

    def declare(self, elements: list[Element], attribute: str, index: int, unit: int) -> dict[str, Variable]:
        """Variables as the digits of one index, the last fastest."""
        result, stride = {}, unit * math.prod(map(declared_size, elements))
        for element in elements:
            name, values = element.attribute(attribute), declared_values(element)
            if name in self.names:
                element.fail(f"the variable name {quoted(name)} is used twice")
            self.names.add(name)
            stride //= len(values)
            result[name] = Variable(name, values, index, stride)
        return result

    def multiply(
        self, tag: str, variables: dict[str, Variable], given: dict[str, Variable], outcomes: Outcomes
    ) -> tuple[Outcomes, Floats]:
        """Extend outcomes by the distribution of each variable, parents first."""
        weights, factors = np.ones(len(outcomes[ROW])), dict[str, Conditional]()
        if not variables and not self.root.all(tag):
            return outcomes, weights
        section = self.root.one(tag)
        for element in section.children:
            name = " ".join(element.one("Var").words())
            if name in factors:
                element.fail(f"<{tag}> has a second table for {quoted(name)}")
            if name not in variables:
                element.fail(f"<{tag}> cannot have a table for {quoted(name)}{suggestion(name, variables)}")
            factors[name] = Conditional.read(element, variables[name], parents_of(element, given | variables))
            self.worst = max(self.worst, factors[name].worst)
        if missing := [name for name in variables if name not in factors]:
            section.fail(f"<{tag}> has no table for {quoted(missing[0])}")
        needs = {
            name: [parent.name for parent in factors[name].parents if parent.name in factors] for name in variables
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            section.fail(f"{quoted(error.args[1][0])} depends on itself")
        for name in order:
            with located(f"line {section.line}"):
                outcomes, weights = factors[name].extend(outcomes, weights)
        return outcomes, weights

    def start(self) -> Floats:
        """The initial belief. Its tables may call a variable by either name, and a fully observed model needs none."""
        tables = [table for section in self.root.all(SECTIONS[0]) for table in section.children]
        if not tables and self.visible == self.states:
            return np.full(self.states, 1 / self.states)
        previous = dict(zip(self.after, self.before, strict=True))
        for table in tables:
            for names in table.all("Var", "Parent"):
                names.text = " ".join(previous.get(name, name) for name in names.words())
        zero = np.zeros(1, dtype=np.int32)
        (state, _, _), weights = self.multiply(SECTIONS[0], self.before, {}, (zero, zero, zero))
        return floats(np.bincount(state, weights, minlength=self.states))

    def model(self, discount: float | None) -> POMDPData:
        rows = np.arange(self.actions * self.states, dtype=np.int32)
        zero = np.zeros_like(rows)
        start = self.start()
        (row, arrival, _), weights = self.multiply(
            SECTIONS[1], self.after, self.action | self.before, (rows, zero, zero)
        )
        moves = self.by_action(weights, row, arrival, self.states)
        (row, arrival, signal), weights = self.multiply(
            SECTIONS[2], self.signal, self.action | self.after, (rows, rows % self.states, zero)
        )
        seen = arrival // (self.states // self.visible)
        model = POMDPData(
            transitions=moves,
            observations=self.by_action(weights, row, seen * self.signals + signal, self.visible * self.signals),
            rewards=np.zeros((self.actions, self.states)),
            discount=discount,
            start=start,
            state_names=_joint_names(self.before.values()),
            action_names=_joint_names(self.action.values()),
            observation_names=_joint_names([*self.seen, *self.signal.values()]),
        )
        model.space = Beliefs(model.state_names, self.visible)
        section = self.root.one(SECTIONS[3])
        total = sum((self.reward(element, model) for element in section.children), np.zeros(len(rows)))
        model.set_values(finite_array(total, "the rewards"))
        warn_of_rescaling(*self.worst)
        return model

    def by_action(self, weights: Floats, row: Any, column: Any, width: int) -> list[Sparse]:
        stacked = sparse.csr_array((weights, (row, column)), (self.actions * self.states, width))
        return [stacked[a * self.states : (a + 1) * self.states] for a in range(self.actions)]

    def reward(self, element: Element, model: POMDPData) -> Floats:
        name = " ".join(element.one("Var").words())
        if name not in self.rewards:
            element.fail(
                f"{quoted(name)} is not a reward variable that still needs a table{suggestion(name, self.rewards)}"
            )
        self.rewards.remove(name)
        parents = parents_of(element, self.action | self.before | self.after | self.signal)
        table = read_table(element, parents)

        def value(row: Ints, arrival: Ints, signal: Ints) -> Floats:
            return table.lookup(cells_of(parents, (row, arrival, signal)))[0]

        depth = max((parent.axis for parent in parents), default=ROW)
        return expected_rewards(model.transitions, model.observations, depth, value)
