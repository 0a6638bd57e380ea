"""The choice of how to evaluate a POMDP's given policy."""

import contextlib
import math
from dataclasses import replace

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError
from pldp.engines.baselines.run import at_start, fits_linear, linear
from pldp.models.pomdp.data import LARGEST_SIMPLEX
from pldp.models.problem import POMDPProblem, is_pomdp
from pldp.solutions.incumbent import Incumbent, error_bound_of
from pldp.strategies.job import DEFAULT_EPSILON, Job, Refusal, Run, reported
from pldp.strategies.methods.partitions import run_partitions
from pldp.strategies.own_bounds import own_bounds, terminal_vector
from pldp.values.baselines.policies import Baseline, ControllerPolicy, RulePolicy, VectorPolicy

_FEW_FOR_A_RULE = 8
"""Partitions are tried for a rule on so few states."""
_FEW_FOR_VECTORS = 4
"""The same for a solution's vectors."""
_SHORT_HORIZON = 2
"""With so few steps, they are tried at any size that they take."""
_FIRST_WORK = 2e9
"""What they may spend before the start is tried."""
_FIRST_SHARE = 0.3
"""Their share of a time limit."""
_FIRST_SECONDS = 0.25
"""The least that it comes to."""


def baseline_evaluation(job: Job) -> Run | Refusal:
    """The method "auto" tries partitions too. "search" does not."""
    if job.baseline is None or not is_pomdp(job.problem):
        return Refusal("no policy of a POMDP is given")
    return _run(job, job.problem, job.baseline)


def _run(job: Job, problem: POMDPProblem, baseline: Baseline) -> Run:
    """A linear solve if the policy ignores the belief. Else partitions while they are cheap, and then the start."""
    terminal = terminal_vector(job)
    if terminal is None and problem.horizon:
        has_memory = isinstance(baseline, ControllerPolicy) or len(baseline.links) > 1
        if job.method != "auto" or has_memory or len(problem.first.start) > LARGEST_SIMPLEX:
            raise ModelError("to evaluate this policy, the terminal values must be a number or a single vector")
        return (yield from run_partitions(job))
    if baseline.ignores_beliefs(len(problem.models)) and fits_linear(problem, baseline, job.budget):
        return linear(problem, baseline, terminal, job.budget)
    own = own_bounds(job)
    if own and problem.is_undiscounted:
        return own
    found = [own] if own else []
    if job.method == "auto" and not problem.is_undiscounted and _suits_partitions(problem, baseline):
        part = job.budget.part(max(_FIRST_SHARE * job.budget.seconds, _FIRST_SECONDS))
        part.allowance = _FIRST_WORK
        with contextlib.suppress(Stopped):
            found.append((yield from run_partitions(replace(job, budget=part))))
            if found[-1].status in ("converged", "precision") and not found[-1].close_call:
                return found[-1]
    if own and error_bound_of(problem, own) <= (job.epsilon or DEFAULT_EPSILON):
        return own
    return (yield from _from_the_start(job, problem, baseline, found))


def _from_the_start(job: Job, problem: POMDPProblem, baseline: Baseline, found: list[Incumbent]) -> Run:
    """Returns the best of its own result and those `found` before."""

    def best() -> Incumbent:
        return min(found, key=lambda incumbent: error_bound_of(problem, incumbent))

    try:
        run = at_start(problem, baseline, terminal_vector(job), job.epsilon or DEFAULT_EPSILON, job.budget)
        found.append((yield from reported(problem, run)))
        leader = best()
        if leader.method == "partition" and leader.status != "cell limit" and not leader.close_call:
            job.budget.check()
            found.append((yield from run_partitions(job)))  # Beliefs that land on a threshold need exact boundaries.
        status = found[-1].status
    except Stopped as stop:
        if not found:
            raise
        status = job.budget.status(stop)
    best().status = status
    return best()


def _suits_partitions(problem: POMDPProblem, baseline: Baseline) -> bool:
    states = len(problem.first.start)
    horizon = problem.horizon
    if isinstance(baseline, VectorPolicy) and any(plans.outside == math.inf for plans in baseline.plans):
        return False
    if isinstance(baseline, ControllerPolicy):
        return False
    few = _FEW_FOR_A_RULE if isinstance(baseline, RulePolicy) else _FEW_FOR_VECTORS
    return len(baseline.links) == 1 and states <= (LARGEST_SIMPLEX if horizon and horizon <= _SHORT_HORIZON else few)
