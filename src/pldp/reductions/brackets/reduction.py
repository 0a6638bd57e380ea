"""Brackets as a link of the chain. `strategies/bracketing.py` searches for their rates and fallbacks."""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import floats
from pldp.base.budget import Budget
from pldp.base.kinds import as_kind
from pldp.checker.claims import InvalidCertificate
from pldp.checker.duration import check_least
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyProblem, is_pomdp
from pldp.models.program.data import ProgramData
from pldp.reductions.admissible import Admissible
from pldp.reductions.brackets.halves import Half, half_problem
from pldp.reductions.brackets.inverse import Bracket
from pldp.reductions.brackets.spreads import fallback_holds, spread
from pldp.reductions.protocol import Checked, MixtureProver, Reduction, Request
from pldp.solutions.result import Result


class Brackets(Reduction):
    def applies(self, request: Request) -> bool:
        """A POMDP's given policy is bounded by its own duration instead."""
        return request.problem.is_undiscounted and not (request.evaluates and is_pomdp(request.problem))

    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        """Any rates are valid, with fallbacks that lie beyond the values of their halves."""
        bracket = solution.inverse
        if not isinstance(bracket, Bracket):
            return Checked(problem, solution)
        model = problem.first
        _check_form(problem, bracket, solution.parts)
        fallbacks = {Half.UPPER: floats([bracket.high]), Half.LOWER: bracket.low}
        if isinstance(model, ProgramData):
            for half, part in zip(Half, solution.parts, strict=True):
                if bracket.proven[half] and not fallback_holds(model, half, part, float(fallbacks[half][0]), budget):
                    raise InvalidCertificate(
                        "its values pass what is charged for breaking off, so the process is not shown to end"
                    )
        else:
            model = as_kind(model, POMDPData)
            check_least(model.transitions, model.costs, bracket.low)
        if bracket.spread < np.inf:
            upper, lower = solution.parts
            if not (bracket.proven.all() and spread(model, upper, lower, budget, mixtures) <= bracket.spread):
                raise InvalidCertificate("the bound is overstated: somewhere its two sides are further apart")
        halves = [half_problem(model, half, float(bracket.rates[half]), fallbacks[half]) for half in Half]
        return Checked(problem, solution, halves)


def _check_form(problem: AnyProblem, bracket: Bracket, parts: Sequence[Result]) -> None:
    fallbacks = len(problem.first.start) if is_pomdp(problem) else 1
    if not problem.is_undiscounted or len(bracket.low) != fallbacks:
        raise InvalidCertificate("it brackets a total with no discount, and does not fit this model")
    if any(isinstance(part.inverse, Bracket | Admissible) for part in parts):
        raise InvalidCertificate("its halves are not solutions of ordinary models")
    if any(part.evaluates for part in parts) and (is_pomdp(problem) or not all(part.evaluates for part in parts)):
        raise InvalidCertificate("its halves do not bound the same thing")
