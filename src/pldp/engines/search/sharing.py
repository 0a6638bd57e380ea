"""Sharing the search's work among the trials, the plans and the interpolation model, by what each has gained."""

import bisect
import math

_HEAD_START = 4e8
"""The explorer does so much work alone. Most small models are solved within it."""
_AUDITION = 1.2e9
"""The interpolation model then gets so much whatever it gains, since it gains nothing until it has points at the
corners."""
_AUDITION_ROUNDS = 24
"""With a horizon it also gets so many rounds, since each visits every step."""
_SHARE_BEHIND = 0.01
"""The interpolation model's share of the work if its bound is not needed."""
_SHARE_BESIDE_TRIALS = 0.15
"""Its least share if both lower bounds are needed."""
_LEAST_SHARE = 0.5
"""Its least share if only its own is. The plans use one core, so a smaller share would leave the other idle."""
_MOST_SHARE = 0.75
"""Its greatest share."""
_DOUBLINGS = 3
"""A bound that is behind is still needed if it would lead after so many more doublings of its work than the other's."""


class ConvergenceHistory:
    """A quantity that rises with work."""

    def __init__(self) -> None:
        self._work: list[float] = []
        self._level: list[float] = []

    def add(self, work: float, level: float) -> None:
        self._work.append(self.work + work)
        self._level.append(max(level, self.level))

    def __len__(self) -> int:
        return len(self._work)

    @property
    def work(self) -> float:
        return self._work[-1] if self._work else 0.0

    @property
    def level(self) -> float:
        return self._level[-1] if self._level else -math.inf

    @property
    def improvement(self) -> float:
        """Over the last half of the work."""
        return self.level - self._level[max(bisect.bisect(self._work, self.work / 2) - 1, 0)] if self._work else 0.0

    def rivals(self, other: "ConvergenceHistory") -> bool:
        return self.level >= other.level or self.level + _DOUBLINGS * self.improvement > other.level + other.improvement


def interpolation_share(
    trials: ConvergenceHistory,
    plans: ConvergenceHistory,
    interpolation: ConvergenceHistory,
    setting_up: float,
    layered: bool,
) -> float:
    """It is in proportion to the gain from doubling the work, which makes the marginal gains equal.

    `setting_up` is about what the interpolation model's first round takes.
    """
    if trials.work + plans.work < max(_HEAD_START, 20 * setting_up):
        return 0.0
    if interpolation.work < _AUDITION or (layered and len(interpolation) < _AUDITION_ROUNDS):
        return 0.6
    if not interpolation.rivals(trials):
        return _SHARE_BEHIND
    share = interpolation.improvement / (
        interpolation.improvement + plans.improvement + trials.improvement * trials.rivals(interpolation) + 1e-300
    )
    return min(max(share, _SHARE_BESIDE_TRIALS if trials.rivals(interpolation) else _LEAST_SHARE), _MOST_SHARE)
