"""The search's main loop. The explorer and the linked model take turns, or run side by side."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pldp.base.budget import Stopped
from pldp.engines.backups.iteration import WORK_PAST_PRECISION
from pldp.engines.search.linked.run import LinkedModel
from pldp.engines.search.setting import Setting
from pldp.engines.search.sharing import Course, linked_share
from pldp.engines.search.thinning import SPENT, is_large, thin
from pldp.solutions.stage import Outcome

_PATIENCE, _PROGRESS = 40, 0.97
"""Where rounding may be what holds the gap open, it must fall to this share within so many rounds."""
_WORK_PER_CORNER = 100
"""What the linked model's first round takes, roughly, for each entry of its table and of its roots' mixtures."""
_FIXED_SHARE, _SLOWER = 0.6, 1.3
"""For fitting its last round into a time limit: the share of a round that does not depend on how many points it adds,
and how much longer it may take than the one before."""
_SMALLEST_ROUND = 0.1
"""With time for a smaller share of its usual points than this, it leaves the rest to the explorer."""
_OWN_TURNS = 0.1
"""With a smaller share than this, the linked model has a round only now and then."""
_LAGGING = 0.1
"""The share of epsilon that the last half of the plans' work must have gained, for them to go on once it is reached."""
_TIME_TO_THIN = 0.06
"""The share of a time limit that is kept for thinning a large policy."""
_EXPLORER_MEMORY = 0.9, 0.4
"""The share of the memory that the explorer may fill: if the linked model is behind, and if it is not."""
_WORTH_GOING_ON = 0.02
"""With memory full, the search ends unless the last half of the work has narrowed the gap by this share."""


class Standing(NamedTuple):
    """The bounds at the start, in costs."""

    rounds: int
    plans: int
    lower: float
    upper: float


