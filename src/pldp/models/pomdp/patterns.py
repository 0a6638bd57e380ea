"""What is possible and what is allowed in a POMDP, whatever the probabilities. `supports.py` builds on this."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Ints, Rows, distinct, ints, offsets, owners, runs
from pldp.base.budget import current
from pldp.models.pomdp.blocks import join_groups
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import distances
from pldp.models.problem import POMDPProblem

_BYTES_OF_AN_ENTRY = 150
"""Of a pattern, with the copies that finding the settled blocks makes."""


class Pattern(NamedTuple):
    """What can happen in one step, sorted by the state that it happens in. A *branch* is action · Z + observation."""

    allowed: Array  # [A, S]
    width: int  # Z
    start: Ints  # [S + 1]
    branch: Ints
    arrival: Ints

    @staticmethod
    def of(model: POMDPData, allowed: Array) -> "Pattern":
        moves = model.transitions
        seen = model.seen
        states = allowed.shape[1]
        move = owners(seen.indptr)
        row = owners(moves.indptr)[move]
        kept = np.flatnonzero(allowed.ravel()[row])
        kept = kept[np.argsort(row[kept] % states, kind="stable")]
        action, source = np.divmod(row[kept], states)
        width = seen.shape[1]
        start = offsets(np.bincount(source, minlength=states))
        return Pattern(allowed, width, start, action * width + seen.indices[kept], ints(moves.indices[move[kept]]))

    def entries(self, members: Ints) -> Ints:
        """Those of a support's states, for the actions that all of them allow."""
        entries = runs(self.start, members)[0]
        return entries[np.asarray(self.allowed[:, members].all(axis=1))[self.branch[entries] // self.width]]

    def following(self, members: Ints) -> Iterator[tuple[int, Ints]]:
        """Each branch that can follow a support by an action that it allows, with the next support."""
        entries = self.entries(members)
        states = len(self.start) - 1
        branches, arrivals = np.divmod(distinct(self.branch[entries] * states + self.arrival[entries]), states)
        first = np.flatnonzero(np.diff(branches, prepend=-1))
        return zip(branches[first].tolist(), np.split(arrivals, first)[1:], strict=True)


def _allowed_before(model: POMDPData, dead: Array) -> Array:
    """[A, S] the allowed actions that cannot lead to any of these states."""
    return np.asarray(np.isfinite(model.costs) & (model.transitions @ (1.0 * dead) == 0).reshape(model.costs.shape))


def stuck(allowed: Array) -> Array:
    """For each column, whether no action is marked in it."""
    return np.asarray(~allowed.any(axis=0))


def viable(model: POMDPData, dead: Array) -> Array:
    """[A, S] without a horizon, the allowed actions that can never lead to these states or to one with no action."""
    while True:
        current().check()
        allowed = _allowed_before(model, dead) & ~dead
        previous = dead
        dead = stuck(allowed)
        if np.array_equal(dead, previous):
            return allowed


def patterns_of(problem: POMDPProblem) -> tuple[list[Pattern], list[int]]:
    """The distinct ones, and that of each step."""
    dead = np.zeros(len(problem.first.start), dtype=bool)
    patterns = list[Pattern]()
    places = dict[bytes, int]()
    known = dict[tuple[int, bytes], int]()
    result = []
    for model in reversed(problem.models):
        if (key := (id(model), dead.tobytes())) not in known:
            current().require(_BYTES_OF_AN_ENTRY * sum(len(pattern.branch) for pattern in patterns))
            pattern = Pattern.of(model, _allowed_before(model, dead) if problem.horizon else viable(model, dead))
            known[key] = places.setdefault(b"".join(np.asarray(part).tobytes() for part in pattern), len(patterns))
            patterns += [pattern] * (known[key] == len(patterns))
        result.append(known[key])
        dead = stuck(patterns[known[key]].allowed)
    return patterns, result[::-1]


def settled_blocks(patterns: Sequence[Pattern], roots: Sequence[Ints], rests: Array | None) -> Ints:
    """Each state's block, or −1 if that is not settled. Blocks are as small as the supports after the roots allow."""
    allowed = np.vstack([pattern.allowed for pattern in patterns])
    width = patterns[0].width
    choices, states = allowed.shape
    count = allowed.shape[1] + len(roots)
    group = np.arange(count, dtype=np.int64)
    pairs = []
    for n, pattern in enumerate(patterns):
        branch = pattern.branch + n * len(pattern.allowed) * width
        pairs.append((owners(pattern.start), branch, pattern.arrival))
        for place, root in enumerate(roots, states):  # A root acts as one more state, so that it joins what follows it.
            entries = pattern.entries(root)
            pairs.append((np.full(len(entries), place), branch[entries], pattern.arrival[entries]))
    allowed = allowed if rests is None else np.vstack([allowed, rests])
    for root in sorted(roots, key=len):
        if (allowed[:, root] == allowed[:, root[:1]]).all():
            group[root] = root[0]
    source, branch, arrival = map(np.concatenate, zip(*pairs, strict=True))
    first = branch // width * count
    ones = np.ones(len(branch))
    moves = sparse.csr_array((ones, (first + source, arrival)), (choices * count, count))
    observations = sparse.csr_array((ones, (first + arrival, branch % width)), (choices * count, width))
    join_groups(Rows.of(moves), Rows.of(observations), width, group)
    group = group[:states]
    real = source < states
    mixed = np.bincount(group, (allowed != allowed[:, group]).any(axis=0), states) > 0
    onward = sparse.csr_array((ones[real], (group[source[real]], group[arrival[real]])), (states, states))
    settled = np.isinf(distances(onward, np.ones(states, dtype=bool), mixed))[group]
    result = np.full(states, -1)
    result[settled] = np.unique(group[settled], return_inverse=True)[1]
    return result
