"""Bounds on the cost of each action in each state, if an MDP's solution follows it."""

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.base.kinds import as_kind
from pldp.checker import tables
from pldp.checker.tables import LOWER, UPPER
from pldp.models.finite.pairs import NO_ACTION, Pairs
from pldp.models.problem import AnyProblem, finite_of
from pldp.reductions.revealed.inverse import Revealed, lookup_share
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import TIE

_TIE_WHEN_EXACT = 1e-12
_SHARE_FOR_TIES = 0.02
"""Of epsilon."""


def pair_bounds(pairs: Pairs, discount: float, following: Stage, side: int, *, with_costs: bool) -> Floats:
    """One side, for each pair. In an average, a single period's cost counts for nothing."""
    table = as_kind(following.function, StateTable)
    entries, width = (table.lower, following.below) if side == LOWER else (table.upper, following.above)
    if width == np.inf:
        values = (
            np.where(table.policy.actions == NO_ACTION, np.inf, side * np.inf)
            if side == LOWER
            else np.full(len(entries), np.inf)
        )
    else:
        values = entries + (following.offset + side * width)
    size = tables.largest(values) + abs(following.offset) + (width if width < np.inf else 0.0)
    with np.errstate(invalid="ignore"):
        results = tables.outward(pairs, tables.computed(pairs, discount, values, with_costs=with_costs), 2 * size, side)
    is_dead = (table.policy.actions == NO_ACTION) & (values == np.inf)
    results[np.isnan(results)] = side * np.inf
    return np.where(pairs.moves @ is_dead.astype(np.float64) > 0, np.inf, results)


def following_stage(solution: Result, step: int) -> Stage:
    return solution.terminal_stage if step + 1 == solution.horizon else solution.stage(step + 1)


def action_bounds(problem: AnyProblem, solution: Result, step: int) -> tuple[Floats, Floats]:
    """Two arrays [A, S], with room for the rounding of a look-up."""
    model = problem.at(step)
    pairs = finite_of(model).pairs
    sides = []
    for side in (LOWER, UPPER):
        own = pair_bounds(
            pairs, problem.discount_of(model), following_stage(solution, step), side, with_costs=not problem.average
        )
        costs = np.full((len(model.action_names), pairs.states), np.inf)
        costs[pairs.action, pairs.owner] = own * (1 + side * np.sign(own) * lookup_share(pairs.states))
        sides.append(costs)
    return sides[0], sides[1]


def revealed_from(problem: AnyProblem, solution: Result, arrivals: list[Ints]) -> Revealed:
    """For an MDP's solution. `arrivals` has, for each step, the state that each action and observation prove."""
    steps = range(len(solution.stages))
    lower, upper = (
        np.array(side) for side in zip(*(action_bounds(problem, solution, step) for step in steps), strict=True)
    )
    size = float(np.median(np.abs(upper[np.isfinite(upper)]))) if np.isfinite(upper).any() else 0.0
    tie = min(TIE * size, _SHARE_FOR_TIES * solution.epsilon) if solution.epsilon else _TIE_WHEN_EXACT * size
    links = []
    for step in steps:
        table = as_kind(solution.stages[step].function, StateTable)
        _break_ties(upper[step], table.policy.actions, tie)
        following = as_kind(following_stage(solution, step).function, StateTable)
        links.append(np.maximum(following.policy.actions[arrivals[step]], 0))
    return Revealed(lower, upper, np.array(links, dtype=np.int64))


def _break_ties(upper: Floats, actions: Ints, tie: float) -> None:
    """Raise entries, so that a tie goes to the first action, but in each state the MDP's own action is the least."""
    upper += np.linspace(0, tie, len(upper))[:, None]
    states = np.flatnonzero(actions != NO_ACTION)
    own = upper[actions[states], states]
    beyond = own + np.maximum(tie / len(upper), 8 * ROUNDOFF * np.abs(own)) + 1e-280
    upper[:, states] = np.maximum(upper[:, states], beyond)
    upper[actions[states], states] = own
