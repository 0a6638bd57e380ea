"""For a solution that has parts: the problem that each must solve, once its recipe is found to fit the model."""

import numpy as np

from pldp.base.budget import Budget
from pldp.checker.claims import Refused
from pldp.checker.ending import check_least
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
from pldp.values.partitions.lookup import Lookup

_MISFIT = "it does not deal with the actions that the model forbids as it must"


def problems_of_parts(problem: Problem, solution: Result, budget: Budget) -> list[Problem]:
    """Raises Refused unless true bounds in the parts, on those problems, make the solution's bounds true."""
    recipe, parts = solution.recipe, solution.parts
    if not isinstance(problem.first, POMDPData) and not isinstance(recipe, Bracket):
        raise Refused(_MISFIT)
    if any(part.evaluates for part in parts) and not solution.evaluates:
        raise Refused("it holds the value of a given policy, but claims to bound the optimum")
    if isinstance(recipe, Bracket):
        return _halves(problem, recipe, parts, budget)
    if isinstance(recipe, OverSupports):
        return [_over_supports(problem, recipe, parts[0])]
    if not isinstance(policy := parts[0].stages[0].policy, Acting):
        raise Refused(_MISFIT)
    found = admissible(problem, policy.baseline)
    if not np.array_equal(found.faces, recipe.faces) or found.exactly != recipe.exactly:
        raise Refused(_MISFIT)
    return [everything_allowed(problem)]


def as_solved(problem: Problem, solution: Result) -> Problem:
    """For a POMDP's solution with parts: the problem from the start that was solved for, and without its traps."""
    if not solution.recipe or not isinstance(problem.first, POMDPData):
        return problem
    return without_traps(problem.from_start(solution.start))


def _over_supports(problem: Problem, recipe: OverSupports, part: Result) -> Problem:
    graph, first = SupportGraph(problem, every=recipe.every), part.stages[0]
    if not graph.supports().same(recipe.supports) or isinstance(first.policy, Acting):
        raise Refused(_MISFIT)
    if not recipe.every and first.floor is None:
        raise Refused("its scope does not fit what it holds")
    if not isinstance(first.function, Lookup):
        return over_supports(problem, graph)
    return on_regions(problem, recipe.supports)


def _halves(problem: Problem, recipe: Bracket, parts: tuple[Result, ...], budget: Budget) -> list[Problem]:
    model, fallbacks = problem.first, (recipe.high, recipe.low)
    is_pomdp = isinstance(model, POMDPData)
    if not problem.is_undiscounted or len(recipe.low) != (len(model.start) if is_pomdp else 1):
        raise Refused("it brackets a total with no discount, and does not fit this model")
    if any(isinstance(part.recipe, Bracket | Admissible) for part in parts):
        raise Refused("its halves are not solutions of ordinary models")
    if any(part.evaluates for part in parts) and (is_pomdp or not all(part.evaluates for part in parts)):
        raise Refused("its halves do not bound the same thing")
    if is_pomdp:
        check_least(model, recipe.low)
    for half, fallback in ((POLICY, recipe.high), (OPTIMIST, float(recipe.low[0]))):
        if not is_pomdp and recipe.proven[half] and not fallback_holds(model, half, parts[half], fallback, budget):
            raise Refused("its values pass what is charged for breaking off, so the process is not shown to end")
    if recipe.spread < np.inf and not (
        recipe.proven.all() and spread(model, parts[0], parts[1], budget) <= recipe.spread
    ):
        raise Refused("the bound is overstated: somewhere its two sides are further apart")
    return [half_problem(model, half, float(recipe.rates[half]), fallbacks[half]) for half in (POLICY, OPTIMIST)]
