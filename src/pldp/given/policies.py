"""What users give as a policy, in the forms that the solvers take."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pldp.base.arrays import ints
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, index_of, located, place_of, quoted
from pldp.base.wrapper import unwrap
from pldp.engines.partitions.operators import least_vector
from pldp.expressions import terms
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import Row
from pldp.expressions.rule_terms import on_beliefs, on_states
from pldp.expressions.terms import Term
from pldp.expressions.thresholds import thresholds_of
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, Problem, space_of
from pldp.models.program.data import ProgramData
from pldp.models.public import Models
from pldp.polyhedra.chart import ON_BOUNDARY
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.solutions.result import Result, first_moved
from pldp.values.baselines.policies import Acting, Baseline, ControllerPolicy, RulePolicy, VectorPolicy, uses_step
from pldp.values.boxes.box_terms import policy_term
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.partitions.exact_planes import with_exact_planes
from pldp.values.vectors.alpha_vectors import AlphaVectors


@runtime_checkable
class GivenGraph(Protocol):
    """A `PolicyGraph`."""

    @property
    def start(self) -> list[int]: ...
    @property
    def actions(self) -> dict[int, str]: ...
    @property
    def links(self) -> dict[int, dict[str, int]]: ...


def horizon_of(policy: Any) -> int | None:
    """A solution's, or the length of a list."""
    if isinstance(policy := unwrap(policy), list):
        return len(policy) or None
    return policy.horizon if isinstance(policy, Result) else None


def problem_with(model: Models, policy: Any, horizon: int | None) -> Problem:
    """By default, the horizon is the policy's."""
    return Problem.of(model, horizon_of(policy) if horizon is None else horizon)


def check_fits(problem: Problem, solution: Result) -> None:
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


def checked_policy(problem: Problem, policy: Any, *, functions: bool = False) -> Any:
    """A `Result`, a `Baseline`, a rule, or a list with a rule for each step. A rule is text, a `Rule` or a function."""
    if isinstance(policy := unwrap(policy), Baseline):
        return policy
    if isinstance(policy, Result):
        check_fits(problem, policy)
        if not isinstance(acting := policy.stages[0].policy, Acting):
            return policy
        if tuple(policy.observation_names) != tuple(getattr(problem.first, "observation_names", ())):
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


def _checked_rule(model: AnyData, rule: Any, functions: bool) -> Any:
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


def as_baseline(problem: Problem, policy: Any) -> Baseline | None:
    """A POMDP's checked policy, unless any of it is a function or is held on partitions."""
    model = problem.first
    rules = policy if isinstance(policy, list) else [policy]
    if isinstance(policy, Result) and isinstance(policy.stages[0].policy, AlphaVectors):
        allowed = [stage.mask.allowed if stage.mask else None for stage in policy.stages]
        return VectorPolicy([stage.policy for stage in policy.stages], allowed, len(model.observation_names))
    if problem.is_undiscounted and isinstance(policy, Rule) and policy.text:  # Partitions would need a horizon.
        rules = [policy.text]
    if all(isinstance(rule, str) for rule in rules):
        return RulePolicy(rules, model.state_names, model.action_names, model.observation_names)
    return policy if isinstance(policy, Baseline) else None


def check_covers(problem: Problem, policy: Any) -> None:
    """To be evaluated, a policy must have an action at every state."""
    if isinstance(policy, Result) and isinstance(own := policy.space, Region):
        domain = problem.first.domain
        if not own.renamed(domain.variables).covers(domain):
            raise ModelError("the solution has no action at some states of the model: its domain must hold them all")


def check_steps(problem: Problem, policy: Any) -> None:
    """Without a horizon, a solution has one stage for all steps."""
    text = policy.texts[0] if isinstance(policy, RulePolicy) else policy
    with located("the rule"):
        if not problem.horizon and isinstance(text, str) and _timed(problem.first, text):
            raise ModelError("to be evaluated, a rule that uses `step` needs a horizon")


def _timed(model: AnyData, text: str) -> bool:
    return uses_step(text, model.action_names, space_of(model).variables, model.names)


def rule_reader(problem: Problem, read: Callable[[Any, Any, dict[str, int]], Any]) -> Callable[[Any, int], Any]:
    """A rule at a step. `read(model, rule, names)` is called once for all the steps at which it means the same."""
    known: dict[tuple[int, Any, int | None], Any] = {}

    def at(rule: Any, step: int) -> Any:
        model = problem.at(step)
        if (id(model), rule, None) in known:
            return known[id(model), rule, None]
        with located("the rule"):
            timed = isinstance(rule, str) and _timed(model, rule)
            if (key := (id(model), rule, step if timed else None)) not in known:
                known[key] = read(model, rule, {"step": step} if timed else {})
        return known[key]

    return at


