"""Check a solution against its model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pldp.analysis.verification.imported_bounds import closing_in
from pldp.analysis.verification.own_bounds import Derived, derive
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import unwrap
from pldp.models.problem import Problem, space_of
from pldp.models.public import Models
from pldp.solutions.lookup import Lookup
from pldp.solutions.public import Solution
from pldp.solutions.result import Result, in_sense, problem_for, stage_bounds, summed
from pldp.solutions.stage import Progress
from pldp.solvers.reporting import Reporter

_FINENESS = [4.0**-n for n in range(1, 22)]
"""Pruning loses something, so a true claim is confirmed by pruning ever more finely."""
_ONE_SIDE = (
    "the policy earns the value claimed for it. "
    "Only that side was checked: the optimistic bound of a search is not derived again"
)


@dataclass(frozen=True)
class Verification:
    """The figures are derived afresh. `lower` and `upper` are at the start; one that was not derived is infinite."""

    ok: bool
    message: str
    error_bound: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf


def verify(
    model: Models,
    solution: Solution,
    *,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Verification:
    """Derive a solution's bounds from the model and its functions alone, and compare them with its claims.

    For a search, only the value that the policy earns is checked. For another solver's vectors, which claim
    nothing, the result says how far from optimal their policy can be; a time limit leaves that true, but wider.
    """
    solved = unwrap(solution)
    if solved.status == "imported":
        Problem.of(model, None)
    try:
        problem = problem_for(model, solved)
    except ModelError as error:
        return Verification(False, str(error))
    budget = Budget.of(time_limit, threads)
    reporter = Reporter(problem, budget, progress)
    try:
        if solved.status != "imported":
            return budget.finish(lambda: _check(problem, solved, budget))
        result = budget.finish(lambda: _assess(problem, solved, budget, reporter), reporter.tick)
        reporter.tick()
        return result
    except Stopped as stop:
        return Verification(False, f"the check could not be finished: it reached the {stop.reason}")
    except ModelError as error:
        return Verification(False, str(error))


def _check(problem: Problem, solution: Result, budget: Budget) -> Verification:
    stages, space = solution.stages, space_of(problem.first)
    one_sided = stages[0].floor is not None
    if fault := _inconsistency(problem, solution):
        return Verification(False, fault)
    for fineness in _FINENESS:
        derived = derive(problem, solution, fineness, budget)
        worse, better = _misses(solution, derived)
        if (
            one_sided
            or isinstance(stages[0].function, Lookup)
            or worse > 0
            or not 0 < better <= 2 * fineness * solution.error_bound
        ):
            break
    at_start, interval = summed(space, solution.start, stages[0].function.evaluate), derived[0][0]
    bound = float(max(interval.width for interval, _ in derived))
    figures = (bound, *in_sense(solution.sense, float(at_start + interval.low), float(at_start + interval.high)))
    if worse > 0:
        return Verification(
            False, f"the policy is not shown to earn the value claimed for it: it may miss by {worse:.3g}", *figures
        )
    if one_sided:
        return Verification(True, _ONE_SIDE, *figures)
    claimed, derived_text = rounded_up(solution.error_bound, 3), rounded_up(bound, 3)
    if better > 0:
        return Verification(
            False, f"the bound is overstated: {claimed} is claimed, and {derived_text} derived", *figures
        )
    subject = "the policy's value is known to" if solution.evaluates else "the value and the policy are optimal to"
    ends = " with the stored terminal values" if solution.horizon and solution.basis_offset else ""
    return Verification(True, f"{subject} within {derived_text} at every state{ends}; {claimed} was claimed", *figures)


def _inconsistency(problem: Problem, solution: Result) -> str:
    """What is wrong with a solution before any backup, if anything."""
    first, space, model = solution.stages[0], solution.space, problem.first
    searched = [stage.floor is not None for stage in solution.stages]
    if set(searched) != {solution.scope == "start"} or (solution.basis is None) != (
        searched[0] and solution.horizon is None
    ):
        return "the solution's scope does not fit what it holds"
    if type(space) is not type(space_of(model)) or getattr(space, "visible", 1) != getattr(
        space_of(model), "visible", 1
    ):
        return "the solution was made for another model"
    if isinstance(first.function, Lookup) and first.function.domain.chart.tolerance > 2 * model.domain.chart.tolerance:
        return "the solution's boundaries are blurred more than the model's"
    low, high = stage_bounds(first, space, solution.start)
    gap = high - low if searched[0] else max(stage.gap for stage in solution.stages)
    if not 0 <= gap <= solution.error_bound * (1 + 1e-9) + 1e-14 * abs(high) * searched[0]:
        return f"the bound is overstated: {solution.error_bound:.3g} is claimed, but its bounds are {gap:.3g} apart"
    return ""


def _misses(solution: Result, derived: list[Derived]) -> tuple[float, float]:
    """By how much the claims fail on the policy's side and on the optimistic side. Both counted their rounding."""
    pairs = list(zip(solution.stages, derived, strict=True))
    return (
        max(interval.high - stage.offset - stage.above - 2 * noise for stage, (interval, noise) in pairs),
        max(stage.offset - stage.below - interval.low - 4 * noise for stage, (interval, noise) in pairs),
    )


def _assess(problem: Problem, solution: Result, budget: Budget, reporter: Reporter) -> Verification:
    plans = solution.stages[0].function
    for count, bounds in enumerate(closing_in(problem.first, plans, budget)):
        reporter.add(count, len(plans), bounds.high - bounds.low, bounds.low, bounds.high, "verify")
    low, high, where = bounds.low, bounds.high, "at every belief" if bounds.everywhere else "at the start belief"
    message = f"the policy of these vectors is within {rounded_up(high - low, 3)} of optimal {where}"
    message += ", as far as the time limit let it be shown" if budget.stopped else ""
    return Verification(True, message, float(high - low), *in_sense(solution.sense, float(low), float(high)))
