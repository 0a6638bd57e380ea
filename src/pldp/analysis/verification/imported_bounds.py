"""Bounds for another solver's vectors, which come with no links and no claims."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Sparse, owners, runs
from pldp.base.budget import Budget, Stopped
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import discount_of
from pldp.solutions.plans import Plans
from pldp.solutions.result import summed
from pldp.solutions.stage import adding_error
from pldp.solvers.envelopes.envelope import Envelope
from pldp.solvers.envelopes.operators import EnvelopeOperators, fits_envelopes
from pldp.solvers.envelopes.pruning import largest_excess
from pldp.solvers.iteration import Interval
from pldp.solvers.search.run import Search, Standing

_WORK = 3_000_000_000
"""For each of the attempts below: a second or two."""
_MOST_NUMBERS = 2_000_000
_BEAMS, _DEEPEST = (3000, 30_000, 200_000), 3000
"""Probabilities held at once while a policy is unrolled, for each attempt; and steps."""
_NEAR, _WORTHWHILE = 0.01, 0.05
"""A bound this near needs no more work, and nor does one that more could only narrow by this share."""


class Bounds(NamedTuple):
    """At the start, the optimum costs at least `low`, and the policy at most `high`."""

    low: float
    high: float
    everywhere: bool = False  # whether they are as close at every belief


def closing_in(model: POMDPData, plans: Plans, budget: Budget) -> Iterator[Bounds]:
    """Ever better bounds, until the budget stops or more work would gain little. There is always a first."""
    discount, seconds = discount_of(model), budget.seconds
    low, high = (float(cost) / (1 - discount) for cost in (model.costs.min(), model.costs.max()))
    low, high = low - adding_error(low), high + adding_error(high)
    yield Bounds(low, high)
    interval = everywhere(model, discount, plans, budget.part(seconds / 4))
    value = float(summed(model.space, model.start, plans.evaluate))
    if interval.width <= _NEAR:
        yield Bounds(value + interval.low, value + interval.high, True)
        return
    low, high = max(low, value + interval.low), min(high, value + interval.high)
    for beam in _BEAMS:
        yield Bounds(low, high)
        unrolled = policy_at_start(model, discount, plans, interval.high, beam, budget)
        gain, high = high - unrolled, min(high, unrolled)
        if beam != _BEAMS[0] and gain < 2 * _WORTHWHILE * (high - low):
            break
        low = max(low, optimum_at_start(model, discount, high, budget.part(seconds / 2)))
    yield Bounds(low, high)


def everywhere(model: POMDPData, discount: float, plans: Plans, budget: Budget) -> Interval:
    """What to add to the vectors' value to bound the optimum and their policy. A side out of reach is infinite."""
    low, high = -math.inf, math.inf
    if len(plans) * plans.states > _MOST_NUMBERS or not fits_envelopes(model):
        return Interval(low, high)
    budget.allowance = _WORK
    ops = EnvelopeOperators(model, discount, budget, whole=True)
    y = Envelope.thawed(plans, len(model.observation_names))
    error = ops.rounding(y)
    with contextlib.suppress(Stopped):
        y = y._replace(points=ops.witnesses(y))
        high = (_policy_residual(ops, y) + error) / (1 - discount)
        tolerance = 1e-3 * float(np.ptp(y.vectors.min(axis=0)) + np.ptp(model.costs.min(axis=0))) + error
        for _ in range(8):
            backup = ops.improve(y, tolerance)
            low = max(low, backup.low / (1 - discount))
            if tolerance < 0.1 * (high - low) * (1 - discount) or tolerance < 10 * error:
                break
            tolerance /= 10
    return Interval(low - adding_error(low), high + adding_error(high))


