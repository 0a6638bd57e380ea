"""The lower bound of a search: vectors, and values at corners and at points, that the optimum is not below.

The optimum is concave and scales with a belief's mass. So if x = Σ wᵢ·bᵢ + rest, with nothing negative, it is at least
Σ wᵢ·value(bᵢ) plus any bound on the rest. Each value must be no more than the backup of such bounds, for every action.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, owners
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.outward import UNDERFLOW, Process, exact, longest, moved, rounding_share
from pldp.checker.stored import StoredBound
from pldp.expressions.rationals import Rational

_NUMBERS_AT_ONCE = 1_000_000
Prover = Callable[[Sparse, bool], Sparse]
"""For next beliefs, the weights on the later lower bound's points. The flag asks it to try harder."""


class LowerBound(NamedTuple):
    informed: Floats  # [S, at least A] the optimum is no less than the least of these vectors
    corners: Floats  # [S]
    points: Sparse  # [N, S]
    values: Floats  # [N]
    outside: float  # the value of every state that the process leaves out

    @staticmethod
    def of(stored: StoredBound, process: Process) -> "LowerBound":
        places = np.minimum(np.searchsorted(process.part, stored.part), process.states - 1)
        if not np.array_equal(process.part[places], stored.part):
            raise InvalidCertificate("its optimistic bound has a value in a state that was not to be checked")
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
            raise InvalidCertificate("a point of its optimistic bound is not a belief")
        informed = np.full((process.states, stored.informed.shape[1]), stored.outside)
        corners = np.full(process.states, stored.outside)
        informed[places] = stored.informed
        corners[places] = stored.corner_values
        return LowerBound(informed, corners, points, stored.point_value, stored.outside)

    @staticmethod
    def of_vectors(vectors: Floats, process: Process) -> "LowerBound":
        inside = vectors[:, process.part]
        nothing = sparse.csr_array((0, process.states))
        return LowerBound(inside.T, inside.min(axis=0), nothing, np.zeros(0), float(vectors.min()))


def residual(
    process: Process, lower_bound: LowerBound, later: LowerBound, of_points: Callable[[float], float], tick: Tick
) -> Rational:
    """A number that can be added to each value of the lower bound, and leave it below the backup of the later lower
    bound.

    `of_points` gives the least margin of what the lower bound has beside its vectors, given theirs.
    """
    if lower_bound.informed.shape[1] < process.actions:
        raise InvalidCertificate("its optimistic bound lacks a vector for some action")
    informed = min(_informed(process, action, lower_bound, later, tick) for action in range(process.actions))
    result = exact(min(informed, of_points(informed))) + exact(process.level)
    if process.is_whole or lower_bound.outside == -np.inf:
        return result
    # `outside` bounds every state, by the least cost alone.
    return min(
        result,
        exact(process.cost_range[0]) + exact(process.discount) * exact(later.outside) - exact(lower_bound.outside),
    )


def least_margin(
    process: Process, lower_bound: LowerBound, later: LowerBound, prover: Prover, tick: Tick, informed: float
) -> float:
    """Of the corners and the points."""
    corners = sparse.eye_array(process.states, format="csr")
    # A point that is no higher than its corners is as true as they are.
    needed = np.flatnonzero(process.below(lower_bound.points, lower_bound.corners) < lower_bound.values)
    cases = (corners, lower_bound.corners), (lower_bound.points[needed], lower_bound.values[needed])
    return min(_at_points(process, *case, lower_bound, later, informed, prover, tick) for case in cases)


def chunks(sizes: Ints) -> list[Ints]:
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _NUMBERS_AT_ONCE)) + 1
    return [part for part in np.split(np.arange(len(sizes)), cuts) if len(part)]


