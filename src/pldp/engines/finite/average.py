"""The average cost. Every policy comes to stay in some end component, so this is the least expected gain of that one
(Ashok, Chatterjee, Daca, Křetínský and Meggendorfer, 2017)."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.base.budget import current
from pldp.checker import tables
from pldp.engines.finite.aims import Aim, Bounds
from pldp.engines.finite.gains import Gains, component_gains
from pldp.engines.finite.operators import Operators
from pldp.engines.finite.repairs import repaired
from pldp.engines.finite.stopping import Side, stopping_bounds
from pldp.models.finite import graphs
from pldp.models.finite.graphs import Components
from pldp.models.finite.pairs import Pairs

_GROWTH = 100
"""The gain is taken to differ between states once the bias has grown by this factor, and the gap has not halved."""
_COPIES = 4
"""Finding the end components takes about so many times the memory of the pairs."""


def average_bounds(pairs: Pairs, aim: Aim) -> Iterator[Bounds]:
    """Mostly the gain is the same in every state, so that is tried first."""
    is_kept, is_entered = Operators(pairs).absorbing
    is_apart = is_kept & ~is_entered
    label = np.where(is_apart, np.cumsum(is_apart) - is_apart.all(), 0)
    every = graphs.every_pair(pairs)
    gap = size = math.inf
    for gains in component_gains(pairs, Components(label, every), aim):
        found = Bounds(gains.low[label], gains.high[label], gains.taken, bias=gains.bias)
        yield found
        if found.gap > gap / 2 and tables.largest(gains.bias) > _GROWTH * size > 0:
            break
        gap = found.gap
        size = tables.largest(gains.bias)
    else:
        if found.gap <= aim.gap:
            return
    current().require(_COPIES * pairs.nbytes)
    components = graphs.end_components(pairs, every)
    *_, gains = component_gains(pairs, components, aim.finer(0.5))
    yield from _between_components(pairs, components, gains, aim)


def _between_components(pairs: Pairs, components: Components, gains: Gains, aim: Aim) -> Iterator[Bounds]:
    free = replace(pairs, cost=np.zeros(len(pairs.cost)), cost_error=0.0)
    every = graphs.every_pair(pairs)
    lower, upper = (Side(free, every, np.append(own, np.inf)[components.label]) for own in (gains.low, gains.high))

    def holds(values: Floats, side: int) -> Array:
        return tables.average_holds(pairs, values, gains.bias, side)

    for found in stopping_bounds(lower, upper, components, gains.taken, 1.0, aim):
        yield repaired(pairs, found._replace(bias=gains.bias), holds)
