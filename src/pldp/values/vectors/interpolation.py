"""The lower bound of the search's interpolation model, as a solution holds it. It is true at every belief."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Sparse, offsets, runs
from pldp.values.vectors.sawtooth import Sawtooth
from pldp.values.vectors.search_bound import SearchBound


@dataclass(frozen=True, eq=False)
class InterpolationBound(SearchBound):
    """For each action, lower bounds on the optimal cost of taking it first: a vector, and values at points.

    The mixtures are for the checker. Each bounds one next action after one observation, by weights on the next step's
    points.
    """

    point_action: Array
    mixture_start: Ints  # [points + 1]
    mixture_observation: Array
    mixture_action: Array
    link_start: Ints  # [mixtures + 1]
    link_point: Array
    link_weight: Array

    @cached_property
    def _by_action(self) -> list[Sawtooth]:
        first = self.point_start[:-1]
        sizes = np.diff(self.point_start)
        result = []
        certain = (sizes == 1) & (self.point_weight[first] == 1)
        for action, vector in enumerate(self.informed.T):
            chosen = np.flatnonzero(self.point_action == action)
            corners = vector.copy()
            entries = runs(self.point_start, chosen)[0]
            raising = chosen[certain[chosen]]
            np.maximum.at(corners, self.point_state[first[raising]], self.point_value[raising])
            points = offsets(sizes[chosen]), self.point_state[entries], self.point_weight[entries]
            result.append(
                Sawtooth(self.part, self.outside, corners[:, None], *points, self.point_value[chosen], corners)
            )
        return result

    @property
    def corner_values(self) -> Floats:
        return np.min([lower_bound.corners for lower_bound in self._by_action], axis=0)

    def evaluate(self, beliefs: Floats | Sparse) -> Floats:
        """The bound at each row, rounded down."""
        return np.min([lower_bound.evaluate(beliefs) for lower_bound in self._by_action], axis=0)
