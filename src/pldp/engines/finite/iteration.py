"""Modified policy iteration on a finite model with no dead end (Puterman and Shin, 1978).

It brings the span of the residual T v − v down, which is all that MacQueen's bounds need, so v is kept near 0. Between
two backups it moves v by the cheapest of three means that makes headway:

1. Steps of the greedy policy, with Aitken's extrapolation. They gain quickly where the process soon forgets its start.
2. Gauss–Seidel sweeps from above. They carry a value across the states at once, where those lead to a goal.
3. The greedy policy's exact cost, which is Howard's policy iteration, and is sure to end.
"""

import contextlib
import functools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, ints
from pldp.base.budget import current
from pldp.checker.tables import backup_error
from pldp.engines.finite.operators import Backup, Operators
from pldp.numerics.fixed_point.exact import Singular, fixed_point

_GAIN_OF_STEPS = 0.15
"""A policy is followed until its own residual has fallen to this share of the backup's, in span and on average."""
_SINGLE_PRECISION = 1e-4
"""Steps can do no more once they have brought it down to this share."""
_STRIDE = 4
"""Steps between two looks at that. It is followed for at most three strides, or for as many as cost three backups."""
_FURTHEST = 50
"""What the steps have not reached by then is extrapolated, by at most so many strides."""
_SLOW = 0.94
"""Steps are slow if each leaves more than this share of the residual."""
_AFFORDABLE = 200
"""They never count as slow if 1 / (1 − β) is at most this, since they are then sure to succeed in good time."""
_SLOW_ROUNDS = 10
"""An exact cost takes their place after so many backups in a row that were followed by slow steps."""
_FEW_STATES = 300
"""With so few it does at once, and sweeps are not tried."""
_MOST_ROUNDS = 100
"""It also does after so many backups in which the span has not halved."""
_ROUNDS_BEFORE_SWEEPS = 4
"""Where there is a goal, sweeps are tried after the first slow steps, or after so many such backups."""
_POLICY_SWEEPS = 3
"""After each sweep over all the pairs."""
_SWEEPS = 4
"""Of those, between two backups."""
_PATIENCE = 12
"""Sweeps are given up after so many backups in which their changes have not halved."""
_PATIENCE_FOR_SIZE = 1 / 15
"""Or after this many times √states, if that is more. Their changes stay level while a front crosses a large model, and
the price of an exact cost, counted in sweeps, grows at least as fast."""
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
    """It remembers whether sweeps help, so it may serve several nearly equal problems in turn."""

    def __init__(self, k: float | None = None) -> None:
        """With the paper's `k`, it takes so many steps for each backup, and nothing else while those make headway."""
        self._k = k
        self._sweeps_help: bool | None = None if k is None else False
        """None until steps have been slow."""
        self._has_swept = False

    def iterates(self, operators: Operators, discount: float, values: Floats) -> Iterator[Iterate]:
        """No limit stops the first. They end when nothing but rounding is left."""
        steps = _Headway(_MOST_ROUNDS, 0.5) if self._k is None else _Headway(_MOST_STALLS, 0.95)
        sweeps = _Headway(max(_PATIENCE, round(_PATIENCE_FOR_SIZE * math.sqrt(len(values)))), 0.5)
        near_rounding = _Headway(_STALLS, 0.9)
        at_all = _Headway(2 * _MOST_STALLS, 1 - 1e-3)
        is_small = len(values) <= _FEW_STATES
        slow_rounds = 0
        while True:
            yield (now := iterate_at(operators, discount, values))
            current().check()
            span = now.backup.high - now.backup.low
            if not now.error / 4 < span < math.inf or not at_all.goes_on(span):
                return
            if span < _NEAR_ROUNDING * now.error and not near_rounding.goes_on(span):
                return
            if self._sweeps_help and len(operators.goals):
                values, changes = _after_sweeps(operators, discount, now, lifts=not self._has_swept)
                self._sweeps_help = sweeps.goes_on(changes)
                self._has_swept = True
            elif self._k == math.inf or not steps.goes_on(span):
                values = _after_solving(operators, discount, now)
            else:
                values, is_slow = self._after_steps(operators, discount, now)
                may_leave = self._k is None and (1 - discount) * _AFFORDABLE < 1
                slow_rounds = slow_rounds + 1 if is_slow and may_leave else 0
                if self._sweeps_help is None and may_leave and (is_slow or steps.spent > _ROUNDS_BEFORE_SWEEPS):
                    self._sweeps_help = not is_small
                elif slow_rounds > (0 if is_small or span < _NEAR_ROUNDING * now.error else _SLOW_ROUNDS):
                    values = _after_solving(operators, discount, now)
            values -= (values.max() + values.min()) / 2

    def _after_steps(self, operators: Operators, discount: float, now: Iterate) -> tuple[Floats, bool]:
        """The new values, and whether the steps were slow. The backup is the first of them.

        They work on the correction to v, in units of the residual's span.
        """
        backup = now.backup
        if self._k == 1:
            return backup.results.copy(), False
        operators.take(backup.chosen)
        span = backup.high - backup.low
        residual = ((backup.results - now.values - (backup.low + backup.high) / 2) / span).astype(np.float32)
        most = int(self._k or _STRIDE * min(max(3, round(0.75 / operators.policy_share)), 30))
        enough = _SINGLE_PRECISION if self._k else _GAIN_OF_STEPS
        usual = _deviation(residual)
        marks = deque([residual], maxlen=3)
        after = residual
        for count in range(2, most + 1):
            before = after
            after = np.empty_like(before)
            operators.follow(discount, residual, before, after)
            if count % _STRIDE == 0:
                marks.append(after)
            if count % _STRIDE == 0 or count in (2, most):
                change = after - before
                if (left := float(np.ptp(change))) <= enough and _deviation(change) <= 2 * enough * usual:
                    return now.values + span * after.astype(np.float64), False
        if self._k is None:
            after = _extrapolated(marks[0], marks[1], marks[2], discount**_STRIDE)
        left = max(left, _deviation(change) / usual)
        return now.values + span * after.astype(np.float64), left > _SLOW**most


