"""What users give as a policy or as terminal values, in the forms that the solvers take."""

from typing import Any

import numpy as np

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, located, quoted
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.terms import Term
from pldp.models.problem import AnyData, Problem, sign_of, space_of
from pldp.models.program_data import ProgramData
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.rule import Rule
from pldp.solutions.box_terms import policy_term, upper_term
from pldp.solutions.boxes import Boxes
from pldp.solutions.exact_planes import with_exact_planes
from pldp.solutions.lookup import Lookup
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage, adding_error
from pldp.solvers.partitions.operators import least_vector


def check_fits(problem: Problem, solution: Result) -> None:
    """A solution may be run on any model with the same states and actions, such as one with other parameters."""
    if solution.action_names != problem.first.action_names or len(solution.start) != len(problem.first.start):
        raise ModelError("the solution has other actions or states than the model")
    if solution.horizon is not None and solution.horizon != problem.horizon:
        raise ModelError(f"the solution is for a horizon of {solution.horizon}")


def checked_policy(problem: Problem, policy: Any) -> Result | Rule | str:
    model, policy = problem.first, unwrap(policy)
    if isinstance(policy, Result):
        check_fits(problem, policy)
    elif not isinstance(policy, Rule | str):
        raise ModelError(f"expected a rule, a Policy or a Solution, not {quoted(policy)}")
    elif isinstance(policy, Rule) and (policy.names != model.action_names or not policy.mesh.domain.same(model.domain)):
        raise ModelError("the policy has other actions or states than the model")
    return policy


def as_policies(problem: Problem, policy: Any) -> list[Rule]:
    """One for each step, on partitions."""
    model, policy = problem.first, checked_policy(problem, policy)
    try:
        if isinstance(policy, Result):
            policies = [_of_stage(model, stage) for stage in policy.stages]
            return policies * (len(problem.models) // len(policies))
        if isinstance(policy, str):
            with located("the rule"):
                return problem.each(lambda step, _: Rule.parsed(step.domain, policy, step.action_names, step.names))
    except Stopped as stop:
        if stop.reason != "cell limit":
            raise
        raise ModelError("the policy has too many cells") from None
    return [policy] * len(problem.models)


def rule_terms(problem: Problem, text: str) -> list[Term]:
    """For each step of a program, the term whose value is the number of a rule's action."""

    def read(model: ProgramData, _: float) -> Term:
        return model.inspector.check(model.parser().choice(text, model.action_names), [model.inspector.whole])

    with located("the rule"):
        return problem.each(read)


def as_conditions(problem: Problem, policy: Any) -> list[Boxes | tuple[Term, ...]]:
    """For each step of a program, a solution's boxes, or else the condition under which each action is taken."""
    count, given = len(problem.first.action_names), list[Any]()
    if isinstance(policy, Result) and isinstance(policy.stages[0].policy, Boxes):
        if not policy.stages[0].policy.frame.fits(problem.first.domain):
            raise ModelError("the solution has other actions or states than the model")
        given = [stage.policy for stage in policy.stages] * (len(problem.models) // len(policy.stages))
    else:
        rules = rule_terms(problem, policy) if isinstance(policy, str) else as_policies(problem, policy)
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
    if stage.floor is not None:  # The optimum is above its corners' values, and the value is below any one vector.
        corners = np.full(vectors.shape[1], stage.floor.outside)
        own = stage.floor.part < len(corners)  # The rest are copies of states.
        corners[stage.floor.part[own]] = stage.floor.corners[own]
        apart = max(float((vectors - corners).max(axis=1).min()), 0.0)
    rounding = adding_error(stage.offset, float(np.abs(vectors).max()), apart)
    return stage.below + apart + rounding, stage.above + rounding


def _of_stage(model: AnyData, stage: Stage) -> Rule:
    if isinstance(stage.policy, Boxes):
        return Rule.of(model.domain, policy_term(stage.policy), model.action_names)
    if isinstance(stage.policy, Lookup):
        return with_exact_planes(model, [stage.policy])[0].policy(model.action_names)
    function, plan = least_vector(model.domain, stage.policy.dense())
    return Lookup.of(Rule(function.mesh, stage.policy.actions[plan], model.action_names)).policy(model.action_names)
