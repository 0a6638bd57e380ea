"""The choice of how to evaluate a POMDP's given policy."""

import contextlib
import math
from dataclasses import replace

from pldp.base.arrays import Floats
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError
from pldp.engines.baselines import run as baselines
from pldp.given.policies import as_baseline
from pldp.given.terminals import is_a_function
from pldp.models.pomdp.data import LARGEST_SIMPLEX
from pldp.models.problem import cost_vectors
from pldp.solutions.result import Result, error_bound_of
from pldp.solutions.stage import Incumbent
from pldp.strategies.job import DEFAULT_EPSILON, Job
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


def evaluation(job: Job, *, partitions: bool = True) -> Incumbent:
    """A linear solve if the policy ignores the belief. Else `partitions` while they are cheap, and then the start."""
    problem = job.problem
    budget = job.budget
    epsilon = job.epsilon or DEFAULT_EPSILON
    if (baseline := as_baseline(problem, job.policy)) is None:
        return job.partition()
    if (terminal := terminal_vector(job)) is None and problem.horizon:
        if (
            not partitions
            or isinstance(baseline, ControllerPolicy)
            or len(baseline.links) > 1
            or len(problem.first.start) > LARGEST_SIMPLEX
        ):
            raise ModelError("to evaluate this policy, the terminal values must be a number or a single vector")
        return job.partition()
    if baselines.ignores_beliefs(problem, baseline) and baselines.fits_linear(problem, baseline, budget):
        return baselines.linear(problem, baseline, terminal, budget)
    own = own_bounds(job)
    if problem.is_undiscounted and own:
        return own[0]
    found = list(own)
    if partitions and not problem.is_undiscounted and _suits_partitions(job, baseline):
        part = budget.part(max(_FIRST_SHARE * budget.seconds, _FIRST_SECONDS))
        part.allowance = _FIRST_WORK
        with contextlib.suppress(Stopped):
            found.append(part.under(replace(job, budget=part).partition))
            if found[-1].status in ("converged", "precision") and not found[-1].close_call:
                return found[-1]
    if own and error_bound_of(problem, own[0]) <= epsilon:
        return own[0]

    def best() -> Incumbent:
        return min(found, key=lambda incumbent: error_bound_of(problem, incumbent))

    try:
        found.append(baselines.at_start(problem, baseline, terminal, epsilon, budget, job.reporter.exact))
        leader = best()
        if leader.method == "partition" and leader.status != "cell limit" and not leader.close_call:
            budget.check()
            found.append(job.partition())  # Beliefs that land on a threshold need exact boundaries.
        status = found[-1].status
    except Stopped as stop:
        if not found:
            raise
        status = budget.status(stop)
    best().status = status
    return best()


def terminal_vector(job: Job) -> Floats | None:
    if not job.problem.horizon or is_a_function(job.terminal):
        return None
    vectors = cost_vectors(job.problem.first, job.terminal, "the terminal values")
    return vectors[0] if len(vectors) == 1 else None


def own_bounds(job: Job) -> list[Incumbent]:
    """On the model that it solved, a solution's bounds hold its policy's value."""
    given = job.policy
    if not isinstance(given, Result) or given.imported or given.problem is None or given.has_terminal_values:
        return []
    same = given.horizon == job.problem.horizon and given.problem.models == job.problem.models
    if job.problem.horizon and ((terminal := terminal_vector(job)) is None or terminal.any()):
        return []
    if not same or given.has_other_start(job.problem):
        return []
    if given.inverse:
        return [given.inverse.invert(given.parts)]
    return [Incumbent(given.method, list(given.stages), given.previous, given.previous_offset, status=given.status)]


def _suits_partitions(job: Job, baseline: Baseline) -> bool:
    states = len(job.problem.first.start)
    horizon = job.problem.horizon
    if isinstance(baseline, VectorPolicy) and any(plans.outside == math.inf for plans in baseline.plans):
        return False
    if isinstance(baseline, ControllerPolicy):
        return False
    few = _FEW_FOR_A_RULE if isinstance(baseline, RulePolicy) else _FEW_FOR_VECTORS
    return len(baseline.links) == 1 and states <= (LARGEST_SIMPLEX if horizon and horizon <= _SHORT_HORIZON else few)
