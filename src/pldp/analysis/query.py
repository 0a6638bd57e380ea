"""What to do at one state, and how much worse each other action is."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pldp.api.solution import Solution
from pldp.api.wide_gaps import warn_of_a_wide_gap
from pldp.base.arrays import Floats
from pldp.base.value_names import as_given
from pldp.base.wrapper import unwrap
from pldp.models.checks import one_state
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData
from pldp.models.public import Models
from pldp.reductions.brackets.inverse import Bracket
from pldp.reductions.revealed.inverse import Revealed
from pldp.representations.registry import representation_of
from pldp.solutions.matching import problem_for
from pldp.solutions.result import Result, stage_bounds
from pldp.solutions.stage import Stage
from pldp.values.tables.state_table import StateTable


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
    if is_given := x is not None:
        warn_of_a_wide_gap(solved, x, step)
    x = one_state(solved.space, x if is_given else problem.first.start)
    low, high = stage_bounds(solved.stage(step), solved.space, x)
    last = step + 1 == problem.horizon
    following = solved.terminal_stage if last else solved.stage(step + 1)
    now = problem.at(step)
    if isinstance(solved.inverse, Bracket) and not isinstance(now, POMDPData):
        ahead = _from_halves(now, solved.inverse, solved.parts, x)
    else:
        ahead = _action_values(now, following, x)
    if solved.average and not (isinstance(following.function, StateTable) and following.function.bias is not None):
        ahead = [
            _averages(solved, x, action) if least < math.inf else (least, most)
            for action, (least, most) in enumerate(ahead)
        ]
    least_regret = -math.inf if solved.evaluates else 0.0
    regrets = {}
    for name, (least, most) in zip(solved.action_names, ahead, strict=True):
        if least < math.inf:
            rounding = 1e-12 * sum(abs(side) for side in (least, most, low, high) if math.isfinite(side))
            regrets[as_given(now.action_names, name)] = (
                max(least - high - rounding, least_regret),
                max(most - low + rounding, least_regret),
            )
    action = as_given(now.action_names, solved.action(x, step))
    return Advice(action, solved.value(x, step), *solved.bounds(x, step), regrets)


def _averages(solution: Result, x: Floats, action: int) -> tuple[float, float]:
    """Bounds on the average after an action, in which that one period's cost counts for nothing."""
    if not isinstance(inverse := solution.inverse, Revealed):  # The same bounds hold at every state.
        return stage_bounds(solution.stages[0], solution.space, x)
    low, high = (float(side[0, action, x > 0] @ x[x > 0]) for side in (inverse.lower, inverse.upper))
    return low, high


def _action_values(model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
    return representation_of(following.function).action_values(model, following, x)


def _from_halves(model: AnyData, bracket: Bracket, parts: Sequence[Result], x: Floats) -> list[tuple[float, float]]:
    """Each half gives one side, if it is proven."""
    highs, lows = (np.array(_action_values(model, part.stages[0], x)) for part in parts)
    has_high, has_low = bracket.proven
    least = np.where(has_low | np.isinf(lows[:, 0]), lows[:, 0], -math.inf)
    return list(zip(least.tolist(), np.where(has_high, highs[:, 1], math.inf).tolist(), strict=True))
