"""A discount below 1, by MacQueen's bounds (1966).

If low ≤ T v − v ≤ high, then the optimum and the greedy policy's cost both lie between

    v + low / (1 − β)   and   v + high / (1 − β).
"""

import math
from collections.abc import Iterator

import numpy as np

from pldp.base.arrays import ROUNDOFF
from pldp.engines.finite.aims import Aim, Bounds
from pldp.engines.finite.iteration import Iteration
from pldp.engines.finite.operators import Operators
from pldp.engines.finite.total import ending_bounds
from pldp.expressions.rationals import Rational, as_written
from pldp.models.finite.pairs import Pairs
from pldp.models.pomdp.duration_bound import NEARLY_ONE


def discounted_bounds(pairs: Pairs, discount: float, aim: Aim, k: float | None) -> Iterator[Bounds]:
    """They hold for the discount as a double, and as the decimal that was written."""
    leaks = 1 - Rational(discount), 1 - as_written(discount)
    periods = [float(1 / leak) for leak in leaks]
    gap = math.inf
    for now in Iteration(k).iterates(Operators(pairs), discount, np.zeros(pairs.states)):
        low = min(now.low * count for count in periods)
        high = max(now.high * count for count in periods)
        rounding = 4 * ROUNDOFF * (abs(low) + abs(high))
        gap = min(gap, high - low)
        yield Bounds(now.values, now.values, now.backup.chosen, low - rounding, high + rounding)
        if aim.is_met(gap):
            return
    if gap > aim.gap and discount > NEARLY_ONE:  # Rounding counts 1 / (1 − β) times here, but there only until the end.
        yield from ending_bounds(pairs, discount, aim)
