"""Bounds on a total from the range of its costs alone. They hold for every policy that keeps to the rules."""

import math
from collections.abc import Sequence

from pldp.checker.outward import UNDERFLOW, moved, rounding_share

Range = tuple[float, float]


def totals(costs: Sequence[Range], discounts: Sequence[float], terminal: Range | None) -> list[Range]:
    """For each step, given the range of its allowed costs. Without `terminal` values there is one step, for ever."""
    if terminal is None:
        low, high = costs[0]
        leak = 1 - discounts[0]
        if not leak:
            return [(0.0 if low >= 0 else -math.inf, 0.0 if high <= 0 else math.inf)]
        uncertainty = (
            rounding_share(0) / leak
        )  # A program's discount is the decimal that was written, and not the double.
        return [(-_up(float(moved(-low / leak, uncertainty))), _up(float(moved(high / leak, uncertainty))))]
    low, high = terminal
    result = []
    for (least, most), discount in zip(costs[::-1], discounts[::-1], strict=True):
        low = -_up(_up(-low * discount if discount else 0.0) - least)
        high = _up(_up(high * discount if discount else 0.0) + most)
        result.append((low, high))
    return result[::-1]


def widths_about(low: float, high: float) -> tuple[float, float, float]:
    """An offset, and how far below and above it to go so as to hold a range, rounding included."""
    offset = next((side for side in (high, low) if math.isfinite(side)), 0.0)
    below, above = (width + rounding_share(6) * (width + abs(offset)) for width in (offset - low, high - offset))
    return offset, below, above


def _up(value: float) -> float:
    return value + rounding_share(2) * abs(value) + UNDERFLOW if math.isfinite(value) else value
