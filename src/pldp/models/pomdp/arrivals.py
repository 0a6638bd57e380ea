"""Observations that depend on the state before the move, reduced to ones that depend only on where it arrives.

A *move* is a stored entry of the transitions: an action, a state and a next state. Where the moves into a state differ
in what is seen, that state gets a *copy* for each observation. All copies of a state have its costs and its future,
so no value depends on how a belief is spread among them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, SMALLEST, Array, Floats, Ints, Sparse, ints, offsets, owners

_SAME = 16 * ROUNDOFF
"""Probabilities whose ratio is this near to 1 differ by no more than computing and rescaling them can explain."""


class Arrivals(NamedTuple):
    """Tables over M copies. The first S are the states themselves."""

    transitions: Sparse  # [A·M, M]
    observations: Sparse  # [A·M, Z]
    origins: Ints  # [M] the state that each is a copy of

    def summed(self, rows: Sparse) -> Sparse:
        """Rows over the copies as rows over the states."""
        states = int(self.origins.max()) + 1
        if states == len(self.origins):
            return rows
        return sparse.coo_array(
            (rows.data, (owners(rows.indptr), self.origins[rows.indices])), (rows.shape[0], states)
        ).tocsr()


class MoveObservations:
    """What is seen after each move, sorted into what a whole arrival shares and what needs copies."""

    def __init__(self, moves: Sparse, seen: Sparse) -> None:
        """`moves` is [A·S, S], and `seen` has a row for each of its entries."""
        self.moves = moves
        self.seen = seen
        rows = moves.shape[0]
        width = seen.shape[1]
        self._arrival = arrival_rows(moves)
        self._stays = (np.diff(moves.indptr) == 1) & (self._arrival[moves.indptr[:-1]] == np.arange(rows))
        """A move that surely keeps its state never leads to a copy, so that an end is still one among the copies."""
        typical = np.full(rows, moves.nnz)  # Where no move arrives, any observation will do.
        np.minimum.at(typical, self._arrival, np.arange(moves.nnz))
        typical[self._stays] = moves.indptr[:-1][self._stays]
        self.shared = sparse.vstack([seen, _certain(ints([0]), width)], format="csr")[typical]
        """[A·S, Z]. If nothing `varies`, these are the model's observations."""
        excess = abs(seen - self.shared[self._arrival]) - _SAME * seen
        self.varies: Array = np.zeros(rows, dtype=bool)
        self.varies[self._arrival[owners(excess.indptr)[excess.data > 0]]] = True
        self._is_split = self.varies[self._arrival]
        self._is_split[typical[self._stays]] = False

    @staticmethod
    def of(moves: Sparse, observations: Sparse) -> "MoveObservations":
        """From observations by the state arrived in."""
        return MoveObservations(moves, observations[arrival_rows(moves)])

    def dense(self) -> Floats:
        """[A, S, S, Z], with zeros where there is no move."""
        rows, states = self.moves.shape
        width = self.seen.shape[1]
        table = np.zeros((rows, states, width))
        table[owners(self.moves.indptr), self.moves.indices] = self.seen.toarray()
        return table.reshape(-1, states, states, width)

    def _kinds(self) -> tuple[Ints, Sparse, Sparse]:
        """The moves that need copies, their observations, and for each arrival the observations that they have."""
        split = np.flatnonzero(self._is_split)
        seen = self.seen[split]
        places = self._arrival[split][owners(seen.indptr)], seen.indices
        return ints(split), seen, sparse.coo_array((seen.data, places), self.shared.shape).tocsr()

    def extra_copies(self) -> Ints:
        """How many each state needs beside itself."""
        needed = np.diff(self._kinds()[2].indptr) + self._stays
        return needed.reshape(-1, self.moves.shape[1]).max(axis=0, initial=1) - 1

    def arrivals(self, extra: Ints, underflow: float = SMALLEST) -> Arrivals:
        """With so many extra copies of each state, which must be enough. A chance too small to hold is `underflow`."""
        rows, states = self.moves.shape
        width = self.seen.shape[1]
        split, seen, kinds = self._kinds()
        origins = np.concatenate([np.arange(states), owners(offsets(extra))])
        copied = (np.arange(0, rows, states)[:, None] + origins).ravel()
        kind_row = owners(kinds.indptr)
        action, state = np.divmod(kind_row, states)
        rank = np.arange(kinds.nnz) - kinds.indptr[kind_row] + self._stays[kind_row]
        copy = np.where(rank == 0, state, states + offsets(extra)[state] + rank - 1)

        move = split[owners(seen.indptr)]
        whole = np.flatnonzero(~self._is_split)
        kind = np.searchsorted(kind_row * width + kinds.indices, self._arrival[move] * width + seen.indices)
        chances = np.append(self.moves.data[whole], self.moves.data[move] * seen.data)
        chances[chances == 0] = underflow
        places = owners(self.moves.indptr)[np.append(whole, move)], np.append(self.moves.indices[whole], copy[kind])
        moves = sparse.coo_array((chances, places), (rows, len(origins))).tocsr()
        moves.eliminate_zeros()

        source = copied.copy()
        source[action * len(origins) + copy] = rows + np.arange(kinds.nnz)
        observations = sparse.vstack([self.shared, _certain(kinds.indices, width)], format="csr")
        return Arrivals(moves[copied], observations[source], ints(origins))


def borrowed(moves: Sparse, seen: Sparse, unused: Array) -> Sparse:
    """`seen`, but each move of an `unused` row sees what another into its state does, so that it needs no copies."""
    arrival = arrival_rows(moves)
    is_unused = unused.ravel()[owners(moves.indptr)]
    lender = np.full(moves.shape[0], moves.nnz)
    np.minimum.at(lender, arrival[~is_unused], np.flatnonzero(~is_unused))
    source = np.where(is_unused, lender[arrival], np.arange(moves.nnz))
    return sparse.vstack([seen, _certain(ints([0]), seen.shape[1])], format="csr")[source]


def copy_names(names: Sequence[str], origins: Ints) -> tuple[str, ...]:
    return (*names, *(f"{names[origins[copy]]}_copy_{copy}" for copy in range(len(names), len(origins))))


def arrival_rows(moves: Sparse) -> Ints:
    """For each move, the row of its action and of the state that it arrives in."""
    return owners(moves.indptr) // moves.shape[1] * moves.shape[1] + moves.indices


def _certain(observations: Array, width: int) -> Sparse:
    return sparse.csr_array(
        (np.ones(len(observations)), observations, np.arange(len(observations) + 1)), (len(observations), width)
    )
