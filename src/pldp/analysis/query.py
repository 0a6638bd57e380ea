"""What to do at one state, and how much worse each other action is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pldp.base.arrays import Floats
from pldp.models.checks import one_state
from pldp.models.pomdp import POMDP
from pldp.models.problem import Models, discount_of
from pldp.operators.partitions import PartitionOperators
from pldp.solvers.loading import problem_for
from pldp.solvers.solution import Solution, stage_bounds
from pldp.solvers.stage import Stage


@dataclass(frozen=True)
class Advice:
    action: str
    value: float
    lower: float
    upper: float
    regrets: dict[str, tuple[float, float]]
    """For each action allowed here, bounds on what is lost by taking it once and acting optimally afterwards.
    For the result of `evaluate`, it is that policy that is followed afterwards, and a loss can be negative."""


def query(model: Models, solution: Solution, x: Any = None, step: int = 0) -> Advice:
    """The action, value and bounds at a state, by default the start, with one step of lookahead."""
    problem, x = problem_for(model, solution), one_state(solution._space, solution.start if x is None else x)
    low, high = stage_bounds(solution._stage(step), solution._space, x)
    last = step + 1 == problem.horizon
    following = Stage(solution._basis, None, solution._basis_offset, 0.0, 0.0) if last else solution._stage(step + 1)
    now = problem.at(step)
    ahead = (_pomdp_lookahead if isinstance(now, POMDP) else _program_lookahead)(now, following, x)
    floor = -math.inf if solution._evaluates else 0.0
    regrets = {}
    for name, (least, most) in zip(solution.action_names, ahead, strict=True):
        if least < math.inf:
            rounding = 1e-12 * (abs(most) + abs(low))
            regrets[name] = max(least - high - rounding, floor), max(most - low + rounding, floor)
    return Advice(solution.action(x, step), solution.value(x, step), *solution.bounds(x, step), regrets)


def _pomdp_lookahead(model: POMDP, following: Stage, x: Floats) -> list[tuple[float, float]]:
    result, discount = [], discount_of(model)
    for action, costs in enumerate(model._costs):
        joint = model._joint(x, action).T.tocsr()
        joint = joint[np.flatnonzero(joint.sum(axis=1))]
        mass, bounds = joint.sum(axis=1), np.zeros(2)
        for rows in np.array_split(np.arange(len(mass)), len(mass) * len(x) // 10_000_000 + 1) if discount else []:
            bounds += (
                np.array(stage_bounds(following, model._space, joint[rows].toarray() / mass[rows, None])) @ mass[rows]
            )
        result.append(tuple((costs @ x + discount * bounds).tolist()))
    return result


def _program_lookahead(model: Any, following: Stage, x: Floats) -> list[tuple[float, float]]:
    ops, y = (PartitionOperators(model, discount_of(model), whole=True), following.function.on(model.domain).function())
    low, high = (ops.shifted(y, following.offset - following.below), ops.shifted(y, following.offset + following.above))
    return [(float(ops.of_action(a, low)(x)), float(ops.of_action(a, high)(x))) for a in range(len(model.action_names))]
