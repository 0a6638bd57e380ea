"""Exact numbers, and what a model's floating-point numbers stand for."""

import math
import numbers
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import gmpy2
import numpy as np

from pldp.base.arrays import Array, Sparse

if TYPE_CHECKING:  # gmpy2 has no types, and its rationals behave as fractions do.
    Rational = Fraction
else:
    Rational = gmpy2.mpq

ZERO = Rational(0)
ONE = Rational(1)
Row = tuple[Rational, ...]
"""Exact coefficients of (x, 1): an affine function, a plane, or with a positive last entry a point."""

_SIMPLE_DENOMINATOR = 10**6
"""A probability may be taken for a fraction with no larger denominator."""
_SHORT_DIGITS = 13
"""It may also be taken for a decimal with so many digits."""
_FEW_ROUNDINGS = 2.0**-50
"""Either must be within this share of it."""

PLAIN_BITS = 32
"""A plane is *plain* if its whole coefficients are this short, as those of a model's own thresholds are."""
LONGEST_NUMBER = 100_000
"""Bits. A longer power, like an irrational one, is rounded to a double."""

ELEMENTARY = ("exp", "log", "sqrt", "sin", "cos", "floor", "ceil")
_PRECISE_BITS = 256


class Written(float):
    """A number that remembers what a double cannot hold of it: more digits, or a fraction."""

    text = ""

    @staticmethod
    def of(text: str) -> float:
        value = Written(text)
        value.text = text.replace("_", "")
        return value if value and math.isfinite(value) and as_written(value) != as_written(float(text)) else float(text)

    @staticmethod
    def exactly(number: Rational) -> float:
        value = Written(number)
        value.text = str(number)
        return float(number) if as_written(float(number)) == number else value


def boxed(value: Rational) -> Array:
    """As an array with no axes, for NumPy's functions."""
    return np.array(value, dtype=object)


def total_of(values: Iterable[Rational]) -> Rational:
    return sum(values, ZERO)


def as_written(value: float | Rational | numbers.Rational) -> Rational:
    """A finite number as the decimal that was typed for it: 0.1 is one tenth."""
    if isinstance(value, Rational):
        return value
    if isinstance(value, numbers.Rational):
        return Rational(int(value.numerator), int(value.denominator))
    typed = Fraction(value.text if isinstance(value, Written) else repr(float(value)))
    return Rational(typed.numerator, typed.denominator)


def spelt(value: Any) -> str:
    """An exact number as a short decimal or else a fraction, or a list of those."""
    if isinstance(value, tuple | range):
        return f"[{', '.join(map(spelt, value))}]"
    if bits_of(value := as_written(value)) > 1000:
        return f"{gmpy2.mpfr(value):.6g}"
    is_short = value.denominator != 1 and as_written(float(value)) == value
    return repr(float(value)) if is_short else str(value)


def whole_between(low: Rational, high: Rational) -> range:
    return range(int(-(-low // 1)), int(high // 1) + 1)


def bits_of(value: Rational) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def power(base: Rational, exponent: Rational) -> Rational | float | complex:
    """Infinite if there is none, and complex for a root of a negative number."""
    exact = exponent.denominator == 1 and abs(exponent) * bits_of(base) <= LONGEST_NUMBER
    try:
        return base ** int(exponent) if exact else float(base) ** float(exponent)
    except (ZeroDivisionError, OverflowError):
        return math.inf


def elementary(name: str, value: Rational, base: Rational | None = None) -> Rational | float | None:
    """One of the `ELEMENTARY` functions, or None where it has no value.

    A result that is not whole is rounded to the nearest double, which is the same on every machine.
    """
    if name in ("floor", "ceil"):
        return Rational(value // 1 if name == "floor" else -(-value // 1))
    if (name == "sqrt" and value < 0) or (name == "log" and (value <= 0 or (base is not None and not 0 < base != 1))):
        return None
    context = gmpy2.context(precision=_PRECISE_BITS)
    result = getattr(context, name)(gmpy2.mpfr(value, _PRECISE_BITS))
    if base is not None:
        result = context.div(result, context.log(gmpy2.mpfr(base, _PRECISE_BITS)))
    return float(result)


def plainest(value: float) -> Rational:
    """The plain fraction or short decimal that a computed double is a few roundings from, or else the double."""
    for guess in (Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR), Fraction(f"{value:.{_SHORT_DIGITS}g}")):
        if abs(guess - Fraction(value)) <= _FEW_ROUNDINGS * abs(value):
            return as_written(guess)
    return Rational(value)


def distributions(matrix: Sparse) -> Array:
    """A POMDP's rows as they were written, before they were rescaled. Each one's largest takes the rest."""
    result = np.full(matrix.shape, ZERO)
    for row, entries in enumerate(map(slice, matrix.indptr[:-1], matrix.indptr[1:])):
        exact = list(map(plainest, matrix.data[entries].tolist()))
        exact[exact.index(max(exact))] += 1 - sum(exact)
        result[row, matrix.indices[entries]] = exact
    return result


def whole_numbers(row: Sequence[Rational] | Array) -> Row:
    """The smallest positive multiple of a row that has only whole entries."""
    common = gmpy2.lcm(1, *(entry.denominator for entry in row))
    return reduced([entry.numerator * (common // entry.denominator) for entry in row])


def reduced(row: Sequence[Any]) -> Row:
    """Whole numbers without their common factor. They are gmpy2's integers, which count as rationals here."""
    factor = gmpy2.gcd(0, *row) or 1
    return tuple([entry // factor for entry in row])
