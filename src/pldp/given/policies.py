"""What users give as a policy, in the forms that the solvers take."""

import warnings
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from pldp.base.arrays import Floats, ints
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, index_of, located, place_of, quoted
from pldp.base.kinds import as_kind
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import Row
from pldp.expressions.rule_terms import on_beliefs, on_states
from pldp.expressions.terms import Term
from pldp.expressions.thresholds import thresholds_of
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, AnyProblem, Data, POMDPProblem, Problem, ProgramProblem, space_of
from pldp.models.program.data import ProgramData
from pldp.models.public import Models
from pldp.polyhedra.chart import ON_BOUNDARY
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.representations.registry import representation_of
from pldp.solutions.matching import first_moved
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline, ControllerPolicy, RulePolicy, VectorPolicy, uses_step
from pldp.values.baselines.sides import Acting
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.protocols import StagePolicy
from pldp.values.vectors.alpha_vectors import AlphaVectors

OneRule = str | Rule | Callable[[Floats], object]
GivenPolicy = Result | Baseline | OneRule | list[OneRule]
"""What `checked_policy` makes of a user's policy. A list has a rule for each step."""
BoxesOrConditions = Boxes | tuple[Term, ...]
Given = TypeVar("Given")
Read = TypeVar("Read")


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


def problem_with(model: Models, policy: object, horizon: int | None) -> AnyProblem:
    """By default, the horizon is the policy's."""
    return Problem.of(model, horizon_of(policy) if horizon is None else horizon)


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
        if not isinstance(acting := policy.stages[0].policy, Acting):
            return policy
        if tuple(policy.observation_names) != tuple(problem.first.observation_names):
            raise ModelError("the solution has other observations than the model")
        return acting.baseline
    if isinstance(policy, GivenGraph):
        return _graph(problem.first, policy)
    if not isinstance(policy, list):
        return _checked_rule(problem.first, policy, functions)
    if len(policy) != problem.horizon:
        horizon = problem.horizon or "infinite"
        raise ModelError(f"the list has {len(policy)} rules, one for each step, but the horizon is {horizon}")
    return [_checked_rule(problem.first, unwrap(rule), functions) for rule in policy]


def _checked_rule(model: AnyData, rule: object, functions: bool) -> OneRule:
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


def as_baseline(problem: POMDPProblem, policy: GivenPolicy) -> Baseline | None:
    """A POMDP's checked policy, unless any of it is a function or is held on partitions."""
    model = problem.first
    if isinstance(policy, Baseline):
        return policy
    if isinstance(policy, Result):
        if not isinstance(policy.stages[0].policy, AlphaVectors):
            return None
        vectors = [as_kind(stage.policy, AlphaVectors) for stage in policy.stages]
        allowed = [stage.mask.allowed if stage.mask else None for stage in policy.stages]
        return VectorPolicy(vectors, allowed, len(model.observation_names))
    rules = policy if isinstance(policy, list) else [policy]
    if problem.is_undiscounted and isinstance(policy, Rule) and policy.text:  # Partitions would need a horizon.
        rules = [policy.text]
    texts = [rule for rule in rules if isinstance(rule, str)]
    if len(texts) < len(rules):
        return None
    return RulePolicy(texts, model.state_names, model.action_names, model.observation_names)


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
        if not problem.horizon and isinstance(text, str) and _timed(problem.first, text):
            raise ModelError("to be evaluated, a rule that uses `step` needs a horizon")


def _timed(model: AnyData, text: str) -> bool:
    return uses_step(text, model.action_names, space_of(model).variables, model.names)


def rule_reader(
    problem: Problem[Data], read: Callable[[Data, Given, dict[str, int]], Read]
) -> Callable[[Given, int], Read]:
    """A rule at a step. `read(model, rule, names)` is called once for all the steps at which it means the same."""
    known: dict[tuple[int, Given, int | None], Read] = {}

    def at(rule: Given, step: int) -> Read:
        model = problem.at(step)
        if (id(model), rule, None) in known:
            return known[id(model), rule, None]
        with located("the rule"):
            timed = isinstance(rule, str) and _timed(model, rule)
            if (key := (id(model), rule, step if timed else None)) not in known:
                known[key] = read(model, rule, {"step": step} if timed else {})
        return known[key]

    return at


