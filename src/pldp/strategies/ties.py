"""Settling ties between a POMDP's vectors, so that rounding never decides an action where two are equally good.

The policy takes the vector that is least after a tiny handicap, which grows with the number of its action: see
`AlphaVectors.ranked`. That can lose up to the largest handicap in each period, and the bound on the policy pays for it.
"""

from dataclasses import replace

from pldp.base.kinds import as_kind
from pldp.models.problem import AnyProblem
from pldp.solutions.incumbent import Incumbent, error_bound_of
from pldp.values.vectors.alpha_vectors import TIE, AlphaVectors

_TIE_WHEN_EXACT = 1e-11
"""In place of `TIE` for an exact solve, whose pruning may lose as much."""
_SHARE_OF_WHAT_IS_LEFT = 0.5
"""Of epsilon, that the handicaps may use."""
_GROWTH_WHEN_SHORT = 0.01
"""The share by which they may widen a bound that has not reached epsilon."""
_GROWTH_WHEN_EXACT = 1000
"""The same for a bound that is nothing but rounding."""


def settle_ties(problem: AnyProblem, incumbent: Incumbent, epsilon: float | None) -> None:
    """Give the incumbent's vectors their handicaps, if it has vectors, and widen its bounds to match."""
    if not isinstance(incumbent.stages[0].function, AlphaVectors) or len(problem.first.action_names) == 1:
        return
    periods = _periods(problem, incumbent)
    bound = error_bound_of(problem, incumbent)
    if epsilon is None:
        share = _TIE_WHEN_EXACT
        room = _GROWTH_WHEN_EXACT * bound
    elif bound <= epsilon:
        share = TIE
        room = _SHARE_OF_WHAT_IS_LEFT * (epsilon - bound)
    else:
        share = TIE
        room = _GROWTH_WHEN_SHORT * bound
    first_and_last = incumbent.stages[:1] + incumbent.stages[1:][-1:]
    size = max(as_kind(stage.function, AlphaVectors).typical_size(problem.first.start) for stage in first_and_last)
    tie = min(share * size, room / max(periods))
    if not tie > 0:
        return
    stages = []
    for stage, count in zip(incumbent.stages, periods, strict=True):
        plans = replace(as_kind(stage.function, AlphaVectors), tie=tie)
        above = (stage.above + tie * count) * (1 + 1e-15)
        stages.append(replace(stage, function=plans, policy=plans, above=above))
    incumbent.stages = stages


def _periods(problem: AnyProblem, incumbent: Incumbent) -> list[float]:
    """For each stage, somewhat more than the number of periods in which a handicap counts."""
    if incumbent.periods:
        return [incumbent.periods]
    return [1.001 * periods for periods in problem.criterion.effective_horizons(problem.discounts)]
