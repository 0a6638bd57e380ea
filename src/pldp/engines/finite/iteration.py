"""Modified policy iteration on a finite model with no dead end (Puterman and Shin, 1978).

It brings the span of the residual T v − v down, which is all that MacQueen's bounds need, so v is kept near 0. Between
two backups it moves v by the cheapest of three means that makes headway:

1. Steps of the greedy policy. They gain quickly where the process soon forgets its start.
2. Gauss–Seidel sweeps from above, forth and back. They carry a value across the states at once, where those lead to a
   goal.
3. The greedy policy's exact cost, which is Howard's policy iteration, and is sure to end.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats
from pldp.base.budget import current
from pldp.checker.tables import backup_error
from pldp.engines.finite.operators import Backup, Operators
from pldp.numerics.fixed_point.exact import Singular, fixed_point

_GAIN_OF_STEPS = 0.1
"""A policy is followed until its own residual has fallen to this share of the backup's."""
_MOST_STEPS = 12
"""It is followed for at most so many steps, or for as many as cost two backups."""
_TRIAL = 24
"""Steps are judged by what the last so many of them gained."""
_SLOW = 0.6
"""They are given up if that many leave more than this share of the span."""
_FEW_STATES = 300
"""With so few, an exact cost takes no longer than some sweeps."""
_SWEEPS = 8
"""Between two backups."""
_PATIENCE = 12
"""Sweeps are given up after so many backups in which their largest change has not halved."""
_STALLS = 6
"""So many exact costs without a smaller span end the iteration, if that is near what rounding leaves."""
_NEAR_ROUNDING = 1000
_MOST_STALLS = 1000


class Iterate(NamedTuple):
    values: Floats
    backup: Backup
    size: float  # of the values
    error: float  # more than the checker allows for rounding in any state's residual

    @property
    def low(self) -> float:
        return self.backup.low - self.error

    @property
    def high(self) -> float:
        return self.backup.high + self.error


def iterate_at(operators: Operators, discount: float, values: Floats) -> Iterate:
    backup = operators.back_up(discount, values)
    size = float(max(values.max(), -values.min()))
    largest_result = size + max(backup.high, -backup.low)
    return Iterate(values, backup, size, 2 * float(backup_error(operators.pairs, largest_result, size)))


class Iteration:
    """It remembers which means of moving have failed, so it may serve several nearly equal problems in turn."""

    def __init__(self, k: float | None) -> None:
        """With the paper's `k`, it takes so many steps for each backup, and nothing else while those make headway."""
        self._k = k
        self._steps_help = k != math.inf
        self._sweeps_help = k is None

    def iterates(self, operators: Operators, discount: float, values: Floats) -> Iterator[Iterate]:
        """No limit stops the first. They end when nothing but rounding is left."""
        steps = _Headway(_TRIAL, _SLOW) if self._k is None else _Headway(_MOST_STALLS, 1 - 1e-3)
        sweeps = _Headway(_PATIENCE, 0.5)
        least = math.inf
        stalls = 0
        while True:
            yield (now := iterate_at(operators, discount, values))
            current().check()
            span = now.backup.high - now.backup.low
            if not now.error / 4 < span < math.inf:
                return
            if self._steps_help:
                values, count = self._after_steps(operators, discount, now)
                self._steps_help = steps.goes_on(span, count)
            elif self._sweeps_help and len(values) > _FEW_STATES:
                values, change = _after_sweeps(operators, discount, now)
                self._sweeps_help = sweeps.goes_on(change, 1)
            else:
                stalls = 0 if span < 0.9 * least else stalls + 1
                least = min(least, span)
                if stalls > (_STALLS if span < _NEAR_ROUNDING * now.error else _MOST_STALLS):
                    return
                values = _after_solving(operators, discount, now)
            values -= (values.max() + values.min()) / 2

    def _after_steps(self, operators: Operators, discount: float, now: Iterate) -> tuple[Floats, int]:
        """The new values, and the number of steps, of which the backup is the first."""
        backup = now.backup
        level = (backup.low + backup.high) / 2
        values = backup.results - level
        if self._k == 1:
            return values, 1
        operators.take(backup.chosen)
        spare = np.empty(len(values))
        most = int(self._k or max(_MOST_STEPS, min(2 / operators.policy_share, 10 * _MOST_STEPS)))
        enough = now.error / 4 if self._k else _GAIN_OF_STEPS * (backup.high - backup.low)
        for count in range(2, most + 1):  # noqa: B007
            low, high = operators.follow(discount, level, values, spare)
            values, spare = spare, values
            level += (low + high) / 2
            if high - low <= enough:
                break
        return values, count


class _Headway:
    """Whether a size has fallen to some share of itself within each so much effort."""

    def __init__(self, effort: int, share: float) -> None:
        self._effort = effort
        self._share = share
        self._mark = math.inf
        self._spent = 0

    def goes_on(self, size: float, effort: int) -> bool:
        """`effort` is what was spent after the size was measured."""
        if size < self._share * self._mark:
            self._mark = size
            self._spent = 0
        is_in_time = self._spent < self._effort
        self._spent += effort
        return is_in_time


def _after_sweeps(operators: Operators, discount: float, now: Iterate) -> tuple[Floats, float]:
    """With the largest residual taken off each cost, v is above its backup, and the sweeps can only lower it."""
    values = now.values.copy()
    changes = [operators.sweep(discount, now.backup.high, values, count % 2 == 0) for count in range(_SWEEPS)]
    return values, max(changes[-2:])


def _after_solving(operators: Operators, discount: float, now: Iterate) -> Floats:
    """The greedy policy's cost, but for a constant.

    The correction d solves d = r + β P d − d₀. Taking d₀ off changes it by a constant only, and keeps the system well
    posed however near the discount is to 1, if the policy has one recurrent class.
    """
    operators.take(now.backup.chosen)
    count = len(now.values)
    first = sparse.csr_array((np.ones(count), np.zeros(count, np.int32), np.arange(count + 1)), (count, count))
    residual = now.backup.results - now.values
    current().add_work(100 * count + 1_000_000)
    with contextlib.suppress(Singular):
        correction = fixed_point(discount * operators.policy_moves() - first, residual - np.median(residual))
        if np.isfinite(correction).all():
            return now.values + correction
    return (now.values + now.backup.results) / 2
