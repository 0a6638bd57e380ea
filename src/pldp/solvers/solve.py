"""`solve` and `evaluate`: checking the options, and running a job under its limits."""

import math
import warnings
from collections.abc import Callable
from typing import Any

from pldp.base.budget import Budget
from pldp.base.errors import ModelError, number, quoted, suggestion, whole
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import wrap
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import Problem
from pldp.models.public import Models
from pldp.polyhedra.public import Policy
from pldp.solutions.public import Solution
from pldp.solutions.result import Result, result_of
from pldp.solutions.stage import Outcome, Progress
from pldp.solvers.arguments import as_policies, as_terminal
from pldp.solvers.methods import DEFAULT_EPSILON, Job
from pldp.solvers.reporting import Reporter

METHODS = ("auto", "envelope", "partition", "search")


def solve(
    model: Models,
    epsilon: float | None = None,
    *,
    horizon: int | None = None,
    k: float | str = "auto",
    method: str = "auto",
    time_limit: float | None = None,
    terminal: Any = None,
    threads: int | None = None,
    memory_limit: float = 2000,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Find a policy and its value, with a proven error bound.

    `model` may be a list with one model for each step. `epsilon` is the bound to reach: by default 0.01,
    or with a horizon, rounding. `k` is the paper's number of policy steps for each improvement. `terminal`
    gives the values after the last step, or is a Solution that continues from there.
    `memory_limit`, in MB, applies to what the solve stores beside the model.
    A limit or Ctrl-C returns the best solution so far, whose bounds are still true.
    """
    if method not in METHODS:
        raise ModelError(f"unknown method {quoted(method)}{suggestion(method, METHODS)}")
    job = _job(model, epsilon, horizon, time_limit, terminal, threads, progress)
    job.k, job.budget.memory = policy_steps(k), 1e6 * number(memory_limit, "the memory limit", 0)
    if not isinstance(job.problem.first, POMDPData):
        if method not in ("auto", "partition"):
            raise ModelError(f"the method '{method}' is for POMDPs; a general program takes 'partition'")
        method = "partition"
    return wrap(Solution, _run(job, getattr(job, method)))


def evaluate(
    model: Models,
    policy: Policy | str | Solution,
    epsilon: float | None = None,
    *,
    horizon: int | None = None,
    time_limit: float | None = None,
    terminal: Any = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    memory_limit: float = 2000,
) -> Solution:
    """The value of a piecewise constant policy, such as the rule "replace if worn > 0.3 else run".

    In the result, `bounds` and `error_bound` are about that policy's value, not about the optimum.
    """
    if isinstance(policy, Solution) and horizon is None:
        horizon = policy.horizon
    job = _job(model, epsilon, horizon, time_limit, terminal, threads, progress)
    job.budget.memory = 1e6 * number(memory_limit, "the memory limit", 0)
    policies = as_policies(job.problem, policy)
    solution = _run(job, lambda: job.partition(policies))
    solution.evaluates = True
    return wrap(Solution, solution)


def policy_steps(k: float | str) -> float | None:
    """None for "auto"."""
    if k == "auto" or k == math.inf:
        return None if k == "auto" else math.inf
    try:
        return whole(k, "k", 1)
    except ModelError:
        raise ModelError(f"k must be 1, 2, ..., infinity or 'auto', not {quoted(k)}") from None


def _job(
    model: Models,
    epsilon: float | None,
    horizon: int | None,
    time_limit: float | None,
    terminal: Any,
    threads: int | None,
    progress: Callable[[Progress], None] | None,
) -> Job:
    problem = Problem.of(model, horizon)
    if epsilon is not None and not number(epsilon, "epsilon") > 0:
        raise ModelError(f"epsilon must be above 0, not {epsilon:g}")
    budget = Budget.of(time_limit, threads)
    epsilon = float(epsilon) if epsilon is not None else None if problem.horizon else DEFAULT_EPSILON
    return Job(problem, epsilon, None, as_terminal(problem, terminal), budget, Reporter(problem, budget, progress))


def _run(job: Job, method: Callable[[], Outcome]) -> Result:
    outcome = job.budget.supervise(method, job.reporter.tick)
    if outcome.method != "search":
        job.reporter.exact(outcome)
    job.reporter.tick()
    solution = result_of(job.problem, outcome, job.epsilon, job.budget.elapsed, job.reporter.history)
    if job.budget.interrupted and not solution.converged:
        solution.status = "interrupted"
    if solution.status == "precision":
        wanted = "an exact solve" if job.epsilon is None else f"epsilon {job.epsilon:g}"
        reached = f"the error bound reached is {rounded_up(solution.error_bound, 3)}"
        warnings.warn(f"{wanted} is below what floating point can certify for this model; {reached}", stacklevel=3)
    return solution
