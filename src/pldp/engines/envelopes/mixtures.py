"""The weights with which the checker shows that a vector is not needed."""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import kernel
from pldp.engines.envelopes.lp import advantage, workspace
from pldp.engines.envelopes.pruning import columns

_PRECISION = 0.01
"""The share of its tolerance that the LP may ignore while it pivots."""


@kernel
def mixtures(kept: Floats, candidates: Floats, enough: float, slack: float, meter: Ints) -> tuple[Ints, Floats]:
    """For each candidate, the mixture of kept vectors that exceeds it least, or by no more than another's does."""
    size = kept.shape[1]
    table = columns(kept, len(kept))
    work = workspace(size, len(kept))
    chosen = np.zeros((len(candidates), size + 1), np.int64)
    weights = np.zeros((len(candidates), size + 1))
    if meter[DONE] <= meter[LIMIT]:
        for n in range(len(candidates)):
            goal = enough + slack
            bound = advantage(table, len(kept), candidates[n], goal, _PRECISION * slack, np.inf, work, meter)
            total = 0.0
            for r in range(size + 1):
                if work.basis[r] >= 0 and 0.0 < work.inverse[size, r] < 2.0:
                    chosen[n, r] = work.basis[r]
                    weights[n, r] = work.inverse[size, r]
                    total += weights[n, r]
            if (
                bound > goal
            ):  # The LP can stall where vectors nearly coincide, and then one of them alone may do better.
                for j in range(len(kept)):
                    excess = -np.inf
                    for s in range(size):
                        excess = max(excess, kept[j, s] - candidates[n, s])
                    if excess < bound or not total > 0.6:
                        for r in range(size + 1):
                            chosen[n, r] = j
                            weights[n, r] = 1.0 if r == 0 else 0.0
                        bound = excess
                        total = 1.0
                enough = max(enough, bound)
    return chosen, weights
