"""Models that are made of a finite model's pairs, with their states merged or left out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, ints, offsets
from pldp.base.budget import current
from pldp.models.finite.pairs import Pairs, pair_moves

STOP = -1


class Part(NamedTuple):
    """A model that is made of another's pairs."""

    pairs: Pairs
    origin: Ints  # for each pair, the other's that it is, or STOP
    state_of: Ints  # for each of the other's states, the one that it is in here, or −1

    def spread(self, values: Array, elsewhere: float) -> Array:
        """From its own states to the other's."""
        return np.where(self.state_of >= 0, values[self.state_of], elsewhere)


def restricted(pairs: Pairs, usable: Array) -> Part:
    """The usable pairs and their states, which they must not lead out of."""
    is_kept = pairs.counts > 0 if usable.all() else pairs.any_of_state(usable)
    state_of = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    own = pairs.only(usable)
    if not is_kept.all():
        moves = pair_moves(own.moves.data, state_of[own.moves.indices], own.moves.indptr, int(is_kept.sum()))
        own = replace(own, first=offsets(own.counts[is_kept]), moves=moves)
    if own is not pairs:
        current().hold(own, own.nbytes)
    return Part(own, np.flatnonzero(usable), state_of)


def with_stops(pairs: Pairs, usable: Array, state_of: Ints, stop_costs: Floats) -> Part:
    """The usable pairs on merged states. Where a state's cost of stopping is finite, that is its first pair.

    Stopping leads to one more state, the last, which stays for free.
    """
    end = len(stop_costs)
    stopping = np.append(np.flatnonzero(np.isfinite(stop_costs)), end)
    kept = np.flatnonzero(usable)
    moves = pairs.moves[kept]
    blocks = [
        pair_moves(np.ones(len(stopping)), np.full(len(stopping), end), np.arange(len(stopping) + 1), end + 1),
        pair_moves(moves.data, state_of[moves.indices], moves.indptr, end + 1),
    ]
    owner = np.append(stopping, state_of[pairs.owner[kept]])
    order = np.argsort(owner, kind="stable")
    moves = sparse.vstack(blocks, format="csr")[order]
    own = replace(
        pairs,
        first=offsets(np.bincount(owner)),
        action=np.zeros(len(order), np.int32),
        cost=np.concatenate([stop_costs[stopping[:-1]], [0.0], pairs.cost[kept]])[order],
        moves=pair_moves(moves.data, moves.indices, moves.indptr, end + 1),
    )
    current().hold(own, own.nbytes)
    return Part(own, np.append(np.full(len(stopping), STOP), kept)[order], state_of)


def merged_states(label: Ints, is_kept: Array) -> Ints:
    """A number for each component, and after those one for each other state that is kept."""
    is_alone = is_kept & (label < 0)
    return ints(np.where(is_alone, label.max() + np.cumsum(is_alone), np.where(is_kept, label, -1)))


def first_marked(pairs: Pairs, marked: Array) -> Ints:
    """For each state, the first of its pairs that is marked, or −1."""
    result = np.full(pairs.states, -1)
    places = np.flatnonzero(marked)[::-1]
    result[pairs.owner[places]] = places
    return result
