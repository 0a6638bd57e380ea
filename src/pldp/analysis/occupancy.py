"""Where a policy spends its time."""

import numpy as np
from scipy import sparse

from pldp.analysis.running import AnyPolicy
from pldp.base.arrays import Array, Floats, Sparse, floats
from pldp.base.budget import Budget
from pldp.base.errors import ModelError
from pldp.given.policies import check_covers, check_steps, checked_policy, problem_with, remembers
from pldp.given.table_policies import policy_tables
from pldp.models.checks import one_state
from pldp.models.finite import graphs
from pldp.models.finite.chains import LastChain, TablePolicy
from pldp.models.pomdp.tables import distances
from pldp.models.problem import AnyProblem, finite_of, space_of
from pldp.models.public import Models
from pldp.numerics.fixed_point.exact import Singular, fixed_point


def occupancy(
    model: Models, policy: AnyPolicy, *, start: object = None, horizon: int | None = None, average: bool | None = None
) -> Floats:
    """Find how often a policy visits each state. This is solved for in floating point, and has no proven bound.

    Args:
        model: An `MDP` or a program of integers, or a list with one for each step.
        policy: As for `simulate`, but none that remembers what was observed.
        start: The first state. By default the model's.
        horizon: The number of decisions. By default that of a `Solution` or a list, and otherwise they never end.
        average: As for `evaluate`.

    Returns:
        An array over the states, in the order of `Solution.table`. It holds the expected discounted number of visits,
        or for an average the share of the time in the long run. With discount 1 and no horizon, a state that is
        visited for ever, as an MDP's end is, has infinity. A program is in no state once it has ended.

    Example:
        >>> machine = pldp.MDP(transitions=[[[0.75, 0.25], [0, 1]], [[1, 0], [1, 0]]], costs=[[0, 4], [3, 3]])
        >>> pldp.occupancy(machine, {0: 0, 1: 1}, average=True).round(6).tolist()
        [0.8, 0.2]
    """
    problem = problem_with(model, policy, horizon, average)
    if not problem.is_finite:
        raise ModelError("occupancy needs an MDP or a program of integers; for another model, simulate with measures")
    given = checked_policy(problem, policy, functions=True)
    if remembers(problem, given):
        raise ModelError("occupancy takes no policy that remembers what was observed")
    check_steps(problem, given)
    check_covers(problem, given)
    finite = finite_of(problem.first)
    first = one_state(space_of(problem.first), problem.first.start if start is None else start)
    if finite.lattice is not None:
        first = 1.0 * (np.arange(finite.states) == finite.lattice.numbers_of(first[None]))
    policies = policy_tables(problem, given)
    try:
        visits = Budget().finish(lambda: _visits(problem, policies, first))
    except Singular:
        raise ModelError("the process leaves some states too seldom for floating point to count the visits") from None
    return floats(np.maximum(visits[: None if finite.lattice is None else -1], 0.0))


def _visits(problem: AnyProblem, policies: list[TablePolicy], start: Floats) -> Floats:
    chains = LastChain()
    if problem.horizon:
        visits = np.zeros(len(start))
        for model, policy in zip(problem.models, policies, strict=True):
            chain = chains(finite_of(model), policy)
            _check_safe(chain.counts == 0, start)
            visits += start
            start = problem.discount_of(model) * (start[chain.owner] @ chain.moves)
        return visits
    chain = chains(finite_of(problem.first), policies[0])
    _check_safe(graphs.dead_ends(chain)[0], start)
    starts = chain.moves.indptr[chain.first]
    moves = sparse.csr_array((chain.moves.data, chain.moves.indices, starts), (len(start), len(start)))
    if (discount := problem.discounts[0]) < 1:
        return fixed_point(discount * moves.T.tocsr(), start)
    label = graphs.end_components(chain, graphs.every_pair(chain)).label
    visits = _until(moves, label >= 0, start)
    entering = np.bincount(label[label >= 0], visits[label >= 0])
    if problem.average:
        return np.append(entering, 0.0)[label] * _stationary(moves, label)
    is_entered = np.isfinite(distances(moves.T.tocsr(), np.ones(len(start), dtype=bool), start > 0))
    return np.where(label >= 0, np.where(is_entered, np.inf, 0.0), visits)


def _check_safe(is_dead: Array, chances: Floats) -> None:
    if chances[is_dead].any():
        raise ModelError("the policy can come to a dead end, where no action is allowed")


def _until(moves: Sparse, is_last: Array, start: Floats) -> Floats:
    """The visits to each state up to the first one to a state that `is_last`."""
    return fixed_point((sparse.diags_array(1.0 - is_last) @ moves).T.tocsr(), start)


def _stationary(moves: Sparse, label: Array) -> Floats:
    """Within each recurrent class: the visits between two to one of its states, as shares."""
    is_recurrent = label >= 0
    likely = 1.0 * is_recurrent
    for _ in range(100):  # A state that is seldom visited would make the system nearly singular.
        likely = (likely + likely @ moves) / 2
    order = np.lexsort((-likely, label))
    is_reference = np.zeros(len(label), dtype=bool)
    is_reference[order[np.searchsorted(label[order], np.arange(label.max() + 1))]] = True
    visits = _until(moves, is_reference | ~is_recurrent, (1.0 * is_reference) @ moves) * is_recurrent
    return floats(visits / np.append(np.bincount(label[is_recurrent], visits[is_recurrent]), 1.0)[label])
