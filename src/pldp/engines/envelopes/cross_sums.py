"""U_a on an envelope, on one face of the simplex, by incremental pruning (Cassandra, Littman and Zhang, 1997).

With Γ_z the vectors carried back through the observation z, and ⊕ the cross sum, it finds

    prune(... prune(prune(Γ_1 ⊕ Γ_2) ⊕ Γ_3) ... ⊕ Γ_Z).
"""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import kernel
from pldp.engines.envelopes.branches import Branches
from pldp.engines.envelopes.pruning import prune_sums

_EARLY_SHARE = 0.25
"""The share of the tolerance for pruning each observation's terms, and again for the sums before the last. The last
sum gets all that is left, since it decides how many vectors the result has."""


@kernel
def _project(branches: Branches, branch: int, place: Ints, size: int, vectors: Floats, chosen: Ints) -> Floats:
    """The chosen vectors seen from before one action and observation, on the states that have a `place`."""
    result = np.zeros((len(chosen), size))
    for e in range(branches.start[branch], branches.start[branch + 1]):
        f = place[branches.source[e]]
        if f >= 0:
            for n in range(len(chosen)):
                result[n, f] += branches.weight[e] * vectors[chosen[n], branches.arrival[e]]
    return result


@kernel
def _chained(vectors: Floats, chosen: Ints, meter: Ints) -> None:
    """Reorder `chosen` so that each vector is followed by the nearest one left. The LP gains from that."""
    for n in range(1, len(chosen) - 1):
        if meter[DONE] > meter[LIMIT]:
            break
        meter[DONE] += 2 * (len(chosen) - n) * vectors.shape[1]
        nearest = n
        least = np.inf
        for m in range(n, len(chosen)):
            distance = 0.0
            for f in range(vectors.shape[1]):
                distance += (vectors[chosen[m], f] - vectors[chosen[n - 1], f]) ** 2
            if distance < least:
                nearest = m
                least = distance
        chosen[n], chosen[nearest] = chosen[nearest], chosen[n]


@kernel
def back_up_action(
    branches: Branches, action: int, face: Ints, vectors: Floats, given: Floats, tolerance: float, meter: Ints
) -> tuple[Ints, Floats, float]:
    """The vectors of U_a y that are needed on a face beside `given`, which holds only the face's columns.

    Returns each one's successor for each observation, a witness on the face, and the loss.
    """
    actions, states = branches.costs.shape
    width = (len(branches.start) - 1) // actions
    size = len(face)
    place = np.full(states, -1, np.int64)
    everything = np.empty(len(vectors), np.int64)
    sums = np.empty((1, size))
    zero = np.zeros((1, size))
    nothing = np.empty((0, size))
    for f in range(size):
        place[face[f]] = f
        sums[0, f] = branches.costs[action, face[f]]
    for n in range(len(vectors)):
        everything[n] = n
    counts = np.zeros(width, np.int64)
    possible = 0
    for z in range(width):
        for e in range(branches.start[action * width + z], branches.start[action * width + z + 1]):
            if place[branches.source[e]] >= 0:
                counts[z] = 1
        possible += counts[z]

    loss = 0.0
    useful = np.empty((width, len(vectors)), np.int64)
    open_sums = 0
    for z in range(width):
        if counts[z] and meter[DONE] <= meter[LIMIT]:
            projected = _project(branches, action * width + z, place, size, vectors, everything)
            pairs, _, lost = prune_sums(projected, zero, nothing, nothing, _EARLY_SHARE * tolerance / possible, meter)
            loss = loss + lost
            counts[z] = len(pairs)
            open_sums += len(pairs) > 1
            for n in range(len(pairs)):
                useful[z, n] = pairs[n, 0]
            _chained(projected, useful[z, : len(pairs)], meter)

    links = np.zeros((1, width), np.int64)
    points = np.empty((0, size))
    for turn in range(possible):
        if meter[DONE] > meter[LIMIT]:
            return np.zeros((0, width), np.int64), nothing, np.inf
        z = -1  # Small sets first: the last sum is the largest, and only it can use `given`.
        for other in range(width):
            if counts[other] and (z < 0 or counts[other] < counts[z]):
                z = other
        terms = _project(branches, action * width + z, place, size, vectors, useful[z, : counts[z]])
        last = turn == possible - 1
        if last or min(len(sums), len(terms)) > 1:
            share = tolerance - loss if last else _EARLY_SHARE * tolerance / (open_sums - 1)
            pairs, points, lost = prune_sums(sums, terms, given if last else nothing, nothing, share, meter)
            loss += lost
        else:
            pairs = np.zeros((len(terms), 2), np.int64)
            for n in range(len(terms)):
                pairs[n, 1] = n
        new_sums = np.empty((len(pairs), size))
        new_links = np.empty((len(pairs), width), np.int64)
        for n in range(len(pairs)):
            for f in range(size):
                new_sums[n, f] = sums[pairs[n, 0], f] + terms[pairs[n, 1], f]
            for other in range(width):
                new_links[n, other] = links[pairs[n, 0], other]
            new_links[n, z] = useful[z, pairs[n, 1]]
        meter[DONE] += 4 * (len(pairs) + 1) * (width + size)
        sums = new_sums
        links = new_links
        counts[z] = 0
    return links, points, loss
