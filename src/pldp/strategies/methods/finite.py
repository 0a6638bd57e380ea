"""The method "finite": a table of all the states, for an MDP or a program of integers."""

import numpy as np

from pldp.base.budget import Budget
from pldp.engines.finite.run import solve_finite
from pldp.engines.finite.task import Task
from pldp.given.policies import remembers
from pldp.given.table_policies import policy_tables
from pldp.given.terminals import is_a_function
from pldp.models.ends import check_can_end
from pldp.models.finite.chains import TablePolicy
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.finite.terminals import terminal_costs
from pldp.models.problem import finite_of, is_pomdp
from pldp.strategies.job import DEFAULT_EPSILON, Job, Refusal, Run
from pldp.values.tables.state_table import StateTable


def finite(job: Job) -> Run | Refusal:
    """It takes a program of integers for the method "search" too, under that name."""
    problem = job.problem
    if not problem.is_finite or (is_pomdp(problem) and (job.method == "search" or is_a_function(job.terminal))):
        return Refusal(
            "the method 'finite' is for an MDP, a program of integers, or a POMDP whose observations reveal its state"
        )
    if job.policy is not None and remembers(problem, job.policy):
        return Refusal("the method 'finite' takes no policy that remembers what was observed")
    return _run(job)


def _run(job: Job) -> Run:
    if job.problem.is_undiscounted and job.policy is None:
        Budget(threads=1).under(lambda: check_can_end(job.problem.first))
    task = Budget(threads=1).under(lambda: _task(job))
    return (yield from solve_finite(task, "search" if job.method == "search" else "finite"))


def _task(job: Job) -> Task:
    problem = job.problem
    terminal = None
    if problem.horizon:
        lower, upper = terminal_costs(problem.models[-1], job.terminal)
        nothing = TablePolicy(np.full(len(upper), NO_ACTION, np.int32))
        terminal = StateTable(finite_of(problem.first).lattice, lower, upper, nothing)
    policies = None if job.policy is None else policy_tables(problem, job.policy)
    return Task(problem, job.epsilon or DEFAULT_EPSILON, job.k, terminal, policies)
