"""What users give as a policy, checked against the problem."""

import warnings
from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from pldp.base.arrays import ints
from pldp.base.errors import ModelError, index_of, located, place_of, quoted
from pldp.base.labels import as_dictionary
from pldp.base.wrapper import unwrap
from pldp.given.dictionaries import DictionaryPolicy
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, AnyProblem, Problem, is_pomdp, space_of
from pldp.models.public import Model, Models
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.reductions.revealed.seen_states import with_vectors
from pldp.solutions.matching import first_moved
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline, ControllerPolicy, RulePolicy, uses_step
from pldp.values.baselines.sides import Acting
from pldp.values.tables.state_table import StateTable

OneRule = str | Rule | DictionaryPolicy | Callable[[object], object]
GivenPolicy = Result | Baseline | OneRule | list[OneRule]
"""What `checked_policy` makes of a user's policy. A list has a rule for each step."""


@runtime_checkable
class GivenGraph(Protocol):
    """A `PolicyGraph`."""

    @property
    def start(self) -> list[int]: ...
    @property
    def actions(self) -> dict[int, str]: ...
    @property
    def links(self) -> dict[int, dict[str, int]]: ...


def horizon_of(policy: object) -> int | None:
    """A solution's, or the length of a list."""
    if isinstance(policy := unwrap(policy), list):
        return len(policy) or None
    return policy.horizon if isinstance(policy, Result) else None


def problem_with(model: Models, policy: object, horizon: int | None, average: bool | None = None) -> AnyProblem:
    """By default the horizon is the policy's, and it is an average if the policy is the solution of one."""
    if average is None and horizon is None and isinstance(model, Model):
        average = (isinstance(solution := unwrap(policy), Result) and solution.average) or None
    return Problem.of(model, horizon_of(policy) if horizon is None else horizon, average)


def remembers(problem: AnyProblem, policy: GivenPolicy) -> bool:
    """Whether a checked policy acts on what was observed, and not on the state or the belief alone."""
    if isinstance(policy, Baseline):
        return isinstance(policy, ControllerPolicy) or len(policy.links) > 1
    texts = [rule for rule in (policy if isinstance(policy, list) else [policy]) if isinstance(rule, str)]
    if not texts or not isinstance(model := problem.first, POMDPData):
        return False
    return len(RulePolicy(texts, model.state_names, model.action_names, model.observation_names).links) > 1


def check_fits(problem: AnyProblem, solution: Result) -> None:
    """A solution may be run on any model with the same states and actions, such as one with other parameters."""
    model = problem.first
    if solution.action_names != model.action_names or len(solution.start) != len(model.start):
        raise ModelError("the solution has other actions or states than the model")
    if type(solution.space) is not type(space_of(model)):
        raise ModelError("the solution is for another kind of model: only one of the two is a POMDP")
    own, theirs = solution.space.variables, space_of(model).variables
    if own is not theirs and own != theirs and not problem.has_fingerprint(solution.fingerprint):
        if (place := first_moved(own, theirs)) is not None:
            names = f"{quoted(own[place])} for {quoted(theirs[place])}"
            raise ModelError(f"the solution has other states than the model: {names}")
        if set(own) != set(theirs):
            warnings.warn(
                "the solution's states have other names than the model's, and are matched in order", stacklevel=4
            )
    if solution.horizon is not None and solution.horizon != problem.horizon:
        raise ModelError(f"the solution is for a horizon of {solution.horizon}")


def checked_policy(problem: AnyProblem, policy: object, *, functions: bool = False) -> GivenPolicy:
    """A `Result`, a `Baseline`, a rule, or a list with a rule for each step. A rule is text, a `Rule` or a function."""
    if isinstance(policy := unwrap(policy), Baseline):
        return policy
    if isinstance(policy, Result):
        check_fits(problem, policy)
        return _checked_solution(problem, policy)
    if isinstance(policy, GivenGraph):
        return _graph(problem.first, policy)
    if not isinstance(policy, list):
        return _checked_rule(problem.first, policy, functions)
    if len(policy) != problem.horizon:
        horizon = problem.horizon or "infinite"
        raise ModelError(f"the list has {len(policy)} rules, one for each step, but the horizon is {horizon}")
    checked: dict[tuple[int, int], OneRule] = {}
    for model, rule in zip(problem.models, policy, strict=True):
        if (id(model), id(rule)) not in checked:
            checked[id(model), id(rule)] = _checked_rule(model, unwrap(rule), functions)
    return [checked[id(model), id(rule)] for model, rule in zip(problem.models, policy, strict=True)]


