"""A POMDP as the paper's matrices P^a(θ), and the faces of the simplex that next beliefs lie on."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, floats, ints, offsets, owners, runs
from pldp.models.pomdp_data import POMDPData


class Branches(NamedTuple):
    """β times the probability of each (state, next state), sorted by branch: an action and an observation."""

    costs: Floats  # [A, S]
    start: Ints  # [A·Z + 1]
    source: Ints
    arrival: Ints
    weight: Floats


def branch_count(model: POMDPData) -> int:
    """How many entries `branches_of` would hold."""
    moves, states = model.transitions, len(model.state_names)
    arrivals = owners(moves.indptr) // states * states + moves.indices
    return int(np.diff(model.observations.indptr)[arrivals].sum())


def branches_of(model: POMDPData, discount: float, offset: float) -> Branches:
    moves, signals = model.transitions, model.observations
    states, width = moves.shape[1], signals.shape[1]
    action, source = np.divmod(owners(moves.indptr), states)
    signal, move = runs(signals.indptr, action * states + moves.indices)
    branch = action[move] * width + signals.indices[signal]
    order = np.argsort(branch, kind="stable")
    signal, move = signal[order], move[order]
    return Branches(
        costs=model.costs - offset,
        start=offsets(np.bincount(branch, minlength=len(model.costs) * width)),
        source=source[move],
        arrival=ints(moves.indices[move]),
        weight=floats(discount * moves.data[move] * signals.data[signal]),
    )


def next_faces(branches: Branches) -> list[Ints]:
    """Sets of states such that every next belief has its support inside one of them."""
    states = branches.costs.shape[1]
    cuts, arrivals = branches.start.tolist(), branches.arrival.tolist()
    supports = {frozenset(arrivals[cuts[b] : cuts[b + 1]]) for b in range(len(cuts) - 1)}
    faces: list[frozenset[int]] = []
    for support in sorted(supports, key=lambda support: (-len(support), sorted(support))):
        if not any(support <= face for face in faces):
            faces.append(support)
            if sum(map(len, faces)) > 2 * states:  # They overlap so much that one face is cheaper.
                return [ints(np.unique(branches.arrival))]
    return [ints(sorted(face)) for face in faces]
