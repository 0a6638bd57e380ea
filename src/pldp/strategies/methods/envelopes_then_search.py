"""The method "auto" for a POMDP: envelopes for as long as their progress justifies their work, and then the search."""

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError
from pldp.engines.envelopes.operators import fits_envelopes
from pldp.models.problem import POMDPProblem, is_pomdp
from pldp.solutions.incumbent import error_bound_of
from pldp.strategies.job import DEFAULT_EPSILON, LIMITS, Job, Refusal, Run
from pldp.strategies.methods.envelopes import EXACT_SHARE, EnvelopeSolver
from pldp.strategies.methods.search import run_search

_EXACT_SECONDS = 0.25
"""Whatever their share of a time limit, envelopes get the seconds that small models need."""
_MOST_EXACT_STATES = 500
"""A model with more states goes straight to the search."""
_SHORT_HORIZON = 2
"""It does not if the horizon is so short that vectors stay few."""


def envelopes_then_search(job: Job) -> Run | Refusal:
    if not is_pomdp(job.problem):
        return Refusal("envelopes are for POMDPs")
    return _run(job, job.problem)


def _run(job: Job, problem: POMDPProblem) -> Run:
    solver = EnvelopeSolver(job, problem)
    if len(set(problem.discounts)) > 1:
        return (yield from solver.unlimited())
    if not _suits_envelopes(problem, solver):
        return (yield from run_search(job, problem))
    exact = yield from solver.rationed(job.budget.part(max(EXACT_SHARE * job.budget.seconds, _EXACT_SECONDS)))
    if exact.status not in LIMITS:
        return exact
    bound = error_bound_of(problem, exact)
    if job.epsilon is None and bound <= DEFAULT_EPSILON:  # The search would aim at no more than this.
        exact.epsilon = DEFAULT_EPSILON
        return exact
    try:
        found = yield from run_search(job, problem, solver.seed)
    except Stopped as stop:  # It was still setting up.
        exact.status = stop.reason
        return exact
    if found.status == "converged" or error_bound_of(problem, found) < bound:
        return found
    exact.status = found.status
    return exact


def _suits_envelopes(problem: POMDPProblem, solver: EnvelopeSolver) -> bool:
    is_short = problem.horizon is not None and problem.horizon <= _SHORT_HORIZON
    if len(problem.first.start) > _MOST_EXACT_STATES and not is_short:
        return False
    if not all(problem.each(lambda model, _: fits_envelopes(model))):
        return False
    try:
        _ = solver.duration
    except ModelError:  # The states that cannot be bounded may be out of the start's reach.
        return False
    return True