class Search:
    def __init__(self, setting: Setting, wish: float = math.inf) -> None:
        """If the `wish` is below epsilon, the search goes on toward it for as much work again."""
        self._setting, self._wish = setting, wish
        self._explorer, self._budget, self._epsilon = setting.explorer, setting.budget, setting.epsilon
        self._linked: LinkedModel | None = None
        self._course, self._last_turn = Course(), (0.0, 0.0)  # Of the linked model, and its last work and seconds.
        self._gaps: list[float] = []
        self._explorer_is_full = self._is_large = False

    @property
    def _lower(self) -> float:
        return max(self._explorer.lower, self._course.level)

    @property
    def _seconds_left(self) -> float:
        seconds = self._budget.seconds * (1 - _TIME_TO_THIN * self._is_large) - self._setting.seconds_to_finish
        return seconds - self._budget.elapsed

    @property
    def _policy_lags(self) -> bool:
        """The linked model can close the gap while the plans still gain quickly. They then get as much work again."""
        return self._course.level > self._explorer.lower and self._explorer.plans.gain > _LAGGING * self._epsilon

    def _is_within(self, epsilon: float, lower: float, upper: float) -> bool:
        # The result adds the error on both sides. The half and the last term cover the rounding of its own sums.
        return upper - lower + 2.5 * self._setting.error + self._rounding(lower, upper) <= epsilon

    def _rounding(self, lower: float, upper: float) -> float:
        return self._setting.layout.rounding * max(abs(lower), abs(upper))

    def run(self, report: Callable[[Standing], None]) -> Outcome:
        """Search until the gap at the start is within epsilon, or a limit is reached."""
        explorer, level, status = self._explorer, self._setting.level, "converged"
        most_work = math.inf

        def standing() -> None:
            lower, upper = level + self._lower - self._setting.error, level + explorer.upper + self._setting.error
            report(Standing(explorer.rounds, len(explorer.pessimist.shortlist.plan), lower, upper))

        try:
            while True:
                standing()
                self._is_large = self._setting.steps is None and is_large(explorer)
                if self._is_within(aim := self._epsilon * (1 - SPENT * self._is_large), self._lower, explorer.upper):
                    most_work, aim = min(most_work, 2 * self._budget.work), min(aim, self._wish)
                    if self._budget.work >= most_work:
                        break
                    if self._is_within(aim, self._lower, explorer.upper):
                        if not self._policy_lags:
                            break
                        self._check_limits()
                        explorer.round(self._lower, False, self._seconds_left)
                        continue
                self._check_limits()
                self._turn(aim, standing)
        except (Stopped, MemoryError) as stop:
            status = self._budget.status(stop)
        if self._is_large and not self._budget.stopped:
            gap = explorer.upper - self._lower
            thin(explorer, self._setting.layout, 0.99 * SPENT * (self._epsilon if status == "converged" else gap))
            standing()
        return self._setting.outcome(self._linked, status)

    def rehearse(self) -> None:
        """Use every kernel, as only a long search otherwise does."""
        self._explorer.round(self._lower, True, math.inf)
        for _ in range(3):
            linked = self._linked_round(self._explorer.upper, 1.0)
        self._explorer.visit(linked.busiest())
        thin(self._explorer, self._setting.layout, math.inf)
        linked.proven()

    def _check_limits(self) -> None:
        budget, gap, gaps = self._budget, self._explorer.upper - self._lower, self._gaps
        too_fine = (
            self._epsilon
            < self._setting.periods * self._rounding(self._lower, self._explorer.upper) + 2 * self._setting.error
        )
        budget.cap = min(budget.cap, budget.work + WORK_PAST_PRECISION) if too_fine else math.inf
        budget.check()
        if (self._is_large or self._setting.steps) and self._seconds_left <= 0:
            raise Stopped("time limit")
        if gap <= self._setting.worst_rounding:
            gaps.append(gap)
            if len(gaps) > _PATIENCE and gaps[-1] >= _PROGRESS * gaps[-_PATIENCE]:
                raise Stopped("precision")
        self._keep_within_memory(gap)

    def _keep_within_memory(self, gap: float) -> None:
        """The linked model drops points. The trials cannot, since any value may rest on any other, so they rest."""
        memory, linked, explorer = self._budget.memory, self._linked, 2 * self._explorer.bytes  # Growing doubles it.
        leads = self._course.rivals(self._explorer.trials)
        if explorer + (linked.bytes if linked else 0) > memory:
            self._explorer_is_full |= explorer > memory * _EXPLORER_MEMORY[leads]
        elif not self._explorer_is_full:
            return
        if not linked or (self._explorer_is_full and not leads):
            raise Stopped("memory limit")
        if (linked.shrunk or self._explorer_is_full) and leads and self._course.gain < _WORTH_GOING_ON * gap:
            raise Stopped("memory limit")
        while explorer + linked.bytes > memory:
            if not linked.shrink():
                raise Stopped("memory limit")

    def _turn(self, aim: float, standing: Callable[[], None]) -> None:
        """Some rounds of the explorer beside some of the linked model. Neither uses the other's results meanwhile."""
        explorer, course, layout = self._explorer, self._course, self._setting.layout
        mixtures = len(explorer.weights) * int(np.diff(layout.branch_start).max()) * len(layout.costs) ** 2
        setting_up = _WORK_PER_CORNER * (layout.costs.size + mixtures)
        share = linked_share(explorer.trials, explorer.plans, course, setting_up, bool(self._setting.steps))
        bounding, lower, upper = explorer.trials.rivals(course), self._lower, explorer.upper
        if self._explorer_is_full:
            self._linked_round(upper, max(self._size_of_round(), 0.0))
            return
        if self._size_of_round() < _SMALLEST_ROUND or (share < _OWN_TURNS and course.work >= share * explorer.work):
            explorer.round(lower, bounding, self._seconds_left)
            return
        odds, following = max(share, _OWN_TURNS) / (1 - share), 1.1 * self._last_turn[0]
        amount = max(explorer.forecast(bounding, self._seconds_left), following / odds)
        explorer_ends, linked_ends = explorer.work + amount, course.work + amount * odds * (share >= _OWN_TURNS)
        room = self._budget.memory - 2 * explorer.bytes

        def explore() -> None:
            while True:
                explorer.round(lower, bounding, self._seconds_left)
                standing()
                coming = explorer.forecast(bounding, self._seconds_left)
                if explorer.work + coming / 2 > explorer_ends or self._is_within(
                    aim, max(lower, explorer.lower), explorer.upper
                ):
                    return

        def link() -> None:
            while (size := self._size_of_round()) >= _SMALLEST_ROUND:
                linked = self._linked_round(upper, size)
                standing()
                if (
                    course.work + self._last_turn[0] / 2 > linked_ends
                    or linked.bytes > room
                    or self._is_within(aim, linked.lower, upper)
                ):
                    return

        self._budget.map(lambda task: task(), [link, explore])
        if self._linked and course.level > explorer.lower:
            explorer.visit(self._linked.busiest())

    def _size_of_round(self) -> float:
        """The share of its usual growth that the linked model has time for."""
        return min(
            (self._seconds_left / (_SLOWER * self._last_turn[1] + 1e-9) - _FIXED_SHARE) / (1 - _FIXED_SHARE), 1.0
        )

    def _linked_round(self, upper: float, size: float) -> LinkedModel:
        began = self._budget.elapsed
        linked = self._linked = self._linked or self._setting.linked_model(self._budget.part())
        linked.round(upper, size)
        work, full = linked.budget.work - self._course.work, _FIXED_SHARE + (1 - _FIXED_SHARE) * size
        self._last_turn = work, (self._budget.elapsed - began) / full
        self._course.add(work, linked.lower)
        self._budget.add_work(int(work))
        return linked
