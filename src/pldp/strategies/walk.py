"""A solve from end to end: reduce the problem along the chain, pick an engine, run it, and invert."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from pldp.base.errors import ModelError
from pldp.base.turns import Turns
from pldp.models.problem import is_pomdp
from pldp.reductions.brackets.reduction import Brackets
from pldp.reductions.chain import CHAIN
from pldp.reductions.protocol import ExactReduction, Reduction
from pldp.solutions.incumbent import error_bound_of, result_of, standing_of
from pldp.solutions.result import Result
from pldp.strategies.bracketing import bracketed
from pldp.strategies.job import DEFAULT_EPSILON, Job, Run
from pldp.strategies.own_bounds import own_bounds
from pldp.strategies.registry import engine_as_posed, run_for
from pldp.strategies.ties import settle_ties

Onward = Callable[[Job], Result]
"""Solves a job by the rest of the chain."""
_SEARCHES: dict[type[Reduction], Callable[[Job, Onward], Result]] = {Brackets: bracketed}
"""For each reduction that is not exact, the search for its parameters."""


def solved(job: Job, chain: Sequence[Reduction] = CHAIN) -> Result:
    if engine := engine_as_posed(job):
        return solved_by(engine, job)
    for place, reduction in enumerate(chain):
        if reduction.applies(job):
            onward = functools.partial(solved, chain=chain[place + 1 :])
            if not isinstance(reduction, ExactReduction):
                return _SEARCHES[type(reduction)](job, onward)
            reduced, invert = reduction.apply(job)
            return invert(onward(reduced))
    return solved_by(run_for, job)


def solved_by(engine: Callable[[Job], Run], job: Job) -> Result:
    """Run an engine to its end. The error of the terminal values is taken off epsilon first, and added to the
    bounds."""
    problem = job.problem
    below, above = (side * math.prod(problem.discounts) for side in job.terminal_error)
    job.reporter.carried = below, above
    aim = job.epsilon
    if aim is not None and job.carried_error < aim:
        aim -= job.carried_error
    turns = Turns(engine(replace(job, epsilon=aim)), job.budget)
    for standing in turns:
        job.reporter.add(standing)
    incumbent = turns.result
    aim = aim or incumbent.epsilon or (DEFAULT_EPSILON if incumbent.method == "search" else None)
    if not job.evaluates:
        settle_ties(problem, incumbent, aim)
    if incumbent.method != "search":
        job.reporter.add(standing_of(problem, incumbent))
    incumbent.carry(job.terminal_error, problem.discounts)
    solution = result_of(problem, incumbent, job.epsilon or aim, job.budget.elapsed, job.reporter.history)
    solution.evaluates = job.evaluates
    return solution


def evaluated(job: Job) -> Result:
    """The same walk for a given policy. If that is a solution with parts, its own bounds may be better."""
    problem = job.problem
    epsilon = job.epsilon or DEFAULT_EPSILON
    own = own_bounds(job) if is_pomdp(problem) and isinstance(job.policy, Result) and job.policy.parts else None
    if own and (problem.is_undiscounted or error_bound_of(problem, own) <= epsilon):
        return result_of(problem, own, epsilon, job.budget.elapsed, [])
    if is_pomdp(problem) and problem.is_undiscounted and job.baseline is None and not engine_as_posed(job):
        raise ModelError("with discount 1, a POMDP's policy on partitions needs a horizon; or give the rule as text")
    solution = solved(job)
    if own and job.baseline and error_bound_of(problem, own) < (part := (*solution.parts, solution)[0]).error_bound:
        return result_of(problem, replace(own, status=part.status), part.epsilon, part.seconds, [])
    return solution
