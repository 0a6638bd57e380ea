"""A finite model's given policy at every state. It is what the running policy does there, so the two cannot differ."""

import numpy as np

from pldp.base.arrays import ints
from pldp.base.errors import ModelError, quoted
from pldp.base.kinds import as_kind
from pldp.given.agents import Agent, agent_of
from pldp.given.dictionaries import DictionaryPolicy
from pldp.given.policies import GivenPolicy, is_timed
from pldp.models.finite.chains import TablePolicy, taken_pairs
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import AnyData, AnyProblem, finite_of, space_of
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline
from pldp.values.tables.state_table import StateTable


def policy_tables(problem: AnyProblem, policy: GivenPolicy) -> list[TablePolicy]:
    """One for each step. Raises ModelError if it lacks an action somewhere, or takes one that is not allowed."""
    agent = agent_of(problem, policy)
    known: dict[tuple[int, int, int], TablePolicy] = {}
    result = []
    for step, model in enumerate(problem.models):
        rule = policy[step] if isinstance(policy, list) else policy
        is_timed_rule = isinstance(rule, Baseline) or (isinstance(rule, str) and is_timed(model, rule))
        varies = is_timed_rule or (isinstance(rule, Result) and rule.horizon is not None)
        if (key := (id(model), id(rule), step * varies)) not in known:
            known[key] = _own_table(model, rule, step) or _asked(model, agent, step)
            _check(model, known[key], is_complete=not isinstance(rule, Result))
        result.append(known[key])
    return result


def _own_table(model: AnyData, rule: object, step: int) -> TablePolicy | None:
    if isinstance(rule, DictionaryPolicy):
        return rule.table
    if not isinstance(rule, Result) or not isinstance(table := rule.stage(step).policy, StateTable):
        return None
    lattice = finite_of(model).lattice
    if lattice is None or table.lattice is None:
        return table.policy
    numbers = np.append(table.lattice.numbers_of(lattice.points.astype(np.float64)), len(table))
    actions, mixture = table.policy
    return TablePolicy(actions[numbers], None if mixture is None else mixture[numbers])


def _asked(model: AnyData, agent: Agent, step: int) -> TablePolicy:
    finite = finite_of(model)
    actions = np.full(finite.states, NO_ACTION, np.int32)
    if finite.lattice is None:
        states = ints(np.flatnonzero(finite.allowed_counts))
        rows = as_kind(space_of(model), Beliefs).certain(states)
    else:
        states = ints(np.arange(len(finite.lattice)))
        rows = finite.lattice.points.astype(np.float64)
        actions[-1] = 0
    actions[states] = agent.choose(rows, step, np.zeros(len(states), np.int64))
    return TablePolicy(actions)


def _check(model: AnyData, policy: TablePolicy, *, is_complete: bool) -> None:
    """A solution need not be complete: it has no action at its own dead ends."""
    finite = finite_of(model)
    if is_complete or finite.lattice is not None:
        for state in np.flatnonzero((policy.actions == NO_ACTION) & (finite.allowed_counts > 0))[:1].tolist():
            raise ModelError(f"the policy takes no action at {finite.words(state)}")
    states, actions = taken_pairs(*policy)
    for place in np.flatnonzero(~finite.allows(states, actions))[:1]:
        name = quoted(model.action_names[actions[place]])
        raise ModelError(f"the policy takes {name} at {finite.words(int(states[place]))}, where it is not allowed")
