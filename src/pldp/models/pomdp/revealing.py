"""Whether a POMDP's observations reveal its state."""

import numpy as np

from pldp.base.arrays import Ints, owners
from pldp.models.pomdp.data import POMDPData

_MOST_PAIRS = 50_000_000
"""Of an action and an observation."""


def revealed_states(model: POMDPData, *, ends_count_as_one: bool) -> Ints | None:
    """[A, Z] the state that each action and observation prove, or −1 if they cannot occur. None if some leave doubt.

    Without terminal values nothing depends on which end was reached, if every action is allowed in them.
    """
    actions = len(model.action_names)
    width = len(model.observation_names)
    if model.deferred or actions * width > _MOST_PAIRS:
        return None
    moves, observations, origins = model.arrivals
    copies = len(origins)
    is_allowed = np.isfinite(model.costs[:, origins]).ravel()
    row = owners(moves.indptr)
    is_reached = np.zeros(actions * copies, dtype=bool)
    is_reached[(row - row % copies + moves.indices)[is_allowed[row]]] = True
    arrival = owners(observations.indptr)
    kept = is_reached[arrival]
    keys = (arrival // copies * width + observations.indices)[kept]
    states = origins[arrival[kept] % copies]
    result = np.full(actions * width, -1)
    result[keys] = states
    if (clashes := result[keys] != states).any():
        if not ends_count_as_one or model.costs[:, states[clashes]].any():
            return None
        is_plain_end = model.end_states & ~model.costs.any(axis=0)
        if not (is_plain_end[states[clashes]] & is_plain_end[result[keys[clashes]]]).all():
            return None
    return result.reshape(actions, width)
