"""Whether policy steps pay. That differs between programs, so k = "auto" measures it."""

import math

_MEMORY = 0.5
"""The weight of the earlier measurements."""
_RETRY = 5
"""Every so many iterations, the way that seems slower is tried again."""


class Pace:
    """Compares iterations with and without policy steps, by how far the residual falls for one backup's work."""

    def __init__(self) -> None:
        self._gains = [0.0, 0.0]
        self._costs = [1e-9, 1e-9]
        self._span = math.inf
        self._count = 0
        self._work = 0
        self.stepping = False
        self.backup_work = 0

    def record(self, span: float, began: int, work: int) -> None:
        """A backup, made between these two readings of the work, left a residual with this span."""
        if 0 < span < math.inf and self._span < math.inf:
            way = self.stepping
            self._gains[way] = _MEMORY * self._gains[way] + math.log(self._span / span)
            self._costs[way] = _MEMORY * self._costs[way] + (work - self._work + 1) / (work - began + 1)
        self._span = span or math.inf
        self._work = work
        self._count = self._count + 1
        pays = self._gains[True] / self._costs[True] > self._gains[False] / self._costs[False]
        self.stepping = pays != (self._count % _RETRY == 0)
        self.backup_work = work - began
