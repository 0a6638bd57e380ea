"""From the problem that a user poses to one that an engine takes, and back.

Three things may call for another model, and they are dealt with in this order: a total with no discount whose steps
cannot be counted (`reductions/brackets/halves.py`), actions that are not allowed (`reductions/forbidden/supports.py`),
and observations of the state before the move (`models/pomdp/arrivals.py`).
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, quoted
from pldp.engines.baselines.unsolved import unsolved
from pldp.engines.duration import NoDuration
from pldp.engines.envelopes.operators import MOST_STATES
from pldp.given.agents import agent_of
from pldp.given.policies import as_baseline
from pldp.given.terminals import is_a_function, terminal_error
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import Problem, cost_vectors, discount_of, sign_of
from pldp.reductions.admissible import admissible
from pldp.reductions.augmented_states import over_states
from pldp.reductions.brackets.halves import check_can_end, without_traps
from pldp.reductions.forbidden.inverse import InverseData, OverSupports
from pldp.reductions.forbidden.models import filled, on_regions, over_supports
from pldp.reductions.forbidden.supports import SupportGraph, TooManySupports
from pldp.solutions.result import Result, error_bound_of, result_of
from pldp.solutions.stage import Incumbent
from pldp.strategies.bracketing import Bracketing
from pldp.strategies.close_calls import refuse_close_calls
from pldp.strategies.evaluation import evaluation, own_bounds
from pldp.strategies.job import DEFAULT_EPSILON, MOST_EXACT_STATES, Job
from pldp.strategies.ties import settle_ties


def solved(job: Job, method: str, terminal: Any = None) -> Result:
    """`terminal` is as the user gave it."""
    if isinstance(job.problem.first, POMDPData) and is_a_function(job.terminal):
        if method not in ("auto", "partition"):
            raise ModelError(
                f"the method {quoted(method)} needs terminal values that are a number, vectors or a solution with "
                "vectors; an expression, a function or a solution on partitions needs the method 'partition'"
            )
        method = "partition"
    return _within_limits(job, lambda own: _solved(own, method, terminal), terminal)


def evaluated(job: Job, terminal: Any) -> Result:
    return replace(_within_limits(job, lambda own: _evaluated(own, terminal), terminal), evaluates=True)


def _within_limits(job: Job, route: Callable[[Job], Result], terminal: Any) -> Result:
    """Follow a route in a worker, under the limits and Ctrl-C from its first step to its last."""

    def work() -> Result:
        try:
            return job.budget.setting_up().under(lambda: route(replace(job)))
        except (Stopped, MemoryError) as stop:
            job.reporter.about(job.problem)
            return _without_a_start(job, job.budget.status(stop), terminal)

    solution = job.budget.supervise(work, job.reporter.tick)
    job.reporter.tick()
    if job.budget.interrupted and not solution.converged:
        solution.status = "interrupted"
    return solution


def _without_a_start(job: Job, status: str, terminal: Any) -> Result:
    """No engine got as far as its first bounds."""
    problem = job.problem
    is_plain = isinstance(problem.first, POMDPData) and not is_a_function(job.terminal)
    baseline = as_baseline(problem, job.policy) if is_plain and job.policy is not None else None
    if not is_plain or (job.policy is not None and baseline is None):
        if status == "interrupted":
            raise KeyboardInterrupt
        raise ModelError(f"the {status} was reached while the partitions were being set up, before there was any bound")
    vectors = cost_vectors(problem.first, job.terminal, "the terminal values") if problem.horizon else None
    return _run(job, lambda: unsolved(problem, baseline, vectors, status), terminal)


def _solved(job: Job, method: str, terminal: Any) -> Result:
    if not job.problem.is_undiscounted:
        return _with_any_actions(job, method, terminal)
    check_can_end(model := job.problem.first)
    posed = job.problem
    if isinstance(model, POMDPData):
        job = replace(job, problem=without_traps(posed))
        with contextlib.suppress(NoDuration):
            return _as_posed(posed, _with_any_actions(job, method))
        job.reporter.about(posed)
    return _as_posed(posed, Bracketing(job, method, _with_any_actions).run())


def _as_posed(problem: Problem, solution: Result) -> Result:
    return replace(solution, problem=problem, fingerprint=problem.fingerprint, overrides=dict(problem.first.overrides))


def _evaluated(job: Job, terminal: Any) -> Result:
    if isinstance(job.problem.first, POMDPData):
        return _evaluated_pomdp(job, terminal)
    if job.problem.is_undiscounted:
        check_can_end(job.problem.first)
        solution = Bracketing(job, "auto", _evaluated_by).run()
        refuse_close_calls(job.problem, solution, agent_of(job.problem, job.policy), job.budget.setting_up())
        return solution
    return _run(job, job.auto, terminal)


def _evaluated_pomdp(job: Job, terminal: Any) -> Result:
    problem = job.problem
    epsilon = job.epsilon or DEFAULT_EPSILON
    baseline = as_baseline(job.problem, job.policy)
    own = own_bounds(job) if isinstance(job.policy, Result) and job.policy.parts else []
    if own and (problem.is_undiscounted or error_bound_of(problem, own[0]) <= epsilon):
        return result_of(problem, own[0], epsilon, job.budget.elapsed, [])
    if baseline is None and problem.is_undiscounted:
        raise ModelError("with discount 1, a POMDP's policy on partitions needs a horizon; or give the rule as text")
    if not (safe := without_traps(problem)).forbids:
        return _run(job, lambda: evaluation(job), terminal)
    if baseline is None:
        solution = _with_any_actions(job, "partition", terminal)
        solution.parts[0].evaluates = True
        return solution
    inverse = admissible(safe, baseline)
    inner = _restated(job, everything_allowed(safe))
    part = replace(_run(inner, lambda: evaluation(inner, partitions=False), terminal), evaluates=True)
    if own and error_bound_of(problem, own[0]) < part.error_bound:
        return result_of(problem, replace(own[0], status=part.status), part.epsilon, part.seconds, [])
    return _assembled(problem, inverse, part)


def _evaluated_by(job: Job, method: str) -> Result:
    half = replace(job, is_half=True)
    return replace(_run(half, getattr(half, method), None), evaluates=True)


def everything_allowed(problem: Problem) -> Problem:
    return Problem(problem.each(lambda model, _: filled(model)), problem.horizon)


def _with_any_actions(job: Job, method: str, terminal: Any = None) -> Result:
    problem = job.problem
    if not problem.forbids and getattr(problem.first, "rests", None) is None:
        return _augmented(job, method, terminal)
    graph = _graph(problem, method)
    supports = graph.supports()
    if method == "partition":
        inner = _restated(job, on_regions(problem, supports))
        part = _run(inner, inner.partition, terminal)
        return _assembled(problem, OverSupports(supports, True), part)
    inner = _restated(job, over_supports(problem, graph), supports.origins)
    part = _augmented(inner, method if graph.every else "search", terminal)
    return _assembled(problem, OverSupports(supports, graph.every), part)


def _graph(problem: Problem, method: str) -> SupportGraph:
    """With the supports of every belief, if the method has a use for them."""
    most = MOST_EXACT_STATES if method == "auto" else MOST_STATES
    if method != "search" and len(problem.first.start) <= most:
        with contextlib.suppress(TooManySupports):
            return SupportGraph(problem, every=True, most=most)
    if method in ("envelope", "partition"):
        raise ModelError(
            "at different beliefs this model allows too many different things for a bound at all of them; use the "
            "method 'search'"
        )
    return SupportGraph(problem)


def _assembled(problem: Problem, inverse: InverseData, part: Result) -> Result:
    return result_of(problem, inverse.invert([part]), part.epsilon, part.seconds, part.history)


def _restated(job: Job, problem: Problem, origins: Any = None) -> Job:
    """The job for a problem with the same values. If that has copies of the states, these are their origins."""
    job.reporter.about(problem)
    if origins is None or not problem.horizon:
        return replace(job, problem=problem)
    terminal = cost_vectors(job.problem.first, job.terminal, "the terminal values")
    return replace(job, problem=problem, terminal=sign_of(problem.first.sense) * terminal.take(origins, axis=1))


def _augmented(job: Job, method: str, terminal: Any) -> Result:
    if method == "partition" or not (copies := job.problem.augmented()):
        return _run(job, getattr(job, method), terminal)
    inner = _restated(job, *copies)
    return over_states(job.problem, _run(inner, getattr(inner, method), terminal), copies[1])


def carried_error(problem: Problem, terminal: Any) -> float:
    """What the error of a terminal solution adds to the bound at the last step."""
    return sum(terminal_error(terminal)) * discount_of(problem.models[-1]) * (1 + 1e-9)


def _run(job: Job, method: Callable[[], Incumbent], terminal: Any) -> Result:
    error = terminal_error(terminal)
    discounts = list(map(discount_of, job.problem.models))
    wanted = job.epsilon
    job.reporter.carried = error[0] * math.prod(discounts), error[1] * math.prod(discounts)
    if wanted is not None and (carried := carried_error(job.problem, terminal)) < wanted:
        job.epsilon = wanted - carried
    incumbent = job.budget.under(method)
    if incumbent.method == "search":
        job.epsilon = job.epsilon or DEFAULT_EPSILON
    if job.policy is None:
        settle_ties(job.problem, incumbent, job.epsilon)
    if incumbent.method != "search":
        job.reporter.exact(incumbent)
    incumbent.carry(error, discounts)
    return result_of(job.problem, incumbent, wanted or job.epsilon, job.budget.elapsed, job.reporter.history)
