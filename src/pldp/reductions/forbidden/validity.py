"""Testing a record of supports, and the model over its copies, against the model as it was posed.

This shares no code with `supports.py`, `models.py` or `models/pomdp/patterns.py`, which made them. At each step:

1. A label, which is a support or a settled block, is *live* only if some action is *safe* there: allowed in all its
   states, and sure to lead to a label that is live at the next step. Without a horizon, the live labels are the largest
   set for which that holds.
2. Each safe action stands for itself, and each other for one that is safe. So the policy keeps to the rules, and no
   policy that does is lost.
3. In a settled block, each state by itself allows just what the block does.
4. Each copy moves as its state does under the action that is taken, and pays no less. It pays no more if that is safe.

Where the agent may rest, the model bounds only the policy's cost, so some safe actions may be left out.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Ints, ints, owners
from pldp.base.budget import current
from pldp.checker.claims import InvalidCertificate
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import POMDPProblem
from pldp.reductions.forbidden.supports import DEAD, Supports

_ROUNDING = 1e-12
"""A move is split among its observations, so its parts add up only to within this."""
_UNKNOWN = -1
"""In place of a label, for a set of states that has none."""


def check_supports(problem: POMDPProblem, supports: Supports) -> None:
    """Raises InvalidCertificate unless the first three properties hold."""
    labels = _Labels(supports)
    successors = functools.cache(labels.successors)
    live_states = np.ones(len(problem.first.start), dtype=bool)
    live_labels = np.ones(labels.count, dtype=bool)
    known: dict[tuple[int, int, bytes, bytes], tuple[Array, Array]] = {}
    for model, kind in zip(problem.models[::-1], supports.kinds[::-1].tolist(), strict=True):
        if (key := (id(model), kind, live_states.tobytes(), live_labels.tobytes())) not in known:
            allowed = _allowed_if_seen(model, live_states, repeat=not problem.horizon)
            safe = _safe(labels, successors(model), allowed, live_labels, repeat=not problem.horizon)
            _check_actions(labels, allowed, safe, supports, kind, may_rest=model.rests is not None)
            known[key] = np.asarray(allowed.any(axis=0)), np.asarray(safe.any(axis=1))
        live_states, live_labels = known[key]


def check_copies(problem: POMDPProblem, supports: Supports, reduced: POMDPProblem) -> None:
    """Raises InvalidCertificate unless the fourth holds."""
    count = len(supports.origins)
    states = len(problem.first.start)
    to_origins = sparse.csr_array((np.ones(count), supports.origins, np.arange(count + 1)), (count, states))
    steps = zip(problem.models, supports.kinds.tolist(), reduced.models, strict=True)
    for model, kind, own in dict.fromkeys(steps):
        current().check()
        taken = np.where(supports.labels >= 0, supports.taken[kind][supports.labels].T, DEAD)
        actions, copies = np.nonzero(taken != DEAD)
        real = taken[actions, copies], supports.origins[copies]
        moves = own.transitions[actions * count + copies] @ to_origins - model.transitions[real[0] * states + real[1]]
        extra = own.costs[actions, copies] - model.costs[real]
        pays_right = (extra >= 0) & ((extra == 0) | (real[0] != actions))
        is_resting = supports.idle[copies] & (model.rests is not None)
        if not ((np.abs(moves.data) <= _ROUNDING).all() and (pays_right | is_resting).all()):
            raise InvalidCertificate("the model over the copies of its states does not move or pay as the model does")


class _Successors(NamedTuple):
    """One entry for each label, action and observation that can go together."""

    source: Ints
    action: Ints
    target: Ints  # the label of the next states, or _UNKNOWN


class _Labels:
    def __init__(self, supports: Supports) -> None:
        states = supports.allowed.shape[2]
        held = np.flatnonzero(supports.labels >= 0)
        self.count = supports.taken.shape[1]
        entries = np.ones(len(held), dtype=bool), (supports.labels[held], supports.origins[held])
        self.members = sparse.csr_array(entries, (self.count, states))
        self.block = supports.labels[:states]
        """The settled block of each state, or −1."""
        own = set(supports.labels[states:].tolist())
        rows = np.split(ints(self.members.indices), self.members.indptr[1:-1])
        self._by_states = {np.sort(rows[label]).tobytes(): label for label in own}

    def successors(self, model: POMDPData) -> _Successors:
        current().check()
        states = len(self.block)
        seen = model.seen
        move = owners(seen.indptr)
        action, state = np.divmod(owners(model.transitions.indptr)[move], states)
        branch = action * seen.shape[1] + seen.indices
        ways, way = np.unique(branch * states + model.transitions.indices[move], return_inverse=True)
        by_state = sparse.csr_array((np.ones(len(way), dtype=bool), (state, way)), (states, len(ways)))
        reached = sparse.csr_array(self.members @ by_state)
        reached.sort_indices()
        source = owners(reached.indptr)
        branch, arrival = np.divmod(ways[reached.indices], states)
        first = np.flatnonzero(np.diff(source, prepend=-1) | np.diff(branch, prepend=-1))
        blocks = self.block[arrival]
        target = np.minimum.reduceat(blocks, first)
        target[target != np.maximum.reduceat(blocks, first)] = _UNKNOWN
        ends = np.append(first[1:], len(arrival))
        for n in np.flatnonzero(target == _UNKNOWN).tolist():
            target[n] = self._by_states.get(arrival[first[n] : ends[n]].tobytes(), _UNKNOWN)
        return _Successors(source[first], branch[first] // seen.shape[1], target)


def _allowed_if_seen(model: POMDPData, live: Array, *, repeat: bool) -> Array:
    """[A, S] the actions that have a finite cost and lead only to live states."""
    while True:
        current().check()
        leads_to_dead = (model.transitions @ (1.0 - live)).reshape(model.costs.shape) > 0
        allowed = np.asarray(np.isfinite(model.costs) & ~leads_to_dead)
        if not repeat or np.array_equal(allowed.any(axis=0), live):
            return allowed
        live = np.asarray(allowed.any(axis=0))


def _safe(labels: _Labels, successors: _Successors, allowed: Array, live: Array, *, repeat: bool) -> Array:
    """[labels, A]"""
    everywhere = labels.members @ (1.0 - allowed.T) == 0
    followed = everywhere[successors.source, successors.action]
    source, action, target = (part[followed] for part in successors)
    if (target == _UNKNOWN).any():
        raise InvalidCertificate("its supports leave out a set of states that can follow")
    while True:
        current().check()
        safe = np.array(everywhere)
        safe[source[~live[target]], action[~live[target]]] = False
        if not repeat or np.array_equal(safe.any(axis=1), live):
            return safe
        live = np.asarray(safe.any(axis=1))


def _check_actions(
    labels: _Labels, allowed: Array, safe: Array, supports: Supports, kind: int, *, may_rest: bool
) -> None:
    taken = supports.taken[kind]
    is_live = taken != DEAD
    takes_safe_ones = np.take_along_axis(safe, np.maximum(taken, 0), axis=1)[is_live].all()
    if not takes_safe_ones or not np.array_equal(supports.allowed[kind], allowed):
        raise InvalidCertificate("it takes an action where that is not allowed, or can lead to a dead end")
    keeps_all = may_rest or np.array_equal(taken == np.arange(taken.shape[1]), safe)
    settled = np.flatnonzero(labels.block >= 0)
    if not keeps_all or not np.array_equal(allowed[:, settled].T, safe[labels.block[settled]]):
        raise InvalidCertificate("it rules out an action that is allowed")
