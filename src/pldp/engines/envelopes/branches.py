"""A POMDP as the paper's matrices P^a(θ), and the faces of the simplex that next beliefs lie on."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, floats, ints, offsets, owners, runs
from pldp.models.pomdp.data import POMDPData


class Branches(NamedTuple):
    """β times the probability of each (state, next state), sorted by branch: an action and an observation."""

    costs: Floats  # [A, S]
    start: Ints  # [A·Z + 1]
    source: Ints
    arrival: Ints
    weight: Floats


def branch_count(model: POMDPData) -> int:
    """How many entries `branches_of` would hold."""
    moves = model.transitions
    states = len(model.state_names)
    arrivals = owners(moves.indptr) // states * states + moves.indices
    return int(np.diff(model.observations.indptr)[arrivals].sum())


def branches_of(model: POMDPData, discount: float, offset: float) -> Branches:
    moves = model.transitions
    observations = model.observations
    states = moves.shape[1]
    width = observations.shape[1]
    action, source = np.divmod(owners(moves.indptr), states)
    observation, move = runs(observations.indptr, action * states + moves.indices)
    branch = action[move] * width + observations.indices[observation]
    order = np.argsort(branch, kind="stable")
    observation = observation[order]
    move = move[order]
    return Branches(
        costs=floats(model.costs - offset),
        start=offsets(np.bincount(branch, minlength=len(model.costs) * width)),
        source=source[move],
        arrival=ints(moves.indices[move]),
        weight=floats(discount * moves.data[move] * observations.data[observation]),
    )


def next_faces(branches: Branches, domains: Sequence[Ints] = ()) -> list[Ints]:
    """Sets of states such that every next belief has its support inside one of them. The largest come first.

    If there are domains, beliefs lie within one of those, and each face does too.
    """
    states = branches.costs.shape[1]
    branch = owners(branches.start)
    if not domains:
        return _covering(branch, branches.arrival, states)
    labels = np.full(states, -1)
    for label, domain in enumerate(domains):
        labels[domain] = label
    into = np.where(labels[branches.source] < 0, -1, labels[branches.arrival])
    each = (_covering(branch[into == n], branches.arrival[into == n], len(domains[n])) for n in range(len(domains)))
    return sorted((face for faces in each for face in faces), key=len, reverse=True)


def _covering(branch: Ints, arrival: Ints, states: int) -> list[Ints]:
    cuts = [*np.flatnonzero(np.diff(branch, prepend=-1)).tolist(), len(branch)]
    arrivals = arrival.tolist()
    supports = {frozenset(arrivals[first:end]) for first, end in itertools.pairwise(cuts)}
    faces: list[frozenset[int]] = []
    for support in sorted(supports, key=lambda support: (-len(support), sorted(support))):
        if not any(support <= face for face in faces):
            faces.append(support)
            if sum(map(len, faces)) > 2 * states:  # They overlap so much that one face is cheaper.
                return [ints(np.unique(arrival))]
    return [ints(sorted(face)) for face in faces]
