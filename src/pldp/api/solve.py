"""`solve` and `evaluate`: checking the options, and running a job under its limits."""

import math
import warnings
from collections.abc import Callable
from typing import Any

from pldp.api.solution import Solution
from pldp.base.budget import Budget
from pldp.base.errors import ModelError, number, quoted, suggestion, whole
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import wrap
from pldp.given.policies import GivenGraph, check_covers, check_steps, checked_policy, horizon_of, problem_with
from pldp.given.terminals import as_terminal
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import Problem
from pldp.models.public import Model, Models
from pldp.polyhedra.public import Policy
from pldp.reductions.forbidden.inverse import Bracket
from pldp.solutions.result import Result
from pldp.solutions.stage import Progress
from pldp.strategies.job import DEFAULT_EPSILON, Job
from pldp.strategies.reporting import Reporter
from pldp.strategies.walk import carried_error, evaluated, solved

METHODS = ("auto", "envelope", "partition", "search")
_ROUNDING = "what floating point can certify for this model"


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

    Args:
        model: A `POMDP`, `Program` or `Contraction`, or a list with one model for each step.
        epsilon: The error to accept, in the units of the costs or rewards. By default 0.01. With a horizon the
            default is an exact solve if that is within reach.
        horizon: The number of decisions. By default a program's own, and otherwise they never end.
        k: The paper's number of policy steps for each improvement: 1, 2, ..., `math.inf` or "auto". It affects
            the speed, not the guarantee.
        method: "envelope", for POMDPs, and "partition" bound the error at every state, and "search", for large
            models, at the start. "auto" gives a bound at every state if that is within reach, and else at the start.
        time_limit: The most seconds to spend, not counting compiling and loading kernels.
        terminal: With a horizon, the value after the last step, by default a program's own or 0. Give a number, a
            `Solution` that continues from there, vectors over a POMDP's states, an expression or a function.
        threads: How many cores to use. By default all that are allowed, within a container's CPU quota.
        memory_limit: The megabytes that the solve may store, beside the model. It is lowered to half of the memory
            that is free, on the machine or in its container.
        progress: A function to call with a `Progress` from time to time.

    Returns:
        A `Solution`. After a limit, a lack of memory or Ctrl-C it is the best so far, and its bounds are still
        true. Its `converged` says whether epsilon was reached, and its `status` why the solve ended.

    Example:
        >>> pump = pldp.load(pldp.example("pump"))
        >>> solution = pldp.solve(pump, epsilon=0.001)
        >>> round(solution.value(), 1), solution.action("failing"), solution.converged
        (32.8, 'replace', True)
        >>> pldp.solve(pump, horizon=10).action("failing", step=9)  # Too late for a new pump to pay.
        'run'
    """
    if method not in METHODS:
        raise ModelError(f"unknown method {quoted(method)}{suggestion(method, METHODS)}")
    job = _job(Problem.of(model, horizon), epsilon, time_limit, terminal, threads, progress)
    job.k = policy_steps(k)
    job.budget.limit_memory(memory_limit)
    if method == "envelope" and not isinstance(job.problem.first, POMDPData):
        raise ModelError("the method 'envelope' is for POMDPs; a general program takes 'partition' or 'search'")
    if method == "search" and isinstance(job.problem.first, ContractionData):
        raise ModelError("the method 'search' is for POMDPs and programs; a Contraction takes 'partition'")
    if method == "partition" and isinstance(job.problem.first, POMDPData) and job.problem.is_undiscounted:
        raise ModelError("with discount 1, partitions need a horizon; the methods 'envelope' and 'search' do not")
    return _finished(job, solved(job, method, terminal), terminal, horizon is None and isinstance(model, Model))


def evaluate(
    model: Models,
    policy: Policy | str | Solution | GivenGraph | list[Any],
    epsilon: float | None = None,
    *,
    horizon: int | None = None,
    time_limit: float | None = None,
    terminal: Any = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    memory_limit: float = 2000,
) -> Solution:
    """Find the value of a given policy, with a proven error bound.

    The bound is at the start only, if one at every state is out of reach: see the result's `scope`. A POMDP's policy
    that ignores the belief, such as a schedule, a rule on the last observation or a `PolicyGraph`, is a linear solve.

    Args:
        model: A model, or a list with one for each step.
        policy: A rule as text, a `Policy`, a list with one of those for each step, a `PolicyGraph`, or a `Solution` of
            a model with the same states and actions. Text may use `step`, and for a POMDP `observed('name')`.
        epsilon: The error to accept. By default 0.01, or none with a horizon.
        horizon: The number of decisions. By default that of a `Solution` or a list, and otherwise they never end.
        time_limit, terminal, threads, progress, memory_limit: As for `solve`.

    Returns:
        A `Solution` whose `value`, `bounds` and `error_bound` are about that policy, not about the optimum.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> rule = "open_right if left > 0.9 else open_left if right > 0.9 else listen"
        >>> round(pldp.evaluate(tiger, rule).value(), 1), round(pldp.evaluate(tiger, "listen").value(), 1)
        (19.4, -20.0)
    """
    job = _job(problem_with(model, policy, horizon), epsilon, time_limit, terminal, threads, progress)
    job.budget.limit_memory(memory_limit)
    job.policy = checked_policy(job.problem, policy)
    check_steps(job.problem, job.policy)
    check_covers(job.problem, job.policy)
    own_horizon = horizon is None and isinstance(model, Model) and horizon_of(policy) is None
    return _finished(job, evaluated(job, terminal), terminal, own_horizon)


def policy_steps(k: float | str) -> float | None:
    """None for "auto"."""
    if k == "auto" or k == math.inf:
        return None if k == "auto" else math.inf
    try:
        return whole(k, "k", 1)
    except ModelError:
        raise ModelError(f"k must be 1, 2, ..., infinity or 'auto', not {quoted(k)}") from None


def _job(
    problem: Problem,
    epsilon: float | None,
    time_limit: float | None,
    terminal: Any,
    threads: int | None,
    progress: Callable[[Progress], None] | None,
) -> Job:
    if epsilon is not None and not number(epsilon, "epsilon") > 0:
        raise ModelError(f"epsilon must be above 0, not {epsilon:g}")
    budget = Budget.of(time_limit, threads)
    if terminal is None and problem.first.terminal is not None and not problem.horizon:
        warnings.warn("the program's terminal values are not used, since there is no horizon", stacklevel=3)
    epsilon = float(epsilon) if epsilon is not None else None if problem.horizon else DEFAULT_EPSILON
    return Job(problem, epsilon, None, as_terminal(problem, terminal), budget, Reporter(problem, budget, progress))


def _finished(job: Job, solution: Result, terminal: Any, own_horizon: bool) -> Solution:
    if job.problem.horizon:
        solution.has_own_horizon = own_horizon
        solution.own_terminal = job.problem.models[-1].terminal_fingerprint if terminal is None else None
    if solution.status == "precision" and solution.close_call:
        warnings.warn(
            f"the process comes to {solution.close_call}, where only rounding decides the policy's action; the bounds "
            f"cover both sides, and are {rounded_up(solution.error_bound, 3)} apart",
            stacklevel=3,
        )
    elif solution.status == "precision":
        asked = "an exact solve" if solution.epsilon is None else f"epsilon {solution.epsilon:g}"
        cause = _ROUNDING
        if isinstance(solution.inverse, Bracket):
            cause = "what can be proven here, as when a policy can go on for ever at no cost"
        elif carried_error(job.problem, terminal) >= (solution.epsilon or math.inf):
            cause = "the terminal solution's own error"
        reached = f"the error bound reached is {rounded_up(solution.error_bound, 3)}"
        warnings.warn(f"{asked} is below {cause}; {reached}", stacklevel=3)
    return wrap(Solution, solution)
