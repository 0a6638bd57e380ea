"""The average cost. Every policy comes to stay in some end component, so this is the least expected gain of that one
(Ashok, Chatterjee, Daca, Křetínský and Meggendorfer, 2017)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.checker import tables
from pldp.engines.finite.aims import Aim, Bounds
from pldp.engines.finite.gains import Gains, component_gains
from pldp.engines.finite.iteration import iterate_at
from pldp.engines.finite.operators import Operators
from pldp.engines.finite.repairs import repaired
from pldp.engines.finite.stopping import Side, stopping_bounds
from pldp.models.finite import graphs
from pldp.models.finite.graphs import Components
from pldp.models.finite.pairs import Pairs


def average_bounds(pairs: Pairs, aim: Aim) -> Iterator[Bounds]:
    zeros = np.zeros(pairs.states)
    myopic = iterate_at(Operators(pairs), 1.0, zeros)
    yield Bounds(zeros + myopic.low, zeros + myopic.high, myopic.backup.chosen, bias=zeros)
    every = graphs.every_pair(pairs)
    components = graphs.end_components(pairs, every)
    is_idle = (pairs.counts == 1) & (np.diff(pairs.predecessors[0]) == 1) & (components.label >= 0)
    is_idle[is_idle] = np.bincount(components.label[components.label >= 0])[components.label[is_idle]] == 1
    if components.number - is_idle.sum() <= 1:
        # The gain is the same wherever they lead, so the states on the way get a bias, and with it a good policy, too.
        label = np.where(is_idle, np.cumsum(is_idle) - is_idle.all(), 0)
        for gains in component_gains(pairs, Components(label, every), aim):
            yield Bounds(gains.low[label], gains.high[label], gains.taken, bias=gains.bias)
        return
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
