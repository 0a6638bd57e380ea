"""The total with no discount. Loops that are free become places to stop, and traps are left out."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Array, Floats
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
_FAR = 1e6
"""A state that is lost, but is not shown to be, counts for so many times the largest cost in the lower bound."""


def first_total_bounds(pairs: Pairs) -> Bounds:
    """From the signs of the costs alone."""
    lower = np.full(pairs.states, -np.inf if pairs.may_gain.any() else 0.0)
    upper = np.full(pairs.states, 0.0 if (pairs.cost <= -pairs.cost_error).all() else np.inf)
    return repaired(pairs, Bounds(lower, upper, pairs.first[:-1]), _holds(pairs, 1.0))


def total_bounds(pairs: Pairs, aim: Aim, k: float | None) -> Iterator[Bounds]:
    yield first_total_bounds(pairs)
    loops = graphs.end_components(pairs, pairs.cost == 0)
    can_rest = loops.label >= 0
    every = graphs.every_pair(pairs)
    is_restless = graphs.unsure_to_reach(pairs, can_rest)
    is_trap = graphs.traps(pairs) if is_restless.any() else is_restless
    is_bottomless = _bottomless(pairs, loops, aim)
    has_no_floor = graphs.reaching(pairs, is_bottomless, every)
    stop_costs = np.where(can_rest, 0.0, np.inf)
    floor = np.where(is_restless & ~is_trap, _FAR * tables.largest(pairs.cost), stop_costs)
    lower = Side(
        pairs, _keeping_from(pairs, is_trap) & ~has_no_floor[pairs.owner], np.where(has_no_floor, np.inf, floor)
    )
    raised = np.where(is_bottomless[pairs.owner], np.maximum(pairs.cost, 0.0), pairs.cost)
    upper = Side(replace(pairs, cost=raised), _keeping_from(pairs, is_restless), stop_costs)
    obstacle = _BOTTOMLESS if has_no_floor.any() or (is_restless & ~is_trap).any() else ""
    for found in stopping_bounds(lower, upper, loops, first_marked(pairs, loops.is_internal), 1.0, aim, k):
        found.lower[is_trap] = np.inf
        taken = np.where(found.taken < 0, pairs.first[:-1], found.taken)
        yield repaired(pairs, found._replace(taken=taken, obstacle=obstacle), _holds(pairs, 1.0))


def ending_bounds(pairs: Pairs, discount: float, aim: Aim) -> Iterator[Bounds]:
    """The same for a discount, if every state can be sure to stop paying, and no loop gains."""
    loops = graphs.end_components(pairs, pairs.cost == 0)
    if graphs.unsure_to_reach(pairs, loops.label >= 0).any() or _bottomless(pairs, loops, aim).any():
        return
    side = Side(pairs, graphs.every_pair(pairs), np.where(loops.label >= 0, 0.0, np.inf))
    for found in stopping_bounds(side, side, loops, first_marked(pairs, loops.is_internal), discount, aim, None):
        yield repaired(pairs, found, _holds(pairs, discount))


def _holds(pairs: Pairs, discount: float) -> Callable[[Floats, int], Array]:
    return functools.partial(tables.total_holds, pairs, discount)


def _keeping_from(pairs: Pairs, states: Array) -> Array:
    """The pairs that neither belong to these states nor can lead to one."""
    return np.asarray(~states[pairs.owner] & (pairs.moves @ states.astype(np.float64) == 0))


def _bottomless(pairs: Pairs, loops: Components, aim: Aim) -> Array:
    """The states of the end components that are not shown to cost more than 0 on average, free loops apart."""
    if not graphs.gaining_loops(pairs).any():
        return np.zeros(pairs.states, dtype=bool)
    state_of = merged_states(loops.label, np.ones(pairs.states, dtype=bool))
    part = with_stops(pairs, ~loops.is_internal, state_of, np.zeros(state_of.max() + 1))
    components = graphs.end_components(part.pairs, part.origin >= 0)
    if not components.number:
        return np.zeros(pairs.states, dtype=bool)
    *_, gains = component_gains(part.pairs, components, aim.finer(1e-6), None)
    may_gain = np.zeros(components.number, dtype=bool)
    may_gain[components.label[part.pairs.any_of_state(components.is_internal & part.pairs.may_gain)]] = True
    return np.asarray(np.append(may_gain & (gains.low <= 0), False)[components.label[state_of]])
