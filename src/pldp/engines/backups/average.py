"""Relative value iteration (White, 1963), for the average cost on any class of functions.

With no discount, if low ≤ U_* y − y ≤ high, then the least average and that of the greedy policy both lie between the
two (Odoni, 1969). They meet if the span of the residual shrinks, which it need not do on a periodic or multichain
model.
"""

from pldp.base.budget import Budget, Stopped
from pldp.engines.backups.operators import Backup, F, Operators, frozen_pair, passed_on
from pldp.solutions.incumbent import Improving, Incumbent
from pldp.solutions.stage import Stage, adding_error

_CONCLUDE_AT = 0.8
"""The share of epsilon that the iteration may use. The rest pays for a smaller policy."""
_DROPPED = 0.2
"""The share of epsilon that dropping pieces may lose in the end."""
_HEADWAY = 0.99
"""A backup stalls unless it brings the gap down to this share of the least so far."""
_MOST_STALLS = 150
_STALLS_BEFORE_TIGHTENING = 10
_FINEST = 0.01
"""Stalls bring the tolerance down to no less than this share of its usual value."""
_OBSTACLE = "what can be proven here, as when the process is periodic or the average depends on the start"


def _stage(ops: Operators[F], backup: Backup[F]) -> Stage:
    low, high = passed_on(ops, backup.low, backup.high)
    error = adding_error(ops.offset, low, high)
    function, policy = frozen_pair(ops, backup)
    return Stage(function, policy, ops.offset + high, high - low + error, error, is_relative=True)


def solve_average(ops: Operators[F], epsilon: float, budget: Budget, method: str) -> Improving:
    y = ops.constant(0.0)
    incumbent = Incumbent(method, [_stage(ops, ops.myopic())], ops.frozen(y))
    yield incumbent
    least = incumbent.stages[0].gap
    stalls = 0
    try:
        while incumbent.stages[0].gap > epsilon:
            budget.check()
            tightening = max(0.5 ** (stalls // _STALLS_BEFORE_TIGHTENING), _FINEST)
            tolerance = max(_DROPPED * epsilon, ops.coarseness * least / 4) * tightening
            backup = ops.improve(y, max(tolerance, ops.rounding(y)))
            incumbent.iterations += 1
            gap = _stage(ops, backup).gap
            stalls = 0 if gap < _HEADWAY * least else stalls + 1
            least = least if stalls else gap
            if (
                gap <= _CONCLUDE_AT * epsilon
                or gap < incumbent.stages[0].gap / 2
                or (gap < incumbent.stages[0].gap and not backup.partial)
            ):
                whole = ops.conclude(y, backup, max(epsilon - gap, _DROPPED * gap)) if backup.partial else backup
                if (stage := _stage(ops, whole)).gap < incumbent.stages[0].gap:
                    incumbent.stages = [stage]
                    incumbent.previous = ops.frozen(y)
            yield incumbent
            if stalls > _MOST_STALLS:
                incumbent.obstacle = _OBSTACLE if gap > 1000 * ops.rounding(y) else ""
                raise Stopped("precision")
            y = backup.function
            y = ops.shifted(y, -sum(ops.extremes(y)) / 2) if ops.shifts else y
    except (Stopped, MemoryError) as stop:
        incumbent.status = budget.status(stop)
    return incumbent
