"""The search's lower bound as a solution holds it. It is true at every belief."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Rows, Sparse, floats, ints, owners
from pldp.base.jit import kernel
from pldp.values.vectors.search_bound import SearchBound


@dataclass(frozen=True, eq=False)
class Sawtooth(SearchBound):
    """Lower bounds on a concave function: a minimum of vectors, its values at the corners, and those at points."""

    corners: Floats  # [part]

    @property
    def corner_values(self) -> Floats:
        return self.corners

    @cached_property
    def _excesses(self) -> Floats:
        at_corners = self.point_weight * self.corners[self.point_state]
        return self.point_value - np.bincount(owners(self.point_start), at_corners, len(self.point_value))

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        """The bound at each row, rounded down."""
        whole = sparse.csr_array(beliefs)
        places = np.minimum(np.searchsorted(self.part, whole.indices), len(self.part) - 1)
        held = self.part[places] == whole.indices
        count = whole.shape[0]
        row = owners(whole.indptr)
        rows = sparse.csr_array((whole.data[held], (row[held], places[held])), (count, len(self.part)))
        elsewhere = floats(np.bincount(row, whole.data * ~held, count))
        elsewhere[elsewhere > 0] *= self.outside
        lifts = _lifts(
            Rows.of(rows),
            len(self.part),
            ints(self.point_start),
            ints(self.point_state),
            self.point_weight,
            self._excesses,
        )
        rounding = 4 * ROUNDOFF * (np.diff(whole.indptr) + 4)
        informed = rows @ self.informed - rounding[:, None] * (rows @ np.abs(self.informed))
        teeth = rows @ self.corners + lifts - rounding * (rows @ np.abs(self.corners) + lifts)
        return np.maximum(informed.min(axis=1), teeth) + (elsewhere - rounding * np.abs(elsewhere))


@kernel
def _lifts(beliefs: Rows, states: int, start: Ints, state: Ints, weight: Floats, excesses: Floats) -> Floats:
    """For each belief, the most that the largest multiple of one point that fits in it gains over the corners."""
    lifts = np.zeros(len(beliefs.start) - 1)
    dense = np.zeros(states)
    for row in range(len(lifts)):
        for k in range(beliefs.start[row], beliefs.start[row + 1]):
            dense[beliefs.column[k]] = beliefs.value[k]
        for point in range(len(excesses)):
            ratio = np.inf
            k = start[point]
            while k < start[point + 1] and ratio * excesses[point] > lifts[row]:
                ratio = min(ratio, dense[state[k]] / weight[k])
                k = k + 1
            if ratio * excesses[point] > lifts[row]:
                lifts[row] = ratio * excesses[point]
        for k in range(beliefs.start[row], beliefs.start[row + 1]):
            dense[beliefs.column[k]] = 0.0
    return lifts
