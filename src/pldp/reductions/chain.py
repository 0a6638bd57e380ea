"""For a solution that has parts: the problem that each must solve, once its inverse data is found to fit the model."""

import numpy as np

from pldp.base.budget import Budget
from pldp.checker.claims import InvalidCertificate
from pldp.checker.duration import check_least
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import Problem
from pldp.reductions.admissible import admissible
from pldp.reductions.brackets.halves import without_traps
from pldp.reductions.brackets.spreads import OPTIMIST, POLICY, fallback_holds, spread
from pldp.reductions.forbidden.inverse import Admissible, Bracket, OverSupports
from pldp.reductions.forbidden.models import on_regions, over_supports
from pldp.reductions.forbidden.supports import SupportGraph
from pldp.solutions.result import Result
from pldp.strategies.bracketing import half_problem
from pldp.strategies.walk import everything_allowed
from pldp.values.baselines.policies import Acting
from pldp.values.partitions.cell_tree import CellTree

_MISFIT = "it does not deal with the actions that the model forbids as it must"


def problems_of_parts(problem: Problem, solution: Result, budget: Budget) -> list[Problem]:
    """Raises Refused unless true bounds in the parts, on those problems, make the solution's bounds true."""
    inverse = solution.inverse
    parts = solution.parts
    if not isinstance(problem.first, POMDPData) and not isinstance(inverse, Bracket):
        raise InvalidCertificate(_MISFIT)
    if any(part.evaluates for part in parts) and not solution.evaluates:
        raise InvalidCertificate("it holds the value of a given policy, but claims to bound the optimum")
    if isinstance(inverse, Bracket):
        return _halves(problem, inverse, parts, budget)
    if isinstance(inverse, OverSupports):
        return [_over_supports(problem, inverse, parts[0])]
    if not isinstance(policy := parts[0].stages[0].policy, Acting):
        raise InvalidCertificate(_MISFIT)
    found = admissible(problem, policy.baseline)
    if not np.array_equal(found.faces, inverse.faces) or found.exactly != inverse.exactly:
        raise InvalidCertificate(_MISFIT)
    return [everything_allowed(problem)]


def as_solved(problem: Problem, solution: Result) -> Problem:
    """For a POMDP's solution with parts: the problem from the start that was solved for, and without its traps."""
    if not solution.inverse or not isinstance(problem.first, POMDPData):
        return problem
    return without_traps(problem.from_start(solution.start))


def _over_supports(problem: Problem, inverse: OverSupports, part: Result) -> Problem:
    graph = SupportGraph(problem, every=inverse.every)
    first = part.stages[0]
    if not graph.supports().same(inverse.supports) or isinstance(first.policy, Acting):
        raise InvalidCertificate(_MISFIT)
    if not inverse.every and first.lower_bound is None:
        raise InvalidCertificate("its scope does not fit what it holds")
    if not isinstance(first.function, CellTree):
        return over_supports(problem, graph)
    return on_regions(problem, inverse.supports)


def _halves(problem: Problem, inverse: Bracket, parts: tuple[Result, ...], budget: Budget) -> list[Problem]:
    model = problem.first
    fallbacks = (inverse.high, inverse.low)
    is_pomdp = isinstance(model, POMDPData)
    if not problem.is_undiscounted or len(inverse.low) != (len(model.start) if is_pomdp else 1):
        raise InvalidCertificate("it brackets a total with no discount, and does not fit this model")
    if any(isinstance(part.inverse, Bracket | Admissible) for part in parts):
        raise InvalidCertificate("its halves are not solutions of ordinary models")
    if any(part.evaluates for part in parts) and (is_pomdp or not all(part.evaluates for part in parts)):
        raise InvalidCertificate("its halves do not bound the same thing")
    if is_pomdp:
        check_least(model, inverse.low)
    for half, fallback in ((POLICY, inverse.high), (OPTIMIST, float(inverse.low[0]))):
        if not is_pomdp and inverse.proven[half] and not fallback_holds(model, half, parts[half], fallback, budget):
            raise InvalidCertificate(
                "its values pass what is charged for breaking off, so the process is not shown to end"
            )
    if inverse.spread < np.inf and not (
        inverse.proven.all() and spread(model, parts[0], parts[1], budget) <= inverse.spread
    ):
        raise InvalidCertificate("the bound is overstated: somewhere its two sides are further apart")
    return [half_problem(model, half, float(inverse.rates[half]), fallbacks[half]) for half in (POLICY, OPTIMIST)]
