"""The search's optimistic bound as a solution holds it. It is true at every belief."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Sparse, owners


@dataclass(frozen=True, eq=False)
class Sawtooth:
    """Lower bounds on a concave function: a minimum of vectors, its values at the corners, and those at points."""

    informed: Floats  # [S, A]
    corners: Floats  # [S]
    point_start: Ints  # the points, as sparse rows
    point_state: Ints
    point_weight: Floats
    point_value: Floats

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        """The bound at each row, rounded down."""
        rows = sparse.csr_array(beliefs)
        lifts, rounding = np.zeros(rows.shape[0]), 4 * ROUNDOFF * (np.diff(rows.indptr) + 2)
        if len(self.point_value):
            at_corners = np.bincount(owners(self.point_start), self.point_weight * self.corners[self.point_state])
            gains = np.maximum(self.point_value - at_corners, 0.0)
            for row in range(len(lifts)):
                with np.errstate(over="ignore"):
                    ratios = rows[[row]].toarray()[0, self.point_state] / self.point_weight
                lifts[row] = (np.minimum.reduceat(ratios, self.point_start[:-1]) * gains).max()
        informed = rows @ self.informed - rounding[:, None] * (rows @ np.abs(self.informed))
        teeth = rows @ self.corners + lifts - rounding * (rows @ np.abs(self.corners) + lifts)
        return np.maximum(informed.min(axis=1), teeth)


class PartSawtooth(Sawtooth):
    """A sawtooth that is one constant outside a small part of the states. Its full arrays are made only if read."""

    def __init__(self, compact: Sawtooth, part: Ints, states: int) -> None:
        """`compact` is on the states of `part`, which is ascending, and on one more that stands for all others."""
        self._compact, self._part, self._states = compact, part, states
        vars(self).update(  # The fields are frozen.
            point_start=compact.point_start,
            point_state=part[compact.point_state],
            point_weight=compact.point_weight,
            point_value=compact.point_value,
        )

    @cached_property
    def informed(self) -> Floats:
        return self._compact.informed[self._places(np.arange(self._states))]

    @cached_property
    def corners(self) -> Floats:
        return self._compact.corners[self._places(np.arange(self._states))]

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        rows = sparse.csr_array(beliefs)
        shape = rows.shape[0], len(self._part) + 1
        return self._compact.evaluate(sparse.csr_array((rows.data, self._places(rows.indices), rows.indptr), shape))

    def _places(self, states: Ints) -> Ints:
        places = np.searchsorted(self._part, states)
        return np.where(self._part.take(places, mode="clip") == states, places, len(self._part))
