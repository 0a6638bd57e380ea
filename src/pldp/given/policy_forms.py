"""A checked policy in the form that each engine takes: a baseline, rules on partitions, or conditions on boxes."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, located
from pldp.base.kinds import as_kind
from pldp.expressions import terms
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import Row
from pldp.expressions.rule_terms import on_beliefs, on_states
from pldp.expressions.terms import Term
from pldp.expressions.thresholds import thresholds_of
from pldp.given.dictionaries import DictionaryPolicy
from pldp.given.policies import GivenPolicy, checked_policy, is_timed
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, AnyProblem, Data, POMDPProblem, Problem, ProgramProblem
from pldp.models.program.data import ProgramData
from pldp.polyhedra.chart import ON_BOUNDARY
from pldp.polyhedra.rule import Rule
from pldp.representations.registry import representation_of
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline, ControllerPolicy, RulePolicy, VectorPolicy
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.protocols import StagePolicy
from pldp.values.vectors.alpha_vectors import AlphaVectors

BoxesOrConditions = Boxes | tuple[Term, ...]
Given = TypeVar("Given")
Read = TypeVar("Read")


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
            timed = isinstance(rule, str) and is_timed(model, rule)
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
    if any(isinstance(rule, DictionaryPolicy) for rule in rules):
        raise ModelError("a dictionary cannot be evaluated beside a rule with `observed`, or a terminal function")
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
