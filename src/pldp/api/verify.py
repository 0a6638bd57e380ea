"""Check a solution against its model."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pldp.api.solution import Solution
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError, printable
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import unwrap
from pldp.certify.baselines import baseline_stages
from pldp.certify.crude import crude_range
from pldp.certify.look_ups.sampling import check_look_ups, has_own_terminal_values
from pldp.certify.stages import ROUGH, ProvenBounds, Verifier
from pldp.checker.claims import InvalidCertificate, false_status, inconsistency, overstatement
from pldp.expressions.rationals import Rational
from pldp.models.problem import Problem
from pldp.models.public import Models
from pldp.reductions.augmented_states import augmented
from pldp.reductions.chain import as_solved, problems_of_parts
from pldp.solutions.result import Result, in_sense, problem_for, solves, stage_bounds, summed
from pldp.solutions.stage import Progress, adding_error
from pldp.strategies.assessment import closing_in
from pldp.strategies.reporting import Reporter
from pldp.values.baselines.policies import Side
from pldp.values.partitions.cell_tree import CellTree

_REPORT_EVERY = 0.1
"""Seconds."""
_LAST_DIGITS = 1e-10
"""The share by which a look-up may differ from the one that another machine, or another release, made."""


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes:
        ok: Whether every bound, value and action that the solution reports is confirmed for this model.
        message: What was confirmed, or which side of the bounds could not be.
        error_bound: The bound that the checker derived, throughout the solution's scope.
        lower, upper: The bounds that it derived at the model's start. A figure that was not derived is infinite.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> check = pldp.verify(tiger, pldp.solve(tiger))
        >>> check.ok, round(check.lower, 1)
        (True, 19.4)
    """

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
    """Check a solution's bounds against the model, with a checker that is independent of the solvers.

    The bounds of the stored functions are proven. The solution's `bounds`, `value` and `action` are then compared with
    the checker's own reading of those functions at some states: the start, corners, thresholds, ties and random ones.

    Another solver's vectors claim nothing. For those, the result says how far from optimal their policy can be.

    Args:
        model: The model that was solved, or the list with one for each step.
        solution: From `solve`, `evaluate` or `load_solution`.
        time_limit: Seconds. Cut short, the check of pldp's own solution fails; that of another's gives a wider bound.
        threads: How many cores may look for the certificate. By default all that the process may use.
        progress: Called now and then with a `Progress`, whose `iterations` counts the inequalities checked.

    Returns:
        A `Verification`.

    Example:
        >>> tiger, pump = (pldp.load(pldp.example(name)) for name in ("tiger", "pump"))
        >>> solution = pldp.solve(tiger)
        >>> pldp.verify(tiger, solution).ok, pldp.verify(pump, solution).ok
        (True, False)
    """
    solved = unwrap(solution)
    budget = Budget.of(time_limit, threads)
    budget.watch_memory()
    if solved.imported:
        Problem.of(model, None)
    try:
        reporter = Reporter(problem := problem_for(model, solved), budget, progress)
        result = budget.finish(lambda: _proven_and_tried(problem, solution, budget, reporter), reporter.tick)
    except (Stopped, MemoryError) as stop:
        return Verification(False, f"the check could not be finished: it reached the {budget.status(stop)}")
    except RecursionError:
        return Verification(False, "the check could not be finished: the model's formulas are nested too deeply")
    except (ModelError, InvalidCertificate) as error:
        return Verification(False, str(error))
    except (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        return Verification(False, f"the solution is damaged: its parts do not fit together ({printable(error)})")
    reporter.tick()
    return result


def _proven_and_tried(problem: Problem, solution: Solution, budget: Budget, reporter: Reporter) -> Verification:
    """The proof is of the stored functions. Their look-up is then tried at some states."""
    solved = unwrap(solution)
    with np.errstate(all="ignore"):  # The checker refuses whatever is not finite.
        found = _verified(problem, solved, budget, reporter)
        if not found.ok or solved.imported:
            return found
        check_look_ups(problem, solution, lambda _: budget.check())
        return replace(found, message=found.message + _overrides(problem, solved))


def _overrides(problem: Problem, solution: Result) -> str:
    """What the solve was given in place of the model's own horizon and terminal values."""
    if not solution.horizon:
        return ""
    notes = ""
    own_horizon = problem.first.horizon
    if own_horizon not in (None, solution.horizon) and len(set(map(id, problem.models))) == 1:
        notes += f"; this is for the stored horizon of {solution.horizon}, not the program's own {own_horizon}"
    if not has_own_terminal_values(problem, solution):
        if solution.own_terminal is not None:
            raise InvalidCertificate("its stored terminal values are not the model's own")
        others = "" if problem.models[-1].terminal is None else ", not the program's own"
        notes += f"; this is with the stored terminal values{others}"
    return notes


def _verified(problem: Problem, solution: Result, budget: Budget, reporter: Reporter) -> Verification:
    if solution.inverse:
        return _check_parts(problem, as_solved(problem, solution), solution, budget, reporter)
    if (totals := crude_range(problem, solution)) is not None:
        return _check_crude(problem, solution, totals)
    if solution.imported:
        return _assess(*augmented(problem, solution), budget, reporter)
    if problem.forbids:
        raise InvalidCertificate("it takes no account of the actions that the model forbids")
    return _check(*augmented(problem, solution), budget, reporter)


def _check_crude(problem: Problem, solution: Result, totals: tuple[float, float]) -> Verification:
    """For a solve that was stopped before it had any bounds but those from the range of the costs."""
    bound = totals[1] - totals[0]
    failure = inconsistency(solution) or overstatement(solution, bound)
    message = failure or _success(problem, solution, bound)
    return Verification(not failure, message, bound, *in_sense(solution.sense, *totals))


def _check_parts(
    problem: Problem, posed: Problem, solution: Result, budget: Budget, reporter: Reporter
) -> Verification:
    """The stages follow from the parts and the inverse data. So once those are confirmed, only the summary can be
    wrong.

    `posed` is the problem as it was solved.
    """
    for own, part in zip(problems_of_parts(posed, solution, budget), solution.parts, strict=True):
        if part.imported or not solves(own, part):
            raise InvalidCertificate("a part of it was made for another model")
        check = functools.partial(_check_parts, own) if part.inverse else _verified
        if not (found := check(own, part, budget, reporter)).ok:
            return Verification(False, found.message)
    incumbent = solution.inverse.invert(solution.parts)
    first = incumbent.stages[0]
    least, most = stage_bounds(incumbent.stages[0], solution.space, solution.start)
    bound = most - least if solution.scope == "start" else max(stage.widest for stage in incumbent.stages)
    if solution.scope == "everywhere" != incumbent.scope:
        raise InvalidCertificate("the solution's scope does not fit what it holds")
    leeway = _LAST_DIGITS * min(abs(least), abs(most)) * (solution.scope == "start")
    failure = false_status(solution) or overstatement(solution, bound if bound == math.inf else max(bound - leeway, 0))
    at_start = in_sense(solution.sense, *stage_bounds(first, solution.space, problem.first.start))
    return Verification(not failure, failure or _success(problem, solution, bound), bound, *at_start)


def _check(problem: Problem, solution: Result, budget: Budget, reporter: Reporter) -> Verification:
    first = solution.stages[0]
    checked = 0
    reported = -math.inf
    if fault := inconsistency(solution):
        return Verification(False, fault)

    def tick(count: int) -> None:
        nonlocal checked, reported
        budget.check()
        checked += count
        if budget.elapsed > reported + _REPORT_EVERY:
            reported = budget.elapsed
            reporter.add(checked, solution.pieces, math.nan, math.nan, math.nan, "verify")

    if isinstance(first.function, Side):
        shown = baseline_stages(problem, solution, tick)
    else:
        shown = Verifier(problem, solution, budget, tick).stages()
    low, high = _at(problem.first.start, solution, shown[0])
    failure = _failure(solution, shown)
    if solution.scope == "start":
        bound = -float(np.subtract(*_at(solution.start, solution, shown[0])))
        least, most = stage_bounds(first, solution.space, solution.start)
        # Either gap proves the error bound. The reported one must agree with it too, but its last digits may differ.
        gap = max(min(bound, most - least), most - least - _LAST_DIGITS * min(abs(least), abs(most)))
        failure = failure or overstatement(solution, gap)
    else:
        apart = (Rational(stage.apart) for stage in solution.stages)
        widest = max(s.bounds.high - s.bounds.low + 2 * s.lookup + more for s, more in zip(shown, apart, strict=True))
        bound = math.nextafter(float(widest), math.inf)
    return Verification(
        not failure, failure or _success(problem, solution, bound), bound, *in_sense(solution.sense, low, high)
    )


def _at(state: np.ndarray, solution: Result, shown: ProvenBounds) -> tuple[float, float]:
    """The derived bounds at a state, in costs."""
    stage = solution.stages[0]
    low, high = map(float, shown.bounds)
    upper = float(summed(solution.space, state, stage.function.evaluate))
    lower = upper if stage.lower_bound is None else float(summed(solution.space, state, stage.lower_bound.evaluate))
    below, above = (float(shown.lookup) + adding_error(side) / 2 for side in (low, high))
    return lower + low - below, upper + high + above


def _failure(solution: Result, shown: list[ProvenBounds]) -> str:
    optimistic, policy = (float(max(stage.misses[side] for stage in shown)) for side in (0, 1))
    faults = []
    if any(stage.misses.high > 0 for stage in shown):
        faults.append(f"the policy is not shown to earn the value claimed for it: it may miss by {policy:.3g}")
    if any(stage.misses.low > 0 for stage in shown):
        faults.append(f"the optimistic side could not be confirmed: it may be overstated by {optimistic:.3g}")
    function = solution.stages[0].function
    if faults and isinstance(function, CellTree) and function.rounded:
        faults.append(ROUGH)
    return "; ".join(faults)


def _success(problem: Problem, solution: Result, bound: float) -> str:
    subject = "the policy's value is known to" if solution.evaluates else "the value and the policy are optimal to"
    where = "at every state" if solution.scope == "everywhere" else "at the start"
    if solution.scope == "start" and solution.has_other_start(problem):
        where = (
            "at the start that was solved for, which is not the model's; at the model's, the bounds are true but wider"
        )
    claimed = rounded_up(solution.error_bound, 3)
    derived = rounded_up(bound, 3)
    return f"{subject} within {derived} {where}; {claimed} was claimed"


def _assess(problem: Problem, solution: Result, budget: Budget, reporter: Reporter) -> Verification:
    plans = solution.stages[0].function
    for count, bounds in enumerate(closing_in(problem.first, plans, budget)):
        reporter.add(count, len(plans), bounds.high - bounds.low, bounds.low, bounds.high, "verify")
    low = bounds.low
    high = bounds.high
    where = "at every belief" if bounds.everywhere else "at the start belief"
    message = f"the policy of these vectors is within {rounded_up(high - low, 3)} of optimal {where}"
    message += f", as far as the {budget.reason} let it be shown" if budget.stopped else ""
    return Verification(True, message, float(high - low), *in_sense(solution.sense, float(low), float(high)))