def _informed(process: Process, action: int, lower_bound: LowerBound, later: LowerBound, tick: Tick) -> float:
    """The backup of a minimum of vectors is no less than if the state were learnt one step late."""
    moves = process.moves(action, np.arange(process.states))
    worst = np.inf
    for part in chunks(np.diff(moves.indptr) * process.most_observations):
        posteriors, state, _ = process.observed(action, moves[part])
        ahead = process.below(posteriors, later.informed).min(axis=1)
        worst = min(
            worst, margins_of(process.costs[action, part], state, ahead, lower_bound.informed[part, action]).min()
        )
        tick(len(part))
    return float(worst)


def margins_of(costs: Floats, owner: Ints, ahead: Floats, values: Floats) -> Floats:
    """No more than each cost, plus the sum of what is ahead of it, less its value."""
    share = rounding_share(np.bincount(owner, minlength=len(costs)) + 2)
    total = moved(costs, -share) + np.bincount(owner, moved(ahead, -share[owner]), len(costs))
    result = moved(total - values, -rounding_share(0))
    exact(result.min())
    return result


def _at_points(
    process: Process,
    points: Sparse,
    values: Floats,
    lower_bound: LowerBound,
    later: LowerBound,
    informed: float,
    prover: Prover,
    tick: Tick,
) -> float:
    """The least margin over points and actions, or `informed` if that is less. The table settles most of them."""
    worst = informed
    mass = points.sum(axis=1)
    for action in range(process.actions):
        moves = process.moves(action, np.arange(process.states))
        waiting = np.flatnonzero(process.below(points, lower_bound.informed[:, action]) < values)
        reach = np.minimum((points[waiting] != 0) @ np.diff(moves.indptr), process.states) * process.most_observations
        for part in chunks(reach):
            chosen = waiting[part]
            for harder in (False, True):
                beliefs = points[chosen]
                posteriors, owner, _ = process.observed(action, beliefs @ moves)
                ahead = interpolated(process, posteriors, later, prover(posteriors.copy(), harder), longest(beliefs))
                margins = margins_of(process.below(beliefs, process.costs[action]), owner, ahead, values[chosen])
                margins = moved(margins / mass[chosen], -rounding_share(longest(beliefs)))
                if not len(chosen := chosen[margins < worst]):
                    break
            worst = min(worst, float(margins.min()))
            tick(len(part))
    return worst


def interpolated(process: Process, beliefs: Sparse, lower_bound: LowerBound, weights: Sparse, terms: int) -> Floats:
    """No more than the lower bound at each next belief, whose entries are sums of so many `terms`."""
    if not (weights.data >= 0).all():
        raise InvalidCertificate("a weight that was found for it is negative")
    # The weights are scaled down until what they take from each state is surely there.
    uncertainty = process.relative_error + rounding_share(terms + longest(weights))
    taken = weights @ lower_bound.points
    there = beliefs[owners(taken.indptr), taken.indices] if taken.nnz else np.zeros(0)
    scale = np.ones(beliefs.shape[0])
    np.minimum.at(scale, owners(taken.indptr), np.maximum(there - UNDERFLOW, 0.0) / (taken.data + UNDERFLOW))
    weights, taken = (sparse.diags_array(scale * (1 - 3 * uncertainty)) @ matrix for matrix in (weights, taken))
    bounds = np.column_stack([lower_bound.corners, lower_bound.informed])
    whole = process.below(beliefs, bounds, terms)
    lifted = process.below(weights, lower_bound.values)
    least = beliefs * (1 - uncertainty) - taken * (
        1 + uncertainty
    )  # The true rest is more, by under 5 doubts of the belief.
    rest = process.below(least, bounds) + 5 * uncertainty * (beliefs @ np.minimum(bounds, 0.0))
    with_points = moved(
        lifted + moved(np.maximum(rest[:, 0], rest[:, 1:].min(axis=1)), -rounding_share(0)), -rounding_share(0)
    )
    return np.maximum(np.maximum(whole[:, 0], whole[:, 1:].min(axis=1)), with_points)
