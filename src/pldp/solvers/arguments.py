"""What users give as a policy or as terminal values, in the forms that the solvers take."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pldp.base.arrays import ints
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, index_of, located, place_of, quoted
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.terms import Term
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import AnyData, Problem, sign_of, space_of
from pldp.models.program_data import ProgramData
from pldp.models.public import Models
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.rule import Rule
from pldp.solutions.baselines import Acting, Baseline, Graph, Rules, Side, Vectors, uses_step
from pldp.solutions.box_terms import policy_term, upper_term
from pldp.solutions.boxes import Boxes
from pldp.solutions.exact_planes import with_exact_planes
from pldp.solutions.lookup import Lookup
from pldp.solutions.plans import Plans
from pldp.solutions.result import Result, first_moved
from pldp.solutions.stage import adding_error
from pldp.solvers.partitions.operators import least_vector


@runtime_checkable
class Chart(Protocol):
    """A `PolicyGraph`."""

    @property
    def start(self) -> list[int]: ...
    @property
    def actions(self) -> dict[int, str]: ...
    @property
    def links(self) -> dict[int, dict[str, int]]: ...


def problem_with(model: Models, policy: Any, horizon: int | None) -> Problem:
    """By default, the horizon is a solution's or the length of a list."""
    if horizon is None and isinstance(policy := unwrap(policy), Result | list):
        horizon = policy.horizon if isinstance(policy, Result) else len(policy) or None
    return Problem.of(model, horizon)


def check_fits(problem: Problem, solution: Result) -> None:
    """A solution may be run on any model with the same states and actions, such as one with other parameters."""
    model = problem.first
    if solution.action_names != model.action_names or len(solution.start) != len(model.start):
        raise ModelError("the solution has other actions or states than the model")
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
    if isinstance(policy, Chart):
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


def _graph(model: AnyData, chart: Chart) -> Graph:
    """An observation without a link leaves the node as it is."""
    if not isinstance(model, POMDPData):
        raise ModelError("a PolicyGraph is a policy for a POMDP")
    if len(chart.start) != 1:
        raise ModelError("the graph must have one first node: make it from a start that fixes what is fully observed")
    numbers = {node: n for n, node in enumerate(dict.fromkeys([*chart.start, *chart.actions]))}
    for node in [*chart.start, *chart.links, *(node for links in chart.links.values() for node in links.values())]:
        if node not in chart.actions:
            raise ModelError(f"the graph's node {quoted(node)} has no action; policy_graph(max_nodes=None) keeps all")
    signals = {name: z for z, name in enumerate(model.observation_names)}
    table = np.repeat(ints(range(len(numbers)))[:, None], len(signals), axis=1)
    with located("the graph"):
        for node, links in chart.links.items():
            for name, target in links.items():
                z = signals[name] if name in signals else index_of(name, model.observation_names, "observation")
                table[numbers[node], z] = numbers[target]
        return Graph(ints([index_of(chart.actions[node], model.action_names, "action") for node in numbers]), table)


def as_baseline(problem: Problem, policy: Any) -> Baseline | None:
    """A POMDP's checked policy, unless any of it is a function or is held on partitions."""
    model, rules = problem.first, policy if isinstance(policy, list) else [policy]
    if isinstance(policy, Result) and isinstance(policy.stages[0].policy, Plans):
        return Vectors([stage.policy for stage in policy.stages], len(model.observation_names))
    if all(isinstance(rule, str) for rule in rules):
        return Rules(rules, model.state_names, model.action_names, model.observation_names)
    return policy if isinstance(policy, Baseline) else None


