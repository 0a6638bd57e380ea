"""The method "search" for a POMDP: heuristic search from the start belief."""

from pldp.base.errors import ModelError
from pldp.engines.search.run import Search
from pldp.engines.search.setting import Setting
from pldp.engines.search.starting import Seed
from pldp.models.problem import POMDPProblem, cost_vectors, discount_of, is_pomdp
from pldp.strategies.job import DEFAULT_EPSILON, Job, Refusal, Run

NO_SEARCH = Refusal("the method 'search' is for POMDPs and programs; a Contraction takes 'partition'")
_SECONDARY_EPSILON = 0.001
"""Where the search stands in for an exact solve, it goes on toward this if that is cheap."""


def belief_search(job: Job) -> Run | Refusal:
    if not is_pomdp(job.problem):
        return NO_SEARCH
    return run_search(job, job.problem)


def run_search(job: Job, problem: POMDPProblem, seed: Seed | None = None) -> Run:
    """Raises Stopped if a limit is reached while it is being set up."""
    if len(set(problem.discounts)) > 1:
        raise ModelError("the search needs the same discount at every step")
    model = problem.first
    terminal = cost_vectors(model, job.terminal, "the terminal values") if problem.horizon else None
    setting = Setting(problem.models, discount_of(model), terminal, job.epsilon or DEFAULT_EPSILON, job.budget, seed)
    return (yield from Search(setting, job.epsilon or _SECONDARY_EPSILON).run(job.reporter.add))
