"""Read POMDPX: check every factor, and multiply them out as far as is needed."""

import functools
import graphlib
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from pldp.base.arrays import LARGEST, Array, Floats
from pldp.base.errors import located, quoted, suggestion
from pldp.base.loading import advance, loading, warn
from pldp.files.models.pomdpx_factors import Factors, Reward, Section
from pldp.files.models.pomdpx_schema import SECTIONS, drop_unknown
from pldp.files.models.pomdpx_tables import (
    NEXT,
    ROW,
    SENSOR,
    Conditional,
    Variable,
    declared_size,
    declared_values,
    parents_of,
    read_table,
)
from pldp.files.models.wildcard_table import check_size
from pldp.files.models.xml import Element, parse_xml
from pldp.models.checks import checked_discount
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.given_tables import normalise, warn_of_rescaling
from pldp.models.pomdp.joint_names import joint_names
from pldp.models.pomdp.tables import Deferred, Tables

_MOST_EAGER_STATES = 30_000
"""A model of no more states is multiplied out at once, which is too quick to be worth avoiding."""


def read_pomdpx(text: str, discount: float | None = None, name: str = "the model") -> POMDPData:
    """The model in a file's text. Its observation is the fully observed variables followed by the observation
    variables.

    The file's `name` is for the progress and the errors of multiplying it out later.
    """
    root = parse_xml(text)
    if root.tag != "pomdpx":
        root.fail(f"the root element must be <pomdpx>, not {quoted(root.tag)}")
    drop_unknown(root)
    return _Reader(root).model(_discount(root) if discount is None else discount, name)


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


def _warn_of_spelling(element: Element) -> None:
    if (flag := element.attributes["fullyObs"]) != "true":
        cause = f"fullyObs={quoted(flag)} was read as true, but SARSOP reads it as false"
        warn(f"{cause}; write 'true' or 'false'", element.line)


def _names(variables: Iterable[Variable]) -> Sequence[str]:
    return joint_names(variable.values for variable in variables)


def _whole_later(factors: Factors, name: str) -> Tables:
    with located(name), loading(name):
        return factors.whole()


class _Reader:
    def __init__(self, root: Element) -> None:
        self.root = root
        self.names = set[str]()
        self.worst = (0.0, "")
        declared = root.one("Variable")
        states = sorted(declared.all("StateVar"), key=lambda element: not _is_visible(element))
        visible = list(filter(_is_visible, states))
        actions = declared.all("ActionVar")
        sensed = declared.all("ObsVar")
        for element in visible:
            _warn_of_spelling(element)
        if not states or not actions or len(declared.children) > 1000:
            declared.fail("there must be at least one <StateVar> and one <ActionVar>, and at most 1,000 variables")
        self.states, self.actions, self.visible, self.sensed = (
            math.prod(map(declared_size, group)) for group in (states, actions, visible, sensed)
        )
        with located(f"line {declared.line}"):
            check_size(*(min(size, 10**30) for size in (self.states, self.actions, self.visible * self.sensed)))
        self.action = self.declare(actions, "vname", ROW, self.states)
        self.before = self.declare(states, "vnamePrev", ROW, 1)
        self.after = self.declare(states, "vnameCurr", NEXT, 1)
        self.sensor = self.declare(sensed, "vname", SENSOR, 1)
        self.seen = list(self.after.values())[: len(visible)]
        self.rewards = {element.attribute("vname"): element for element in declared.all("RewardVar")}
        self.without_table = dict(self.rewards)

    def declare(self, elements: list[Element], attribute: str, index: int, unit: int) -> dict[str, Variable]:
        """Variables as the digits of one index, the last fastest."""
        result = {}
        stride = unit * math.prod(map(declared_size, elements))
        for element in elements:
            name = element.attribute(attribute)
            values = declared_values(element)
            if name in self.names:
                element.fail(f"the variable name {quoted(name)} is used twice")
            self.names.add(name)
            stride //= len(values)
            result[name] = Variable(name, values, index, stride)
        return result

    def section(self, tag: str, variables: dict[str, Variable], given: dict[str, Variable]) -> Section:
        """The distribution of each variable, checked."""
        factors = dict[str, Conditional]()
        if not variables and not self.root.all(tag):
            return Section(self.root.line, [])
        section = self.root.one(tag)
        for element in section.children:
            advance(f"reading <{tag}>", len(factors) / len(section.children))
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
        return Section(section.line, [factors[name] for name in order])

    def start(self) -> Floats:
        """The initial belief. Its tables may call a variable by either name, and a fully observed model needs none."""
        tables = [table for section in self.root.all(SECTIONS[0]) for table in section.children]
        if not tables and self.visible == self.states:
            return self.belief(np.arange(self.states), np.full(self.states, 1 / self.states))
        previous = dict(zip(self.after, self.before, strict=True))
        for table in tables:
            for names in table.all("Var", "Parent"):
                names.text = " ".join(previous.get(name, name) for name in names.words())
        zero = np.zeros(1, dtype=np.int32)
        (state, _, _), weights = self.section(SECTIONS[0], self.before, {}).extend((zero, zero, zero))
        return self.belief(state, weights)

    def belief(self, states: Array, weights: Floats) -> Floats:
        row = sparse.csr_array((weights, (states * 0, states)), (1, self.states))
        normalise(row, "start", str)
        result = np.zeros(self.states)  # Memory that stays zero is never really taken.
        result[row.indices] = row.data
        result.flags.writeable = False
        return result

    def model(self, discount: float | None, name: str) -> POMDPData:
        factors = Factors(
            states=self.states,
            actions=self.actions,
            visible=self.visible,
            sensed=self.sensed,
            start=self.start(),
            moves=self.section(SECTIONS[1], self.after, self.action | self.before),
            sensing=self.section(SECTIONS[2], self.sensor, self.action | self.after),
            rewards=[self.reward(element) for element in self.root.one(SECTIONS[3]).children],
        )
        for reward, element in self.without_table.items():
            warn(f"the reward variable {quoted(reward)} has no <Func>, so it counts as 0", element.line)
        states = _names(self.before.values())
        observations = _names([*self.seen, *self.sensor.values()])
        # Whether rewards near the limit add up to more than it can be told only from the whole table.
        may_wait = self.states > _MOST_EAGER_STATES and max(map(abs, factors.cost_range())) <= LARGEST
        tables: Tables | Deferred
        if may_wait and (part := factors.small_part()):
            tables = Deferred(part=part, whole=functools.partial(_whole_later, factors, name), digest=factors.digest())
        else:
            tables = factors.whole()
            states = tuple(states)
            observations = tuple(observations)
        warn_of_rescaling(*self.worst)
        return POMDPData.of(
            tables,
            sense="reward",
            discount=discount,
            start=factors.start,
            space=Beliefs(states, self.visible),
            action_names=tuple(_names(self.action.values())),
            observation_names=observations,
        )

    def reward(self, element: Element) -> Reward:
        name = " ".join(element.one("Var").words())
        if name not in self.rewards:
            element.fail(f"{quoted(name)} is not a reward variable{suggestion(name, self.rewards)}")
        self.without_table.pop(name, None)
        parents = parents_of(element, self.action | self.before | self.after | self.sensor)
        return Reward(parents, read_table(element, parents))
