"""The Markov chain that a given policy makes of a finite model, as a model with one pair in each state."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, SMALLEST, Array, Ints, Sparse, ints, offsets, owners
from pldp.models.finite.pairs import NO_ACTION, Pairs, pair_moves
from pldp.models.finite.protocol import FiniteModel

FAINTEST_CHOICE = 1e-100
"""A random policy takes no action with a smaller chance, other than 0."""
_LIFT = 2.0**500
"""Such a chance times any chance of a move is a double once it is multiplied by this."""


class TablePolicy(NamedTuple):
    actions: Array  # [S] of a random policy, the likeliest
    mixture: Sparse | None = None  # [S, A] the chances of a random one


def taken_pairs(actions: Array, mixture: Sparse | None) -> tuple[Ints, Ints]:
    """The state and the action of each pair that a policy may take. A random one has its chances as [S, A]."""
    if mixture is not None:
        return owners(mixture.indptr), ints(mixture.indices)
    states = np.flatnonzero(actions != NO_ACTION)
    return states, ints(actions[states])


def chain_of(model: FiniteModel, actions: Array, mixture: Sparse | None) -> Pairs:
    """The model must allow what the policy takes. The true chances of the mixture are its own, rescaled to sum to 1."""
    cost, moves, relative_error, cost_error = model.choices(*taken_pairs(actions, mixture))
    acts = actions != NO_ACTION
    if mixture is not None:
        shape = model.states, mixture.nnz
        weights = sparse.csr_array((mixture.data, np.arange(mixture.nnz), mixture.indptr), shape)[np.flatnonzero(acts)]
        weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
        relative_error += 4 * (int(np.diff(weights.indptr).max()) + 2) * ROUNDOFF
        is_free = weights @ (cost != 0) == 0
        gross = weights @ np.abs(cost)
        cost = weights @ cost
        cost_error = 1.01 * (cost_error + relative_error * float((gross - np.abs(cost)).max()))
        cost[(cost == 0) & ~is_free] = SMALLEST
        moves = (weights * _LIFT) @ moves
        moves.data = np.maximum(moves.data / _LIFT, SMALLEST)
    moves = pair_moves(moves.data, moves.indices, moves.indptr, model.states)
    return Pairs(offsets(acts), actions[acts], cost, moves, relative_error, cost_error)


class LastChain:
    """`chain_of`, which is not worked out again while the model and the policy stay the same."""

    def __init__(self) -> None:
        self._last: tuple[FiniteModel, TablePolicy, Pairs] | None = None

    def __call__(self, model: FiniteModel, policy: TablePolicy) -> Pairs:
        if self._last:
            known_model, known, chain = self._last
            if (
                known_model is model
                and known.mixture is policy.mixture
                and np.array_equal(known.actions, policy.actions)
            ):
                return chain
        self._last = model, policy, chain_of(model, *policy)
        return self._last[2]