def _each_step(
    problem: Problem[Data], rules: Sequence[Given], read: Callable[[Data, Given, dict[str, int]], Read]
) -> list[Read]:
    """There is one rule for each step, or one for all."""
    at = rule_reader(problem, read)
    return [at(rule, step) for step, rule in enumerate([*rules] * (len(problem.models) // len(rules)))]


def _written_rules(policy: GivenPolicy) -> list[str | Rule]:
    """Of a policy that is a rule or a list of rules, and has no functions."""
    rules: Sequence[object] = policy if isinstance(policy, list) else [policy]
    return [rule if isinstance(rule, str) else as_kind(rule, Rule) for rule in rules]


def as_policies(problem: AnyProblem, policy: object, *, as_written: bool = False) -> list[Rule]:
    """One for each step, on partitions. Unless `as_written`, a rule acts as it does when it is run."""

    def read(model: AnyData, rule: str | StagePolicy, names: dict[str, int]) -> Rule:
        if isinstance(rule, str):
            rule = Rule.parsed(model.domain, rule, model.action_names, {**model.names, **names})
        if not isinstance(rule, Rule):
            return representation_of(rule).as_rule(model, rule)
        if as_written or rule.source is None or (term := _as_run(model, rule.source)) is rule.source:
            return rule
        return Rule.of(model.domain, term, model.action_names)

    rules: Sequence[str | StagePolicy]
    match given := checked_policy(problem, policy):
        case ControllerPolicy():
            raise ModelError("a PolicyGraph is not a function of the belief")
        case Result():
            rules = [stage.policy for stage in given.stages]
        case RulePolicy():
            rules = given.texts
        case VectorPolicy():
            rules = given.plans
        case _:
            rules = _written_rules(given)
    try:
        return _each_step(problem, rules, read)
    except Stopped as stop:
        if stop.reason != "cell limit":
            raise
        raise ModelError("the policy has too many cells") from None


def rule_term(model: AnyData, rule: str | Rule, names: dict[str, int]) -> Term:
    """The term whose value is the number of a rule's action."""
    if isinstance(rule, Rule):
        return rule.source or CellTree.of(rule).policy_term(len(model.action_names))
    if not isinstance(model, ProgramData):
        return Parser(model.domain.variables, names).choice(rule, model.action_names)
    with (parser := model.parser()).given(names):
        return model.inspector.check(parser.choice(rule, model.action_names), [model.inspector.whole])


def _as_run(model: AnyData, rule: Term) -> Term:
    """The rule at exact states, as it acts when it is run. See `expressions/rule_terms.py`."""
    if isinstance(model, POMDPData):
        return on_beliefs(rule, ON_BOUNDARY)
    if (widened := on_states(rule)) is rule or isinstance(model, ContractionData):
        return widened

    def where_allowed(leaf: Term) -> Term:
        return terms.chosen([model.terms[terms.action_of(leaf)].allowed], leaf, rule)

    return terms.relabelled(widened, where_allowed)


def as_conditions(problem: ProgramProblem, policy: GivenPolicy) -> Sequence[BoxesOrConditions]:
    """For each step of a program, a solution's boxes, or else the condition under which each action is taken."""

    def read(model: ProgramData, rule: str | Rule, names: dict[str, int]) -> Term:
        return _as_run(model, rule_term(model, rule, names))

    first = problem.first
    given: list[BoxesOrConditions]
    if isinstance(policy, Result) and isinstance(policy.stages[0].policy, Boxes):
        if not policy.stages[0].policy.frame.fits(first.domain):
            raise ModelError("a solution on boxes can be evaluated only on a model with the same domain; simulate it")
        given = [as_kind(policy.stage(step).policy, Boxes) for step in range(len(problem.models))]
    else:
        rules: Sequence[Rule | Term]
        if isinstance(policy, Result):
            rules = as_policies(problem, policy)
        else:
            rules = _each_step(problem, _written_rules(policy), read)
        known = {rule: _conditions(rule, len(first.action_names), len(first.variables)) for rule in set(rules)}
        given = [known[rule] for rule in rules]
    distinct = {(model, id(one)): one for model, one in zip(problem.models, given, strict=True)}
    for (model, _), one in distinct.items():
        if not isinstance(one, Boxes):
            model.check_rule(one)
        elif (one.actions == UNDECIDED).any():
            model.check_rule(one.conditions)
    return given


def _conditions(rule: Rule | Term, actions: int, variables: int) -> tuple[Term, ...]:
    term = CellTree.of(rule).policy_term(actions) if isinstance(rule, Rule) else rule
    no, yes = (terms.constant(value, variables) for value in (0, 1))
    return tuple(
        terms.relabelled(term, lambda leaf, n=n: yes if terms.value_of(leaf) == n else no)  # type: ignore[misc]
        for n in range(actions)
    )


def thresholds_of_policy(problem: AnyProblem, policy: GivenPolicy) -> tuple[Row, ...]:
    """Those of a program's checked policy."""
    if isinstance(policy, Result):
        held = policy.stages[0].policy
        assert isinstance(held, CellTree | Boxes)
        return held.domain.thresholds
    rules = _each_step(problem, _written_rules(policy), rule_term)
    return thresholds_of(dict.fromkeys(rules), problem.first.domain.integers)


def has_own_tolerance(policy: GivenPolicy) -> bool:
    """Whether a POMDP's checked policy allows for rounding by itself, so that a look-up in it must not."""
    if isinstance(policy, Result):
        return not isinstance(first := policy.stages[0].policy, CellTree) or first.exact
    rules = policy if isinstance(policy, list) else [policy]
    return any(not isinstance(rule, Rule) or rule.source is not None for rule in rules)
