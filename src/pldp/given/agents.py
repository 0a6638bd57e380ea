"""A given policy in running order. `Controller` and `simulate` act by this, and `evaluate` checks itself against it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, ints
from pldp.base.errors import ModelError, index_of, located
from pldp.base.kinds import as_kind
from pldp.expressions.points import Evaluator
from pldp.given.dictionaries import DictionaryPolicy
from pldp.given.policies import GivenPolicy, OneRule
from pldp.given.policy_forms import as_baseline, rule_reader, rule_term
from pldp.models.finite.chains import TablePolicy
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.mdp.data import MDPData
from pldp.models.problem import AnyData, AnyProblem, as_pomdp, finite_of, is_pomdp, space_of
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline
from pldp.values.tables.state_table import StateTable, numbers_of


class Agent(NamedTuple):
    """What it remembers of the observations is its *node*, which begins as 0."""

    choose: Callable[[Floats | Sparse, int, Ints], Ints]  # the action for each row of states, at a step, in each node
    links: Ints | None = None  # [nodes, Z] the next node, if there is more than one


def agent_of(problem: AnyProblem, policy: GivenPolicy, random: np.random.Generator | None = None) -> Agent:
    """For a policy from `checked_policy`. Without a generator, a random one does what is likeliest."""
    if isinstance(policy, Result):
        return _of_solution(problem, policy, random)
    first = problem.first
    rules: Sequence[OneRule | Baseline] = policy if isinstance(policy, list) else [policy]
    baseline = None
    if isinstance(policy, Baseline):
        baseline = policy
    elif is_pomdp(problem):  # The texts share one memory. An action stands in for each other kind of rule.
        texts: list[OneRule] = [rule if isinstance(rule, str) else first.action_names[0] for rule in rules]
        baseline = as_baseline(problem, texts if isinstance(policy, list) else texts[0])
    else:
        term = rule_reader(problem, rule_term)
        value = Evaluator(first.domain.state_tolerances)
        for step, rule in enumerate(rules):  # A slip of the pen is refused before the first step.
            if isinstance(rule, str):
                term(rule, step)

    def choose(rows: Floats | Sparse, step: int, nodes: Ints) -> Ints:
        if callable(rule := rules[step if len(rules) > 1 else 0]):
            return ints([index_of(rule(state), first.action_names, "action") for state in shown_states(first, rows)])
        if isinstance(rule, DictionaryPolicy):
            finite = finite_of(first)
            states = numbers_of(finite.lattice, rows)
            for state in states[rule.table.actions[states] == NO_ACTION][:1].tolist():
                raise ModelError(f"the policy takes no action at {finite.words(state)}")
            return _drawn(rule.table, states, random)
        if isinstance(rule, Rule):
            return rule.choose(rows if isinstance(rows, np.ndarray) else rows.toarray(), exact=problem.forbids)
        if baseline is not None:
            return baseline.choose(rows, step, nodes)
        return ints(value(term(as_kind(rule, str), step), rows))

    return Agent(choose, baseline.links if baseline is not None and len(baseline.links) > 1 else None)


def shown_states(model: AnyData, rows: Floats | Sparse) -> Iterable[object]:
    """As a user's function gets them."""
    if isinstance(model, MDPData) and not model.shows_beliefs:
        return model.shown(numbers_of(None, rows))
    return (row.toarray().ravel() for row in rows) if sparse.issparse(rows) else rows


def _drawn(policy: TablePolicy, states: Ints, random: np.random.Generator | None) -> Ints:
    if policy.mixture is None or random is None:
        return ints(policy.actions[states])
    rows = policy.mixture[states]
    sums = np.append(0.0, np.cumsum(rows.data))
    first, end = rows.indptr[:-1], rows.indptr[1:]
    places = np.searchsorted(sums, sums[first] + random.random(len(states)), side="right") - 1
    return ints(rows.indices[np.clip(places, first, end - 1)])


def _of_solution(problem: AnyProblem, solution: Result, random: np.random.Generator | None) -> Agent:
    """It has no action beyond its own domain."""
    own, theirs = solution.space, space_of(problem.first)
    may_stray = isinstance(own, Region) and isinstance(theirs, Region) and not own.same(theirs)

    def choose(rows: Floats | Sparse, step: int, _: Ints) -> Ints:
        if may_stray:
            with located("the solution"):
                rows = own.checked(rows)[0]
        actions = solution.choose(rows, step)
        if isinstance(table := solution.stage(step).policy, StateTable) and table.policy.mixture is not None:
            return _drawn(table.policy, numbers_of(table.lattice, rows), random)
        return actions

    return Agent(choose)


def keeping_to_the_rules(problem: AnyProblem, agent: Agent) -> Agent:
    """An agent that raises ModelError rather than take an action that a POMDP does not allow."""

    def choose(rows: Floats | Sparse, step: int, nodes: Ints) -> Ints:
        actions = agent.choose(rows, step, nodes)
        with located(f"the policy at step {step}"):
            as_pomdp(problem).at(step).check_allowed(rows, actions)
        return actions

    return agent._replace(choose=choose) if problem.forbids else agent
