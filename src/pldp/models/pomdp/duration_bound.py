"""A bound on how long a POMDP goes on for, which takes the place of 1/(1 − β) where there is no discount."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse

NEARLY_ONE = 0.9995
"""Above this discount too, a process that ends is bounded by its duration."""
STEP = 1.001
"""What a step counts for. The excess is a margin for rounding."""


class DurationBound(NamedTuple):
    """Any policy's expected number of steps is at most `weight` times its expected cost, plus `steps` at its belief.

    That is so because steps(s) ≥ 1 − weight · cost(s, a) + β Σ P(t | s, a) · steps(t), in every state but the ends.
    """

    ends: Array  # [S] with any other states from which nothing more can be paid
    weight: float
    steps: Floats  # [S] not negative, and 0 at the ends
    actions: Ints  # [L] taken in turn, round and round, these make a proper policy
    vectors: Floats  # [L, S] more than the cost of that, from each of them on
    typical: float  # the most that the optimum costs when the state is seen, roughly

    def periods(self, cost: float) -> float:
        """The bound on the steps of a policy that costs no more than this."""
        return max(self.weight * cost, 0.0) + float(self.steps.max()) + 1

    def least(self, costs: Floats) -> Floats:
        """For each state, a cost that no policy is below, and that a backup does not lower."""
        if costs.min() >= 0:
            return np.zeros(len(self.steps))
        return -self.steps / self.weight if self.weight else costs.min() * self.steps

    def moved(self, values: Floats, steps: Floats, residual: float) -> Floats:
        """If a backup passes some values by no more than the residual, up or down, it does not pass these."""
        return (values + STEP * residual * steps) / (1 - STEP * residual * self.weight)


def onward(transitions: Sparse, ends: Array) -> Sparse:
    """Without the moves into the ends."""
    moves = sparse.csr_array(transitions @ sparse.diags_array(1.0 - ends))
    moves.eliminate_zeros()
    return moves
