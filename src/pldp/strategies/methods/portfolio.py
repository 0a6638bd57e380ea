"""How "auto" solves a program: partitions and boxes take turns, and the work goes to whichever is getting somewhere.

It ends when either has reached epsilon everywhere, or when boxes have reached it at the start and neither is likely to
do more. Turns are measured in work, so only a time limit makes the result depend on the clock.
"""

import math
from collections.abc import Generator

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError
from pldp.base.turns import Turns
from pldp.engines.boxes.run import BoxSearch, Proofs
from pldp.models.problem import ProgramProblem, is_program
from pldp.solutions.incumbent import Improving, Incumbent, error_bound_of
from pldp.solutions.result import Result
from pldp.strategies.close_calls import with_close_calls
from pldp.strategies.job import Job, Refusal, Run, reported
from pldp.strategies.methods.boxes import box_search_for
from pldp.strategies.methods.partitions import partition_backups
from pldp.values.boxes.boxes import Boxes

_TRIAL = 3e8
"""The work that an engine gets to show how it does: about half a second's."""
_REACH_OF_PARTITIONS = 4e10
"""A bound at every state is within reach of partitions if it is forecast to take no more work than this."""
_REACH_OF_BOXES = 6e9
"""The same for boxes."""
_LOSS = 1.15
"""While partitions lead, boxes get the work that is likely to widen the leader's bound by this factor."""
_LEAST_SHARE = 0.15
"""They get at least this multiple of the leader's work."""
_MOST_SHARE = 10
"""And at most this multiple."""
_SUDDEN = 2
"""Partitions give up in a backup that multiplies their work by so much."""
_SUDDEN_IN_REACH = 10
"""The same while their aim is within reach."""
_MANY_OUTCOMES = 40
"""With more, every backup on partitions is slow, so boxes go first."""


class _Forecast:
    """An engine's work against a distance that it has to bring down to 1."""

    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []

    def add(self, work: float, distance: float) -> None:
        self._points.append((work + 1, min(distance, self._points[-1][1]) if self._points else distance))

    @property
    def power(self) -> float:
        """The distance has fallen as the work to minus this, over the last three quarters of the work."""
        if len(self._points) < 2:
            return 0.0
        work, distance = self._points[-1]
        before, further = next((point for point in self._points[-2::-1] if 4 * point[0] <= work), self._points[0])
        return (
            math.log(further / distance) / math.log(work / before) if 0 < distance < further and before < work else 0.0
        )

    @property
    def work_left(self) -> float:
        if not self.power:
            return 0.0 if self._points and self._points[-1][1] <= 1 else math.inf
        work, distance = self._points[-1]
        return work * math.expm1(min(math.log(distance) / self.power, 100))


def portfolio(job: Job) -> Run | Refusal:
    if not is_program(job.problem):
        return Refusal("boxes are for programs")
    return _run(job, job.problem)


def _run(job: Job, problem: ProgramProblem) -> Run:
    incumbent = yield from reported(problem, _Portfolio(job, problem).run())
    return with_close_calls(job, incumbent)


