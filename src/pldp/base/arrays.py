"""Array types, and the few array helpers that several layers share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pldp.base.errors import ModelError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]
Sparse = Any
"""A SciPy array in compressed sparse row form."""

ROUNDOFF = 2.0**-53
"""The largest relative error of one operation on doubles."""

SMALLEST = float(np.finfo(np.float64).tiny)
"""A product of chances is kept at least this large, since a chance that underflows is not 0."""
LARGEST = 1e100
"""Far enough below overflow that no sum or product in a solve reaches it."""


def finite_array(values: Any, name: str, infinity: float | None = None) -> Floats:
    """A new float array, with no NaN and nothing near overflow, except for the `infinity` that forbids an action."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must be a rectangular array of real numbers") from None
    if not np.abs(array).max(initial=0.0, where=True if infinity is None else array != infinity) <= LARGEST:
        exception = "" if infinity is None else f", or else {infinity} where an action is not allowed"
        raise ModelError(f"{name} must be finite, and at most {LARGEST:g} in size{exception}")
    return array


def ints(values: Any) -> Ints:
    """A contiguous int64 array, so that each kernel is compiled for one signature only."""
    return np.ascontiguousarray(values, dtype=np.int64)


def floats(values: Any) -> Floats:
    """A contiguous float64 array."""
    return np.ascontiguousarray(values, dtype=np.float64)


class Rows(NamedTuple):
    """A sparse matrix as kernels take it."""

    start: Ints
    column: Array  # int32
    value: Floats

    @staticmethod
    def of(matrix: Floats | Sparse) -> "Rows":
        if not isinstance(matrix, np.ndarray):
            return Rows(ints(matrix.indptr), np.ascontiguousarray(matrix.indices, np.int32), floats(matrix.data))
        row, column = np.nonzero(matrix)
        return Rows(offsets(np.bincount(row, minlength=len(matrix))), column.astype(np.int32), matrix[row, column])


def offsets(counts: Any) -> Ints:
    """Where each run starts when runs of these lengths lie end to end, and last their total."""
    result = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def distinct(values: Array) -> Array:
    """`np.unique` by sorting. From version 2.3 NumPy hashes instead, which takes ten times as long on many integers."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


def owners(starts: Array) -> Ints:
    """For runs given by their `offsets`, the run that each position belongs to."""
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int64), np.diff(starts))


def runs(starts: Array, chosen: Array) -> tuple[Ints, Ints]:
    """Every position in the chosen runs, in order, and for each its index into `chosen`."""
    bounds = offsets(starts[chosen + 1] - starts[chosen])
    source = owners(bounds)
    return (starts[chosen] - bounds[:-1])[source] + np.arange(len(source)), source