def _extrapolated(first: Array, second: Array, third: Array, discount: float) -> Array:
    """Aitken's limit of three evenly spaced iterates, with one ratio for all the states."""
    latest = third - second
    bend = (second - first) - latest
    bend -= bend.mean()
    ahead = float(np.einsum("s,s", latest - latest.mean(), bend) / (np.einsum("s,s", bend, bend) + 1e-30))
    return np.asarray(third + np.float32(min(max(ahead, 0.0), discount / (1 - discount), _FURTHEST)) * latest)


def _deviation(values: Array) -> float:
    return float(np.abs(values - values.mean()).mean()) + 1e-30


class _Headway:
    """Whether a size has fallen to some share of itself within each so many rounds."""

    def __init__(self, rounds: int, share: float) -> None:
        self._rounds = rounds
        self._share = share
        self._mark = math.inf
        self.spent = 0

    def goes_on(self, size: float) -> bool:
        self.spent += 1
        if size < self._share * self._mark:
            self._mark = size
            self.spent = 0
        return self.spent < self._rounds


def _after_sweeps(operators: Operators, discount: float, now: Iterate, *, lifts: bool) -> tuple[Floats, float]:
    """The new values, and what the last sweep changed. The sweeps go on in the direction that gained more.

    A level is taken off the costs that keeps a goal where it is. They come down to the values far sooner than they
    climb, so at first the other states are lifted.
    """
    values = now.values.copy()
    goals = operators.goals
    level = float((now.backup.results[goals] - values[goals]).min())
    if lifts:
        values += (now.backup.high - level) * min(1 / (1 - discount), len(values))
        values[goals] = now.values[goals]
    sweep = functools.partial(operators.sweep, discount, level, values)
    forth, back = (sweep(backward, 0) for backward in (False, True))
    changes = [sweep(back > forth, _POLICY_SWEEPS) for _ in range(_SWEEPS)]
    return values, changes[-1]


def _after_solving(operators: Operators, discount: float, now: Iterate) -> Floats:
    """The greedy policy's cost, but for a constant.

    The correction d solves d = r + β P d − d₀. Taking d₀ off changes it by a constant only, and keeps the system well
    posed however near the discount is to 1, if the policy has one recurrent class.
    """
    count = len(now.values)
    first = sparse.csr_array((np.ones(count), np.zeros(count, np.int32), np.arange(count + 1)), (count, count))
    residual = now.backup.results - now.values
    current().add_work(100 * count + 1_000_000)
    with contextlib.suppress(Singular):
        correction = fixed_point(
            discount * operators.pairs.moves[ints(now.backup.chosen)] - first, residual - np.median(residual)
        )
        if np.isfinite(correction).all():
            return now.values + correction
    return (now.values + now.backup.results) / 2