def _policy_residual(ops: EnvelopeOperators, y: Envelope) -> float:
    """A bound on U_δ y − y. Where a vector α is the least, that is at most (β − α)·x for any backup β of its action.

    There y(x) − α·x is 0, and elsewhere it is negative, so adding any multiple of it still bounds the maximum.
    """
    excess = ops.at_points(y, y.points, y.actions).vectors - y.vectors
    worst, error = -math.inf, ops.rounding(y)
    for vector, rise in zip(y.vectors, excess, strict=True):
        bound = float(rise.max())
        for weight in (1.0, 30.0, 1000.0):
            if bound > worst:
                lifted = ops.budget.run(largest_excess, y.vectors, (vector - rise / weight)[None], 0.0)
                bound = min(bound, weight * (lifted + error))
        worst = max(worst, bound)
    return worst


def optimum_at_start(model: POMDPData, discount: float, earned: float, budget: Budget) -> float:
    """A cost that the optimum is no less than, from a search that goes on while it could matter beside `earned`."""
    lower = -math.inf

    def report(standing: Standing) -> None:
        nonlocal lower
        lower = float(standing.lower)
        if standing.upper - lower <= _WORTHWHILE * (earned - lower):
            budget.stop("close enough")

    budget.allowance, budget.memory = _WORK, 1e9
    Search([model], discount, None, 1e-3, budget).run(report)
    return lower


def policy_at_start(model: POMDPData, discount: float, plans: Plans, above: float, beam: int, budget: Budget) -> float:
    """A cost that the policy is no more than, from unrolling its likeliest histories.

    A history that is cut off is charged the vectors' value plus `above`, or else the worst cost for ever.
    """
    worst, costs = float(model.costs.max()) / (1 - discount), model.costs
    parts, weights = model.space.parts(model.start[None])
    beliefs, total = sparse.diags_array(weights.data) @ parts, 0.0
    keys = np.random.default_rng(0).random((plans.states, 2))
    tables = list(zip(*model.by_action(), strict=True))
    for depth in range(_DEEPEST + 1):
        beliefs = _joined(beliefs.tocsr(), keys)
        mass, (plan, value) = beliefs.sum(axis=1), plans.best(beliefs)
        order = np.argsort(-mass)
        kept = order[
            (np.cumsum(np.diff(beliefs.indptr)[order]) <= max(beam >> depth // 20, 2000, plans.states))
            & (mass[order] > 1e-13)
        ]
        kept = kept[: 0 if depth == _DEEPEST or budget.stopped or mass.sum() < 1e-8 else None]
        total += float(np.delete(np.minimum(value + above * mass, worst * mass), kept).sum())
        if not len(kept):
            break
        chosen = [(a, beliefs[kept[plans.actions[plan[kept]] == a]]) for a in np.unique(plans.actions[plan[kept]])]
        total += sum(float((rows @ costs[a]).sum()) for a, rows in chosen)
        beliefs = sparse.vstack([_observed(discount * rows @ tables[a][0], tables[a][1]) for a, rows in chosen])
    return total + 1e-10 * float(np.abs(costs).max()) / (1 - discount)


def _observed(predicted: Sparse, signals: Sparse) -> Sparse:
    """One row for each row and observation."""
    entry, source = runs(signals.indptr, predicted.indices)
    rows, row = np.unique(
        owners(predicted.indptr)[source] * signals.shape[1] + signals.indices[entry], return_inverse=True
    )
    weights = predicted.data[source] * signals.data[entry]
    return sparse.csr_array((weights, (row, predicted.indices[source])), (len(rows), predicted.shape[1]))


def _joined(beliefs: Sparse, keys: Floats) -> Sparse:
    """The rows, with those added together that are the same belief to 13 digits."""
    mass = np.maximum(beliefs.sum(axis=1), 1e-300)
    digits = np.rint(beliefs @ keys / mass[:, None] * 1e13)
    distinct, group = np.unique(digits[:, 0] + 1j * digits[:, 1], return_inverse=True)
    return (
        sparse.csr_array((np.ones(len(mass)), (group.ravel(), np.arange(len(mass)))), (len(distinct), len(mass)))
        @ beliefs
    )
