"""The trusted part of `verify`, from the top: the chain of reductions, the stages, the summary, and the look-ups."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.budget import Budget
from pldp.base.kinds import as_kind
from pldp.base.rounding import rounded_up
from pldp.certify.crude import crude_range
from pldp.certify.imported import closing_in
from pldp.certify.kinds.registry import CHECKS
from pldp.certify.look_ups.answering import Answering
from pldp.certify.look_ups.sampling import check_look_ups, has_own_terminal_values
from pldp.certify.provers import Provers
from pldp.certify.stages import Check, ProvenBounds
from pldp.certify.summary import false_status, inconsistency, overstatement
from pldp.certify.verdict import Verification, failure, success
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.expressions.rationals import Rational
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyProblem, split_states
from pldp.reductions.chain import CHAIN
from pldp.reductions.protocol import Reduction
from pldp.solutions.matching import solves
from pldp.solutions.progress import Standing
from pldp.solutions.result import Result, in_sense, stage_bounds
from pldp.solutions.stage import adding_error
from pldp.values.vectors.alpha_vectors import AlphaVectors

_LAST_DIGITS = 1e-10
"""The share by which a look-up may differ from the one that another machine, or another release, made."""
_REPORT_EVERY = 0.1
"""Seconds."""


class Verifier(NamedTuple):
    provers: Provers
    budget: Budget
    report: Callable[[Standing], None]

    def verdict(self, problem: AnyProblem, solution: Result, answers: Answering) -> Verification:
        """The proof is of the stored functions. What users see of them, the `answers`, is then tried at some states.

        Raises InvalidCertificate, or Stopped at a limit.
        """
        with np.errstate(all="ignore"):  # The checker refuses whatever is not finite.
            found = self._proven(problem, solution, CHAIN)
            if not found.ok or solution.imported:
                return found
            check_look_ups(problem, solution, answers, lambda _: self.budget.check())
            return replace(found, message=found.message + _overrides(problem, solution))

    def _proven(self, posed: AnyProblem, solution: Result, chain: Sequence[Reduction]) -> Verification:
        problem = posed
        for place, reduction in enumerate(chain):
            problem, solution, subproblems = reduction.check(problem, solution, self.budget, self.provers.mixtures)
            if subproblems:
                return self._from_parts(posed, solution, subproblems, chain[place + 1 :])
        if solution.inverse:
            raise InvalidCertificate("its parts do not follow from any reduction of this model")
        if (totals := crude_range(problem, solution)) is not None:
            return _check_crude(problem, solution, totals)
        if solution.imported:
            return self._assessed(problem, solution)
        if problem.forbids and not solution.stages[0].function.takes_forbidden_actions:
            raise InvalidCertificate("it takes no account of the actions that the model forbids")
        return self._from_stages(problem, solution)

    def _from_parts(
        self, problem: AnyProblem, solution: Result, subproblems: Sequence[AnyProblem], chain: Sequence[Reduction]
    ) -> Verification:
        """The stages follow from the parts and the inverse data. Once those hold, only the summary can be wrong."""
        assert solution.inverse is not None
        if any(part.evaluates for part in solution.parts) and not solution.evaluates:
            raise InvalidCertificate("it holds the value of a given policy, but claims to bound the optimum")
        for subproblem, part in zip(subproblems, solution.parts, strict=True):
            if part.imported or not solves(subproblem, part):
                raise InvalidCertificate("a part of it was made for another model")
            if not (found := self._proven(subproblem, part, chain)).ok:
                return Verification(False, found.message)
        derived = solution.inverse.invert(solution.parts)
        if solution.scope == "everywhere" != derived.scope:
            raise InvalidCertificate("the solution's scope does not fit what it holds")
        first = derived.stages[0]
        if solution.scope == "start":
            least, most = stage_bounds(first, solution.space, solution.start)
            bound = most - least
            leeway = _LAST_DIGITS * min(abs(least), abs(most))
        else:
            bound = max(stage.widest for stage in derived.stages)
            leeway = 0.0
        fault = false_status(solution) or overstatement(
            solution, bound if bound == math.inf else max(bound - leeway, 0)
        )
        at_start = in_sense(solution.sense, *stage_bounds(first, solution.space, problem.first.start))
        return Verification(not fault, fault or success(problem, solution, bound), bound, *at_start)

    def _from_stages(self, problem: AnyProblem, solution: Result) -> Verification:
        if fault := inconsistency(solution):
            return Verification(False, fault)
        first = solution.stages[0]
        check = Check(problem, solution, self.provers, self.budget, self._ticker(solution))
        shown = CHECKS[type(first.function)](check)
        fault = failure(solution, shown)
        if solution.scope == "start":
            bound = -float(np.subtract(*_at(solution.start, solution, shown[0])))
            least, most = stage_bounds(first, solution.space, solution.start)
            # Either gap proves the error bound. The reported one must agree with it too, but for its last digits.
            gap = max(min(bound, most - least), most - least - _LAST_DIGITS * min(abs(least), abs(most)))
            fault = fault or overstatement(solution, gap)
        else:
            widths = (
                proven.bounds.high - proven.bounds.low + 2 * proven.lookup + Rational(stage.apart)
                if stage.apart < math.inf
                else math.inf
                for proven, stage in zip(shown, solution.stages, strict=True)
            )
            bound = math.nextafter(float(max(widths)), math.inf)
        at_start = in_sense(solution.sense, *_at(problem.first.start, solution, shown[0]))
        return Verification(not fault, fault or success(problem, solution, bound), bound, *at_start)

    def _ticker(self, solution: Result) -> Tick:
        checked = 0
        reported = -math.inf

        def tick(count: int) -> None:
            nonlocal checked, reported
            self.budget.check()
            checked += count
            if self.budget.elapsed > reported + _REPORT_EVERY:
                reported = self.budget.elapsed
                self.report(Standing(checked, solution.pieces, math.nan, math.nan, math.nan, "verify"))

        return tick

    def _assessed(self, problem: AnyProblem, solution: Result) -> Verification:
        """Another solver's vectors claim nothing, so this says how far from optimal their policy can be."""
        model = as_kind(problem.first, POMDPData)
        vectors = as_kind(solution.stages[0].function, AlphaVectors)
        for count, bounds in enumerate(closing_in(model, vectors, self.provers, self.budget)):
            self.report(Standing(count, len(vectors), bounds.high - bounds.low, bounds.low, bounds.high, "verify"))
        low, high = float(bounds.low), float(bounds.high)
        where = "at every belief" if bounds.everywhere else "at the start belief"
        message = f"the policy of these vectors is within {rounded_up(high - low, 3)} of optimal {where}"
        if self.budget.stopped:
            message += f", as far as the {self.budget.reason} let it be shown"
        return Verification(True, message, high - low, *in_sense(solution.sense, low, high))


