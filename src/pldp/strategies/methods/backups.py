"""The choice of an iteration by the criterion, for the engines that provide `Operators`."""

from collections.abc import Sequence

from pldp.base.budget import Budget
from pldp.engines.backups.average import solve_average
from pldp.engines.backups.horizon import solve_horizon
from pldp.engines.backups.iteration import solve_discounted
from pldp.engines.backups.operators import F, Operators
from pldp.solutions.incumbent import Improving
from pldp.strategies.job import DEFAULT_EPSILON, Job


def backups(job: Job, steps: Sequence[Operators[F]], budget: Budget, method: str) -> Improving:
    """`steps` has the operators of each step."""
    if job.problem.horizon:
        return solve_horizon(steps, job.terminal, job.epsilon, method)
    if job.problem.average:
        return solve_average(steps[0], job.epsilon or DEFAULT_EPSILON, budget, method)
    return solve_discounted(steps[0], job.epsilon or DEFAULT_EPSILON, job.k, budget, method)
