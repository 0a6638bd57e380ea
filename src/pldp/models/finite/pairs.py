"""A finite Markov decision process as a list of state-action pairs (Puterman, 1994).

Its Bellman operator is (T v)(s) = min over the pairs (s, a) of c(s, a) + β Σ P(t | s, a) · v(t).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, ints, offsets, owners

NO_ACTION = -1
"""What a policy has at a *dead end*: a state with no pair, or from which such a state cannot be avoided."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of a state follow one another, in the order of their actions.

    The true chances of a pair sum to 1, and are above 0 exactly where `moves` has an entry. A cost is stored as 0 only
    if it is 0.
    """

    first: Ints  # [S + 1] the first pair of each state, and last their number
    action: Array  # [pairs]
    cost: Floats  # [pairs]
    moves: Sparse  # [pairs, S]
    relative_error: float  # of each chance and each cost
    cost_error: float = 0.0  # what a cost may be off by beyond that, if it is a sum with both signs

    @property
    def states(self) -> int:
        return len(self.first) - 1

    @cached_property
    def owner(self) -> Ints:
        """The state of each pair."""
        return owners(self.first)

    @cached_property
    def counts(self) -> Ints:
        """How many pairs each state has."""
        return np.diff(self.first)

    @cached_property
    def width(self) -> int:
        """If every state has the actions 0, 1, ... and as many as any other, their number. Else 0."""
        count = len(self.action) // self.states
        is_full = (self.counts == count).all() and count and (self.action[count - 1 :: count] == count - 1).all()
        return count if is_full else 0

    @cached_property
    def longest(self) -> int:
        """The most next states that a pair has."""
        return int(np.diff(self.moves.indptr).max(initial=0))

    @cached_property
    def predecessors(self) -> tuple[Ints, Ints]:
        """For each state, a run of the pairs that can lead to it: where each run starts, and the pairs."""
        columns = self.moves.tocsc()
        return ints(columns.indptr), ints(columns.indices)

    @property
    def may_gain(self) -> Array:
        """The pairs whose true cost may be below 0."""
        return np.asarray((self.cost != 0) & (self.cost <= self.cost_error + 1e-290))

    @property
    def nbytes(self) -> int:
        return int(12 * self.moves.nnz + 16 * len(self.cost) + 8 * self.states)

    def find(self, states: Ints, actions: Ints) -> Ints:
        """The pair of each state with its action, or −1 if there is none."""
        if self.width:
            return np.where((actions >= 0) & (actions < self.width), states * self.width + actions, -1)
        if not len(self.action):
            return np.full(len(states), -1)
        low = self.first[states]
        end = self.first[states + 1]
        high = end
        while (is_open := low < high).any():
            middle = (low + high) // 2
            is_before = is_open & (self.action.take(middle, mode="clip") < actions)
            low = np.where(is_before, middle + 1, low)
            high = np.where(is_before, high, middle)
        return np.where((low < end) & (self.action.take(low, mode="clip") == actions), low, -1)

    def only(self, kept: Array) -> "Pairs":
        """With the same states, and the pairs that are marked."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        first = ints(np.searchsorted(rows, self.first))
        return replace(self, first=first, action=self.action[rows], cost=self.cost[rows], moves=self.moves[rows])

    def any_of_state(self, marked: Array) -> Array:
        """For each state, whether one of its pairs is marked."""
        return np.diff(offsets(marked)[self.first]) > 0


def pair_moves(chances: Floats, columns: Array, starts: Array, states: int) -> Sparse:
    """The `moves` of some pairs, with the short indices that the kernels take."""
    indices, indptr = (np.ascontiguousarray(array, np.int32) for array in (columns, starts))
    return sparse.csr_array((chances, indices, indptr), (len(starts) - 1, states))
