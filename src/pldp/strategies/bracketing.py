"""Bounding a total with no discount by the two models of `reductions/brackets/halves.py`, solved in turn at ever lower
rates."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Floats, floats
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.checker.claims import InvalidCertificate
from pldp.checker.duration import check_least
from pldp.engines.duration import ADVICE
from pldp.models.problem import Problem
from pldp.models.program.data import ProgramData
from pldp.reductions.brackets.halves import broken_off, least_totals, optimistic, pessimistic
from pldp.reductions.brackets.spreads import OPTIMIST, POLICY, fallback_holds, needs_fallback, spread
from pldp.reductions.forbidden.inverse import Bracket
from pldp.solutions.result import Result, error_bound_of, result_of, stage_bounds
from pldp.solutions.stage import Incumbent
from pldp.strategies.job import DEFAULT_EPSILON, Job
from pldp.strategies.reporting import Reporter

_FIRST_RATE = 0.02
"""Of both halves."""
_LEAST_RATE = 1e-11
"""Below this, rounding would outweigh what is gained."""
_STEEPEST_FALL = 20
"""The rate falls by at most this factor in a round."""
_NARROWING = 6
"""Each round aims at a gap so many times narrower."""
_SHARE = 0.3
"""Each half, and the distance between them, gets this share of that gap."""
_FIRST_FALLBACK = 8
"""A program's fallbacks begin as this multiple of its largest cost."""
_GROWTH = 4
"""They grow by this factor until they hold."""
_MOST_TRIES = 11
"""They are given up after growing so many times."""
_PATIENCE = 2
"""The bounds do not meet if so many rounds at lower rates make no progress."""
_PROGRESS = 0.8
"""To make progress, a round must leave less than this share of the gap."""
_SPARE = 1e-6
"""The share that is added to a spread, for the last digits of another machine's LP."""


class _Half(NamedTuple):
    part: Result
    rate: float
    fallback: Any
    proven: bool
    bound: float  # at the start, with the sign that makes less better


def half_problem(model: Any, half: int, rate: float, fallback: Any) -> Problem:
    if isinstance(model, ProgramData):
        return Problem([broken_off(model, rate, float(np.ravel(fallback)[0]))], None)
    return Problem([pessimistic(model, rate) if half == POLICY else optimistic(model, rate, fallback)], None)


