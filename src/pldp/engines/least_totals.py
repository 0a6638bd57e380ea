"""For a POMDP with no discount, totals that no policy is below. `checker/duration.py::check_least` confirms them."""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import current
from pldp.base.errors import ModelError, quoted
from pldp.engines.duration import most_gain
from pldp.models.ends import ADVICE
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import distances, idle_among
from pldp.numerics.finite_mdp import FiniteMDP
from pldp.reductions.traps import free_loops

_MARGIN = 1e-8
"""As a multiple of the largest cost, the margin for rounding in each step of `least_totals`."""
_MOST_GAIN = 1e5
"""The same for the limit on its totals."""
_MOST_SWEEPS = 1000
"""What it may then spend on value iteration, which is true after any sweep."""
_MOST_TERMS = 100_000_000
"""In all those sweeps."""


def least_totals(model: POMDPData) -> Floats:
    """For each state, a total that no policy is below: about that of one who sees the state, and may stop at will."""
    allowed = np.isfinite(model.costs)
    if (model.costs >= 0).all():
        return np.zeros(len(model.start))
    groups, free = free_loops(model, allowed)
    unit = float(np.abs(model.costs[allowed]).max())
    gains = np.where(allowed & ~free, _MARGIN - model.costs / unit, -np.inf)
    values = most_gain(model.transitions, gains, groups=groups, enough=_MARGIN / 4)
    # The margins add up where the end can be put off for very long. Then the prize for ending may be the better limit.
    idle = idle_among(model.transitions, model.costs)
    prizes = allowed & (model.costs < 0)
    chances_to_end = (model.transitions @ (1.0 * idle)).reshape(gains.shape)[prizes]
    ceiling = float((gains[prizes] / chances_to_end).max()) if chances_to_end.all() else np.inf
    if values.max() > _MOST_GAIN:
        if ceiling == np.inf:
            raise ModelError(f"with discount 1 the total {_endless_gain(model, int(values.argmax()))}: {ADVICE}")
        values[:] = np.inf
    values = _highest(np.minimum(values, ceiling) * ~idle, groups)
    process = FiniteMDP(model.transitions, -gains)
    for _ in range(min(_MOST_SWEEPS, _MOST_TERMS // model.transitions.nnz)):
        if current().stopped:
            break
        backed_up = _highest(-process.bellman(-values), groups)
        if (backed_up >= values).all():
            break
        values = np.minimum(values, backed_up)
    return 0.0 - unit * values


def _highest(values: Floats, groups: Ints) -> Floats:
    """The most in each state's group, or 0."""
    result = np.zeros(len(values))
    np.maximum.at(result, groups, values)
    return result[groups]


def _endless_gain(model: POMDPData, state: int) -> str:
    count = len(model.start)
    every = np.ones(len(model.start), dtype=bool)
    for action, costs in enumerate(model.costs):
        current().check()
        moves = model.transitions[action * count : (action + 1) * count]
        gaining = np.isinf(distances(moves, every, costs >= 0))
        losing = np.isfinite(distances(moves, every, costs > 0))
        if not model.start[losing].any() and model.start[np.isfinite(distances(moves, every, gaining))].any():
            return f"is not bounded, since always taking {quoted(model.action_names[action])} gains for ever"
    name = quoted(model.state_names[state])
    return f"cannot be bounded, since from the state {name} a policy that saw the state could gain or swing for ever"
