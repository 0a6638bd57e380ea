"""An average on a model that is not finite: which of those envelopes and partitions take."""

from pldp.engines.envelopes.operators import fits_envelopes
from pldp.given.policies import remembers
from pldp.models.problem import is_pomdp
from pldp.strategies.job import Job, Refusal, Run
from pldp.strategies.methods.envelopes import envelopes
from pldp.strategies.methods.partitions import run_partitions

_FORBIDS = Refusal(
    "an average takes no POMDP with actions that are not allowed, unless its state is seen or revealed and the method "
    "is 'auto': give them a penalty instead"
)
_TOO_LARGE = Refusal("an average needs envelopes, and this model is too large for them: give a discount near 1 instead")


def average_on_envelopes(job: Job) -> Run | Refusal:
    if job.problem.forbids:
        return _FORBIDS
    if is_pomdp(job.problem):
        if job.policy is not None:
            return Refusal("a given policy needs partitions")
        if not (job.problem.first.move_observations or fits_envelopes(job.problem.first)):
            return _TOO_LARGE
    return envelopes(job)


def average_on_partitions(job: Job) -> Run | Refusal:
    problem = job.problem
    if problem.forbids:
        return _FORBIDS
    if is_pomdp(problem) and job.method == "auto" and job.policy is None:
        return _TOO_LARGE
    if job.policy is not None and remembers(problem, job.policy):
        return Refusal("the average of a policy that remembers what was observed cannot be bounded; simulate it")
    if not is_pomdp(problem) and problem.first.domain.integers:
        return Refusal(
            "an average needs partitions, which take no integer variables, or the method 'auto' and a program whose "
            "variables are all integers"
        )
    return run_partitions(job)
