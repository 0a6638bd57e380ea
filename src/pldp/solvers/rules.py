"""What users give as a policy or as terminal values, in the forms that the solvers take."""

from typing import Any

import numpy as np

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, located, quoted
from pldp.functions.lookup import Lookup
from pldp.functions.piecewise import affine
from pldp.functions.policy import Policy
from pldp.models.problem import Model, Problem, sign_of, space_of
from pldp.operators.partitions import least
from pldp.solvers.solution import Solution
from pldp.solvers.stage import Stage


def check_fits(problem: Problem, solution: Solution) -> None:
    """A solution may be run on any model with the same states and actions, such as one with other parameters."""
    if solution.action_names != problem.first.action_names or len(solution.start) != len(problem.first.start):
        raise ModelError("the solution has other actions or states than the model")
    if solution.horizon is not None and solution.horizon != problem.horizon:
        raise ModelError(f"the solution is for a horizon of {solution.horizon}")


def as_policies(problem: Problem, policy: Policy | str | Solution) -> list[Policy]:
    model = problem.first
    try:
        if isinstance(policy, Solution):
            check_fits(problem, policy)
            policies = [_of_stage(model, stage) for stage in policy._stages]
            return policies * (len(problem.models) // len(policies))
        if isinstance(policy, str):
            with located("the rule"):
                return problem.each(lambda step, _: Policy(step, policy))
    except Stopped:
        raise ModelError("the policy has too many cells") from None
    if not isinstance(policy, Policy):
        raise ModelError(f"expected a rule, a Policy or a Solution, not {quoted(policy)}")
    if policy._names != model.action_names or not policy.partition.domain._same(model.domain):
        raise ModelError("the policy has other actions or states than the model")
    return [policy] * len(problem.models)


def as_terminal(problem: Problem, terminal: Any) -> Any:
    """A number, vectors or a function, in the model's own sense. A Solution stands for its value at step 0."""
    if terminal is None:
        return 0.0
    if not problem.horizon:
        raise ModelError("terminal values need a horizon")
    if not isinstance(terminal, Solution):
        return terminal
    model, stage = problem.first, terminal._stages[0]
    if terminal._space.variables != space_of(model).variables or terminal.sense != model.sense:
        raise ModelError("the terminal solution has other states than the model, or the other sense")
    function = stage.function
    costs = function.on(model.domain).function() if isinstance(function, Lookup) else function.dense()
    return (costs + stage.offset) * sign_of(model.sense)


def _of_stage(model: Model, stage: Stage) -> Policy:
    if isinstance(stage.policy, Lookup):
        return stage.policy.on(model.domain).policy(model.action_names)
    function, plan = least([affine(model.domain, np.append(vector, 0.0)) for vector in stage.policy.dense()])
    return Lookup.of(Policy._of(function.partition, stage.policy.actions[plan], model.action_names)).policy(
        model.action_names
    )
