"""x = b + M x to rounding, within the limits of the current budget.

SciPy's factorisation can be neither stopped nor held to a size. So it is used at once only where it is sure to be
quick. Any other system is solved by iteration, and factored only if that fails.
"""

import math
import threading
from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from pldp.base.arrays import Floats, Rows, Sparse, floats
from pldp.base.budget import current
from pldp.numerics.fixed_point.krylov import by_krylov
from pldp.numerics.fixed_point.sweeps import by_sweeps

_QUICK_WORK = 1e9
"""Multiplications in a factorisation that takes a fraction of a second."""
_BYTES_OF_AN_ENTRY = 24
"""Of the two factors together."""
_HUB = 10
"""A row or column with more entries than this multiple of the root of the size is ordered last, and adds little."""
_PRODUCTS = 1000
"""In one round of Krylov's method."""
_SWEEPS = 200
"""In one round of sweeps."""
_ROUNDS = 12
_GAIN_OF_A_ROUND = 1e-10
"""The share of the residual that a round aims to leave."""
_ACCURACY = 1e-13
"""The largest residual that an iteration may leave, as a share of the solution's size."""
_POLL_SECONDS = 0.02


class Singular(ArithmeticError):
    """Some cycle of the moves never loses any mass."""


def fixed_point(moves: Sparse, constant: Floats, leak: float = 0.0) -> Floats:
    """The x with (1 + leak) x = constant + moves · x, which may have several columns. Raises Stopped at a limit."""
    current().check()
    system = _system(moves, leak)
    if is_quick_to_factor(system):
        return _factored(system, constant)
    columns = [deque(approximations(moves, column, leak), maxlen=1)[0] for column in np.atleast_2d(constant.T)]
    return np.array(columns).T.reshape(constant.shape)


def approximations(moves: Sparse, constant: Floats, leak: float = 0.0) -> Iterator[Floats]:
    """The same for one column, as ever better guesses, for a caller that can use one of those at a limit."""
    system = _system(moves, leak)
    if is_quick_to_factor(system):
        yield _factored(system, constant)
        return
    scaled = sparse.csr_array(moves) / (1 + leak)
    guess = np.zeros(len(constant))
    left = constant
    for _ in range(_ROUNDS):
        size = float(np.abs(left).max())
        if size <= _ACCURACY * np.abs(guess).max():
            yield guess
            return
        if not math.isfinite(size):
            break
        guess = guess + size * _correction(scaled, left / size) / (1 + leak)
        left = constant - system @ guess
        yield guess
    yield _factored_aside(system, constant)


def _system(moves: Sparse, leak: float) -> Sparse:
    return sparse.eye_array(moves.shape[0]) * (1 + leak) - moves


def _correction(moves: Sparse, constant: Floats) -> Floats:
    """For a constant of size 1. Krylov's method stalls on a long chain of states, along which sweeps go on."""
    budget = current()

    def product(x: Floats) -> Floats:
        budget.check()
        return floats(moves @ x)

    def residual(x: Floats) -> float:
        return float(np.abs(constant + moves @ x - x).max())

    guess = by_krylov(product, constant, _GAIN_OF_A_ROUND, _PRODUCTS)
    if residual(guess) <= math.sqrt(_GAIN_OF_A_ROUND):
        return guess
    swept = by_sweeps(Rows.of(moves), 1.0, floats(constant), np.full(len(guess), _GAIN_OF_A_ROUND), _SWEEPS, guess)
    return min(guess, swept, key=residual)


def _factored(system: Sparse, right: Floats) -> Floats:
    try:
        return floats(linalg.splu(sparse.csc_array(system)).solve(right))
    except RuntimeError:
        raise Singular from None


def is_quick_to_factor(system: Sparse) -> bool:
    if system.shape[0] ** 3 <= _QUICK_WORK:
        return True
    widths = _widths(system)
    return bool(widths @ widths <= _QUICK_WORK and _BYTES_OF_AN_ENTRY * widths.sum() <= current().room)


def _widths(system: Sparse) -> Floats:
    """How far each row of the factors can reach from the diagonal, in a good order."""
    size = system.shape[0]
    pattern = sparse.csr_array(abs(system) + abs(system.T) + sparse.eye_array(size))
    usual = np.flatnonzero(np.diff(pattern.indptr) <= _HUB * math.sqrt(size))
    hubs = size - len(usual)
    if not len(usual):
        return np.arange(size, dtype=np.float64)
    pattern = pattern[usual][:, usual]
    order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(pattern), symmetric_mode=True)
    pattern = pattern[order][:, order]
    widths = np.arange(len(usual)) - np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    return floats(np.append(widths, np.arange(hubs)) + hubs)


def _factored_aside(system: Sparse, right: Floats) -> Floats:
    """In a thread of its own, which is left behind if a limit is reached first."""
    budget = current()
    results = list[Floats]()
    errors = list[Exception]()
    budget.require(_BYTES_OF_AN_ENTRY * float(_widths(system).sum()))

    def factor() -> None:
        try:
            results.append(_factored(system, right))
        except (MemoryError, Singular) as error:
            errors.append(error)

    thread = threading.Thread(target=factor, name="pldp factoring", daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_POLL_SECONDS)
        budget.check()
    if errors:
        raise errors[0]
    return results[0]
