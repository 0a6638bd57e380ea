"""The simplex of beliefs as users write its points."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Sparse, finite_array
from pldp.base.errors import ModelError, index_of, number, place_of, quoted
from pldp.base.labels import Axis, aligned_rows, has_labels
from pldp.base.value_names import ValueNames

_SUM_TOLERANCE = 1e-3
"""A belief typed to three decimals is rescaled. Anything further from 1 is a mistake."""
_WIDEST_TOLERANCE = 0.0101
"""Nothing that sums further from 1 is taken for a distribution, even as a model's start."""


@dataclass(frozen=True)
class Beliefs:
    """Distributions over named states.

    The states fall into `visible` equal runs. The agent always knows which run it is in, even at the
    start: they are the values of the fully observed variables of a POMDPX model.
    """

    variables: Sequence[str]
    visible: int = 1

    def array(self, belief: Any) -> Floats:
        """A state's name, a mapping from names to probabilities, or numbers, as a new, unchecked array."""
        if has_labels(belief) and not isinstance(belief, Mapping):
            return finite_array(
                aligned_rows(belief, Axis("state", self.variables), "the belief", chances=True), "a belief"
            )
        if isinstance(belief, str | int | np.integer) or self._is_name(belief):
            belief = {belief: 1.0}
        if not isinstance(belief, Mapping):
            return finite_array(belief.toarray() if sparse.issparse(belief) else belief, "a belief")
        result = np.zeros(len(self.variables))
        for name, probability in belief.items():
            result[index_of(name, self.variables, "state")] = number(probability, f"the probability of {quoted(name)}")
        return result

    def _is_name(self, value: Any) -> bool:
        """Whether a state's name was made from this value. A tuple that is also a belief is taken as the belief,
        unless it is one of the states of a model that was given as functions."""
        if not isinstance(value, Hashable) or sparse.issparse(value):
            return False
        if isinstance(self.variables, ValueNames) and self.variables.place(value) is not None:
            return True
        if not _is_distribution(value, len(self.variables)):
            return place_of(value, self.variables) is not None
        if str(value) in self.variables:
            warnings.warn(
                f"{value} was read as probabilities; for the state with that name, write '{value}'", stacklevel=2
            )
        return False

    def checked(self, beliefs: Any) -> tuple[Floats, bool]:
        """Checked beliefs, one a row, and whether a single one was given."""
        array = self.array(beliefs)
        if array.ndim not in (1, 2) or array.shape[-1] != len(self.variables):
            raise ModelError(
                f"a belief has {len(self.variables)} probabilities, one for each state, not the shape {array.shape}"
            )
        rows = np.atleast_2d(array)
        sums = rows.sum(axis=1, keepdims=True)
        if (rows < -1e-12).any():
            raise ModelError(f"a belief cannot hold a negative probability, such as {rows.min():g}")
        if (np.abs(sums - 1) > _SUM_TOLERANCE + 1e-12).any():
            raise ModelError(f"a belief must sum to 1, not {sums.flat[np.abs(sums - 1).argmax()]:.8g}")
        np.maximum(rows, 0.0, out=rows)  # In place, since one belief can have millions of entries.
        rows /= _sums(rows)
        return rows, array.ndim == 1

    def parts(self, rows: Floats) -> tuple[Sparse, Sparse]:
        """Each belief split by what is visible: the parts, each normalised, and their weights in each row."""
        hidden = len(self.variables) // self.visible
        places = np.flatnonzero(rows != 0)
        occupied, part = np.unique(places // hidden, return_inverse=True)
        row = occupied // self.visible
        weight = rows.reshape(-1, hidden)[occupied].sum(axis=1)
        shares = rows.ravel()[places] / weight[part]
        states = places % len(self.variables)
        return (
            sparse.csr_array((shares, (part, states)), (len(row), len(self.variables))),
            sparse.csr_array((weight, (row, np.arange(len(row)))), (len(rows), len(row))),
        )


def _sums(rows: Floats) -> Floats:
    """Of each row, to about one rounding however long it is. The coarse parts add up exactly, and the rest is tiny."""
    coarse = rows + 4.0
    coarse -= 4.0
    total = coarse.sum(axis=1, keepdims=True)
    coarse -= rows
    return np.asarray(total - coarse.sum(axis=1, keepdims=True))


def _is_distribution(value: Any, size: int) -> bool:
    try:
        rows = finite_array(value, "a belief")
    except ModelError:
        return False
    fits = rows.ndim in (1, 2) and rows.shape[-1] == size
    return bool(fits and (rows >= -1e-12).all() and (np.abs(rows.sum(axis=-1) - 1) <= _WIDEST_TOLERANCE).all())