def _each_step(problem: Problem, policy: Any, read: Callable[[Any, Any, dict[str, int]], Any]) -> list[Any]:
    at = rule_reader(problem, read)
    rules = policy if isinstance(policy, list) else [policy]
    return [at(rule, step) for step, rule in enumerate(rules * (len(problem.models) // len(rules)))]


def as_policies(problem: Problem, policy: Any, *, as_written: bool = False) -> list[Rule]:
    """One for each step, on partitions. Unless `as_written`, a rule acts as it does when it is run."""

    def read(model: AnyData, rule: Any, names: dict[str, int]) -> Rule:
        if isinstance(rule, str):
            rule = Rule.parsed(model.domain, rule, model.action_names, {**model.names, **names})
        if not isinstance(rule, Rule):
            return _as_rule(model, rule)
        if as_written or rule.source is None or (term := _as_run(model, rule.source)) is rule.source:
            return rule
        return Rule.of(model.domain, term, model.action_names)

    if isinstance(policy := checked_policy(problem, policy), ControllerPolicy):
        raise ModelError("a PolicyGraph is not a function of the belief")
    if isinstance(policy, Result):
        policy = [stage.policy for stage in policy.stages]
    elif isinstance(policy, RulePolicy | VectorPolicy):
        policy = policy.texts if isinstance(policy, RulePolicy) else policy.plans
    try:
        return _each_step(problem, policy, read)
    except Stopped as stop:
        if stop.reason != "cell limit":
            raise
        raise ModelError("the policy has too many cells") from None


def rule_term(model: ProgramData | ContractionData, rule: str | Rule, names: dict[str, int]) -> Term:
    """The term whose value is the number of a rule's action."""
    if isinstance(rule, Rule):
        return rule.source or CellTree.of(rule).policy_term(len(model.action_names))
    if isinstance(model, ContractionData):
        return Parser(model.variables, names).choice(rule, model.action_names)
    with (parser := model.parser()).given(names):
        return model.inspector.check(parser.choice(rule, model.action_names), [model.inspector.whole])


def _as_run(model: AnyData, rule: Term) -> Term:
    """The rule at exact states, as it acts when it is run. See `expressions/rule_terms.py`."""
    if isinstance(model, POMDPData):
        return on_beliefs(rule, ON_BOUNDARY)
    if (widened := on_states(rule)) is rule or isinstance(model, ContractionData):
        return widened

    def where_allowed(leaf: Term) -> Term:
        return terms.chosen([model.terms[int(terms.value_of(leaf))].allowed], leaf, rule)

    return terms.relabelled(widened, where_allowed)


def as_conditions(problem: Problem, policy: Any) -> list[Boxes | tuple[Term, ...]]:
    """For each step of a program, a solution's boxes, or else the condition under which each action is taken."""

    def read(model: ProgramData, rule: str | Rule, names: dict[str, int]) -> Term:
        return _as_run(model, rule_term(model, rule, names))

    count = len(problem.first.action_names)
    given = list[Any]()
    if isinstance(policy, Result) and isinstance(policy.stages[0].policy, Boxes):
        if not policy.stages[0].policy.frame.fits(problem.first.domain):
            raise ModelError("a solution on boxes can be evaluated only on a model with the same domain; simulate it")
        given = [stage.policy for stage in policy.stages] * (len(problem.models) // len(policy.stages))
    else:
        rules = as_policies(problem, policy) if isinstance(policy, Result) else _each_step(problem, policy, read)
        known = {rule: _conditions(rule, count, len(problem.first.variables)) for rule in set(rules)}
        given = [known[rule] for rule in rules]
    for model, one in {
        (model, id(one)): (model, one) for model, one in zip(problem.models, given, strict=True)
    }.values():
        if not isinstance(one, Boxes) or (one.actions == UNDECIDED).any():
            model.check_rule(one.conditions if isinstance(one, Boxes) else one)
    return given


def _conditions(rule: Rule | Term, actions: int, variables: int) -> tuple[Term, ...]:
    term = CellTree.of(rule).policy_term(actions) if isinstance(rule, Rule) else rule
    no, yes = (terms.constant(value, variables) for value in (0, 1))
    return tuple(
        terms.relabelled(term, lambda leaf, n=n: yes if terms.value_of(leaf) == n else no)  # type: ignore[misc]
        for n in range(actions)
    )


def _as_rule(model: AnyData, policy: Boxes | CellTree | AlphaVectors) -> Rule:
    if isinstance(policy, Boxes):
        return Rule.of(model.domain, policy_term(policy), model.action_names)
    if isinstance(policy, CellTree):
        return with_exact_planes(model, [policy])[0].policy(model.action_names)
    if policy.outside == np.inf:
        raise ModelError(
            "a solution with discount 1, or with actions that are not allowed, cannot be followed on partitions: its "
            "terminal values must be a number or a single vector"
        )
    function, plan = least_vector(model.domain, policy.ranked.dense())
    return CellTree.of(Rule(function.mesh, policy.actions[plan], model.action_names)).policy(model.action_names)


def thresholds_of_policy(problem: Problem, policy: Any) -> tuple[Row, ...]:
    """Those of a program's checked policy."""
    if isinstance(policy, Result):
        return policy.stages[0].policy.domain.thresholds
    return thresholds_of(dict.fromkeys(_each_step(problem, policy, rule_term)), problem.first.domain.integers)


def has_own_tolerance(policy: Any) -> bool:
    """Whether a POMDP's checked policy allows for rounding by itself, so that a look-up in it must not."""
    if isinstance(policy, Result):
        return not isinstance(first := policy.stages[0].policy, CellTree) or first.exact
    rules = policy if isinstance(policy, list) else [policy]
    return any(not isinstance(rule, Rule) or rule.source is not None for rule in rules)