class Bracketing:
    def __init__(self, job: Job, method: str, solve: Callable[[Job, str], Result]) -> None:
        """`solve` takes a half's job and a method."""
        self._job = job
        self._method = method
        self._solve = solve
        self._model = job.problem.first
        self._epsilon = job.epsilon or DEFAULT_EPSILON
        self._rate = _FIRST_RATE
        self._best: dict[int, _Half] = {}
        self._limit = ""
        self._work = [0, 0]
        self._fallbacks: list[Any]
        if isinstance(model := self._model, ProgramData):
            self._unit = float(max(map(abs, model.cost_range))) or 1.0
            size = 2.0 ** math.ceil(math.log2(_FIRST_FALLBACK * self._unit))
            self._fallbacks = [size * needs_fallback(model, POLICY), 0.0 - size * needs_fallback(model, OPTIMIST)]
        else:
            self._unit = float(np.abs(model.costs[np.isfinite(model.costs)]).max())
            self._fallbacks = [0.0, _checked(model, least_totals(model))]

    def run(self) -> Result:
        job = self._job
        aim = max(self._unit, self._epsilon)
        gap = math.inf
        stalls = 0
        if isinstance(self._model, ProgramData):  # Boxes show soonest whether a fallback holds.
            while not self._limit and not (self._best and all(half.proven for half in self._best.values())):
                self._round([aim, aim], "search")
        while True:
            if not (self._limit and self._best):
                try:
                    self._round([aim, max(aim, gap / _NARROWING) if stalls else aim], self._method)
                except Stopped as stop:  # A half was still being set up.
                    if len(self._best) < len((POLICY, OPTIMIST)):
                        raise
                    self._limit = stop.reason
            incumbent = self._incumbent()
            before = gap
            gap = error_bound_of(job.problem, incumbent)
            job.reporter.exact(incumbent)
            stalls = stalls + 1 if gap > _PROGRESS * before else 0
            is_stuck = aim == self._epsilon and (stalls >= _PATIENCE or self._rate <= _LEAST_RATE)
            if gap <= self._epsilon or self._limit or is_stuck:
                if self._method == "auto":  # The bounds may meet at the start, though not everywhere.
                    at_start = incumbent.inverse._replace(spread=math.inf).invert(incumbent.parts)
                    incumbent = at_start if error_bound_of(job.problem, at_start) <= self._epsilon < gap else incumbent
                incumbent.status = self._limit or "precision"
                return result_of(job.problem, incumbent, job.epsilon, job.budget.elapsed, job.reporter.history)
            aim = max(min(aim, gap) / _NARROWING, self._epsilon)
            apart = max(gap - sum(half.part.error_bound for half in self._best.values()), gap / 4)
            fall = min(max(apart / (_SHARE * aim), 1.0), _STEEPEST_FALL)
            self._rate = max(self._rate / fall, _LEAST_RATE)

    def _round(self, aims: list[float], method: str) -> None:
        """The half that was less work goes first, with half of the time that is left."""
        for half, share in zip(sorted((OPTIMIST, POLICY), key=self._work.__getitem__), (0.5, 1.0), strict=True):
            part = self._solve_half(half, _SHARE * aims[half], method, budget := self._part(share))
            self._work[half] = budget.work
            if part.scope == "start" and method == "auto":
                self._method = method = "search"  # No bound at every state is to be had any more.

    def _part(self, share: float) -> Budget:
        part = self._job.budget.part(share * (self._job.budget.seconds - self._job.budget.elapsed))
        part.watch_clock()
        return part

    def _solve_half(self, half: int, epsilon: float, method: str, budget: Budget) -> Result:
        """It is kept if it is better."""
        job = self._job
        rate = self._rate
        fallback = self._fallbacks[half]
        problem = half_problem(self._model, half, rate, fallback)
        is_program = isinstance(self._model, ProgramData)
        widest = abs(fallback) / 4 if is_program and fallback else math.inf
        reporter = Reporter(problem, budget, None)
        inner = replace(job, problem=problem, epsilon=epsilon, budget=budget, reporter=reporter, widest=widest)
        part = self._solve(inner, method)
        if part.status not in ("converged", "precision") or budget.interrupted:
            self._limit = "interrupted" if budget.interrupted or self._limit == "interrupted" else part.status
        if budget.interrupted:
            job.budget.stop("interrupted")
        try:
            proven = not is_program or fallback_holds(self._model, half, part, fallback, job.budget.setting_up())
        except Stopped as stop:
            proven = False
            self._limit = stop.reason
        low, high = stage_bounds(part.stages[0], part.space, part.start)
        found = _Half(part, rate, fallback, proven, -low if half else high)
        known = self._best.get(half)
        # Elsewhere than at the start, a finer solve at a lower rate is the better one.
        is_finer = known and part.converged and part.scope == "everywhere"
        leeway = known.part.error_bound + part.error_bound if known and is_finer else 0.0
        if not known or not known.proven or (proven and found.bound <= known.bound + leeway):
            self._best[half] = found
        if not proven and not budget.stopped and not job.budget.stopped:
            self._widen(half)
        return part

    def _widen(self, half: int) -> None:
        self._fallbacks[half] *= _GROWTH
        self._rate = min(self._rate, self._unit / abs(self._fallbacks[half]) / _GROWTH)
        if abs(self._fallbacks[half]) > _FIRST_FALLBACK * self._unit * _GROWTH**_MOST_TRIES:
            cause = "no policy was found that ends the process from every state"
            if self._job.policy is not None:
                cause = "the policy was not found to end the process from every state"
            elif half == OPTIMIST:
                cause = "a policy may never end, and lose nothing by that"
            raise ModelError(f"with discount 1 the total cannot be bounded, since {cause}: {ADVICE}")

    def _incumbent(self) -> Incumbent:
        policy = self._best[POLICY]
        optimist = self._best[OPTIMIST]
        widest = math.inf
        budget = self._part(1.0)
        if policy.proven and optimist.proven:
            with contextlib.suppress(Stopped):
                widest = budget.under(lambda: spread(self._model, policy.part, optimist.part, budget))
        self._limit = "interrupted" if budget.interrupted else self._limit
        inverse = Bracket(
            rates=floats([policy.rate, optimist.rate]),
            high=float(policy.fallback),
            low=floats(optimist.fallback),
            proven=np.array([policy.proven, optimist.proven]),
            spread=widest * (1 + _SPARE),
        )
        return inverse.invert([policy.part, optimist.part])


def _checked(model: Any, least: Floats) -> Floats:
    try:
        check_least(model, least)
    except InvalidCertificate:
        raise ModelError(f"with discount 1 the total cannot be bounded in floating point: {ADVICE}") from None
    return least