class _Portfolio:
    """Its generators yield the incumbent of whichever engine leads. Without an epsilon, partitions are exact."""

    def __init__(self, job: Job, problem: ProgramProblem) -> None:
        self._job = job
        self._problem = problem
        self._epsilon = job.epsilon
        self._budget = job.budget
        policy_is_on_boxes = isinstance(job.policy, Result) and isinstance(job.policy.stages[0].policy, Boxes)
        self._has_partitions = not policy_is_on_boxes and not problem.first.domain.integers
        self._search: BoxSearch | None = None
        self._boxes_status = ""
        self._partitions_gap = math.inf
        self._partitions_work = 0.0
        self._partitions_forecast = _Forecast()
        self._boxes_forecast = _Forecast()
        self._work_for_start = math.inf

    def run(self) -> Improving:
        found = None
        try:
            if self._has_partitions:
                if sum(len(action.outcomes) for action in self._problem.first.terms) > _MANY_OUTCOMES:
                    yield from self._boxes_until(10 * _TRIAL)
                if not self._is_settled:
                    found = yield from self._partitions(unlimited=False)
                if found and found.status == "converged":
                    return found
            yield from self._boxes_until(math.inf)
            if self._has_partitions and not self._has_start and (not found or found.status == "work limit"):
                found = (yield from self._partitions(unlimited=True)) or found
        except Stopped as stop:
            self._boxes_status = stop.reason
        return (yield from self._better(found))

    def _better(self, found: Incumbent | None) -> Improving:
        if found and found.status == "converged":
            return found
        if found and not self._search and (self._boxes_status == "unfit" or found.iterations):
            found.status = self._budget.reason or found.status
            return found
        if self._search is None:
            self._search = box_search_for(self._job, self._problem)
            yield from self._search.first_bounds()
        search = self._search
        incumbent = search.best.incumbent
        incumbent.status = self._budget.reason or self._boxes_status or "converged"
        incumbent.everywhere = search.best.gaps[1] <= search.epsilon
        if found and error_bound_of(self._problem, found) <= max(
            error_bound_of(self._problem, incumbent), search.epsilon
        ):
            found.status = self._budget.reason or found.status.replace("work limit", incumbent.status)
            return found
        return incumbent

    @property
    def _box_work(self) -> float:
        return self._search.work if self._search else 0.0

    @property
    def _has_start(self) -> bool:
        return self._search is not None and self._search.best.has_start

    @property
    def _is_settled(self) -> bool:
        return self._search is not None and self._search.best.gaps[1] <= (self._epsilon or 0.0)

    def _within_reach(self, forecast: _Forecast, reach: float) -> bool:
        budget = self._budget
        work = self._box_work + self._partitions_work
        return forecast.work_left <= min(
            reach, (budget.seconds - budget.elapsed) * (work + 1) / (budget.elapsed + 1e-9)
        )

    @property
    def _boxes_go_on(self) -> bool:
        search = self._search
        if self._boxes_status or (search and search.best.gaps[1] <= search.epsilon):
            return False
        trying = self._box_work < min(self._work_for_start + _TRIAL, 10 * _TRIAL)
        return not self._has_start or trying or self._within_reach(self._boxes_forecast, _REACH_OF_BOXES)

    def _boxes_until(self, work: float) -> Proofs:
        """A turn of the boxes, until they have done so much work in all. Raises Stopped only if the solve must stop."""
        search = None
        try:
            while self._boxes_go_on and self._box_work < work:
                if self._search is None:
                    self._search = box_search_for(self._job, self._problem)
                    yield from self._if_leading(self._search.first_bounds())
                search = self._search
                everywhere = self._has_start
                yield from self._if_leading(search.advance(everywhere))
                if self._has_start:
                    self._work_for_start = min(self._work_for_start, search.work)
                    self._boxes_forecast.add(search.work - self._work_for_start, search.gaps[1] / search.epsilon)
            if search and (self._budget.seconds < math.inf or not self._boxes_go_on):
                yield from self._if_leading(search.prove(everywhere))
        except (Stopped, MemoryError) as stop:
            self._boxes_status = self._budget.status(stop)
            self._budget.check()
        except ModelError:
            if self._search or not self._partitions_work:
                raise
            self._boxes_status = "unfit"

    def _if_leading(self, proofs: Proofs) -> Proofs:
        for incumbent in Turns(proofs, self._budget):
            if error_bound_of(self._problem, incumbent) < self._partitions_gap:
                yield incumbent

    def _partitions(self, *, unlimited: bool) -> Generator[Incumbent, None, Incumbent | None]:
        """None if they did not get as far as one period's cost. Boxes take their turns between the backups."""
        horizon = self._problem.horizon
        part = self._budget.part()
        part.allowance = math.inf if unlimited else 2 * _TRIAL
        turns = Turns(partition_backups(self._job, part), part)
        try:
            for incumbent in turns:
                gap = incumbent.stages[0].gap
                self._partitions_work = part.work + 1
                self._partitions_gap = math.inf if horizon else gap
                if not self._search or self._partitions_gap < self._search.best.gaps[0]:
                    yield incumbent
                if not unlimited and incumbent.iterations not in (0, horizon):
                    distance = horizon / incumbent.iterations if horizon else gap / (self._epsilon or 1.0)
                    self._partitions_forecast.add(part.work, distance)
                    try:
                        yield from self._turn_of_boxes()
                    except Stopped as stop:  # The partitions then return what they have.
                        part.stop(stop.reason)
                    part.allowance = self._allowance_of_partitions()
        except (Stopped, MemoryError):
            self._budget.check()
            return None
        return turns.result

    def _turn_of_boxes(self) -> Proofs:
        work = self._partitions_work
        forecast = self._partitions_forecast
        if work >= _TRIAL and not self._within_reach(forecast, 5 * _TRIAL):
            share = math.expm1(min(math.log(_LOSS) / max(forecast.power, 1e-9), math.log1p(_MOST_SHARE)))
            turn = work * max(share, _LEAST_SHARE)
            turn = _LEAST_SHARE * work if self._within_reach(forecast, _REACH_OF_PARTITIONS) else max(turn, _TRIAL)
            yield from self._boxes_until(turn)

    def _allowance_of_partitions(self) -> float:
        """The work that they may go on to."""
        work = self._partitions_work
        forecast = self._partitions_forecast
        if self._is_settled:
            return 0.0
        if self._within_reach(forecast, _REACH_OF_PARTITIONS):
            return max(2 * _TRIAL, _SUDDEN_IN_REACH * work)
        leads = not self._search or (self._partitions_gap < self._search.best.gaps[0] and not self._has_start)
        return math.inf if self._boxes_status == "unfit" else max(2 * _TRIAL, _SUDDEN * work) if leads else 0.0
