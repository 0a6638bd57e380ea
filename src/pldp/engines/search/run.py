"""The search's main loop. The explorer and the interpolation model take turns, or run side by side."""

import math
from collections.abc import Callable, Generator

import numpy as np

from pldp.base.budget import Stopped
from pldp.engines.backups.iteration import WORK_PAST_PRECISION
from pldp.engines.search.interpolation.run import InterpolationModel
from pldp.engines.search.setting import Setting
from pldp.engines.search.sharing import ConvergenceHistory, interpolation_share
from pldp.engines.search.thinning import SPENT, is_large, thin
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.progress import Standing

_PATIENCE = 40
"""Where rounding may be what holds the gap open, it must make progress within so many rounds."""
_PROGRESS = 0.97
"""To make progress, it must fall to this share."""
_WORK_PER_CORNER = 100
"""What the interpolation model's first round takes, roughly, for each entry of its table and of its roots' mixtures."""
_FIXED_SHARE = 0.6
"""For fitting its last round into a time limit: the share of a round that does not depend on how many points it
adds."""
_SLOWER = 1.3
"""How much longer a round may take than the one before."""
_SMALLEST_ROUND = 0.1
"""With time for a smaller share of its usual points than this, it leaves the rest to the explorer."""
_OWN_TURNS = 0.1
"""With a smaller share than this, the interpolation model has a round only now and then."""
_LAGGING = 0.1
"""The share of epsilon that the last half of the plans' work must have gained, for them to go on once it is reached."""
_TIME_TO_THIN = 0.06
"""The share of a time limit that is kept for thinning a large policy."""
_EXPLORER_MEMORY = 0.9, 0.4
"""The share of the memory that the explorer may fill: if the interpolation model is behind, and if it is not."""
_WORTH_GOING_ON = 0.02
"""With memory full, the search ends unless the last half of the work has narrowed the gap by this share."""


