"""Modified policy iteration, which is the algorithm of the paper's Section 4, for any class of functions.

With δ greedy for y, the next function is U_δᵏ y (Sawaki, 1979; Puterman and Shin, 1978). U_* is the Bellman operator.
It stops by MacQueen's bounds (1966): if low ≤ U_* y − y ≤ high, then the optimum and the cost of δ both lie between

    U_* y + β/(1 − β) · low   and   U_* y + β/(1 − β) · high.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple

from pldp.base.budget import Budget, Stopped
from pldp.engines.backups.operators import Backup, F, Operators, frozen_pair, leak, passed_on
from pldp.solutions.incumbent import Improving, Incumbent
from pldp.solutions.stage import Stage, adding_error

_CONCLUDE_AT = 0.8
"""The share of epsilon that the iteration may use. The rest pays for a smaller policy."""
_WORK_BETWEEN_RESULTS = 100_000_000
"""A solve that takes less work than this is over before anyone could stop it."""
WORK_PAST_PRECISION = 20_000_000_000
"""What is spent on getting near an epsilon that rounding puts out of reach."""
_DROPPED = 0.3
"""The share of a gap that dropping pieces may cause: of the one aimed at, or of the present one in an interim result.
More gives smaller functions, but leaves the iteration less room to converge."""
_TIGHTENING = 0.6
"""The factor on the tolerance at every second stall. A smaller one ends a stall sooner, but with more pieces."""

# When to give up for "precision". Sooner saves time, and later may get a little nearer to epsilon.
_STALLS_AT_FINEST = 8
"""After so many stalls at the finest tolerance, if the gap is near what rounding alone leaves."""
_WITHIN_REACH_OF_ROUNDING = 1e4
"""It is near if it is within this factor."""
_STALLS_IF_TOO_FINE = 3
"""After so many stalls, if rounding alone leaves more than epsilon and makes up nearly all of the gap."""
_NEARLY_ALL_ROUNDING = 4
"""It does if the gap is within this factor of it."""
_MOST_STALLS = 100
"""After so many at any gap, as where the value is too steep for floating point beside a point that repels."""


class MacQueenBounds(NamedTuple):
    """v* and the policy's cost both lie between w + low and w + high."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


def macqueen_bounds(ops: Operators[F], y: F, backup: Backup[F]) -> MacQueenBounds:
    """The two-sided bound from the extremes of the residual. It holds however y was found."""
    low, high = passed_on(ops, backup.low, backup.high)
    if ops.duration:  # A policy whose residual is as large as the cost of a step may never end.
        ahead = (1 + 1e-9) / leak(ops, y)
        left = 1 - high * ops.duration.weight
        return MacQueenBounds(
            ahead * low - backup.under, ahead * high / left + backup.over if left > 0.01 else math.inf
        )
    ahead = ops.discount / (1 - ops.discount)
    error = 2 * ops.discount_error * (abs(low) + abs(high) + abs(ops.offset)) / (1 - ops.discount) ** 2
    return MacQueenBounds(ahead * low - backup.under - error, ahead * high + backup.over + error)


def _level(ops: Operators[F]) -> float:
    return ops.offset / (1 - ops.discount) if ops.offset else 0.0


def stage_of(ops: Operators[F], y: F, backup: Backup[F]) -> Stage:
    """A backup with its certificate, shifted so that its value is what its policy is sure to reach."""
    interval = macqueen_bounds(ops, y, backup)
    level = _level(ops)
    error = adding_error(level, *interval)
    function, policy = frozen_pair(ops, backup)
    return Stage(
        function=function, policy=policy, offset=level + interval.high, below=interval.width + error, above=error
    )


def _periods(ops: Operators[F], y: F, backup: Backup[F]) -> float | None:
    """For a process that ends, twice the rate at which the certificate grows with the residual."""
    if not ops.duration:
        return None
    return 2 * (1 + 1 / leak(ops, y) / (1 - max(backup.high, 0.0) * ops.duration.weight) ** 2)


def _first_backup(ops: Operators[F]) -> tuple[F, Backup[F]]:
    """A function and its backup, which no limit stops. Operators with an `duration` have a policy that is sure to
    end."""
    if ops.duration:
        backup = ops.proper_backup()
        return backup.function, backup
    return ops.constant(0.0), ops.myopic()


def valid_start(ops: Operators[F]) -> F:
    """A y with y ≥ U_* y, as Theorem 2 needs. It is a constant, unless the process ends."""
    if ops.duration:
        return _first_backup(ops)[0]
    myopic = ops.myopic()
    return ops.constant(passed_on(ops, myopic.low, myopic.high)[1] / (1 - ops.discount))


