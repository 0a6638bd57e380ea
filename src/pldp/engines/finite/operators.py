"""The Bellman operator of a finite model, and that of one policy, shared among the threads."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Sparse
from pldp.base.budget import current
from pldp.engines.finite import kernels
from pldp.engines.finite.kernels import PairRows
from pldp.models.finite.pairs import Pairs

_ENTRIES_FOR_A_THREAD = 150_000
"""Fewer are done sooner than they could be handed over."""
_WORK_OF_AN_ENTRY = 4
_WORK_OF_A_CALL = 20_000


class Backup(NamedTuple):
    """T v in floating point."""

    results: Floats
    chosen: Array  # the first best pair of each state, if it has any
    low: float
    high: float  # the extremes of T v − v


class Operators:
    """A result does not depend on the number of threads."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs
        self._rows = PairRows.of(pairs)
        self._first = pairs.first.astype(np.uint32)
        self._own: PairRows | None = None

    def _shares(self, entries: int) -> list[tuple[int, int]]:
        budget = current()
        budget.add_work(_WORK_OF_AN_ENTRY * entries + _WORK_OF_A_CALL)
        count = max(min(budget.threads, entries // _ENTRIES_FOR_A_THREAD), 1)
        return list(itertools.pairwise(self.pairs.states * n // count for n in range(count + 1)))

    def back_up(self, discount: float, values: Floats) -> Backup:
        """No limit stops it."""
        results = np.empty(len(values))
        chosen = np.empty(len(values), np.uint32)
        found = current().map(
            lambda share: kernels.back_up(self._rows, self._first, discount, values, results, chosen, *share),
            self._shares(len(self._rows.chance)),
        )
        return Backup(results, chosen, min(low for low, _ in found), max(high for _, high in found))

    def take(self, chosen: Array) -> None:
        """Make these pairs the policy that `follow` and `policy_moves` are about."""
        states = self.pairs.states
        if self._own is None:
            size = min(states * self.pairs.longest, len(self._rows.chance))
            self._own = PairRows(
                np.empty(states), np.zeros(states + 1, np.uint32), np.empty(size, np.uint32), np.empty(size)
            )
        kernels.gather(self._rows, chosen, self._own)

    @property
    def policy_share(self) -> float:
        """The work of one step of the policy, as a share of a backup's."""
        assert self._own is not None
        return float((self._own.start[-1] + len(self._own.cost)) / (len(self._rows.chance) + len(self._rows.cost)))

    def follow(self, discount: float, level: float, values: Floats, results: Floats) -> tuple[float, float]:
        """Put T_δ v less a level into the results. Returns the extremes of what that adds to v."""
        own = self._own
        assert own is not None
        current().check()
        found = current().map(
            lambda share: kernels.follow(own, discount, level, values, results, *share),
            self._shares(int(own.start[-1])),
        )
        return min(low for low, _ in found), max(high for _, high in found)

    def policy_moves(self) -> Sparse:
        assert self._own is not None
        cost, start, column, chance = self._own
        entries = chance[: start[-1]].copy(), column[: start[-1]].astype(np.int32), start.astype(np.int32)
        return sparse.csr_array(entries, (len(cost), len(cost)))

    def sweep(self, discount: float, level: float, values: Floats, backward: bool) -> float:
        """One of Gauss and Seidel's, in place. Returns the largest change."""
        current().check()
        self._shares(len(self._rows.chance))
        return kernels.sweep(self._rows, self._first, discount, level, values, backward)
