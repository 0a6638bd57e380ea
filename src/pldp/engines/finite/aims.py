"""How narrow the bounds are to be made, and the bounds themselves."""

import copy
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import current

_CHEAP_WORK = 2e7
"""A few milliseconds' worth. While a solve has done less, it goes on past epsilon, so a small model gets its optimal
policy."""
_CHEAP_FOR_A_PROGRAM = 4e8
"""The same for a program, which took longer than that to read."""
_SHARE = 0.8
"""Of epsilon. The rest is for look-ups, and for a belief's first step."""


class Aim:
    def __init__(self, epsilon: float, *, is_program: bool = False) -> None:
        self.gap = _SHARE * epsilon
        self._cheap_until = current().work + (_CHEAP_FOR_A_PROGRAM if is_program else _CHEAP_WORK)

    def finer(self, share: float) -> "Aim":
        result = copy.copy(self)
        result.gap *= share
        return result

    @property
    def is_cheap(self) -> bool:
        return current().work < self._cheap_until

    def is_met(self, gap: float) -> bool:
        return gap <= self.gap and not self.is_cheap


class Bounds(NamedTuple):
    """In each state, the optimum and the policy's cost lie between lower + low and upper + high."""

    lower: Floats
    upper: Floats
    taken: Ints  # the policy's pair
    low: float = 0.0
    high: float = 0.0
    bias: Floats | None = None
    obstacle: str = ""  # as in an `Incumbent`

    @property
    def gap(self) -> float:
        if self.lower is self.upper:
            return self.high - self.low
        differs = self.lower != self.upper
        return float((self.upper[differs] - self.lower[differs]).max(initial=0.0)) + self.high - self.low

    @property
    def finite_gap(self) -> float:
        """Among the states that have both bounds."""
        has_both = np.isfinite(self.lower) & np.isfinite(self.upper)
        return float((self.upper[has_both] - self.lower[has_both]).max(initial=0.0)) + self.high - self.low
