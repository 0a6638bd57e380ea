"""How the solution of a job, on partitions or on boxes, is to read a user's state."""

from pldp.base.errors import located
from pldp.engines.partitions.operators import LookUpRule
from pldp.expressions.thresholds import thresholds_of
from pldp.given.policy_forms import has_own_tolerance, thresholds_of_policy
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import is_program
from pldp.models.program.data import ProgramData
from pldp.polyhedra.pieces import as_term
from pldp.strategies.job import Job


def look_up_rule(job: Job) -> LookUpRule:
    """A state near a threshold of the models, the terminal values or the policy is to count as on it."""
    problem = job.problem
    model = problem.models[-1]
    if isinstance(model, POMDPData):
        is_exact = model.regions is not None or (job.policy is not None and has_own_tolerance(job.policy))
        return LookUpRule(model.domain, is_exact)
    with located("the terminal values"):
        terminal = (
            model.function(job.terminal) if isinstance(model, ProgramData) else as_term(model.domain, job.terminal)
        )
    thresholds = [*thresholds_of([terminal], model.domain.integers)]
    if is_program(problem):
        for step in dict.fromkeys(problem.models):
            thresholds += step.thresholds
    if job.policy is not None:
        thresholds += thresholds_of_policy(problem, job.policy)
    return LookUpRule(job.problem.first.domain.with_thresholds(thresholds))
