"""The method "partition": the paper's own, for every kind of model."""

import functools

from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.engines.partitions.operators import PartitionOperators
from pldp.given.policy_forms import as_policies
from pldp.models.problem import is_pomdp, is_program
from pldp.solutions.incumbent import Improving, standing_of
from pldp.strategies.close_calls import with_close_calls
from pldp.strategies.job import Job, Refusal, Run, reported
from pldp.strategies.methods.backups import backups
from pldp.strategies.methods.boxes import box_search_for
from pldp.strategies.methods.look_up_rule import look_up_rule


def partitions(job: Job) -> Run | Refusal:
    if is_pomdp(job.problem) and job.problem.is_undiscounted:
        return Refusal("with discount 1, partitions need a horizon; the methods 'envelope' and 'search' do not")
    return run_partitions(job)


def run_partitions(job: Job) -> Run:
    try:
        incumbent = yield from reported(job.problem, partition_backups(job, job.budget), job.budget)
    except Stopped as stop:
        if stop.reason == "cell limit":
            hint = "; the method 'search' needs no cells" if is_program(job.problem) and not job.problem.average else ""
            raise ModelError(f"even one period's cost has more cells than the limit{hint}") from None
        if not is_program(job.problem) or job.problem.average:
            raise
        search = box_search_for(job, job.problem)  # It has a bound at once.
        for first in search.first_bounds():
            yield standing_of(job.problem, first)
        incumbent = search.best.incumbent
        incumbent.status = stop.reason
    return with_close_calls(job, incumbent)


def partition_backups(job: Job, budget: Budget) -> Improving:
    """Raises Stopped if not even one period's cost could be worked out."""
    setting_up = budget.setting_up()
    steps = setting_up.under(lambda: _operators(job))
    budget.add_work(setting_up.work)
    return (yield from backups(job, steps, budget, "partition"))


def _operators(job: Job) -> list[PartitionOperators]:
    """Steps with the same model and the same policy share theirs."""
    problem = job.problem
    if job.policy is None:
        return problem.each(functools.partial(PartitionOperators, reading=look_up_rule(job)))
    steps = list(zip(problem.models, as_policies(problem, job.policy), strict=True))
    reading = look_up_rule(job)
    known: dict[tuple[int, int], PartitionOperators] = {}
    for model, policy in steps:
        if (key := (id(model), id(policy))) not in known:
            known[key] = PartitionOperators(model, problem.discount_of(model), policy=policy, reading=reading)
    return [known[id(model), id(policy)] for model, policy in steps]
