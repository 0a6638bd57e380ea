"""`solve` and `evaluate`: checking the options, and running a job under its limits."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pldp.api.solution import Solution
from pldp.base.budget import Budget
from pldp.base.errors import ModelError, number, quoted, whole
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import wrap
from pldp.given.policies import GivenGraph, check_covers, check_steps, checked_policy, horizon_of, problem_with
from pldp.given.policy_forms import as_baseline
from pldp.given.terminals import as_terminal, is_a_function, terminal_error
from pldp.models.problem import AnyProblem, Problem, is_pomdp
from pldp.models.public import Model, Models
from pldp.polyhedra.public import Policy
from pldp.reductions.brackets.inverse import Bracket
from pldp.solutions.progress import Progress
from pldp.solutions.result import Result
from pldp.strategies.job import DEFAULT_EPSILON, Job
from pldp.strategies.limits import within_limits
from pldp.strategies.registry import check_method, engine_as_posed
from pldp.strategies.reporting import Reporter
from pldp.strategies.walk import evaluated, solved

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
    average: bool | None = None,
) -> Solution:
    """Find a policy and its value, with a proven error bound.

    Args:
        model: An `MDP`, `POMDP`, `Program` or `Contraction`, or a list with one model for each step.
        epsilon: The error to accept, in the units of the costs or rewards. By default 0.01. With a horizon the
            default is an exact solve if that is within reach.
        horizon: The number of decisions. By default a program's own, and otherwise they never end.
        k: The paper's number of policy steps for each improvement: 1, 2, ..., `math.inf` or "auto". It affects
            the speed, not the guarantee.
        method: "envelope", for POMDPs, and "partition" bound the error at every state, and "search", for large
            models, at the start. "finite" lists every state of a model that has finitely many in plain view. "auto"
            gives a bound at every state if that is within reach, and else at the start.
        time_limit: The most seconds to spend, not counting compiling and loading kernels.
        terminal: With a horizon, the value after the last step, by default a program's own or 0. Give a number, a
            `Solution` that continues from there, vectors over a POMDP's states, an expression or a function.
        threads: How many cores to use. By default all that are allowed, within a container's CPU quota.
        memory_limit: The megabytes that the solve may store, beside the model. It is lowered to half of the memory
            that is free, on the machine or in its container.
        progress: A function to call with a `Progress` from time to time.
        average: Whether to find the best amount for each period in the long run, in place of a total. The values and
            epsilon are then such amounts, and the model's discount is not used. By default, as a program says.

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
    job = _job(Problem.of(model, horizon, average), epsilon, time_limit, terminal, threads, memory_limit, progress)
    job = replace(job, method=method, k=policy_steps(k))
    check_method(job)
    if is_pomdp(job.problem) and is_a_function(job.terminal):
        if method not in ("auto", "partition"):
            raise ModelError(
                f"the method {quoted(method)} needs terminal values that are a number, vectors or a solution with "
                "vectors; an expression, a function or a solution on partitions needs the method 'partition'"
            )
        job = replace(job, method="partition")
    solution = within_limits(job, solved)
    return _finished(
        job, solution, own_terminal=terminal is None, own_horizon=horizon is None and isinstance(model, Model)
    )


