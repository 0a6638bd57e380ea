"""What to do at one state, and how much worse each other action is."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pldp.api.solution import Solution
from pldp.base.arrays import Floats
from pldp.base.value_names import as_given
from pldp.base.wrapper import unwrap
from pldp.engines.boxes.lookahead import lookahead
from pldp.engines.partitions.operators import PartitionOperators
from pldp.models.checks import one_state
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import discount_of
from pldp.models.public import Models
from pldp.solutions.result import Result, problem_for, stage_bounds
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.partitions.exact_planes import with_exact_planes


@dataclass(frozen=True)
class Advice:
    """What `query` finds at one state.

    Attributes:
        action: The name of the policy's action.
        value: The solution's value there.
        lower, upper: The solution's bounds there.
        regrets: For each action allowed there, the least and the most that is lost by taking it once.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> advice = pldp.query(tiger, pldp.solve(tiger))
        >>> advice.action, [round(loss) for loss in advice.regrets["open_left"]]
        ('listen', [46, 46])
    """

    action: Any
    value: float
    lower: float
    upper: float
    regrets: dict[Any, tuple[float, float]]
    """For each action allowed here, bounds on what is lost by taking it once and acting optimally afterwards.
    For the result of `evaluate`, it is that policy that is followed afterwards, and a loss can be negative."""


def query(model: Models, solution: Solution, x: Any = None, step: int = 0) -> Advice:
    """Say what to do at one state, and how much worse each other action is.

    Args:
        model: The model that was solved.
        solution: Its solution.
        x: One state or belief. By default the start.
        step: With a horizon, the number of decisions already taken.

    Returns:
        An `Advice`.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> advice = pldp.query(tiger, pldp.solve(tiger), "left")
        >>> advice.action, round(advice.regrets["open_left"][0])
        ('open_right', 110)
    """
    solved = unwrap(solution)
    problem = problem_for(model, solved)
    if x is None and solved.scope == "start" and solved.has_other_start(problem):
        warnings.warn(
            "the model's start is not the one that was solved for: the bounds there are true, but may be further "
            "apart than the solution's error bound",
            stacklevel=2,
        )
    x = one_state(solved.space, problem.first.start if x is None else x)
    low, high = stage_bounds(solved.stage(step), solved.space, x)
    last = step + 1 == problem.horizon
    following = solved.terminal_stage if last else solved.stage(step + 1)
    now = problem.at(step)
    if isinstance(now, POMDPData):
        ahead = _pomdp_lookahead(now, following, x)
    elif solved.parts:
        ahead = _bracket_lookahead(now, solved, x)
    else:
        ahead = _program_lookahead(now, following, x)
    floor = -math.inf if solved.evaluates else 0.0
    regrets = {}
    for name, (least, most) in zip(solved.action_names, ahead, strict=True):
        if least < math.inf:
            rounding = 1e-12 * sum(abs(side) for side in (least, most, low, high) if math.isfinite(side))
            regrets[as_given(now.action_names, name)] = (
                max(least - high - rounding, floor),
                max(most - low + rounding, floor),
            )
    action = as_given(now.action_names, solved.action(x, step))
    return Advice(action, solved.value(x, step), *solved.bounds(x, step), regrets)


def _pomdp_lookahead(model: POMDPData, following: Stage, x: Floats) -> list[tuple[float, float]]:
    result = []
    discount = discount_of(model)
    for action, costs in enumerate(model.costs):
        if (now := costs[x > 0] @ x[x > 0]) == math.inf:
            result.append((math.inf, math.inf))
            continue
        joint = model.joint(x, action).T.tocsr()
        joint = joint[np.flatnonzero(joint.sum(axis=1))]
        mass = joint.sum(axis=1)
        bounds = np.zeros(2)
        for rows in np.array_split(np.arange(len(mass)), len(mass) * len(x) // 10_000_000 + 1) if discount else []:
            bounds += (
                np.array(stage_bounds(following, model.space, joint[rows].toarray() / mass[rows, None])) @ mass[rows]
            )
        result.append(tuple((now + discount * bounds).tolist()))
    return result


def _bracket_lookahead(model: Any, solution: Result, x: Floats) -> list[tuple[float, float]]:
    """Each half gives one side, if it is proven."""
    highs, lows = (np.array(_program_lookahead(model, part.stages[0], x)) for part in solution.parts)
    has_high, has_low = solution.inverse.proven
    least = np.where(has_low | np.isinf(lows[:, 0]), lows[:, 0], -math.inf)
    return list(zip(least.tolist(), np.where(has_high, highs[:, 1], math.inf).tolist(), strict=True))


def _program_lookahead(model: Any, following: Stage, x: Floats) -> list[tuple[float, float]]:
    if isinstance(following.function, Boxes):
        return lookahead(model, following, x)
    ops = PartitionOperators(model, discount_of(model), whole=True)
    domain = model.domain.with_thresholds(
        following.function.domain.thresholds
    )  # So that x is read as the solution does.
    y = with_exact_planes(model, [following.function])[0].function()
    result = []
    low = ops.shifted(y, following.offset - following.below)
    high = ops.shifted(y, following.offset + following.above)
    for action in range(len(model.action_names)):
        least, most = ops.of_action(action, low), ops.of_action(action, high)
        error = max(least.error, most.error) + ops.rounding(most)
        low_value, high_value = (CellTree.of(side).on(domain).evaluate(x[None])[0] for side in (least, most))
        result.append((float(low_value) - error, float(high_value) + error))
    return result