def iterates(
    ops: Operators[F], y: F, k: float | None, tolerance: Callable[[F], float]
) -> Iterator[tuple[F, Backup[F], Callable[[], F]]]:
    """Each yⁿ, its backup, whose policy is δⁿ, and a function that gives yⁿ⁺¹, which the last one never needs.

    `tolerance` says how much a step from y may drop.
    """
    while True:
        backup = ops.improve(y, tolerance(y))
        following = functools.cache(lambda y=y, backup=backup: ops.follow(y, backup, k, tolerance(y)))
        yield y, backup, following
        y = following()


class _Schedule(Generic[F]):
    """The tolerance follows the residual down, and falls further whenever progress stalls."""

    def __init__(self, ops: Operators[F], epsilon: float, gap: float, leak: float) -> None:
        self._ops = ops
        self._enough = _DROPPED * _CONCLUDE_AT * epsilon
        self._tolerance = math.inf
        self._best = math.inf
        self.stalls = 0
        self._tightenings = 0
        self.record(gap, leak)

    def __call__(self, y: F) -> float:
        return max(self._tolerance, self._ops.rounding(y))

    def record(self, gap: float, leak: float) -> None:
        self._tolerance = min(self._tolerance, max(self._enough, self._ops.coarseness * gap) * leak)
        # Exact successive approximation would gain a factor β.
        self.stalls = 0 if gap < self._best * math.sqrt(1 - leak) else self.stalls + 1
        self._best = min(self._best, gap)
        if self.stalls and self.stalls % 2 == 0:
            self._tolerance *= _TIGHTENING

    def tighten(self) -> None:
        """So much was dropped that the policy may never end."""
        self._tolerance = self._tolerance * _TIGHTENING**3
        self._tightenings = self._tightenings + 1
        if self._tightenings > _MOST_STALLS:
            raise Stopped("precision")

    def exhausted(self, y: F, near_rounding: bool) -> bool:
        patience = _STALLS_AT_FINEST if near_rounding else _MOST_STALLS
        return self.stalls >= patience and self._tolerance <= self._ops.rounding(y)


def solve_discounted(ops: Operators[F], epsilon: float, k: float | None, budget: Budget, method: str) -> Improving:
    """Iterate until the certificate is within epsilon or the budget stops it."""
    y, first = _first_backup(ops)
    incumbent = Incumbent(method=method)

    def keep(stage: Stage, y: F, backup: Backup[F]) -> None:
        incumbent.stages = [stage]
        incumbent.previous = ops.frozen(y)
        incumbent.periods = _periods(ops, y, backup)

    keep(stage_of(ops, y, first), y, first)
    schedule = _Schedule(ops, epsilon, incumbent.stages[0].gap, leak(ops, y))
    yield incumbent

    def offer(y: F, backup: Backup[F]) -> None:
        if (stage := stage_of(ops, y, backup)).gap < incumbent.stages[0].gap:
            keep(stage, y, backup)

    next_result = _WORK_BETWEEN_RESULTS
    before = math.inf
    try:
        for y, backup, _ in iterates(ops, valid_start(ops), k, schedule):
            incumbent.iterations += 1
            interval = macqueen_bounds(ops, y, backup)
            if interval.high == math.inf:
                schedule.tighten()
                budget.check()
                continue
            unavoidable = adding_error(_level(ops), *interval) * 2
            gap = interval.width + unavoidable
            incumbent.reached = gap
            if not backup.partial:
                offer(y, backup)
            if gap <= _CONCLUDE_AT * epsilon + unavoidable * (1 - _CONCLUDE_AT) and gap <= epsilon:
                small = ops.conclude(y, backup, epsilon - gap)
                if (stage := stage_of(ops, y, small)).gap <= epsilon:
                    keep(stage, y, small)
                if incumbent.stages[0].gap <= epsilon:
                    break
            schedule.record(gap, leak(ops, y))
            unavoidable += 2 * ops.rounding(y) / leak(ops, y)
            too_fine = unavoidable > epsilon  # An early y can be far larger than the last, so this may change back.
            budget.cap = min(budget.cap, budget.work + WORK_PAST_PRECISION) if too_fine else math.inf
            settled = unavoidable > before / 2 and schedule.stalls >= _STALLS_IF_TOO_FINE
            before = unavoidable
            finished = schedule.exhausted(y, gap < _WITHIN_REACH_OF_ROUNDING * unavoidable) or (
                too_fine and gap < _NEARLY_ALL_ROUNDING * unavoidable and settled
            )
            if backup.partial and (finished or budget.work > next_result):
                offer(y, ops.conclude(y, backup, _DROPPED * gap))
                next_result = 2 * budget.work
            yield incumbent
            if finished:
                raise Stopped("precision")
    except (Stopped, MemoryError) as stop:
        incumbent.status = budget.status(stop)
    return incumbent
