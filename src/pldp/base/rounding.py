"""Printing a bound with few digits, so that it stays true."""

import decimal
import math


def rounded_up(value: float, digits: int, direction: int = 1) -> str:
    """The value to so many significant digits, rounded up, or down if `direction` is −1."""
    if not math.isfinite(value):
        return str(value)
    context = decimal.Context(digits, decimal.ROUND_CEILING if direction > 0 else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(float(value))) + 0.0:.{digits}g}"
