"""Deriving a solution's bounds again from its functions and the model. No stored figure enters a result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pldp.analysis.verification.shortfall import shortfall
from pldp.base.budget import Budget
from pldp.models.problem import Problem
from pldp.solutions.lookup import Lookup
from pldp.solutions.plans import Plans
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage, adding_error
from pldp.solvers.envelopes.envelope import Envelope
from pldp.solvers.envelopes.operators import EnvelopeOperators
from pldp.solvers.iteration import Interval, certificate
from pldp.solvers.partitions.operators import PartitionOperators
from pldp.solvers.protocol import Backup, passed_on

Derived = tuple[Interval, float]
"""For one stage, what to add to its function to bound the optimum and the policy; and the rounding in that."""


def derive(problem: Problem, solution: Result, fineness: float, budget: Budget) -> list[Derived]:
    """The bounds of each stage. Pruning may lose about `fineness` times the gap that a stage claims."""
    stages = solution.stages
    if solution.basis is None or stages[0].floor is not None:
        return _policy_side(problem, solution, budget)
    following = [*(stage.function for stage in stages[1:]), solution.basis]
    audit: Any = _audit_partition if isinstance(stages[0].function, Lookup) else _audit_envelope
    if isinstance(stages[0].function, Lookup):
        steps: Sequence[Any] = problem.each(PartitionOperators)
    else:
        steps = problem.each(lambda model, discount: EnvelopeOperators(model, discount, budget))
    if problem.horizon is None:
        ops = steps[0]
        backup, error = audit(ops, stages[0], following[0], fineness * stages[0].gap, solution)
        (low, high), level = certificate(ops, backup), ops.offset / (1 - ops.discount)
        return [(Interval(level + low, level + high), error / (1 - ops.discount) + adding_error(level, low, high))]
    low = high = solution.basis_offset
    result, noise, claimed = [], 0.0, 0.0
    for ops, stage, y in reversed(list(zip(steps, stages, following, strict=True))):
        backup, error = audit(ops, stage, y, fineness * max(stage.gap - ops.discount * claimed, 0.0), solution)
        low, high = passed_on(ops, low, high)
        low, high = (ops.offset + ops.discount * low - backup.under, ops.offset + ops.discount * high + backup.over)
        noise, claimed = ops.discount * noise + error + adding_error(low, high, ops.offset), stage.gap
        result.append((Interval(low, high), noise))
    return result[::-1]


def _audit_envelope(
    ops: EnvelopeOperators, stage: Stage, basis: Plans, tolerance: float, solution: Result
) -> tuple[Backup[Any], float]:
    width = len(solution.observation_names)
    w, y = Envelope.thawed(stage.function, width), Envelope.thawed(basis, width)
    error = max(ops.rounding(y), ops.rounding(w))
    # Steps that a limit left undone have no links. Their claim rests on the vector with the least maximum.
    hints = np.minimum(w.links, len(basis) - 1), np.full_like(w.links, y.vectors.max(axis=1).argmin())
    true = min(
        (ops.linked(y, w.actions, links, w.points) for links in hints), key=lambda v: (v.vectors - w.vectors).max()
    )
    over = float((true.vectors - w.vectors).max()) + error
    whole, loss = ops.extend(y, true, max(tolerance, error))
    under = ops.excess(w, whole, 0.0, [ops.simplex]) + loss + error
    if solution.horizon is not None:
        return Backup(w, w, under, over), error
    on_faces, loss = ops.on_faces(y, y.points[:0], max(tolerance * (1 - ops.discount), error), true)
    return Backup(w, w, under, over, -ops.excess(y, on_faces, 0.0) - loss - error, ops.excess(w, y, 0.0) + over), error


def _audit_partition(
    ops: PartitionOperators, stage: Stage, basis: Lookup, _: float, solution: Result
) -> tuple[Backup[Any], float]:
    w, y = stage.function.on(ops.domain).function(), basis.on(ops.domain).function()
    followed = ops.of_policy(stage.policy.on(ops.domain).policy(solution.action_names), y)
    best = followed if solution.evaluates else ops.best(y)[0]
    error = max(map(ops.rounding, (y, w, best, followed)))
    under, over = (w - best).extremes()[1] + error, error - (w - followed).extremes()[0]
    if solution.horizon is not None:
        return Backup(w, None, under, over), error
    return Backup(w, None, under, over, -(y - best).extremes()[1] - error, error - (y - followed).extremes()[0]), error


def _policy_side(problem: Problem, solution: Result, budget: Budget) -> list[Derived]:
    """What the plans of a search are sure to earn."""
    plans, offset = [stage.function for stage in solution.stages], 0.0
    discounts = problem.each(lambda _, discount: discount)
    if problem.horizon is None:
        short, error = shortfall(problem.first, discounts[0], offset, plans[0], plans[0], budget)
        high = (offset + short) / (1 - discounts[0])
        return [(Interval(-math.inf, high), error / (1 - discounts[0]) + adding_error(high))]
    high, noise, result = solution.basis_offset, 0.0, []
    for step in reversed(range(problem.horizon)):
        following = plans[step + 1] if step + 1 < problem.horizon else solution.basis
        short, error = shortfall(problem.at(step), discounts[step], offset, plans[step], following, budget)
        high = offset + discounts[step] * high + short
        noise = discounts[step] * noise + error + adding_error(high, offset)
        result.append((Interval(-math.inf, high), noise))
    return result[::-1]
