"""The least average cost within each end component, where it is the same in every state.

It lies between the extremes of T h − h there, for any h (Odoni, 1969). Those meet as the discount of h goes to 1, on a
periodic chain too.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.engines.finite.aims import Aim
from pldp.engines.finite.iteration import Iteration, iterate_at
from pldp.engines.finite.operators import Operators
from pldp.engines.finite.quotients import restricted
from pldp.models.finite.graphs import Components
from pldp.models.finite.pairs import Pairs

_FIRST_LEAK = 1e-3
_LEAST_LEAK = 1e-15
_STEEPEST_FALL = 1e-3
"""Of the leak, from one round to the next. Each round must bring the components to one level for the next."""


class Gains(NamedTuple):
    low: Floats
    high: Floats  # for each component
    bias: Floats  # for each state
    taken: Ints  # for each state, its best pair within its component, or −1


def component_gains(pairs: Pairs, components: Components, aim: Aim) -> Iterator[Gains]:
    """Ever narrower bounds."""
    part = restricted(pairs, components.is_internal)
    label = components.label[part.state_of >= 0]
    order = np.argsort(label, kind="stable")
    starts = np.searchsorted(label[order], np.arange(components.number))

    def extremes(values: Floats) -> tuple[Floats, Floats]:
        return np.minimum.reduceat(values[order], starts), np.maximum.reduceat(values[order], starts)

    operators = Operators(part.pairs)
    iteration = Iteration()
    bias = np.zeros(part.pairs.states)
    leak = _FIRST_LEAK / _STEEPEST_FALL
    while True:
        now = iterate_at(operators, 1.0, bias)
        low, high = extremes(now.backup.results - bias)
        error = now.error + 1.01 * pairs.cost_error
        yield Gains(low - error, high + error, part.spread(bias, 0.0), part.spread(part.origin[now.backup.chosen], -1))
        gap = float((high - low).max()) + 2 * error
        if aim.is_met(gap) or gap <= 4 * error or leak <= _LEAST_LEAK:
            return
        wanted = 0.0 if aim.is_cheap or not now.size else aim.gap / (8 * now.size)
        leak = max(min(wanted, leak / 4), leak * _STEEPEST_FALL, _LEAST_LEAK)
        levelled = replace(part.pairs, cost=part.pairs.cost - ((low + high) / 2)[label[part.pairs.owner]])
        for found in iteration.iterates(Operators(levelled), 1 - leak, bias):
            if found.high - found.low <= min(leak * found.size, gap / 4):
                break
        least, most = extremes(found.values)
        bias = found.values - ((least + most) / 2)[label]