def _checked_solution(problem: AnyProblem, solution: Result) -> GivenPolicy:
    held = solution.stages[0].policy
    if isinstance(held, StateTable) and is_pomdp(problem) and not problem.is_finite:
        if held.policy.mixture is not None:
            raise ModelError("a random policy needs a model whose state is seen")
        return with_vectors(solution)
    if not isinstance(held, Acting):
        return solution
    if tuple(solution.observation_names) != tuple(problem.first.observation_names):
        raise ModelError("the solution has other observations than the model")
    return held.baseline


def _checked_rule(model: AnyData, rule: object, functions: bool) -> OneRule:
    if isinstance(rule, DictionaryPolicy):
        return rule
    if isinstance(rule := as_dictionary(rule), Mapping):
        return DictionaryPolicy(model, rule)
    if isinstance(rule, Rule) and (rule.names != model.action_names or not rule.mesh.domain.same(model.domain)):
        raise ModelError("the policy has other actions or states than the model")
    if isinstance(rule, Rule | str) or (functions and callable(rule)):
        return rule
    if isinstance(rule, Result):
        raise ModelError("a list has a rule for each step; give a Solution by itself")
    if (place := place_of(rule, model.action_names)) is None:
        kinds = "a rule, a list of rules, a Policy, a PolicyGraph or a Solution"
        raise ModelError(f"expected {kinds}, not {quoted(rule)}{'; a function can be simulated' * callable(rule)}")
    return model.action_names[place]


def _graph(model: AnyData, graph: GivenGraph) -> ControllerPolicy:
    """An observation without a link leaves the node as it is."""
    if not isinstance(model, POMDPData):
        raise ModelError("a PolicyGraph is a policy for a POMDP")
    if len(graph.start) != 1:
        raise ModelError("the graph must have one first node: make it from a start that fixes what is fully observed")
    numbers = {node: n for n, node in enumerate(dict.fromkeys([*graph.start, *graph.actions]))}
    for node in [*graph.start, *graph.links, *(node for links in graph.links.values() for node in links.values())]:
        if node not in graph.actions:
            raise ModelError(f"the graph's node {quoted(node)} has no action; policy_graph(max_nodes=None) keeps all")
    observations = {name: z for z, name in enumerate(model.observation_names)}
    table = np.repeat(ints(range(len(numbers)))[:, None], len(observations), axis=1)
    with located("the graph"):
        for node, links in graph.links.items():
            for name, target in links.items():
                z = (
                    observations[name]
                    if name in observations
                    else index_of(name, model.observation_names, "observation")
                )
                table[numbers[node], z] = numbers[target]
        return ControllerPolicy(
            ints([index_of(graph.actions[node], model.action_names, "action") for node in numbers]), table
        )


def check_covers(problem: AnyProblem, policy: GivenPolicy) -> None:
    """To be evaluated, a policy must have an action at every state."""
    if isinstance(policy, Result) and isinstance(own := policy.space, Region):
        domain = problem.first.domain
        if not own.renamed(domain.variables).covers(domain):
            raise ModelError("the solution has no action at some states of the model: its domain must hold them all")


def check_steps(problem: AnyProblem, policy: GivenPolicy) -> None:
    """Without a horizon, a solution has one stage for all steps."""
    text = policy.texts[0] if isinstance(policy, RulePolicy) else policy
    with located("the rule"):
        if not problem.horizon and isinstance(text, str) and is_timed(problem.first, text):
            raise ModelError("to be evaluated, a rule that uses `step` needs a horizon")


def is_timed(model: AnyData, text: str) -> bool:
    return uses_step(text, model.action_names, space_of(model).variables, model.names)
