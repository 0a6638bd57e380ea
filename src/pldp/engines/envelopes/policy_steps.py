"""Policy steps on envelopes: backups at points, and the cost of a finite-state controller.

A node n with the action a, which goes on to the node n(z), costs α_n = c_a + β Σ_z P^a(z) α_n(z) (Hansen, 1998).
"""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel, leaf
from pldp.engines.envelopes.branches import Branches
from pldp.engines.envelopes.pruning import columns
from pldp.numerics.scans import lowest

_MOST_HORIZONS = 30
"""Each 1/(1 − β) sweeps shrink a controller's error by a factor e, so after so many of those little but rounding is
left."""
_MOST_SWEEPS = 1e6
"""For discounts so near 1 that those would never end."""


@inner
def _posterior(branches: Branches, branch: int, belief: Floats, result: Floats) -> float:
    """The next belief, not normalised. Returns its mass."""
    mass = 0.0
    for s in range(len(result)):
        result[s] = 0.0
    for e in range(branches.start[branch], branches.start[branch + 1]):
        share = belief[branches.source[e]] * branches.weight[e]
        result[branches.arrival[e]] += share
        mass += share
    return mass


@kernel
def choose_at(branches: Branches, vectors: Floats, points: Floats, fixed: Ints, meter: Ints) -> tuple[Ints, Ints]:
    """The best action and successors at each point. An entry of `fixed` that is not −1 dictates the action."""
    choices, states = branches.costs.shape
    width = (len(branches.start) - 1) // choices
    count = len(vectors)
    kept = columns(vectors, count)
    scores = np.empty(count)
    posterior = np.empty(states)
    actions = np.zeros(len(points), np.int64)
    links = np.zeros((len(points), width), np.int64)
    usual = np.empty(choices * width, np.int64)
    trial = np.empty(width, np.int64)
    everywhere = np.full(states, 1.0)
    for branch in range(choices * width):  # What to do after an observation that a point rules out.
        _posterior(branches, branch, everywhere, posterior)
        usual[branch] = lowest(kept, count, posterior, scores)
    for n in range(len(points)):
        if meter[DONE] > meter[LIMIT]:
            break
        least = np.inf
        for a in range(choices):
            if fixed[n] >= 0 and a != fixed[n]:
                continue
            cost = 0.0
            for s in range(states):
                cost += points[n, s] * branches.costs[a, s]
            for z in range(width):
                trial[z] = usual[a * width + z]
                if _posterior(branches, a * width + z, points[n], posterior) > 0.0:
                    trial[z] = lowest(kept, count, posterior, scores)
                    cost += scores[trial[z]]
                    meter[DONE] += count * states
            meter[DONE] += 8 * (branches.start[(a + 1) * width] - branches.start[a * width] + width * states)
            if cost < least:
                least = cost
                actions[n] = a
                for z in range(width):
                    links[n, z] = trial[z]
    return actions, links


@kernel
def arrivals(branches: Branches, actions: Ints, links: Ints, points: Floats, count: int) -> Floats:
    """For each of `count` successors, the sum of the next beliefs that are handed to it from the points."""
    result = np.zeros((count, points.shape[1]))
    for n in range(len(points)):
        for z in range(links.shape[1]):
            branch = actions[n] * links.shape[1] + z
            for e in range(branches.start[branch], branches.start[branch + 1]):
                result[links[n, z], branches.arrival[e]] += points[n, branches.source[e]] * branches.weight[e]
    return result


@leaf
def compose(branches: Branches, actions: Ints, links: Ints, vectors: Floats, result: Floats) -> None:
    """The cost of each action followed by its linked vectors."""
    width = links.shape[1]
    for n in range(len(actions)):
        for s in range(result.shape[1]):
            result[n, s] = branches.costs[actions[n], s]
        for z in range(width):
            branch = actions[n] * width + z
            successor = links[n, z]
            for e in range(branches.start[branch], branches.start[branch + 1]):
                result[n, branches.source[e]] += branches.weight[e] * vectors[successor, branches.arrival[e]]


@kernel
def controller_cost(
    branches: Branches,
    actions: Ints,
    links: Ints,
    guess: Floats,
    periods: float,
    ahead: float,
    span: float,
    meter: Ints,
) -> Floats:
    """An upper bound on the cost of a controller whose links point into itself.

    Sweeps stop when their changes differ by at most `span`. The rest of the series is then added in one shift, of
    `ahead` times the largest change. If that is 0, the result is only an estimate.
    """
    count, states = guess.shape
    old = np.empty((count, states))
    new = np.empty((count, states))
    compose(branches, actions, links, guess, new)
    high = 0.0
    for _ in range(int(min(_MOST_HORIZONS * periods, _MOST_SWEEPS))):
        old, new = new, old
        compose(branches, actions, links, old, new)
        low, high = np.inf, -np.inf
        for n in range(count):
            for s in range(states):
                low = min(low, new[n, s] - old[n, s])
                high = max(high, new[n, s] - old[n, s])
        meter[DONE] += 8 * count * (len(branches.weight) // len(branches.costs) + states)
        if high - low <= span or meter[DONE] > meter[LIMIT]:
            break
    for n in range(count):
        for s in range(states):
            new[n, s] += high * ahead
    return new
