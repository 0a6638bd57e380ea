"""Making any guess at the two sides true, by giving up its claims wherever they rest on an inequality that fails."""

from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.checker import tables
from pldp.checker.tables import LOWER, UPPER
from pldp.engines.finite.aims import Bounds
from pldp.models.finite import graphs
from pldp.models.finite.pairs import Pairs


def repaired(pairs: Pairs, guess: Bounds, holds: Callable[[Floats, int], Array]) -> Bounds:
    """`holds` says which pairs meet the checker's condition for the values of a side."""
    is_taken = np.zeros(len(pairs.cost), dtype=bool)
    is_taken[guess.taken] = True
    sides = []
    for side, values, usable in ((LOWER, guess.lower, graphs.every_pair(pairs)), (UPPER, guess.upper, is_taken)):
        with np.errstate(invalid="ignore"):
            while (failing := tables.failing_states(pairs, holds(values, side), values, side, guess.taken)).any():
                values = np.where(graphs.reaching(pairs, failing, usable), side * np.inf, values)
        sides.append(values)
    return guess._replace(lower=sides[0], upper=sides[1])
