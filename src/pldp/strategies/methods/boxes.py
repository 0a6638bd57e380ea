"""The method "search" for a program: bounds on boxes."""

from pldp.base.budget import Budget
from pldp.base.errors import located
from pldp.engines.boxes.run import BoxSearch
from pldp.engines.boxes.task import Task
from pldp.expressions.terms import scaled
from pldp.given.policy_forms import as_conditions
from pldp.models.problem import ProgramProblem, is_program, sign_of
from pldp.strategies.close_calls import with_close_calls
from pldp.strategies.job import DEFAULT_EPSILON, Job, Refusal, Run, reported
from pldp.strategies.methods.look_up_rule import look_up_rule
from pldp.strategies.methods.search import NO_SEARCH


def boxes(job: Job) -> Run | Refusal:
    if not is_program(job.problem):
        return NO_SEARCH
    return _run(job, job.problem)


def _run(job: Job, problem: ProgramProblem) -> Run:
    incumbent = yield from reported(problem, box_search_for(job, problem).run())
    return with_close_calls(job, incumbent)


def box_search_for(job: Job, problem: ProgramProblem) -> BoxSearch:
    def task() -> Task:
        model = problem.models[-1]
        policies = None if job.policy is None else as_conditions(problem, job.policy)
        with located("the terminal values"):
            terminal = model.function(job.terminal)
        costs = scaled(terminal, int(sign_of(model.sense)), len(model.variables))
        return Task(problem, look_up_rule(job).domain, costs, policies)

    return BoxSearch(Budget(threads=1).under(task), job.epsilon or DEFAULT_EPSILON, job.widest, job.budget)
