"""The optimistic side of a search: vectors, and values at corners and at points, that the optimum is not below.

The optimum is concave and scales with a belief's mass. So if x = Σ wᵢ·bᵢ + rest, with nothing negative, it is at least
Σ wᵢ·value(bᵢ) plus any bound on the rest. Each value must be no more than the backup of such bounds, for every action.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Sparse, owners
from pldp.checker.claims import Refused, Tick
from pldp.checker.outward import UNDERFLOW, Process, exact, longest, moved, slack

_NUMBERS_AT_ONCE = 1_000_000
Prover = Callable[[Sparse, bool], Sparse]
"""For next beliefs, the weights on the later floor's points. The flag asks it to try harder."""


class Floor(NamedTuple):
    informed: Floats  # [S, at least A] the optimum is no less than the least of these vectors
    corners: Floats  # [S]
    points: Sparse  # [N, S]
    values: Floats  # [N]
    outside: float  # the value of every state that the process leaves out

    @staticmethod
    def of(stored: Any, process: Process) -> "Floor":
        places = np.minimum(np.searchsorted(process.part, stored.part), process.states - 1)
        if not np.array_equal(process.part[places], stored.part):
            raise Refused("its optimistic bound has a value in a state that was not to be checked")
        shape = len(stored.point_value), process.states
        points = sparse.csr_array(
            (stored.point_weight, places[stored.point_state], stored.point_start), shape, copy=True
        )
        points.sum_duplicates()
        if (
            points.nnz < len(stored.point_state)
            or (points.data <= 0).any()
            or (abs(points.sum(axis=1) - 1) > 0.01).any()
        ):
            raise Refused("a point of its optimistic bound is not a belief")
        informed = np.full((process.states, stored.informed.shape[1]), stored.outside)
        corners = np.full(process.states, stored.outside)
        informed[places], corners[places] = stored.informed, stored.corners
        return Floor(informed, corners, points, stored.point_value, stored.outside)

    @staticmethod
    def of_vectors(vectors: Floats, process: Process) -> "Floor":
        inside, nothing = vectors[:, process.part], sparse.csr_array((0, process.states))
        return Floor(inside.T, inside.min(axis=0), nothing, np.zeros(0), float(vectors.min()))


def residual(process: Process, floor: Floor, later: Floor, of_points: Callable[[float], float], tick: Tick) -> Any:
    """A number that can be added to each of the floor's bounds, and leave it below the backup of the later floor.

    `of_points` gives the least margin of what the floor has beside its vectors, given theirs.
    """
    if floor.informed.shape[1] < process.actions:
        raise Refused("its optimistic bound lacks a vector for some action")
    informed = min(_informed(process, action, floor, later, tick) for action in range(process.actions))
    result = exact(min(informed, of_points(informed))) + exact(process.level)
    if process.is_whole or floor.outside == -np.inf:
        return result
    # `outside` bounds every state, by the least cost alone.
    return min(
        result, exact(process.cost_range[0]) + exact(process.discount) * exact(later.outside) - exact(floor.outside)
    )


def least_margin(process: Process, floor: Floor, later: Floor, prover: Prover, tick: Tick, informed: float) -> float:
    """Of the corners and the points."""
    corners = sparse.eye_array(process.states, format="csr")
    # A point that is no higher than its corners is as true as they are.
    needed = np.flatnonzero(process.below(floor.points, floor.corners) < floor.values)
    cases = (corners, floor.corners), (floor.points[needed], floor.values[needed])
    return min(_at_points(process, *case, floor, later, informed, prover, tick) for case in cases)


def chunks(sizes: Any) -> list[Any]:
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _NUMBERS_AT_ONCE)) + 1
    return [part for part in np.split(np.arange(len(sizes)), cuts) if len(part)]


def _informed(process: Process, action: int, floor: Floor, later: Floor, tick: Tick) -> float:
    """The backup of a minimum of vectors is no less than if the state were learnt one step late."""
    moves, worst = process.moves(action, np.arange(process.states)), np.inf
    for part in chunks(np.diff(moves.indptr) * process.most_signals):
        posteriors, state, _ = process.observed(action, moves[part])
        ahead = process.below(posteriors, later.informed).min(axis=1)
        worst = min(worst, margins_of(process.costs[action, part], state, ahead, floor.informed[part, action]).min())
        tick(len(part))
    return float(worst)


def margins_of(costs: Floats, owner: Any, ahead: Floats, values: Floats) -> Floats:
    """No more than each cost, plus the sum of what is ahead of it, less its value."""
    share = slack(np.bincount(owner, minlength=len(costs)) + 2)
    total = moved(costs, -share) + np.bincount(owner, moved(ahead, -share[owner]), len(costs))
    result = moved(total - values, -slack(0))
    exact(result.min())
    return result


def _at_points(
    process: Process,
    points: Sparse,
    values: Floats,
    floor: Floor,
    later: Floor,
    informed: float,
    prover: Prover,
    tick: Tick,
) -> float:
    """The least margin over points and actions, or `informed` if that is less. The table settles most of them."""
    worst, mass = informed, points.sum(axis=1)
    for action in range(process.actions):
        moves = process.moves(action, np.arange(process.states))
        waiting = np.flatnonzero(process.below(points, floor.informed[:, action]) < values)
        reach = np.minimum((points[waiting] != 0) @ np.diff(moves.indptr), process.states) * process.most_signals
        for part in chunks(reach):
            chosen = waiting[part]
            for harder in (False, True):
                beliefs = points[chosen]
                posteriors, owner, _ = process.observed(action, beliefs @ moves)
                ahead = interpolated(process, posteriors, later, prover(posteriors.copy(), harder), longest(beliefs))
                margins = margins_of(process.below(beliefs, process.costs[action]), owner, ahead, values[chosen])
                margins = moved(margins / mass[chosen], -slack(longest(beliefs)))
                if not len(chosen := chosen[margins < worst]):
                    break
            worst = min(worst, float(margins.min()))
            tick(len(part))
    return worst


def interpolated(process: Process, beliefs: Sparse, floor: Floor, weights: Sparse, terms: int) -> Floats:
    """No more than the floor's bound at each next belief, whose entries are sums of so many `terms`."""
    if not (weights.data >= 0).all():
        raise Refused("a weight that was found for it is negative")
    # The weights are scaled down until what they take from each state is surely there.
    doubt = process.blur + slack(terms + longest(weights))
    taken = weights @ floor.points
    there = beliefs[owners(taken.indptr), taken.indices] if taken.nnz else np.zeros(0)
    scale = np.ones(beliefs.shape[0])
    np.minimum.at(scale, owners(taken.indptr), np.maximum(there - UNDERFLOW, 0.0) / (taken.data + UNDERFLOW))
    weights, taken = (sparse.diags_array(scale * (1 - 3 * doubt)) @ matrix for matrix in (weights, taken))
    bounds = np.column_stack([floor.corners, floor.informed])
    whole, lifted = process.below(beliefs, bounds, terms), process.below(weights, floor.values)
    least = beliefs * (1 - doubt) - taken * (1 + doubt)  # The true rest is more, by under 5 doubts of the belief.
    rest = process.below(least, bounds) + 5 * doubt * (beliefs @ np.minimum(bounds, 0.0))
    with_points = moved(lifted + moved(np.maximum(rest[:, 0], rest[:, 1:].min(axis=1)), -slack(0)), -slack(0))
    return np.maximum(np.maximum(whole[:, 0], whole[:, 1:].min(axis=1)), with_points)
