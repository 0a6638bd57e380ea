"""Progress reports, from whichever engine is running."""

from collections.abc import Callable

from pldp.base.budget import Budget
from pldp.solutions.progress import Progress, Standing
from pldp.solutions.result import in_sense

_LONGEST_HISTORY = 2000


class Reporter:
    """Collects progress in the solver's thread, and passes it on in the caller's."""

    def __init__(self, sense: str, budget: Budget, listener: Callable[[Progress], None] | None) -> None:
        self._sense = sense
        self._budget = budget
        self._listener = listener
        self.history: list[Progress] = []
        self.carried = 0.0, 0.0
        """What an error in the terminal values adds below and above, at the start."""
        self._passed: Progress | None = None

    def add(self, standing: Standing) -> None:
        if len(self.history) >= _LONGEST_HISTORY:
            self.history = self.history[::2]
        below, above = self.carried
        lower, upper = in_sense(self._sense, float(standing.lower) - below, float(standing.upper) + above)
        gap = float(standing.gap) + (below + above)
        seconds = self._budget.elapsed
        self.history.append(Progress(seconds, standing.iterations, standing.pieces, gap, lower, upper, standing.method))

    def tick(self) -> None:
        if self._listener and self.history and self.history[-1] is not self._passed:
            self._passed = self.history[-1]
            self._listener(self._passed)