def _overrides(problem: AnyProblem, solution: Result) -> str:
    """What the solve was given in place of the model's own horizon and terminal values."""
    notes = ""
    if problem.first.stands_for_an_mdp:
        notes = (
            "; its first decision is made before the state is seen, so solve the MDP again for the value at its start"
        )
    if not solution.horizon:
        return notes
    own_horizon = problem.first.horizon
    if own_horizon not in (None, solution.horizon) and len(set(map(id, problem.models))) == 1:
        notes += f"; this is for the stored horizon of {solution.horizon}, not the program's own {own_horizon}"
    if not has_own_terminal_values(problem, solution):
        if solution.own_terminal is not None:
            raise InvalidCertificate("its stored terminal values are not the model's own")
        others = "" if problem.models[-1].terminal is None else ", not the program's own"
        notes += f"; this is with the stored terminal values{others}"
    return notes


def _check_crude(problem: AnyProblem, solution: Result, totals: tuple[float, float]) -> Verification:
    """For a solve that was stopped before it had any bounds but those from the range of the costs."""
    bound = totals[1] - totals[0]
    fault = inconsistency(solution) or overstatement(solution, bound)
    message = fault or success(problem, solution, bound)
    return Verification(not fault, message, bound, *in_sense(solution.sense, *totals))


def _at(state: Floats, solution: Result, shown: ProvenBounds) -> tuple[float, float]:
    """The derived bounds at a state, in costs."""
    stage = solution.stages[0]
    low, high = map(float, shown.bounds)
    split = split_states(solution.space, state)
    upper = float(split.mean(stage.upper))
    lower = upper if stage.lower_bound is None else float(split.mean(stage.lower))
    below, above = (float(shown.lookup) + adding_error(side) / 2 for side in (low, high))
    return lower + low - below, upper + high + above
