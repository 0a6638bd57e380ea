"""Sparse linear systems, solved within the limits of the current budget.

SciPy's factorisation can be neither stopped nor held to a size. So it is used at once only where it is sure to be
quick. Any other system is solved by iteration, and factored only if that fails.
"""

import math
import threading

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from pldp.base.arrays import Floats, Sparse, floats
from pldp.base.budget import current

_QUICK_WORK = 1e9
"""Multiplications in a factorisation that takes a fraction of a second."""
_BYTES_OF_AN_ENTRY = 24
"""Of the two factors together."""
_HUB = 10
"""A row or column with more entries than this multiple of the root of the size is ordered last, and adds little."""
_ITERATIONS = 500
_RESTARTS = 8
_ACCURACY = 1e-13
"""The largest residual that an iteration may leave, as a share of the solution's size."""
_POLL_SECONDS = 0.02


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


def solution_of(system: Sparse, right: Floats) -> Floats:
    """x with system · x = right, which may have several columns. Raises Stopped at a limit."""
    current().check()
    if is_quick_to_factor(system):
        return floats(linalg.splu(sparse.csc_array(system)).solve(right))
    columns = []
    for column in np.atleast_2d(right.T):
        if (found := _iterated(sparse.csr_array(system), column)) is None:
            return _factored_aside(system, right)
        columns.append(found)
    return np.array(columns).T.reshape(right.shape)


def _iterated(system: Sparse, right: Floats) -> Floats | None:
    """By the stabilised biconjugate gradient method, on what each round leaves. None if that does not converge."""
    budget = current()
    guess = np.zeros(len(right))
    for _ in range(_RESTARTS):
        left = right - system @ guess
        size = float(np.abs(left).max())
        if size <= _ACCURACY * np.abs(guess).max():
            return guess
        if not math.isfinite(size):
            break
        with np.errstate(all="ignore"):
            step = linalg.bicgstab(
                system, left / size, rtol=1e-10, maxiter=_ITERATIONS, callback=lambda _: budget.check()
            )
        guess = guess + size * step[0]
    return None


def _factored_aside(system: Sparse, right: Floats) -> Floats:
    """In a thread of its own, which is left behind if a limit is reached first."""
    budget = current()
    results = list[Floats]()
    errors = list[Exception]()
    budget.require(_BYTES_OF_AN_ENTRY * float(_widths(system).sum()))

    def factor() -> None:
        try:
            results.append(floats(linalg.splu(sparse.csc_array(system)).solve(right)))
        except (MemoryError, RuntimeError) as error:
            errors.append(error)

    thread = threading.Thread(target=factor, name="pldp factoring", daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_POLL_SECONDS)
        budget.check()
    if errors:
        raise errors[0]
    return results[0]
