"""A POMDP as the solvers take it: bare arrays, in costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, ints, owners
from pldp.base.jit import kernel


@dataclass(frozen=True, eq=False)
class Tables:
    """A actions, S states and Z observations. Row a·S + s of a matrix belongs to action a and state s."""

    transitions: Sparse  # [A·S, S]
    observations: Sparse  # [A·S, Z] by the state arrived in
    costs: Floats  # [A, S]
    start: Floats  # [S]

    @cached_property
    def ends(self) -> Array:
        return ends_among(self.transitions, self.costs)


def ends_among(moves: Sparse, costs: Floats) -> Array:
    """For each state, whether the process has ended there: every allowed action keeps it, at no cost."""
    own = np.arange(moves.shape[0]) % costs.shape[1]
    stays = (np.diff(moves.indptr) == 1) & (moves.indices[moves.indptr[:-1]] == own)
    forbidden = np.isinf(costs)
    return np.asarray(((stays.reshape(costs.shape) & (costs == 0)) | forbidden).all(axis=0) & ~forbidden.all(axis=0))


def idle_among(moves: Sparse, costs: Floats) -> Array:
    """The ends, and any other states from which no allowed actions can ever lead to a cost or to a dead end."""
    allowed = np.isfinite(costs)
    return np.isinf(distances(moves, allowed, (allowed & (costs != 0)).any(axis=0) | ~allowed.any(axis=0)))


def distances(moves: Sparse, usable: Array, targets: Array) -> Floats:
    """The fewest steps in which each state can reach a target, by the rows of the moves that are `usable`."""
    row = owners(moves.indptr)
    count = len(targets)
    kept = usable.ravel()[row]
    pairs = moves.indices[kept].astype(np.int32), (row[kept] % count).astype(np.int32)
    back = sparse.csr_array((np.ones(len(pairs[0])), pairs), (count, count))
    if not targets.any():
        return np.full(count, np.inf)
    return np.asarray(csgraph.dijkstra(back, indices=np.flatnonzero(targets), unweighted=True, min_only=True))


class Reachable(NamedTuple):
    """The part of a model that its start can reach, with states and observations numbered anew."""

    tables: Tables
    states: Ints  # the model's number for each
    observations: Ints
    cost_range: tuple[float, float]  # holds every cost of the whole model

    @staticmethod
    def whole(tables: Tables) -> "Reachable":
        return _restricted(tables, ints(np.arange(len(tables.start))))


class Deferred(NamedTuple):
    """Stands in for the tables of a large factored model whose start reaches only a small part of it."""

    part: Reachable
    whole: Callable[[], Tables]  # multiplies the factors out
    digest: str  # of the factors


def reachable_parts(steps: Sequence[Tables]) -> list[Reachable]:
    """For the models of all steps, the states that any sequence of them can reach from the first one's start."""
    distinct = {id(step): step for step in steps}
    reached = ints(steps[0].start > 0)
    count = -1
    while count != (count := int(reached.sum())):
        for step in distinct.values():
            _spread(Rows.of(step.transitions), reached)
    parts = {key: _restricted(step, ints(np.flatnonzero(reached))) for key, step in distinct.items()}
    return [parts[id(step)] for step in steps]


def _restricted(tables: Tables, kept: Ints) -> Reachable:
    actions, states = tables.costs.shape
    cost_range = (float(tables.costs.min()), float(tables.costs.max()))
    if len(kept) < states:
        rows = (np.arange(actions)[:, None] * states + kept).ravel()
        moves = tables.transitions[rows]
        tables = Tables(
            transitions=sparse.csr_array(
                (moves.data, np.searchsorted(kept, moves.indices), moves.indptr), (len(rows), len(kept))
            ),
            observations=tables.observations[rows],
            costs=tables.costs[:, kept],
            start=tables.start[kept],
        )
    return Reachable(tables, kept, ints(np.arange(tables.observations.shape[1])), cost_range)


@kernel
def _spread(moves: Rows, reached: Ints) -> None:
    """Mark every state that moves lead to from the marked ones."""
    states = len(reached)
    count = 0
    waiting = np.empty(states, np.int64)
    for s in range(states):
        if reached[s]:
            waiting[count] = s
            count = count + 1
    while count:
        count -= 1
        for row in range(waiting[count], len(moves.start) - 1, states):
            for t in moves.column[moves.start[row] : moves.start[row + 1]]:
                if not reached[t]:
                    reached[t] = 1
                    waiting[count] = t
                    count = count + 1
