"""From what one backup is shown to do, to bounds on the optimum and on the policy's cost, in exact arithmetic.

With its function w, a stage claims that

    w + offset − below  ≤  the optimum  ≤  the policy's cost  ≤  w + offset + above.

After a search, the lower side has a function of its own. For a given policy, its cost takes the place of the optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

from pldp.checker.stored import StoredStage
from pldp.expressions.rationals import ZERO, Rational

Tick = Callable[[int], None]
"""Told how many more inequalities have been checked. It may raise, to end the check."""
_ADDING = Rational(3, 2**53)
"""The error in adding an offset and a width to a value, as a share of those two."""


class InvalidCertificate(Exception):
    """What a solution holds is not of a form for which the checks are valid."""


class Interval(NamedTuple):
    low: Rational
    high: Rational


class ProvenBackup(NamedTuple):
    """What is shown about a stage's function w and policy δ, given the function y that they were backed up from."""

    value: Interval  # w + low ≤ U_* y, and U_δ y ≤ w + high
    residual: Interval | None  # without a horizon: the same with y for w, at least at every next state
    lookup: Rational = ZERO  # how far the value that is reported for a state can be from w
    shifts: bool = True  # whether U(v + c) = U v + βc; else only monotonicity and the modulus β are known


def with_tie(backup: ProvenBackup, tie: Rational) -> ProvenBackup:
    """For a policy that may take a vector which is up to `tie` above the least."""
    residual = backup.residual and Interval(backup.residual.low, backup.residual.high + tie)
    return backup._replace(value=Interval(backup.value.low, backup.value.high + tie), residual=residual)


def _passed_on(backup: ProvenBackup, later: Interval) -> Interval:
    return later if backup.shifts else Interval(min(later.low, ZERO), max(later.high, ZERO))


def for_ever(backup: ProvenBackup, discount: Rational) -> Interval:
    """What to add to w to bound the optimum and the policy's cost. The residual is passed on through every period."""
    assert backup.residual is not None
    ahead = discount / (1 - discount)
    low, high = _passed_on(backup, backup.residual)
    return Interval(backup.value.low + ahead * low, backup.value.high + ahead * high)


def on_average(backup: ProvenBackup) -> Interval:
    """Bounds on the best average cost and on the policy's: the extremes of the residual (Odoni, 1969)."""
    assert backup.residual is not None
    return _passed_on(backup, backup.residual)


def one_step(backup: ProvenBackup, discount: Rational, later: Interval) -> Interval:
    """The same with a horizon, given what to add to y."""
    low, high = _passed_on(backup, later)
    return Interval(backup.value.low + discount * low, backup.value.high + discount * high)


def from_range(backup: ProvenBackup, extremes: Interval, discount: Rational, later: Interval) -> Interval:
    """The same from the backup of zero, given the extremes of y."""
    return one_step(backup, discount, Interval(extremes.low + later.low, extremes.high + later.high))


def narrower(one: Interval, other: Interval) -> Interval:
    return Interval(max(one.low, other.low), min(one.high, other.high))


def misses(stage: StoredStage, shown: Interval, lookup: Rational) -> Interval:
    """By how much each side of a stage's claim goes beyond what is shown. The claim is true if neither is above 0."""
    offset = Rational(stage.offset)
    sides = []
    for width, beyond in ((stage.below, offset - shown.low), (stage.above, shown.high - offset)):
        infinite = width == float("inf")
        sides.append(
            ZERO if infinite else beyond - Rational(width) + lookup + _ADDING * (abs(offset) + Rational(width))
        )
    return Interval(*sides)
