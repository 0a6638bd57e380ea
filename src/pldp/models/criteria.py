"""The criterion: how the costs of the periods add up to the value of a policy.

Each engine lists the criteria that it takes, and `certify/criteria.py` says how each turns a backup into bounds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar


class Criterion(ABC):
    name: ClassVar[str]

    @abstractmethod
    def applies(self, horizon: int | None, discount: float, average: bool) -> bool:
        """Whether it is the one that is meant by this horizon, this discount of the first step, and this option."""

    @abstractmethod
    def effective_horizons(self, discounts: Sequence[float]) -> list[float]:
        """For each stage, the discounted number of periods in which an error in each period counts."""


class FiniteHorizon(Criterion):
    """E[c₀ + β₀c₁ + β₀β₁c₂ + ...] over a given number of steps, and then the terminal values."""

    name = "a horizon"

    def applies(self, horizon: int | None, discount: float, average: bool) -> bool:
        return horizon is not None

    def effective_horizons(self, discounts: Sequence[float]) -> list[float]:
        periods = [0.0]
        for discount in reversed(discounts):
            periods.append(1 + discount * periods[-1])
        return periods[:0:-1]


class Discounted(Criterion):
    """E[Σ βᵗ cₜ] for ever, with β below 1."""

    name = "a discount below 1"

    def applies(self, horizon: int | None, discount: float, average: bool) -> bool:
        return horizon is None and discount < 1

    def effective_horizons(self, discounts: Sequence[float]) -> list[float]:
        return [1 / (1 - discounts[0])]


class Total(Criterion):
    """E[Σ cₜ] until the process ends: a stochastic shortest path problem (Bertsekas and Tsitsiklis, 1991)."""

    name = "discount 1 and no horizon"

    def applies(self, horizon: int | None, discount: float, average: bool) -> bool:
        return horizon is None and discount == 1

    def effective_horizons(self, discounts: Sequence[float]) -> list[float]:
        """Only a bound on the process's duration makes it finite."""
        return [math.inf]


class Average(Criterion):
    """The *gain*: the limit of E[c₀ + ... + cₙ₋₁] / n. If there is none, bounds hold for the lim inf and lim sup."""

    name = "an average"

    def applies(self, horizon: int | None, discount: float, average: bool) -> bool:
        return average

    def effective_horizons(self, discounts: Sequence[float]) -> list[float]:
        return [1.0]


AVERAGE = Average()
FINITE_HORIZON = FiniteHorizon()
DISCOUNTED = Discounted()
TOTAL = Total()
CRITERIA: tuple[Criterion, ...] = (AVERAGE, FINITE_HORIZON, DISCOUNTED, TOTAL)
"""The registry. A problem has the first that applies to it."""
