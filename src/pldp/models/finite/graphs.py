"""What follows from which moves are possible, whatever their chances (de Alfaro, 1997).

An *end component* is a set of states, each with some pairs, that those pairs never leave and can move about at will.
Under any policy, the pairs that are taken infinitely often form one, with probability 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pldp.base.arrays import Array, Ints, ints, offsets
from pldp.base.budget import current
from pldp.base.jit import leaf
from pldp.models.finite.pairs import Pairs

_NEVER = 2**62


class Components(NamedTuple):
    """The maximal end components of some pairs."""

    label: Ints  # [S] numbered from 0, or −1 for a state that is in none
    is_internal: Array  # [pairs]

    @property
    def number(self) -> int:
        return int(self.label.max()) + 1


@leaf
def _spread(starts: Ints, pairs: Ints, owner: Ints, usable: Array, needed: Ints, marked: Array, waiting: Ints) -> None:
    """Turn off each pair that can lead to a marked state, and mark a state once it has lost `needed` pairs so."""
    count = 0
    for state in range(len(marked)):
        if marked[state]:
            waiting[count] = state
            count += 1
    while count:
        count -= 1
        arrival = waiting[count]
        for place in range(starts[arrival], starts[arrival + 1]):
            pair = pairs[place]
            if usable[pair]:
                usable[pair] = False
                state = owner[pair]
                needed[state] -= 1
                if needed[state] == 0 and not marked[state]:
                    marked[state] = True
                    waiting[count] = state
                    count += 1


def _spread_from(pairs: Pairs, marked: Array, usable: Array, needed: Ints) -> tuple[Array, Array]:
    marked = marked.copy()
    usable = usable.copy()
    if marked.any():
        _spread(*pairs.predecessors, pairs.owner, usable, needed, marked, np.empty(pairs.states, np.int64))
    return marked, usable


def every_pair(pairs: Pairs) -> Array:
    return np.ones(len(pairs.cost), dtype=bool)


def reaching(pairs: Pairs, targets: Array, usable: Array) -> Array:
    """The states from which the usable pairs have some chance of leading to a target."""
    return _spread_from(pairs, targets, usable, np.ones(pairs.states, np.int64))[0]


def avoiding(pairs: Pairs, lost: Array, usable: Array, safe: Array | None = None) -> tuple[Array, Array]:
    """The states that cannot be sure to avoid those that are lost or have no usable pair, and the pairs that can.

    A `safe` state is never lost.
    """
    needed = np.diff(offsets(usable)[pairs.first])
    if safe is not None:
        needed[safe] = _NEVER
    return _spread_from(pairs, lost | (needed == 0), usable, needed)


def dead_ends(pairs: Pairs) -> tuple[Array, Array]:
    """Those of an endless process, and the pairs that avoid them."""
    stuck = pairs.counts == 0
    return avoiding(pairs, stuck, every_pair(pairs)) if stuck.any() else (stuck, every_pair(pairs))


def end_components(pairs: Pairs, usable: Array) -> Components:
    lost = np.zeros(pairs.states, dtype=bool)
    while True:
        current().check()
        lost, usable = avoiding(pairs, lost, usable)
        kept = pairs.only(usable)
        moves = kept.moves
        entries = np.ones(moves.nnz), moves.indices.copy(), moves.indptr[kept.first]
        graph = sparse.csr_array(entries, (pairs.states, pairs.states))
        graph.sum_duplicates()
        label = csgraph.connected_components(graph, connection="strong")[1]
        differs = label[moves.indices] != np.repeat(label[kept.owner], np.diff(moves.indptr))
        if not differs.any():
            numbers = np.full(pairs.states, -1)
            numbers[~lost] = np.unique(label[~lost], return_inverse=True)[1]
            return Components(ints(numbers), usable)
        usable[np.flatnonzero(usable)[np.logical_or.reduceat(differs, moves.indptr[:-1])]] = False


def unsure_to_reach(pairs: Pairs, targets: Array) -> Array:
    """The states from which no policy reaches a target with probability 1."""
    lost = np.zeros(pairs.states, dtype=bool)
    usable = every_pair(pairs)
    while (cut_off := ~reaching(pairs, targets, usable) & ~lost).any():
        current().check()
        lost, usable = avoiding(pairs, lost | cut_off, usable, targets)
    return lost


def gaining_loops(pairs: Pairs) -> Array:
    """The states with a pair that may cost less than 0, and that can be taken infinitely often."""
    may_gain = pairs.may_gain
    if not may_gain.any():
        return np.zeros(pairs.states, dtype=bool)
    return pairs.any_of_state(may_gain & end_components(pairs, every_pair(pairs)).is_internal)


def traps(pairs: Pairs) -> Array:
    """With no discount, the states whose total is +∞: dead ends, and those where the costs may never stop."""
    pairs = pairs.only(dead_ends(pairs)[1])
    can_rest = end_components(pairs, pairs.cost == 0).label >= 0
    return unsure_to_reach(pairs, can_rest | reaching(pairs, gaining_loops(pairs), every_pair(pairs)))
