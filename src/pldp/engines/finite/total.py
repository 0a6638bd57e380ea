"""The total with no discount. Loops that are free become places to stop, and traps are left out."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import current
from pldp.checker import tables
from pldp.engines.finite.aims import Aim, Bounds
from pldp.engines.finite.gains import component_gains
from pldp.engines.finite.quotients import first_marked, merged_states, with_stops
from pldp.engines.finite.repairs import repaired
from pldp.engines.finite.stopping import Side, stopping_bounds
from pldp.models.finite import graphs
from pldp.models.finite.graphs import Components
from pldp.models.finite.pairs import Pairs

_BOTTOMLESS = "what can be proven here, where a policy can go round for ever and may gain by it"
_COPIES = 4
"""The graphs and the two sides take about so many times the memory of the pairs."""
_FAR = 1e6
"""A state that is lost, but is not shown to be, counts for so many times the largest cost in the lower bound."""


class Unbounded(Exception):
    def __init__(self, action: int | None) -> None:
        self.action = action
        """One that gains in a loop, or None if the costs never stop."""


def first_total_bounds(pairs: Pairs) -> Bounds:
    """From the signs of the costs alone."""
    lower = np.full(pairs.states, -np.inf if pairs.may_gain.any() else 0.0)
    upper = np.full(pairs.states, 0.0 if (pairs.cost <= -pairs.cost_error).all() else np.inf)
    return repaired(pairs, Bounds(lower, upper, pairs.first[:-1]), _holds(pairs, 1.0))


def total_bounds(pairs: Pairs, aim: Aim, start: Ints | None) -> Iterator[Bounds]:
    """Raises Unbounded if the `start` is given, and the total is plainly infinite there."""
    yield first_total_bounds(pairs)
    current().require(_COPIES * pairs.nbytes)
    loops = graphs.end_components(pairs, pairs.cost == 0)
    can_rest = loops.label >= 0
    every = graphs.every_pair(pairs)
    is_restless = graphs.unsure_to_reach(pairs, can_rest)
    is_trap = graphs.traps(pairs) if is_restless.any() else is_restless
    is_bottomless, is_gaining = _bottomless(pairs, loops, aim)
    if start is not None:
        _check_start(pairs, start, is_trap, is_gaining)
    has_no_floor = graphs.reaching(pairs, is_bottomless, every)
    stop_costs = np.where(can_rest, 0.0, np.inf)
    floor = np.where(is_restless & ~is_trap, _FAR * tables.largest(pairs.cost), stop_costs)
    lower = Side(
        pairs, _keeping_from(pairs, is_trap) & ~has_no_floor[pairs.owner], np.where(has_no_floor, np.inf, floor)
    )
    raised = np.where(is_bottomless[pairs.owner], np.maximum(pairs.cost, 0.0), pairs.cost)
    upper = Side(replace(pairs, cost=raised), _keeping_from(pairs, is_restless), stop_costs)
    obstacle = _BOTTOMLESS if has_no_floor.any() or (is_restless & ~is_trap).any() else ""
    for found in stopping_bounds(lower, upper, loops, first_marked(pairs, loops.is_internal), 1.0, aim):
        found.lower[is_trap] = np.inf
        taken = np.where(found.taken < 0, pairs.first[:-1], found.taken)
        yield repaired(pairs, found._replace(taken=taken, obstacle=obstacle), _holds(pairs, 1.0))


def ending_bounds(pairs: Pairs, discount: float, aim: Aim) -> Iterator[Bounds]:
    """The same for a discount, if every state can be sure to stop paying, and no loop gains."""
    loops = graphs.end_components(pairs, pairs.cost == 0)
    if graphs.unsure_to_reach(pairs, loops.label >= 0).any() or _bottomless(pairs, loops, aim)[0].any():
        return
    side = Side(pairs, graphs.every_pair(pairs), np.where(loops.label >= 0, 0.0, np.inf))
    for found in stopping_bounds(side, side, loops, first_marked(pairs, loops.is_internal), discount, aim):
        yield repaired(pairs, found, _holds(pairs, discount))


def _check_start(pairs: Pairs, start: Ints, is_trap: Array, is_gaining: Array) -> None:
    if is_trap[start].all():
        raise Unbounded(None)
    if graphs.reaching(pairs, is_gaining, graphs.every_pair(pairs))[start].any():
        loop = graphs.end_components(pairs, is_gaining[pairs.owner]).is_internal
        raise Unbounded(int(pairs.action[np.where(loop, pairs.cost, np.inf).argmin()]))


def _holds(pairs: Pairs, discount: float) -> Callable[[Floats, int], Array]:
    return functools.partial(tables.total_holds, pairs, discount)


def _keeping_from(pairs: Pairs, states: Array) -> Array:
    """The pairs that neither belong to these states nor can lead to one."""
    return np.asarray(~states[pairs.owner] & (pairs.moves @ states.astype(np.float64) == 0))


def _bottomless(pairs: Pairs, loops: Components, aim: Aim) -> tuple[Array, Array]:
    """The states of the end components that may cost nothing or less on average, and of those that surely cost less.

    Free loops do not count.
    """
    nowhere = np.zeros(pairs.states, dtype=bool)
    if not graphs.gaining_loops(pairs).any():
        return nowhere, nowhere
    state_of = merged_states(loops.label, ~nowhere)
    part = with_stops(pairs, ~loops.is_internal, state_of, np.zeros(state_of.max() + 1))
    components = graphs.end_components(part.pairs, part.origin >= 0)
    *_, gains = component_gains(part.pairs, components, aim.finer(1e-6))
    may_gain = np.zeros(components.number, dtype=bool)
    may_gain[components.label[part.pairs.any_of_state(components.is_internal & part.pairs.may_gain)]] = True
    label = components.label[state_of]
    return np.append(may_gain & (gains.low <= 0), False)[label], np.append(gains.high < 0, False)[label]
