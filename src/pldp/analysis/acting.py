"""Any kind of policy as a function from states to actions, for running and simulating."""

from collections.abc import Callable
from typing import Any

from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, ints
from pldp.base.errors import index_of
from pldp.functions.lookup import Lookup
from pldp.functions.policy import Policy
from pldp.models.problem import Models, Problem
from pldp.solvers.rules import as_policies, check_fits
from pldp.solvers.solution import Solution

AnyPolicy = Solution | Policy | str | Callable[[Floats], str]
Chooser = Callable[[Floats | Sparse, int], Ints]
"""The action for each row of states, at a step."""


def acting(model: Models, policy: AnyPolicy, horizon: int | None) -> tuple[Problem, Chooser]:
    """A solution's horizon is the default."""
    problem = Problem.of(model, policy.horizon if horizon is None and isinstance(policy, Solution) else horizon)
    names = problem.first.action_names
    if isinstance(policy, Solution):
        check_fits(problem, policy)
        return problem, policy._choose
    if isinstance(policy, str) and policy in names:
        return problem, lambda rows, _: ints([names.index(policy)] * rows.shape[0])
    if callable(policy) and not isinstance(policy, Policy):

        def ask(rows: Any, _: int) -> Ints:
            states = (row.toarray().ravel() for row in rows) if sparse.issparse(rows) else rows
            return ints([index_of(policy(state), names, "action") for state in states])

        return problem, ask
    policies = as_policies(problem, policy)
    lookups = {id(rule): Lookup.of(rule) for rule in set(policies)}
    return problem, lambda rows, step: lookups[id(policies[step if problem.horizon else 0])]._choose(rows)
