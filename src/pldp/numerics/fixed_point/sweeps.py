"""x = b + β P x by symmetric Gauss–Seidel sweeps, with Anderson's extrapolation (1965)."""

import numpy as np

from pldp.base.arrays import Floats, Ints, Rows
from pldp.base.budget import DONE, LIMIT, current
from pldp.base.jit import inner, leaf, vectorised

_REMEMBERED = 4
"""The sweeps that Anderson's extrapolation looks back on."""


@inner
def _sweep(moves: Rows, discount: float, constant: Floats, x: Floats) -> None:
    """Gauss–Seidel, forth and back."""
    count = len(constant)
    for step in range(2 * count):
        n = step if step < count else 2 * count - 1 - step
        total = stay = 0.0
        for entry in range(moves.start[n], moves.start[n + 1]):
            if moves.column[entry] == n:
                stay += moves.value[entry]
            else:
                total += moves.value[entry] * x[moves.column[entry]]
        x[n] = (constant[n] + discount * total) / (1 - discount * min(stay, 1.0))


@vectorised
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@vectorised
def _add(total: Floats, factor: float, part: Floats) -> None:
    for n in range(len(part)):
        total[n] += factor * part[n]


@inner
def _share(vector: Floats, direction: Floats) -> float:
    norm = _dot(direction, direction)
    return _dot(vector, direction) / norm if norm > 0.0 else 0.0


@leaf
def _solve(
    moves: Rows,
    discount: float,
    constant: Floats,
    x: Floats,
    tolerance: Floats,
    most: int,
    steps: Floats,
    turns: Floats,
    meter: Ints,
) -> None:
    """`steps` has differences between the results of sweeps, and `turns` the same of their changes, made orthogonal.

    The last row of each has the latest result and its change.
    """
    for sweep in range(most):
        new = sweep % _REMEMBERED
        largest = 0.0
        for n in range(len(constant)):
            turns[new, n] = x[n]
        _sweep(moves, discount, constant, x)
        for n in range(len(constant)):
            change = (x[n] - turns[new, n]) / tolerance[n]
            steps[new, n] = x[n] - steps[-1, n]
            turns[new, n] = change - turns[-1, n]
            steps[-1, n] = x[n]
            turns[-1, n] = change
            largest = max(largest, abs(change))
        meter[DONE] += 10 * len(moves.value) + 50 * len(constant)
        if sweep == most - 1 or not 1 < largest < 1e100 or meter[DONE] > meter[LIMIT]:
            return
        for old in range(_REMEMBERED):
            if old != new:
                factor = _share(turns[new], turns[old])
                _add(turns[new], -factor, turns[old])
                _add(steps[new], -factor, steps[old])
        if sweep == 0 or _dot(turns[new], turns[new]) < 1e-14 * _dot(turns[-1], turns[-1]):
            _add(turns[new], -1.0, turns[new])
        for old in range(_REMEMBERED):
            _add(x, -_share(turns[-1], turns[old]), steps[old])


def by_sweeps(
    moves: Rows, discount: float, constant: Floats, tolerance: Floats, most: int, guess: Floats | None = None
) -> Floats:
    """Until no entry changes by more than its tolerance. A move to one past the last entry leads to 0."""
    x = np.zeros(len(constant) + 1)
    steps, turns = np.zeros((2, _REMEMBERED + 1, len(constant)))
    x[:-1] = 0.0 if guess is None else guess
    current().run(_solve, moves, discount, constant, x, tolerance, most, steps, turns)
    return np.nan_to_num(x[:-1], posinf=0.0, neginf=0.0)
