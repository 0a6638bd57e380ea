"""The Bellman operator of a finite model, and that of one policy, shared among the threads."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, runs
from pldp.base.budget import current
from pldp.engines.finite import kernels
from pldp.engines.finite.kernels import PairRows, PolicyRows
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
        self._own: PolicyRows | None = None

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
        """Make these pairs the policy that `follow` is about."""
        states = self.pairs.states
        self._own = self._own or PolicyRows.empty(states, min(states * self.pairs.longest, len(self._rows.chance)))
        kernels.gather(self._rows, chosen, self._own)

    @property
    def policy_share(self) -> float:
        """The work of one step of the policy, as a share of a backup's."""
        assert self._own is not None
        return (int(self._own.start[-1]) + len(self._own.pair)) / (len(self._rows.chance) + len(self._rows.cost))

    def follow(self, discount: float, residual: Array, before: Array, after: Array) -> None:
        """One step of d = r + β P d, in single precision."""
        own = self._own
        assert own is not None
        current().check()
        current().map(
            lambda share: kernels.follow(own, discount, residual, before, after, *share),
            self._shares(int(own.start[-1])),
        )

    def sweep(self, discount: float, level: float, values: Floats, backward: bool, policy_sweeps: int) -> float:
        """One in place over all pairs, and then some over the policy that it found. Returns the sum of the changes."""
        chosen = np.empty(len(values), np.uint32)
        first, end = self._first[:-1], self._first[1:]
        changes = 0.0
        for count in range(1 + policy_sweeps):
            current().check()
            current().add_work(_WORK_OF_AN_ENTRY * len(self._rows.chance) + _WORK_OF_A_CALL)
            changes += kernels.sweep(self._rows, first, end, discount, level, values, chosen, backward)
            if not count:
                first, end = chosen, chosen + np.uint32(1)
        return changes

    @cached_property
    def absorbing(self) -> tuple[Array, Array]:
        """Which states every pair keeps, and which states any other that is not so leads to."""
        pairs = self.pairs
        starts = pairs.moves.indptr[pairs.first]
        is_kept = np.diff(starts) == pairs.counts
        if not len(states := np.flatnonzero(is_kept)):
            return is_kept, ~is_kept
        entries, source = runs(starts, states)
        is_kept[states[source[pairs.moves.indices[entries] != states[source]]]] = False
        return is_kept, np.repeat(1.0 - is_kept, pairs.counts) @ pairs.moves > 0

    @cached_property
    def goals(self) -> Ints:
        """The states that every pair keeps, and that other states lead to."""
        return np.flatnonzero(np.logical_and(*self.absorbing))
