"""One backup of a POMDP's envelope, the minimum of linear functions.

Everything rests on one fact: if a mixture of kept vectors is at most e above a candidate in every state, then the
minimum of the kept ones is at most e above the candidate at every belief.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup, Tick
from pldp.checker.outward import UNDERFLOW, Process, exact, longest, moved, rounding_share
from pldp.checker.stored import StoredVectors
from pldp.expressions.rationals import Rational

_NUMBERS_AT_ONCE = 2_000_000
Mixtures = Callable[[Floats, Floats, float], tuple[Ints, Floats]]
"""As `Prover.mixtures`."""


class Prover(Protocol):
    def faces(self) -> Sequence[Ints]:
        """Sets of states such that each action and observation leads into one of them."""

    def links(self) -> Ints:
        """For each vector of w and each observation, a vector of y that it is the backup of."""

    def kept(self, left: Floats, right: Floats) -> Floats:
        """A few vectors whose minimum is hardly above that of all the sums left[i] + right[j]."""

    def mixtures(self, kept: Floats, candidates: Floats, enough: float) -> tuple[Ints, Floats]:
        """For each candidate, some kept vectors and their weights. None need exceed it by less than `enough`."""


def vectors_of(plans: StoredVectors) -> Floats:
    count = len(plans.actions)
    states = plans.states
    if len(plans.idle) or len(plans.member_start) != 2 or not np.array_equal(plans.members, np.arange(states)):
        raise InvalidCertificate("its vectors do not each have a value for every state")
    return plans.values.reshape(states, count).T


def lookup_rounding(states: int) -> float:
    """Covers rescaling a belief and multiplying it by a vector, so also choosing the wrong one of two close ones."""
    return 2 * rounding_share(states)


def backup(
    process: Process,
    domains: Sequence[Ints],
    w: Floats,
    actions: Ints,
    y: Floats,
    endless: bool,
    prover: Prover,
    tick: Tick,
) -> ProvenBackup:
    """For the beliefs that lie within one of the `domains`, which nothing leads out of.

    The value that a look-up reports lies between the minima of w moved down and of w moved up.
    """
    w_low, w_high = (moved(w, side * lookup_rounding(process.states)) for side in (-1, 1))
    level = exact(process.level)
    high = exact(moved((followed(process, actions, prover.links(), y) - w_low).max(), rounding_share(0)))
    faces = _faces(process, domains, prover) if endless else []
    whole = len(faces) == 1 and len(faces[0]) == process.states
    each = (shortfalls(process, domain, y, [w_high, y][: 1 + whole], prover, tick) for domain in domains)
    under, *falls = map(max, zip(*each, strict=True))
    if not endless:
        return ProvenBackup(Interval(level - under, level + high), None)
    falls = falls or [shortfalls(process, face, y, [y], prover, tick)[0] for face in faces]
    rise = max(excess(w_high[:, face], y[:, face], np.zeros((1, len(face))), prover.mixtures, tick) for face in faces)
    return ProvenBackup(Interval(level - under, level + high), Interval(level - max(falls), level + high + rise))


def _faces(process: Process, domains: Sequence[Ints], prover: Prover) -> list[Ints]:
    faces = [np.unique(face) for face in prover.faces()]
    held = [set(face.tolist()) for face in faces]
    for action, domain in itertools.product(range(process.actions), domains):
        arrivals = np.unique(process.moves(action, domain).indices)
        observations = process.observation_rows(action, arrivals).tocsc()
        for support in {
            tuple(part.tolist()) for part in np.split(arrivals[observations.indices], observations.indptr[1:-1])
        }:
            if not any(face.issuperset(support) for face in held):
                return [np.arange(process.states)]
    return faces


def followed(process: Process, actions: Ints, links: Ints, y: Floats) -> Floats:
    """For each action, no less than its cost followed by the linked vectors of y. That is no less than U_a y."""
    result = np.empty((len(actions), process.states))
    simplex = np.arange(process.states)
    for action in np.unique(actions):
        moves = process.moves(action, simplex)
        observations = process.observation_rows(action, simplex).tocoo()
        share = process.relative_error + rounding_share(longest(moves) + int(np.bincount(observations.row).max()) + 2)
        later = moved(y, share)
        costs = moved(process.costs[action], share) + UNDERFLOW
        for n in np.flatnonzero(actions == action):
            ahead = np.bincount(
                observations.row,
                observations.data * later[links[n, observations.col], observations.row],
                process.states,
            )
            result[n] = costs + moves @ ahead
    return result


def shortfalls(
    process: Process, face: Ints, y: Floats, targets: list[Floats], prover: Prover, tick: Tick
) -> list[Rational]:
    """For each target, a bound on how far its minimum is above U_* y on a face of the simplex.

    U_a y is the cost plus, for each observation, the least of y's vectors seen from before it. Those are added one
    observation at a time, and each time the sums are replaced by a few kept vectors, at a loss that is checked.
    """
    results = []
    zero = np.zeros((1, len(face)))
    for action in range(process.actions):
        moves = process.moves(action, face)
        loss = exact(0)
        parts = []
        arrivals = np.unique(moves.indices)
        moves = moves[:, arrivals].toarray()
        observations = process.observation_rows(action, arrivals).tocsc()
        lowered = moved(
            y[:, arrivals], -process.relative_error - rounding_share(int(np.count_nonzero(moves, axis=1).max()))
        )
        for entries in map(slice, observations.indptr[:-1], observations.indptr[1:]):
            if len(seen := observations.indices[entries]):
                terms = lowered[:, seen] @ (moves[:, seen] * observations.data[entries]).T - UNDERFLOW
                parts.append(prover.kept(terms, zero))
                loss += excess(parts[-1], terms, zero, prover.mixtures, tick, 0.0)
        *parts, last = sorted(parts, key=len)
        sums = moved(process.costs[action, face], -rounding_share(0))[None]
        for part in parts:
            kept = prover.kept(sums, part)
            loss = loss + excess(kept, sums, part, prover.mixtures, tick, 0.0)
            sums = kept
        results.append([loss + excess(target[:, face], sums, last, prover.mixtures, tick) for target in targets])
    return [max(column) for column in zip(*results, strict=True)]


def excess(
    kept: Floats, left: Floats, right: Floats, mixtures: Mixtures, tick: Tick, enough: float = -np.inf
) -> Rational:
    """A bound, of at least `enough`, on how far the minimum of `kept` is above that of all left[i] + right[j]."""
    size = left.shape[1]
    count = len(left) * len(right)
    step = max(_NUMBERS_AT_ONCE // size**2, 1)
    for first in range(0, count, step):
        i, j = np.divmod(np.arange(first, min(first + step, count)), len(right))
        candidates = left[i] + right[j]
        chosen, weights = mixtures(kept, candidates.copy(), enough)
        if not (weights >= 0).all() or not (weights.sum(axis=1) > 0.5).all():
            raise InvalidCertificate("the weights that were found for it are not those of a mixture")
        above = kept[chosen] - candidates[:, None]
        mixture = np.einsum(
            "nk,nks->ns", weights / weights.sum(axis=1)[:, None], moved(above, 2 * rounding_share(chosen.shape[1]))
        )
        enough = max(enough, float(exact((mixture + 2 * ROUNDOFF * np.abs(candidates)).max() + UNDERFLOW)))
        tick(len(candidates))
    return exact(enough)
