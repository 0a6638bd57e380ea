"""The level that is taken off a POMDP's costs, so that the values, and with them their rounding, stay small."""

import numpy as np

from pldp.models.pomdp.tables import Tables
from pldp.numerics.finite_mdp import FiniteMDP

_LONG_RUN = 1000
"""From so many periods on, the level of the costs matters enough for rounding to be worth looking for."""
_MOST_SWEEPS = 300
"""That the search for it may take."""
_MOST_TERMS = 30_000_000
"""In all those sweeps."""


def typical_cost(tables: Tables, discount: float) -> float:
    """A cost for each period that leaves small totals when it is taken off. Penalties do not distort it.

    It is the median of what one more period adds when the state is seen: the first, or by relative value iteration a
    late one.
    """
    values = added = tables.costs.min(axis=0)
    sweeps = min(_MOST_SWEEPS, _MOST_TERMS // tables.transitions.nnz)
    if sweeps and 0 < (1 - discount) * _LONG_RUN <= 1:
        process = FiniteMDP(tables.transitions, tables.costs)
        for _ in range(sweeps):
            before = values - values.min()
            values = process.bellman(before)
            added = (added + values - before) / 2  # Averaged, since a periodic chain would swing for ever.
    return float(np.sort(added)[len(added) // 2])
