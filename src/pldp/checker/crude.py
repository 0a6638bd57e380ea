"""Bounds on a POMDP's total from the range of its costs alone. They hold for every policy that keeps to the rules."""

import math
from collections.abc import Sequence

from pldp.checker.outward import UNDERFLOW, slack

Range = tuple[float, float]


def totals(costs: Sequence[Range], discounts: Sequence[float], terminal: Range | None) -> list[Range]:
    """For each step, given the range of its allowed costs. Without `terminal` values there is one step, for ever."""
    if terminal is None:
        (low, high), leak = costs[0], 1 - discounts[0]
        if not leak:
            return [(0.0 if low >= 0 else -math.inf, 0.0 if high <= 0 else math.inf)]
        return [(-_up(-low / leak), _up(high / leak))]
    low, high = terminal
    result = []
    for (least, most), discount in zip(costs[::-1], discounts[::-1], strict=True):
        low = -_up(_up(-low * discount if discount else 0.0) - least)
        high = _up(_up(high * discount if discount else 0.0) + most)
        result.append((low, high))
    return result[::-1]


def _up(value: float) -> float:
    return value + slack(2) * abs(value) + UNDERFLOW if math.isfinite(value) else value