def evaluate(
    model: Models,
    policy: Policy | str | Solution | GivenGraph | Mapping[Any, Any] | list[Any],
    epsilon: float | None = None,
    *,
    horizon: int | None = None,
    time_limit: float | None = None,
    terminal: Any = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    memory_limit: float = 2000,
    average: bool | None = None,
) -> Solution:
    """Find the value of a given policy, with a proven error bound.

    The bound is at the start only, if one at every state is out of reach: see the result's `scope`. A POMDP's policy
    that ignores the belief, such as a schedule, a rule on the last observation or a `PolicyGraph`, is a linear solve.

    Args:
        model: A model, or a list with one for each step.
        policy: A rule as text, a `Policy`, a list with one of those for each step, a `PolicyGraph`, or a `Solution` of
            a model with the same states and actions. Text may use `step`, and for a POMDP `observed('name')`. For an
            `MDP` or a program of integers, a rule may also be a function of the state, `{state: action}`, or
            `{state: {action: probability}}`.
        epsilon: The error to accept. By default 0.01, or none with a horizon.
        horizon: The number of decisions. By default that of a `Solution` or a list, and otherwise they never end.
        time_limit, terminal, threads, progress, memory_limit: As for `solve`.
        average: As for `solve`. By default it is also set if the policy is the `Solution` of an average.

    Returns:
        A `Solution` whose `value`, `bounds` and `error_bound` are about that policy, not about the optimum.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> rule = "open_right if left > 0.9 else open_left if right > 0.9 else listen"
        >>> round(pldp.evaluate(tiger, rule).value(), 1), round(pldp.evaluate(tiger, "listen").value(), 1)
        (19.4, -20.0)
    """
    problem = problem_with(model, policy, horizon, average)
    job = _job(problem, epsilon, time_limit, terminal, threads, memory_limit, progress)
    given = checked_policy(problem, policy, functions=problem.is_finite)
    check_steps(problem, given)
    check_covers(problem, given)
    job = replace(job, policy=given, evaluates=True)
    if is_pomdp(problem) and not engine_as_posed(job):
        checked_policy(problem, policy)  # It refuses a function, which only a finite model's table can hold.
        baseline = None if problem.average else as_baseline(problem, given)
        job = replace(job, baseline=baseline, method="auto" if baseline else "partition")
    if problem.average:
        check_method(job)
    solution = replace(within_limits(job, evaluated), evaluates=True)
    own_horizon = horizon is None and isinstance(model, Model) and horizon_of(policy) is None
    return _finished(job, solution, own_terminal=terminal is None, own_horizon=own_horizon)


def policy_steps(k: float | str) -> float | None:
    """None for "auto"."""
    if k == "auto" or k == math.inf:
        return None if k == "auto" else math.inf
    try:
        return whole(k, "k", 1)
    except ModelError:
        raise ModelError(f"k must be 1, 2, ..., infinity or 'auto', not {quoted(k)}") from None


def _job(
    problem: AnyProblem,
    epsilon: float | None,
    time_limit: float | None,
    terminal: object,
    threads: int | None,
    memory_limit: float,
    progress: Callable[[Progress], None] | None,
) -> Job:
    if epsilon is not None and not number(epsilon, "epsilon") > 0:
        raise ModelError(f"epsilon must be above 0, not {epsilon:g}")
    budget = Budget.of(time_limit, threads)
    if terminal is None and problem.first.terminal is not None and not problem.horizon:
        warnings.warn("the program's terminal values are not used, since there is no horizon", stacklevel=3)
    if epsilon is None and not problem.horizon:
        epsilon = DEFAULT_EPSILON
    budget.limit_memory(memory_limit)
    return Job(
        problem=problem,
        method="auto",
        terminal=as_terminal(problem, terminal),
        terminal_error=terminal_error(problem, terminal),
        epsilon=None if epsilon is None else float(epsilon),
        budget=budget,
        reporter=Reporter(problem.first.sense, budget, progress),
    )


def _finished(job: Job, solution: Result, *, own_terminal: bool, own_horizon: bool) -> Solution:
    """The flags say whether the terminal values and the horizon were left to the model."""
    if job.problem.horizon:
        solution.has_own_horizon = own_horizon
        solution.own_terminal = job.problem.models[-1].terminal_fingerprint if own_terminal else None
    if solution.status == "precision" and solution.close_call:
        warnings.warn(
            f"the process comes to {solution.close_call}, where only rounding decides the policy's action; the bounds "
            f"cover both sides, and are {rounded_up(solution.error_bound, 3)} apart",
            stacklevel=3,
        )
    elif solution.status == "precision":
        asked = "an exact solve" if solution.epsilon is None else f"epsilon {solution.epsilon:g}"
        cause = _ROUNDING
        if solution.obstacle:
            cause = solution.obstacle
        elif isinstance(solution.inverse, Bracket):
            cause = "what can be proven here, as when a policy can go on for ever at no cost"
        elif job.carried_error >= (solution.epsilon or math.inf):
            cause = "the terminal solution's own error"
        reached = f"the error bound reached is {rounded_up(solution.error_bound, 3)}"
        warnings.warn(f"{asked} is below {cause}; {reached}", stacklevel=3)
    return wrap(Solution, solution)
