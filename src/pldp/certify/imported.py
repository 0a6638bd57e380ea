"""Bounds for another solver's vectors, which come with no links and no claims. The checker derives each of them."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.certify.kinds.vectors import lower_bound_residual
from pldp.certify.provers import Provers
from pldp.checker import envelopes, imported
from pldp.checker.outward import Process, exact
from pldp.models.pomdp.data import POMDPData, reachable_of
from pldp.models.problem import discount_of
from pldp.solutions.result import summed
from pldp.solutions.stage import adding_error
from pldp.values.vectors.alpha_vectors import AlphaVectors

_WORK = 3_000_000_000
"""For each of the attempts below: a second or two."""
_MEMORY = 1e9
"""Bytes, for the search."""
_MOST_NUMBERS = 2_000_000
"""In the vectors, for a bound at every belief to be tried."""
_BEAMS = (3000, 30_000, 200_000)
"""Probabilities held at once while a policy is unrolled, for each attempt."""
NEAR = 0.01
"""A bound this near needs no more work."""
WORTHWHILE = 0.05
"""Nor does one that more work could only narrow by this share."""


class Bounds(NamedTuple):
    """At the start, the optimum costs at least `low`, and the policy at most `high`."""

    low: float
    high: float
    everywhere: bool = False  # whether they are as close at every belief


def closing_in(model: POMDPData, plans: AlphaVectors, provers: Provers, budget: Budget) -> Iterator[Bounds]:
    """Ever better bounds, until the budget stops or more work would gain little. There is always a first."""
    if model.discount == 1:
        raise ModelError("another solver's policy can be assessed only with a discount below 1")
    if model.forbids:
        raise ModelError(
            "another solver's policy can be assessed only if every action is allowed: give it the same file"
        )
    process = Process(model.tables, discount_of(model), 0.0)
    seconds = budget.seconds
    low, high = (float(cost) / (1 - process.discount) for cost in (process.costs.min(), process.costs.max()))
    low, high = low - adding_error(low), high + adding_error(high)
    yield Bounds(low, high)
    # The policy is that of the ranked vectors, which are up to `tie` above the others.
    below, above = _everywhere(model, process, plans.ranked, provers, budget.part(seconds / 4))
    above += plans.tie
    value = float(summed(model.space, model.start, plans.evaluate))
    below = below - adding_error(value, below)
    above = above + adding_error(value, above)
    if above - below <= NEAR:
        yield Bounds(value + below, value + above, True)
        return
    low, high = max(low, value + below), min(high, value + above)
    parts, weights = model.space.parts(model.start[None])

    def look_up(beliefs: Sparse) -> tuple[Ints, Floats]:
        return plans.choose(beliefs), plans.evaluate(beliefs)

    for beam in _BEAMS:
        yield Bounds(low, high)
        start = sparse.diags_array(weights.data) @ parts
        unrolled = imported.unrolled(process, start, look_up, above, beam, lambda: budget.stopped)
        improvement = high - unrolled
        high = min(high, unrolled)
        if beam != _BEAMS[0] and improvement < 2 * WORTHWHILE * (high - low):
            break
        with contextlib.suppress(Stopped):
            low = max(low, _optimum_at_start(model, high, provers, budget, (seconds - budget.elapsed) / 4))
    yield Bounds(low, high)


def _everywhere(
    model: POMDPData, process: Process, plans: AlphaVectors, provers: Provers, budget: Budget
) -> tuple[float, float]:
    """What to add to the vectors' value to bound the optimum and their policy. A side out of reach is infinite."""
    low = -math.inf
    high = math.inf
    ahead = 1 / (1 - exact(process.discount))
    if len(plans) * plans.states > _MOST_NUMBERS or plans.values.max() > plans.outside:
        return low, high
    budget.allowance = _WORK
    y = plans.dense()
    simplex = np.arange(process.states)
    lookup = 2 * envelopes.lookup_rounding(process.states) * float(np.abs(y).max())
    with contextlib.suppress(Stopped):
        residual = imported.residual(process, y, plans.actions, *provers.backups(model, plans, budget))
        high = float(ahead * residual) + lookup
        loss = 1e-3 * float(np.ptp(y.min(axis=0)) + np.ptp(process.costs.min(axis=0))) + lookup
        while True:
            prover = provers.envelopes(model, process, plans, y, loss, budget)
            fall = envelopes.shortfalls(process, simplex, y, [y], prover, lambda _: budget.check())[0]
            low = max(low, -float(ahead * fall) - lookup)
            if loss * ahead < WORTHWHILE * (high - low) or loss <= 100 * lookup + 1e-100:
                break
            loss /= 10
    return low, high


def _optimum_at_start(model: POMDPData, earned: float, provers: Provers, budget: Budget, seconds: float) -> float:
    """A cost that the optimum is no less than."""
    budget.check()
    part = budget.part(seconds)
    part.allowance = _WORK
    part.memory = _MEMORY
    stage = provers.search(model, earned, part)
    discount = discount_of(model)
    process = Process.of_part(reachable_of([model])[0], len(model.start), discount, stage.offset * (1 - discount))
    residual = lower_bound_residual(process, stage, stage, provers, budget, lambda _: budget.check())
    value = float(summed(model.space, model.start, stage.lower))
    level = float(residual / (1 - exact(discount)))
    return value + level - adding_error(value, level)
