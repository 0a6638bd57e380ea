"""A POMDP laid out for the search: states renumbered so that every reachable belief lies in one block.

Blocks are found from the tables, so they capture fully observed variables whether or not a file declares
them. The start belief may straddle blocks, so its states are copied into blocks of their own. A finite
horizon is unrolled: each step has a copy of the states, and one more copy holds the terminal values.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, Rows, Sparse, floats, ints, offsets
from pldp.base.budget import current
from pldp.base.errors import ModelError
from pldp.engines.search.blocks import followers
from pldp.models.pomdp.blocks import join_groups
from pldp.models.pomdp.tables import Tables

_MOST_ENTRIES = 250_000_000
"""Probabilities in an unrolled model. At twelve bytes each, that is three gigabytes."""
_BYTES_OF_AN_ENTRY = 24
"""Of a layout that is being built, which is in memory twice."""


class Layout(NamedTuple):
    discount: float
    rounding: float  # a backup is moved to the safe side by this share of its size; see `margins.py`
    width: int  # the number of observations
    costs: Floats  # [A, N]
    moves: Rows  # row a·N + s belongs to action a and state s
    observations: Rows
    block_start: Ints  # [B+1] block b is the states block_start[b] to block_start[b+1] − 1
    block_of: Ints  # [N]
    # What can follow action a in block b, in runs numbered b·A + a:
    arrival_start: Ints
    arrivals: Ints  # the next states
    branch_start: Ints
    branch_observation: Ints  # the observations
    branch_block: Ints  # the block that each leads to


class Origins(NamedTuple):
    """What the states of a layout stand for."""

    state: Ints  # [N] the model's state
    step: Ints  # [N] ascending
    start: Floats  # [N] the start belief, on the copies made for it


def lay_out(
    models: Sequence[Tables], seen: Ints, discount: float, offset: float, terminal: Floats | None
) -> tuple[Layout, Origins]:
    """With `terminal` vectors there is one model for each step. Without, there is one for ever.

    `seen` is each state's value of the fully observed variables, ascending.
    """
    first = models[0]
    choices, states = first.costs.shape
    width = first.observations.shape[1]
    moves = first.transitions
    observations = first.observations
    costs = first.costs - offset
    budget = current()
    if terminal is not None:
        moves, observations, costs = _unrolled(models, offset, terminal)
        choices = len(costs)
    budget.require(_BYTES_OF_AN_ENTRY * (moves.nnz + observations.nnz))
    count = costs.shape[1]
    support = np.flatnonzero(first.start)
    copied = np.concatenate([support, np.arange(count)])
    moves, observations = _renumbered(moves, observations, choices, copied, len(support) + np.arange(count))
    visible = seen[support]
    group = ints(np.append(np.searchsorted(visible, visible), len(support) + np.arange(count)))
    budget.check()
    join_groups(Rows.of(moves), Rows.of(observations), width, group)
    budget.check()

    order = np.argsort(group, kind="stable")  # A block is named by its first state, so steps stay in order.
    moves, observations = _renumbered(moves, observations, choices, order, np.argsort(order))
    block_of = ints(np.unique(group[order], return_inverse=True)[1])
    block_start = offsets(np.bincount(block_of))
    tables = (Rows.of(moves), Rows.of(observations))
    budget.check()
    arrival_start, arrivals, branch_start, branch_observation, branch_block = followers(
        *tables, width, block_start, block_of
    )
    # A backup on either side sums over a block twice, over a row of each table, and over the branches.
    sums = block_start, block_start, tables[0].start, tables[1].start, branch_start
    layout = Layout(
        discount=discount,
        rounding=16 * ROUNDOFF * (16 + sum(int(np.diff(starts).max()) for starts in sums)),
        width=width,
        costs=floats(costs[:, copied[order]]),
        moves=tables[0],
        observations=tables[1],
        block_start=block_start,
        block_of=block_of,
        arrival_start=arrival_start,
        arrivals=arrivals,
        branch_start=branch_start,
        branch_observation=branch_observation,
        branch_block=branch_block,
    )
    step, state = np.divmod(copied[order], states)
    return layout, Origins(
        state=ints(state), step=ints(step), start=np.append(first.start[support], np.zeros(count))[order]
    )


def _renumbered(moves: Sparse, observations: Sparse, choices: int, old: Array, new: Array) -> tuple[Sparse, Sparse]:
    """State i becomes a copy of old[i], and a move into s becomes one into new[s]."""
    rows = (np.arange(choices)[:, None] * moves.shape[1] + old).ravel()
    moves = moves[rows]
    return sparse.csr_array((moves.data, new[moves.indices], moves.indptr), (len(rows), len(old))), observations[rows]


def _unrolled(models: Sequence[Tables], offset: float, terminal: Floats) -> tuple[Sparse, Sparse, Floats]:
    """In the last copy nothing moves, and action a costs terminal vector a. Either list repeats to match the other."""
    actions, states = models[0].costs.shape
    steps = len(models)
    choices = max(actions, len(terminal))
    distinct = Counter(models)
    entries = sum(count * (m.transitions.nnz + m.observations.nnz) for m, count in distinct.items()) * choices / actions
    if entries > _MOST_ENTRIES:
        raise ModelError("the horizon is too long for a search on a model of this size")
    current().require(_BYTES_OF_AN_ENTRY * entries)
    rows = np.arange(states)
    ends = sparse.csr_array((actions * states, states))
    moves = _stacked([*(m.transitions for m in models), ends], states)
    observations = _stacked([models[0].observations * 0, *(m.observations for m in models)], 0)
    observations.eliminate_zeros()
    action = np.arange(choices) % actions
    by_action = ((np.arange(steps + 1) * actions + action[:, None])[:, :, None] * states + rows).ravel()
    costs = np.hstack([*(m.costs[action] - offset for m in models), terminal[np.arange(choices) % len(terminal)]])
    return moves[by_action], observations[by_action], costs


def _stacked(matrices: Sequence[Sparse], shift: int) -> Sparse:
    """One below the other, with the columns of the nth moved on by n + 1 times the shift."""
    sizes = np.array([len(matrix.data) for matrix in matrices])
    columns = np.concatenate([matrix.indices for matrix in matrices]) + np.repeat(shift * np.arange(len(sizes)), sizes)
    starts = np.array([matrix.indptr[:-1] for matrix in matrices]) + offsets(sizes)[:-1, None]
    entries = np.concatenate([matrix.data for matrix in matrices]), columns + shift, np.append(starts, sizes.sum())
    return sparse.csr_array(entries, (starts.size, shift * len(sizes) or matrices[0].shape[1]))
