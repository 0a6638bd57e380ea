"""An MDP's solution as a POMDP's, for whatever needs vectors: other tools' files, policy graphs, and hidden states."""

from dataclasses import replace

import numpy as np

from pldp.base.arrays import ints
from pldp.base.kinds import as_kind
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import AnyProblem
from pldp.reductions.revealed.action_costs import revealed_from
from pldp.reductions.revealed.inverse import Revealed, lookup_share
from pldp.solutions.result import Result, table_bounds
from pldp.values.tables.state_table import StateTable


def with_vectors(solution: Result, problem: AnyProblem | None = None) -> Result:
    """The solution for a first decision that is made before the state is seen. Any other than an MDP's stays as it is.

    Without the problem, all that is known of an action is its cost in the states where the policy takes it.
    """
    first = solution.stages[0].function
    if not isinstance(first, StateTable) or first.lattice is not None or first.policy.mixture is not None:
        return solution
    problem = problem or solution.problem
    arrivals = [np.tile(np.arange(len(first)), (len(solution.action_names), 1))] * len(solution.stages)
    inverse = _from_tables(solution) if problem is None else revealed_from(problem, solution, arrivals)
    held = inverse.invert([solution])
    unseen = problem and problem.unseen_at_first()
    return replace(
        solution,
        error_bound=max(stage.widest for stage in held.stages),
        space=Beliefs(solution.space.variables),
        stages=held.stages,
        previous=held.previous,
        problem=unseen,
        fingerprint=unseen.fingerprint if unseen else solution.fingerprint,
        parts=held.parts,
        inverse=inverse,
    )


def _from_tables(solution: Result) -> Revealed:
    count = len(solution.start)
    every = as_kind(solution.space, Beliefs).certain(ints(np.arange(count)))
    actions = np.arange(len(solution.action_names))[:, None]
    policies = [as_kind(stage.function, StateTable).policy.actions for stage in solution.stages]
    lower = []
    upper = []
    for stage, policy in zip(solution.stages, policies, strict=True):
        low, high = table_bounds(stage, solution.space, every)
        lower.append(np.tile(low * (1 - np.sign(low) * lookup_share(count)), (len(actions), 1)))
        upper.append(np.where(actions == policy, high * (1 + np.sign(high) * lookup_share(count)), np.inf))
    links = [np.tile(np.maximum(policy, 0), (len(actions), 1)) for policy in (*policies[1:], policies[-1])]
    return Revealed(np.array(lower), np.array(upper), ints(links))