class Search:
    def __init__(self, setting: Setting, secondary_epsilon: float = math.inf) -> None:
        """If the `secondary_epsilon` is below epsilon, the search goes on toward it for as much work again."""
        self._setting = setting
        self._secondary_epsilon = secondary_epsilon
        self._explorer = setting.explorer
        self._budget = setting.budget
        self._epsilon = setting.epsilon
        self._interpolation: InterpolationModel | None = None
        self._history = ConvergenceHistory()
        self._last_turn = (0.0, 0.0)  # Of the interpolation model, and its last work and seconds.
        self._gaps: list[float] = []
        self._explorer_is_full = self._is_large = False

    @property
    def _lower(self) -> float:
        return max(self._explorer.lower, self._history.level)

    @property
    def _seconds_left(self) -> float:
        seconds = self._budget.seconds * (1 - _TIME_TO_THIN * self._is_large) - self._setting.seconds_to_finish
        return seconds - self._budget.elapsed

    @property
    def _policy_lags(self) -> bool:
        """The interpolation model can close the gap while the plans still gain quickly. They then get as much work
        again."""
        return (
            self._history.level > self._explorer.lower and self._explorer.plans.improvement > _LAGGING * self._epsilon
        )

    def _is_within(self, epsilon: float, lower: float, upper: float) -> bool:
        # The result adds the error on both sides. The half and the last term cover the rounding of its own sums.
        return upper - lower + 2.5 * self._setting.error + self._rounding(lower, upper) <= epsilon

    def _rounding(self, lower: float, upper: float) -> float:
        return self._setting.layout.rounding * max(abs(lower), abs(upper))

    def run(self, observer: Callable[[Standing], None]) -> Generator[Standing, None, Incumbent]:
        """Search until the gap at the start is within epsilon, or a limit is reached. It yields between turns.

        A turn may be long, and its two tasks may be on other threads. They tell the `observer` how it stands meanwhile.
        """
        explorer = self._explorer
        status = "converged"
        most_work = math.inf
        try:
            while True:
                yield self._standing()
                self._is_large = self._setting.steps is None and is_large(explorer)
                if self._is_within(aim := self._epsilon * (1 - SPENT * self._is_large), self._lower, explorer.upper):
                    most_work = min(most_work, 2 * self._budget.work)
                    aim = min(aim, self._secondary_epsilon)
                    if self._budget.work >= most_work:
                        break
                    if self._is_within(aim, self._lower, explorer.upper):
                        if not self._policy_lags:
                            break
                        self._check_limits()
                        explorer.round(self._lower, False, self._seconds_left)
                        continue
                self._check_limits()
                self._turn(aim, lambda: observer(self._standing()))
        except (Stopped, MemoryError) as stop:
            status = self._budget.status(stop)
        if self._is_large and not self._budget.stopped:
            gap = explorer.upper - self._lower
            thin(explorer, self._setting.layout, 0.99 * SPENT * (self._epsilon if status == "converged" else gap))
            yield self._standing()
        return self._setting.incumbent(self._interpolation, status)

    def _standing(self) -> Standing:
        explorer = self._explorer
        lower = self._setting.level + self._lower - self._setting.error
        upper = self._setting.level + explorer.upper + self._setting.error
        plans = len(explorer.upper_bounder.shortlist.plan)
        return Standing(explorer.rounds, plans, upper - lower, lower, upper, "search")

    def rehearse(self) -> None:
        """Use every kernel, as only a long search otherwise does."""
        self._explorer.round(self._lower, True, math.inf)
        for _ in range(3):
            interpolation = self._interpolation_round(self._explorer.upper, 1.0)
        self._explorer.visit(interpolation.busiest())
        thin(self._explorer, self._setting.layout, math.inf)
        interpolation.proven()

    def _check_limits(self) -> None:
        budget = self._budget
        gap = self._explorer.upper - self._lower
        gaps = self._gaps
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
        """The interpolation model drops points. The trials cannot, since any value may rest on any other, so they
        rest."""
        memory = self._budget.memory
        interpolation = self._interpolation
        explorer = 2 * self._explorer.bytes  # Growing doubles it.
        leads = self._history.rivals(self._explorer.trials)
        if explorer + (interpolation.bytes if interpolation else 0) > memory:
            self._explorer_is_full |= explorer > memory * _EXPLORER_MEMORY[leads]
        elif not self._explorer_is_full:
            return
        if not interpolation or (self._explorer_is_full and not leads):
            raise Stopped("memory limit")
        if (
            (interpolation.shrunk or self._explorer_is_full)
            and leads
            and self._history.improvement < _WORTH_GOING_ON * gap
        ):
            raise Stopped("memory limit")
        while explorer + interpolation.bytes > memory:
            if not interpolation.shrink():
                raise Stopped("memory limit")

    def _turn(self, aim: float, standing: Callable[[], None]) -> None:
        """Some rounds of the explorer beside some of the interpolation model. Neither uses the other's results
        meanwhile."""
        explorer = self._explorer
        history = self._history
        layout = self._setting.layout
        mixtures = len(explorer.weights) * int(np.diff(layout.branch_start).max()) * len(layout.costs) ** 2
        setting_up = _WORK_PER_CORNER * (layout.costs.size + mixtures)
        share = interpolation_share(explorer.trials, explorer.plans, history, setting_up, bool(self._setting.steps))
        bounding = explorer.trials.rivals(history)
        lower = self._lower
        upper = explorer.upper
        if self._explorer_is_full:
            self._interpolation_round(upper, max(self._size_of_round(), 0.0))
            return
        if self._size_of_round() < _SMALLEST_ROUND or (share < _OWN_TURNS and history.work >= share * explorer.work):
            explorer.round(lower, bounding, self._seconds_left)
            return
        odds = max(share, _OWN_TURNS) / (1 - share)
        following = 1.1 * self._last_turn[0]
        amount = max(explorer.forecast(bounding, self._seconds_left), following / odds)
        explorer_ends = explorer.work + amount
        interpolation_ends = history.work + amount * odds * (share >= _OWN_TURNS)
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
                interpolation = self._interpolation_round(upper, size)
                standing()
                if (
                    history.work + self._last_turn[0] / 2 > interpolation_ends
                    or interpolation.bytes > room
                    or self._is_within(aim, interpolation.lower, upper)
                ):
                    return

        self._budget.map(lambda task: task(), [link, explore])
        if self._interpolation and history.level > explorer.lower:
            explorer.visit(self._interpolation.busiest())

    def _size_of_round(self) -> float:
        """The share of its usual growth that the interpolation model has time for."""
        return min(
            (self._seconds_left / (_SLOWER * self._last_turn[1] + 1e-9) - _FIXED_SHARE) / (1 - _FIXED_SHARE), 1.0
        )

    def _interpolation_round(self, upper: float, size: float) -> InterpolationModel:
        began = self._budget.elapsed
        interpolation = self._interpolation = self._interpolation or self._setting.interpolation_model(
            self._budget.part()
        )
        interpolation.round(upper, size)
        work = interpolation.budget.work - self._history.work
        full = _FIXED_SHARE + (1 - _FIXED_SHARE) * size
        self._last_turn = work, (self._budget.elapsed - began) / full
        self._history.add(work, interpolation.lower)
        self._budget.add_work(int(work))
        return interpolation
