"""The inequalities of a finite model, state by state.

A *side* is −1 for the lower bound L, whose inequalities must hold for every pair, and +1 for the upper bound U, whose
inequalities must hold for the pairs of the policy. A pair's *slack* is c + β P L − L, or U − c − β P U.

**A total.** Over n steps, the expected cost is L(s) − E L(sₙ) plus the expected slacks. If no slack is below 0, and
each is above 0 where L > 0, then either the slacks add up to infinity or the chance of L(sₙ) > 0 vanishes. So the total
is at least L(s). The same holds for U, with the signs turned.

**An average** (Puterman, 1994, chapter 9). With c left out of the slack, and none below 0, a gain g can only drift
upward, and a pair whose slack is above 0 is taken finitely often. If every other pair has c + P h − h ≥ g, for some
bias h, then the average cost is at least g. Again the same holds from above.
"""

import functools
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.checker.claims import Interval
from pldp.checker.outward import UNDERFLOW, exact, moved, rounding_share
from pldp.checker.stored import ModelPairs
from pldp.expressions.rationals import ZERO, Rational

LOWER = -1
UPPER = 1
_FEW_ACTIONS = 8
_ENTRIES_AT_ONCE = 2_000_000
_FAINTEST_DISCOUNT = 1e-300
"""It stands in for 0, so that a dead end still counts."""


def error_share(pairs: ModelPairs) -> float:
    return pairs.relative_error + rounding_share(pairs.longest + 4)


def largest(values: Floats) -> float:
    """The size of the largest that is finite."""
    size = max(float(values.max(initial=0.0)), -float(values.min(initial=0.0)))
    return size if size < np.inf else float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def backup_error(pairs: ModelPairs, results: Floats | float, size: float) -> Floats:
    """Of each computed c + β P v, if v is at most of this size. No cost is larger than its result and v together."""
    return np.asarray(error_share(pairs) * (np.abs(results) + 2 * size) + (pairs.cost_error + UNDERFLOW))


def computed(pairs: ModelPairs, discount: float, values: Floats, *, with_costs: bool = True) -> Floats:
    """c + β P v for each pair, in floating point."""
    results = pairs.moves @ values
    results *= max(discount, _FAINTEST_DISCOUNT)
    return np.asarray(results + pairs.cost if with_costs else results)


def outward(pairs: ModelPairs, results: Floats, size: float, side: int) -> Floats:
    """Computed results, moved beyond the true ones."""
    return results + side * backup_error(pairs, np.where(np.isfinite(results), results, 0.0), size)


def least_of_state(pairs: ModelPairs, results: Floats) -> Floats:
    if pairs.width and pairs.width <= _FEW_ACTIONS:
        return functools.reduce(np.minimum, results.reshape(-1, pairs.width).T)
    has_pairs = pairs.first[1:] > pairs.first[:-1]
    least = np.full(len(has_pairs), np.inf)
    least[has_pairs] = np.minimum.reduceat(results, pairs.first[:-1][has_pairs]) if len(results) else np.inf
    return least


class Sides(NamedTuple):
    lower: Floats
    upper: Floats


def residuals(pairs: ModelPairs, discount: float, now: Sides, later: Sides, taken: Ints, is_lost: Array) -> Interval:
    """The least that T L′ exceeds L by, and the most that T_δ U′ exceeds U by, where those are finite.

    `taken` has the policy's pair in each state, or −1. L may be +∞ where T L′ is, and where the state `is_lost`.
    """
    results = computed(pairs, discount, later.lower)
    least = least_of_state(pairs, results)
    is_claimed = (now.lower > -np.inf) & (least != np.inf) & ~is_lost
    low = _extreme(pairs, least, now.lower, is_claimed, later.lower, LOWER)
    if later.upper is not later.lower:
        results = computed(pairs, discount, later.upper)
    followed = np.where(taken >= 0, results.take(taken), np.inf) if len(results) else least
    return Interval(low, _extreme(pairs, followed, now.upper, now.upper != np.inf, later.upper, UPPER))


def _extreme(
    pairs: ModelPairs, results: Floats, values: Floats, is_claimed: Array, later: Floats, side: int
) -> Rational:
    """Of the true results less the values, among the states with a claim."""
    if not is_claimed.all():
        results, values = results[is_claimed], values[is_claimed]
    if not len(values):
        return ZERO
    differences = results - values
    extreme = moved(float(differences.max() if side == UPPER else differences.min()), side * rounding_share(0))
    return exact(extreme) + side * exact(float(backup_error(pairs, largest(results), largest(later))))


class Slacks(NamedTuple):
    """What is shown about each pair's."""

    is_positive: Array
    is_nonnegative: Array


def slacks(pairs: ModelPairs, discount: float, values: Floats, side: int, *, with_costs: bool = True) -> Slacks:
    """A loop leaves no room for rounding, so a slack is also taken to be at least 0 if each of its terms is."""
    own = values[pairs.owner]
    results = outward(pairs, computed(pairs, discount, values, with_costs=with_costs), largest(values), side)
    is_positive = side * results < side * own
    is_plain = ~is_positive & ((discount == 1) | (side * own >= 0))
    if with_costs:
        is_plain &= ~pairs.may_gain if side == LOWER else (pairs.cost == 0) | (pairs.cost < -pairs.cost_error)
    candidates = np.flatnonzero(is_plain)
    size = _ENTRIES_AT_ONCE // max(pairs.longest, 1) + 1
    for rows in (candidates[first : first + size] for first in range(0, len(candidates), size)):
        moves = pairs.moves[rows]
        is_plain[rows] = np.maximum.reduceat(side * values[moves.indices], moves.indptr[:-1]) <= side * own[rows]
    return Slacks(is_positive, is_positive | is_plain)


def total_holds(pairs: ModelPairs, discount: float, values: Floats, side: int) -> Array:
    """For each pair, whether it meets the condition for a total."""
    found = slacks(pairs, discount, values, side)
    return np.asarray(found.is_positive | (found.is_nonnegative & (side * values[pairs.owner] >= 0)))


def average_holds(pairs: ModelPairs, gain: Floats, bias: Floats, side: int) -> Array:
    """For each pair, whether it meets the condition for an average."""
    results = outward(pairs, computed(pairs, 1.0, bias), largest(bias), side)
    is_earned = side * moved(results - bias[pairs.owner], side * rounding_share(0)) <= side * gain[pairs.owner]
    if (gain == gain[0]).all():
        return np.asarray(is_earned)
    drift = slacks(pairs, 1.0, gain, side, with_costs=False)
    return np.asarray(drift.is_positive | (drift.is_nonnegative & is_earned))


def failing_states(pairs: ModelPairs, holds: Array, values: Floats, side: int, taken: Ints) -> Array:
    """Those with a finite bound and a pair that fails: any pair for L, and the one that is `taken` for U."""
    if side == UPPER:
        return np.asarray((values != np.inf) & ~(np.append(holds, False)[taken] & np.isfinite(values)))
    return np.asarray(np.isfinite(values) & (np.bincount(pairs.owner[~holds], minlength=len(values)) > 0))
