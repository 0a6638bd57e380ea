"""What the policy of another solver's vectors costs. They come with no claims, and need not be their own backups."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse
from pldp.checker.claims import InvalidCertificate
from pldp.checker.envelopes import followed, lookup_rounding
from pldp.checker.outward import Process, exact, moved, rounding_share
from pldp.expressions.rationals import Rational

_DEEPEST = 3000
"""Steps that a policy is unrolled for."""
_HALVING = 20
"""The beam halves every so many steps."""
_LEAST_BEAM = 2000
"""It never falls below so many probabilities."""
_NEGLIGIBLE = 1e-13
"""The discounted chance of a history that is cut off."""
_ALL_BUT = 1e-8
"""The same for all those that are left when the unrolling ends."""


def residual(process: Process, y: Floats, actions: Ints, links: Ints, chosen: Ints, weights: Floats) -> Rational:
    """A bound on U_δ y − y, where δ takes the action of the least vector.

    Where a vector is the least, that is at most its linked backup less itself. There no other vector is below it, so
    adding any positive multiples of their excess over it, which `chosen` and `weights` give, still bounds the maximum.
    """
    if not (weights >= 0).all():
        raise InvalidCertificate("a weight that was found for it is negative")
    low, high = (moved(y, side * lookup_rounding(process.states)) for side in (-1, 1))
    rises = followed(process, actions, links, y) - low
    share = rounding_share(chosen.shape[1] + 2)
    worst = max(
        exact((moved(rises[n], share) + weights[n] @ moved(high[chosen[n]] - low[n], share)).max())
        for n in range(len(y))
    )
    return worst + exact(process.level)


def unrolled(
    process: Process,
    beliefs: Sparse,
    look_up: Callable[[Sparse], tuple[Ints, Floats]],
    above: float,
    beam: int,
    stopped: Callable[[], bool],
) -> float:
    """No less than the policy's cost from the rows of `beliefs`, by following its likeliest histories. The level is 0.

    `look_up` gives the action and the value. A history that is cut off is charged that value plus `above`, or else the
    worst cost for ever. Beliefs that agree to 13 digits are one: the rounding in a running controller is not counted.
    """
    worst = float(process.costs.max()) / (1 - process.discount)
    total = 0.0
    keys = np.random.default_rng(0).random((process.states, 2))
    states = np.arange(process.states)
    moves = [process.moves(action, states) for action in range(process.actions)]
    for depth in range(_DEEPEST + 1):
        beliefs = _joined(beliefs.tocsr(), keys)
        mass = beliefs.sum(axis=1)
        action, value = look_up(beliefs)
        order = np.argsort(-mass)
        room = max(beam >> depth // _HALVING, _LEAST_BEAM, process.states)
        kept = order[(np.cumsum(np.diff(beliefs.indptr)[order]) <= room) & (mass[order] > _NEGLIGIBLE)]
        kept = kept[: 0 if depth == _DEEPEST or stopped() or mass.sum() < _ALL_BUT else None]
        total += float(np.delete(np.minimum(value + above * mass, worst * mass), kept).sum())
        if not len(kept):
            break
        chosen = [(a, beliefs[kept[action[kept] == a]]) for a in np.unique(action[kept])]
        total += sum(float((rows @ process.costs[a]).sum()) for a, rows in chosen)
        beliefs = sparse.vstack([process.observed(a, rows @ moves[a])[0] for a, rows in chosen])
    rounding = (depth + 1) * (process.relative_error + rounding_share(process.states)) + rounding_share(
        beam * process.width
    )
    return total + rounding * float(np.abs(process.costs).max()) / (1 - process.discount)


def _joined(beliefs: Sparse, keys: Floats) -> Sparse:
    mass = np.maximum(beliefs.sum(axis=1), 1e-300)
    digits = np.rint(beliefs @ keys / mass[:, None] * 1e13)
    distinct, group = np.unique(digits[:, 0] + 1j * digits[:, 1], return_inverse=True)
    return sparse.csr_array((np.ones(len(mass)), (group, np.arange(len(mass)))), (len(distinct), len(mass))) @ beliefs
