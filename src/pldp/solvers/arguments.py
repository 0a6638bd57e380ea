"""What users give as a policy or as terminal values, in the forms that the solvers take."""

from typing import Any

import numpy as np

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, located, quoted
from pldp.base.wrapper import unwrap
from pldp.models.problem import AnyData, Problem, sign_of, space_of
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.rule import Rule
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


def as_policies(problem: Problem, policy: Any) -> list[Rule]:
    model, policy = problem.first, unwrap(policy)
    try:
        if isinstance(policy, Result):
            check_fits(problem, policy)
            policies = [_of_stage(model, stage) for stage in policy.stages]
            return policies * (len(problem.models) // len(policies))
        if isinstance(policy, str):
            with located("the rule"):
                return problem.each(
                    lambda step, _: Rule.parsed(step.domain, policy, step.action_names, step.parameters)
                )
    except Stopped:
        raise ModelError("the policy has too many cells") from None
    if not isinstance(policy, Rule):
        raise ModelError(f"expected a rule, a Policy or a Solution, not {quoted(policy)}")
    if policy.names != model.action_names or not policy.mesh.domain.same(model.domain):
        raise ModelError("the policy has other actions or states than the model")
    return [policy] * len(problem.models)


def as_terminal(problem: Problem, terminal: Any) -> Any:
    """A number, vectors or a function, in the model's own sense. A Solution stands for its value at step 0."""
    if terminal is None:
        return 0.0
    if not problem.horizon:
        raise ModelError("terminal values need a horizon")
    if not isinstance(terminal := unwrap(terminal), Result):
        return terminal
    model, stage = problem.first, terminal.stages[0]
    if terminal.space.variables != space_of(model).variables or terminal.sense != model.sense:
        raise ModelError("the terminal solution has other states than the model, or the other sense")
    function = stage.function
    if not isinstance(function, Lookup):
        return (function.dense() + stage.offset) * sign_of(model.sense)
    costs = with_exact_planes(model, [function])[0].function()
    return (costs + Pieces.steps(Mesh.whole(model.domain), stage.offset)) * sign_of(model.sense)


def terminal_error(terminal: Any) -> tuple[float, float]:
    """How far below and above the terminal costs the truth may be, if they are another solution's values."""
    if not isinstance(terminal := unwrap(terminal), Result) or terminal.imported:
        return 0.0, 0.0
    stage = terminal.stages[0]
    if isinstance(stage.function, Lookup):
        return stage.below, stage.above
    vectors = stage.function.dense()
    apart = 0.0
    if stage.floor is not None:  # The optimum is above its corners' values, and the value is below any one vector.
        corners = np.full(vectors.shape[1], stage.floor.outside)
        corners[stage.floor.part] = stage.floor.corners
        apart = max(float((vectors - corners).max(axis=1).min()), 0.0)
    rounding = adding_error(stage.offset, float(np.abs(vectors).max()), apart)
    return stage.below + apart + rounding, stage.above + rounding


def _of_stage(model: AnyData, stage: Stage) -> Rule:
    if isinstance(stage.policy, Lookup):
        return with_exact_planes(model, [stage.policy])[0].policy(model.action_names)
    function, plan = least_vector(model.domain, stage.policy.dense())
    return Lookup.of(Rule(function.mesh, stage.policy.actions[plan], model.action_names)).policy(model.action_names)