def check_steps(problem: Problem, policy: Any) -> None:
    """Without a horizon, a solution has one stage for all steps."""
    text = policy.texts[0] if isinstance(policy, Rules) else policy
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
    at, rules = rule_reader(problem, read), policy if isinstance(policy, list) else [policy]
    return [at(rule, step) for step, rule in enumerate(rules * (len(problem.models) // len(rules)))]


def as_policies(problem: Problem, policy: Any) -> list[Rule]:
    """One for each step, on partitions."""

    def read(model: AnyData, rule: Any, names: dict[str, int]) -> Rule:
        if isinstance(rule, str):
            return Rule.parsed(model.domain, rule, model.action_names, {**model.names, **names})
        return rule if isinstance(rule, Rule) else _as_rule(model, rule)

    if isinstance(policy := checked_policy(problem, policy), Graph):
        raise ModelError("a PolicyGraph is not a function of the belief")
    if isinstance(policy, Result):
        policy = [stage.policy for stage in policy.stages]
    elif isinstance(policy, Rules | Vectors):
        policy = policy.texts if isinstance(policy, Rules) else policy.plans
    try:
        return _each_step(problem, policy, read)
    except Stopped as stop:
        if stop.reason != "cell limit":
            raise
        raise ModelError("the policy has too many cells") from None


def rule_term(model: ProgramData, rule: str | Rule, names: dict[str, int]) -> Term:
    """For a program, the term whose value is the number of a rule's action."""
    if isinstance(rule, Rule):
        return Lookup.of(rule).policy_term(len(model.action_names))
    with (parser := model.parser()).given(names):
        return model.inspector.check(parser.choice(rule, model.action_names), [model.inspector.whole])


def as_conditions(problem: Problem, policy: Any) -> list[Boxes | tuple[Term, ...]]:
    """For each step of a program, a solution's boxes, or else the condition under which each action is taken."""
    count, given = len(problem.first.action_names), list[Any]()
    if isinstance(policy, Result) and isinstance(policy.stages[0].policy, Boxes):
        if not policy.stages[0].policy.frame.fits(problem.first.domain):
            raise ModelError("the solution has other actions or states than the model")
        given = [stage.policy for stage in policy.stages] * (len(problem.models) // len(policy.stages))
    else:
        written = isinstance(policy, str | list)
        rules = _each_step(problem, policy, rule_term) if written else as_policies(problem, policy)
        known = {rule: _conditions(rule, count, len(problem.first.variables)) for rule in set(rules)}
        given = [known[rule] for rule in rules]
    for model, one in {
        (model, id(one)): (model, one) for model, one in zip(problem.models, given, strict=True)
    }.values():
        if not isinstance(one, Boxes) or (one.actions == UNDECIDED).any():
            model.check_rule(one.conditions if isinstance(one, Boxes) else one)
    return given


def _conditions(rule: Rule | Term, actions: int, variables: int) -> tuple[Term, ...]:
    term = Lookup.of(rule).policy_term(actions) if isinstance(rule, Rule) else rule
    no, yes = (terms.constant(value, variables) for value in (0, 1))
    return tuple(
        terms.relabelled(term, lambda leaf, n=n: yes if terms.value_of(leaf) == n else no)  # type: ignore[misc]
        for n in range(actions)
    )


def as_terminal(problem: Problem, terminal: Any) -> Any:
    """A number, vectors or a function, in the model's own sense. A Solution stands for its value at step 0."""
    if terminal is None:
        own = problem.models[-1].terminal
        return 0.0 if own is None or not problem.horizon else unwrap(own)
    if not problem.horizon:
        raise ModelError("terminal values need a horizon")
    if not isinstance(terminal := unwrap(terminal), Result):
        return terminal
    model, stage = problem.first, terminal.stages[0]
    if terminal.parts or getattr(stage.function, "outside", 0.0) == np.inf:
        raise ModelError(
            "a solution with discount 1, or with actions that are not allowed, may be infinite in places, so it cannot "
            "give the terminal values: give a number, vectors or a function"
        )
    if terminal.space.variables != space_of(model).variables or terminal.sense != model.sense:
        raise ModelError("the terminal solution has other states than the model, or the other sense")
    function = stage.function
    if isinstance(function, Boxes):
        if not function.frame.fits(model.domain):
            raise ModelError("the terminal solution has another domain than the model")
        return terms.scaled(upper_term(function, stage.offset), int(sign_of(model.sense)), len(model.variables))
    if not isinstance(function, Lookup):
        return (function.dense() + stage.offset) * sign_of(model.sense)
    costs = with_exact_planes(model, [function])[0].function()
    return (costs + Pieces.steps(Mesh.whole(model.domain), stage.offset)) * sign_of(model.sense)


def terminal_error(terminal: Any) -> tuple[float, float]:
    """How far below and above the terminal costs the truth may be, if they are another solution's values."""
    if not isinstance(terminal := unwrap(terminal), Result) or terminal.imported:
        return 0.0, 0.0
    stage = terminal.stages[0]
    if isinstance(stage.function, Lookup | Boxes):
        return stage.below + stage.apart, stage.above
    vectors = stage.function.dense()
    apart = 0.0
    if isinstance(stage.function, Side):
        apart = stage.apart
    elif stage.floor is not None:  # The optimum is above its corners' values, and the value is below any one vector.
        corners = np.full(vectors.shape[1], stage.floor.outside)
        own = stage.floor.part < len(corners)  # The rest are copies of states.
        corners[stage.floor.part[own]] = stage.floor.corners[own]
        apart = max(float((vectors - corners).max(axis=1).min()), 0.0)
    rounding = adding_error(stage.offset, float(np.abs(vectors).max()), apart)
    return stage.below + apart + rounding, stage.above + rounding


def _as_rule(model: AnyData, policy: Boxes | Lookup | Plans) -> Rule:
    if isinstance(policy, Boxes):
        return Rule.of(model.domain, policy_term(policy), model.action_names)
    if isinstance(policy, Lookup):
        return with_exact_planes(model, [policy])[0].policy(model.action_names)
    function, plan = least_vector(model.domain, policy.dense())
    return Lookup.of(Rule(function.mesh, policy.actions[plan], model.action_names)).policy(model.action_names)
