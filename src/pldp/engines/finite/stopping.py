"""The least expected cost until the agent stops, which it may do in some end components.

This is a stochastic shortest path problem (Bertsekas and Tsitsiklis, 1991).

Each side is the value of a problem of its own, whose costs are moved by a margin. That gives every pair the slack which
`checker/tables.py` asks for, and parts the two sides by the margin times the expected number of steps.

- For the lower side each component is one state, so that no loop is free (Haddad and Monmege, 2018).
- For the upper side they stay as they are. The margin then makes the policy head for the way out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.checker.tables import LOWER, UPPER, backup_error, largest
from pldp.engines.finite.aims import Aim, Bounds
from pldp.engines.finite.iteration import Iteration
from pldp.engines.finite.operators import Operators
from pldp.engines.finite.quotients import STOP, Part, merged_states, with_stops
from pldp.models.finite.graphs import Components
from pldp.models.finite.pairs import Pairs

_FIRST_STEPS = 1e4
"""The first margin allows for so many steps."""
_FINEST = 16
"""The least margin, as a multiple of the error of a backup."""
_FINER = 1e-4
"""The factor on the margin while that is cheap."""
_HEADROOM = 10_000
"""The values may prove about so many times as large as was guessed before the discount must be raised."""
_LEAST_LEAK = 2.0**-52
_TRIES = 8
"""At finding a discount that is near enough to 1 for the values that it gives."""


class Side(NamedTuple):
    """The problem of one side."""

    pairs: Pairs
    usable: Array  # for each pair; they lead only to states that can be sure to stop
    stop_costs: Floats  # for each state; infinite where it cannot stop, and the same throughout a component


def stopping_bounds(
    lower: Side, upper: Side, components: Components, resting: Ints, discount: float, aim: Aim
) -> Iterator[Bounds]:
    """Ever narrower ones, which are not yet checked. A state that stops takes its `resting` pair.

    A side claims nothing at a state that has neither a usable pair nor a way to stop.
    """
    problems = [
        _Problem(_part(lower, components.label, lower.usable & ~components.is_internal), LOWER, discount),
        _Problem(_part(upper, np.full(upper.pairs.states, -1), upper.usable), UPPER, discount),
    ]
    margin = aim.gap / _FIRST_STEPS
    while True:
        (below, _), (above, taken) = (problem.solved(margin) for problem in problems)
        found = Bounds(np.minimum(below, lower.stop_costs), np.minimum(above, upper.stop_costs), taken)
        stops = np.isfinite(above) & (taken == STOP)
        found.upper[stops] = upper.stop_costs[stops]
        yield found._replace(taken=np.where(stops, resting, taken))
        gap = found.finite_gap
        if aim.is_met(gap) or all(problem.is_at_finest for problem in problems):
            return
        margin *= _FINER if aim.is_cheap else aim.gap / gap / 4


def _part(side: Side, label: Ints, usable: Array) -> Part:
    can_stop = np.isfinite(side.stop_costs)
    is_kept = can_stop | side.pairs.any_of_state(side.usable)
    label = np.where(is_kept, label, -1)
    label[label >= 0] = np.unique(label[label >= 0], return_inverse=True)[1]
    state_of = merged_states(label, is_kept)
    stop_costs = np.full(state_of.max() + 1, np.inf)
    stop_costs[state_of[can_stop]] = side.stop_costs[can_stop]
    return with_stops(side.pairs, usable, state_of, stop_costs)


class _Problem:
    """It is solved with a discount so near to 1 that the margin covers the difference."""

    def __init__(self, part: Part, side: int, discount: float) -> None:
        self._part = part
        self._side = side
        self._discount = discount
        self._iteration = Iteration()
        self._values = np.zeros(part.pairs.states)
        self._size = largest(part.pairs.cost) or 1.0
        """A guess at that of the values."""
        self.is_at_finest = False

    @property
    def _finest(self) -> float:
        return _FINEST * float(backup_error(self._part.pairs, self._size, self._size))

    def solved(self, wanted: float) -> tuple[Floats, Ints]:
        """The values and the chosen pairs, in the terms of the model that the part was made of."""
        part = self._part
        for _ in range(_TRIES):
            self.is_at_finest = wanted <= self._finest
            margin = max(wanted, self._finest)
            leak = min(max(margin / (_HEADROOM * self._size), _LEAST_LEAK), 1e-4)
            operators = Operators(
                replace(part.pairs, cost=part.pairs.cost + self._side * margin * (part.origin != STOP))
            )
            for now in self._iteration.iterates(operators, min(self._discount, 1 - leak), self._values):
                if now.high - now.low <= margin / 2:
                    break
            self._values = now.values - now.values[-1]
            self._size = max(largest(self._values), wanted)
            has_room = leak * self._size <= margin / 4 or leak == _LEAST_LEAK
            if has_room and self._finest / 1.5 <= margin <= max(wanted, 16 * self._finest):
                break
        taken = part.spread(part.origin[now.backup.chosen], STOP)
        return part.spread(self._values, self._side * np.inf), taken
