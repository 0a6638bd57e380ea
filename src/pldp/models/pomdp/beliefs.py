"""The simplex of beliefs as users write its points."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, finite_array, ints
from pldp.base.errors import ModelError, index_of, number, place_of, quoted
from pldp.base.labels import Axis, aligned_rows, has_labels
from pldp.base.value_names import ValueNames

_SUM_TOLERANCE = 1e-3
"""A belief typed to three decimals is rescaled. Anything further from 1 is a mistake."""
_WIDEST_TOLERANCE = 0.0101
"""Nothing that sums further from 1 is taken for a distribution, even as a model's start."""


class Split(NamedTuple):
    """A user's states or beliefs, as the rows that a function is looked up at."""

    rows: Floats | Sparse
    weights: Sparse | None  # if some are split by what is visible: the share of each row in each that was given
    is_single: bool

    def mean(self, function: Callable[[Floats], Floats]) -> float | Array:
        values = function(self.rows) if self.weights is None else self.weights @ function(self.rows)
        return float(values[0]) if self.is_single else np.asarray(values)

    def likeliest(self) -> Floats | Sparse:
        """For each that was given, the row with the largest share."""
        return self.rows if self.weights is None else self.rows[self.weights.argmax(axis=1).ravel()]


@dataclass(frozen=True)
class Beliefs:
    """Distributions over named states.

    The states fall into `visible` equal runs. The agent always knows which run it is in, even at the
    start: they are the values of the fully observed variables of a POMDPX model.
    """

    variables: Sequence[str]
    visible: int = 1

    @property
    def is_seen(self) -> bool:
        """Whether the whole state is visible, as an MDP's is."""
        return self.visible == len(self.variables)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """A tuple would be searched from its beginning for each name."""
        return {name: place for place, name in enumerate(self.variables)} if type(self.variables) is tuple else {}

    def number_of(self, state: object) -> int:
        if isinstance(state, str) and state in self._numbers:
            return self._numbers[state]
        return index_of(state, self.variables, "state")

    def certain(self, states: Ints) -> Sparse:
        """A row for each of these states, which is sure of it."""
        count = len(states)
        return sparse.csr_array((np.ones(count), states, np.arange(count + 1)), (count, len(self.variables)))

    def split(self, beliefs: Any) -> Split:
        """A state that is seen is never written out as a whole belief, since there may be millions."""
        if self.is_seen and (isinstance(beliefs, str | int | np.integer) or self._is_name(beliefs)):
            return Split(self.certain(ints([self.number_of(beliefs)])), None, True)
        if self.is_seen and sparse.issparse(beliefs) and beliefs.shape[1:] == (self.visible,):
            rows = sparse.csr_array(beliefs)
            if (np.diff(rows.indptr) == 1).all() and (rows.data == 1).all():
                return Split(rows, None, False)
        rows, single = self.checked(beliefs)
        return Split(*self.parts(rows), single) if self.visible > 1 else Split(rows, None, single)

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
        if hidden == 1:
            starts = np.searchsorted(places, len(self.variables) * np.arange(len(rows) + 1))
            weights = sparse.csr_array((rows.ravel()[places], np.arange(len(places)), starts), (len(rows), len(places)))
            return self.certain(places % len(self.variables) if len(rows) > 1 else places), weights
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
