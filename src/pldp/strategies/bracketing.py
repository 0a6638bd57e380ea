"""Bounding a total with no discount by the two halves of a bracket, which are solved in turn at ever lower rates.

`reductions/brackets/halves.py` explains them.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, floats
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.checker.claims import InvalidCertificate
from pldp.checker.duration import check_least
from pldp.engines.duration import NoDuration
from pldp.engines.least_totals import least_totals
from pldp.engines.provers import EngineProvers
from pldp.given.agents import agent_of
from pldp.models.ends import ADVICE, check_can_end
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import is_pomdp
from pldp.models.program.data import ProgramData
from pldp.reductions.brackets.halves import Half, half_problem
from pldp.reductions.brackets.inverse import Bracket
from pldp.reductions.brackets.spreads import fallback_holds, needs_fallback, spread
from pldp.solutions.incumbent import error_bound_of, result_of, standing_of
from pldp.solutions.result import Result, stage_bounds
from pldp.strategies.close_calls import refuse_close_calls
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


def bracketed(job: Job, onward: Callable[[Job], Result]) -> Result:
    """A POMDP needs no bracket if its number of steps can be bounded."""
    if is_pomdp(job.problem):
        with contextlib.suppress(NoDuration):
            return onward(job)
    else:
        check_can_end(job.problem.first)
    try:
        solution = _Bracketing(job, onward).run()
    except NoDuration:
        if not job.problem.forbids:
            raise
        raise ModelError(  # The engine's own message would name a copy of a state, which the user has never seen.
            "with discount 1 the total cannot be bounded, since at some beliefs the actions that are allowed can never "
            f"end the process: {ADVICE}"
        ) from None
    if job.policy is not None:
        refuse_close_calls(job.problem, solution, agent_of(job.problem, job.policy), job.budget.setting_up())
    return solution


class _SolvedHalf(NamedTuple):
    part: Result
    rate: float
    fallback: Floats
    proven: bool
    bound: float  # at the start, with the sign that makes less better


class _Bracketing:
    def __init__(self, job: Job, solve: Callable[[Job], Result]) -> None:
        """`solve` takes the job of a half."""
        self._job = job
        self._solve = solve
        self._method = job.method
        self._model = model = job.problem.first
        self._epsilon = job.epsilon or DEFAULT_EPSILON
        self._rate = _FIRST_RATE
        self._best: dict[Half, _SolvedHalf] = {}
        self._work = dict.fromkeys(Half, 0)
        self._limit = ""
        """What has stopped it, if anything has."""
        if isinstance(model, ProgramData):
            self._unit = float(max(map(abs, model.cost_range))) or 1.0
            size = 2.0 ** math.ceil(math.log2(_FIRST_FALLBACK * self._unit))
            high = floats([size * needs_fallback(model, Half.UPPER)])
            low = floats([0.0 - size * needs_fallback(model, Half.LOWER)])
        else:
            model = as_kind(model, POMDPData)
            self._unit = float(np.abs(model.costs[np.isfinite(model.costs)]).max())
            high = floats([0.0])
            low = _checked_least_totals(model)
        self._fallbacks = {Half.UPPER: high, Half.LOWER: low}

    def run(self) -> Result:
        job = self._job
        aim = max(self._unit, self._epsilon)
        gap = math.inf
        stalls = 0
        if isinstance(self._model, ProgramData):  # Boxes show soonest whether a fallback holds.
            while not self._limit and not (self._best and all(half.proven for half in self._best.values())):
                self._round(aim, aim, "search")
        while True:
            if not (self._limit and self._best):
                try:
                    self._round(aim, max(aim, gap / _NARROWING) if stalls else aim, self._method)
                except Stopped as stop:  # A half was still being set up.
                    if len(self._best) < len(Half):
                        raise
                    self._limit = stop.reason
            bracket = self._bracket()
            incumbent = bracket.invert(self._parts)
            before = gap
            gap = error_bound_of(job.problem, incumbent)
            job.reporter.add(standing_of(job.problem, incumbent))
            stalls = stalls + 1 if gap > _PROGRESS * before else 0
            is_stuck = aim == self._epsilon and (stalls >= _PATIENCE or self._rate <= _LEAST_RATE)
            if gap <= self._epsilon or self._limit or is_stuck:
                return self._result(bracket, gap)
            aim = max(min(aim, gap) / _NARROWING, self._epsilon)
            apart = max(gap - sum(half.part.error_bound for half in self._best.values()), gap / 4)
            fall = min(max(apart / (_SHARE * aim), 1.0), _STEEPEST_FALL)
            self._rate = max(self._rate / fall, _LEAST_RATE)

    @property
    def _parts(self) -> list[Result]:
        return [self._best[half].part for half in Half]

    def _result(self, bracket: Bracket, gap: float) -> Result:
        job = self._job
        incumbent = bracket.invert(self._parts)
        if self._method == "auto":  # The bounds may meet at the start, though not everywhere.
            at_start = bracket._replace(spread=math.inf).invert(self._parts)
            if error_bound_of(job.problem, at_start) <= self._epsilon < gap:
                incumbent = at_start
        incumbent.status = self._limit or "precision"
        return result_of(job.problem, incumbent, job.epsilon, job.budget.elapsed, job.reporter.history)

    def _round(self, upper_aim: float, lower_aim: float, method: str) -> None:
        """The half that was less work goes first, with half of the time that is left."""
        aims = {Half.LOWER: lower_aim, Half.UPPER: upper_aim}
        for half, share in zip(sorted(aims, key=self._work.__getitem__), (0.5, 1.0), strict=True):
            budget = self._budget(share)
            part = self._solve_half(half, _SHARE * aims[half], method, budget)
            self._work[half] = budget.work
            if part.scope == "start" and method == "auto":
                self._method = method = "search"  # No bound at every state is to be had any more.

    def _budget(self, share: float) -> Budget:
        """With this share of the time that is left."""
        whole = self._job.budget
        part = whole.part(share * (whole.seconds - whole.elapsed))
        part.watch_clock()
        return part

    def _solve_half(self, half: Half, epsilon: float, method: str, budget: Budget) -> Result:
        """It is kept if it is better."""
        job = self._job
        fallback = self._fallbacks[half]
        size = abs(float(fallback[0])) if isinstance(self._model, ProgramData) else 0.0
        part = self._solve(
            replace(
                job,
                problem=half_problem(self._model, half, self._rate, fallback),
                method=method,
                epsilon=epsilon,
                budget=budget,
                reporter=Reporter(self._model.sense, budget, None),
                widest=size / 4 or math.inf,
                is_half=True,
            )
        )
        if budget.interrupted:
            self._limit = "interrupted"
            job.budget.stop("interrupted")
        elif part.status not in ("converged", "precision") and self._limit != "interrupted":
            self._limit = part.status
        proven = self._is_proven(half, part)
        low, high = stage_bounds(part.stages[0], part.space, part.start)
        self._offer(half, _SolvedHalf(part, self._rate, fallback, proven, high if half is Half.UPPER else -low))
        if not proven and not budget.stopped and not job.budget.stopped:
            self._widen(half)
        return part

    def _is_proven(self, half: Half, part: Result) -> bool:
        if not isinstance(self._model, ProgramData):
            return True
        try:
            fallback = float(self._fallbacks[half][0])
            return fallback_holds(self._model, half, part, fallback, self._job.budget.setting_up())
        except Stopped as stop:
            self._limit = stop.reason
            return False

    def _offer(self, half: Half, found: _SolvedHalf) -> None:
        known = self._best.get(half)
        if known and known.proven:
            # Elsewhere than at the start, a finer solve at a lower rate is the better one.
            is_finer = found.part.converged and found.part.scope == "everywhere"
            leeway = known.part.error_bound + found.part.error_bound if is_finer else 0.0
            if not (found.proven and found.bound <= known.bound + leeway):
                return
        self._best[half] = found

    def _widen(self, half: Half) -> None:
        """A program's fallback did not hold."""
        self._fallbacks[half] = _GROWTH * self._fallbacks[half]
        size = abs(float(self._fallbacks[half][0]))
        self._rate = min(self._rate, self._unit / size / _GROWTH)
        if size > _FIRST_FALLBACK * self._unit * _GROWTH**_MOST_TRIES:
            cause = "no policy was found that ends the process from every state"
            if self._job.evaluates:
                cause = "the policy was not found to end the process from every state"
            elif half is Half.LOWER:
                cause = "a policy may never end, and lose nothing by that"
            raise ModelError(f"with discount 1 the total cannot be bounded, since {cause}: {ADVICE}")

    def _bracket(self) -> Bracket:
        upper, lower = self._best[Half.UPPER], self._best[Half.LOWER]
        budget = self._budget(1.0)
        widest = math.inf
        if upper.proven and lower.proven:
            with contextlib.suppress(Stopped):
                widest = budget.under(
                    lambda: spread(self._model, upper.part, lower.part, budget, EngineProvers().mixtures)
                )
        if budget.interrupted:
            self._limit = "interrupted"
        return Bracket(
            rates=floats([upper.rate, lower.rate]),
            high=float(upper.fallback[0]),
            low=lower.fallback,
            proven=np.array([upper.proven, lower.proven]),
            spread=widest * (1 + _SPARE),
        )


def _checked_least_totals(model: POMDPData) -> Floats:
    least = least_totals(model)
    try:
        check_least(model.transitions, model.costs, least)
    except InvalidCertificate:
        raise ModelError(f"with discount 1 the total cannot be bounded in floating point: {ADVICE}") from None
    return least
