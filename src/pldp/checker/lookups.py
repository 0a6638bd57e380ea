"""The checker's own reading of a stored function at one state, in exact arithmetic.

The proofs are about the stored functions, and users see what a solution's look-up makes of them. `verify` compares
that look-up with these readings at some states. They share no code with it. Where a function has very many pieces,
floating point only picks those that are worth reading.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, owners
from pldp.checker.envelopes import lookup_rounding
from pldp.checker.stored import StoredBound, StoredVectors
from pldp.expressions.cells import dot
from pldp.expressions.rationals import ZERO, Rational, Row

_MOST_RIVALS = 50
"""Of the plans of a block that floating point cannot tell from the best, so many for each action are read exactly."""
_BAND = 4
"""A look-up may take a state to be on either side of a plane within this multiple of the state's slack."""


class Belief(NamedTuple):
    states: Ints  # those that it leaves possible, ascending
    chances: Floats

    def mean(self, values: Floats, chosen: Array | slice = slice(None)) -> Rational:
        """Of a value for each of the chosen states, with 0 for the others."""
        chances = self.chances[chosen].tolist()
        total = sum((Rational(a) * Rational(b) for a, b in zip(chances, values.tolist(), strict=True)), ZERO)
        return total / Rational(math.fsum(self.chances.tolist()))


class Reading(NamedTuple):
    """What a function may be at a state, and how far rounding can take a look-up from that."""

    least: Rational | float
    most: Rational | float
    error: float


def of_plans(plans: StoredVectors, belief: Belief) -> tuple[Reading, set[int] | None]:
    """The least of the plans, and the actions that the policy may take. Those are None if it is infinite."""
    costs: list[tuple[Rational, float, int]] = []
    if (is_idle := np.isin(belief.states, plans.idle)).all():
        return Reading(ZERO, ZERO, 0.0), None
    for block in np.unique(owners(plans.member_start)[np.isin(plans.members, belief.states[~is_idle])]).tolist():
        members, numbers, matrix = plans.block(block)
        held = np.isin(members, belief.states)
        if plans.outside == math.inf and not (is_idle | np.isin(belief.states, members)).all():
            continue
        vectors = np.full((len(belief.states), matrix.shape[1]), plans.outside)
        vectors[np.searchsorted(belief.states, members[held])] = matrix[held]
        vectors[is_idle] = 0.0
        errors = 2 * lookup_rounding(plans.states) * (belief.chances @ np.abs(vectors))
        rough = belief.chances @ vectors
        actions = plans.actions[numbers]
        near = rough - errors <= (rough + errors).min() + plans.tie
        for action in np.unique(actions[near]).tolist():
            rivals = np.flatnonzero(near & (actions == action))
            for plan in rivals[np.argsort(rough[rivals])[:_MOST_RIVALS]].tolist():
                costs.append((belief.mean(vectors[:, plan]), float(errors[plan]), action))
    if not costs:
        outside = Rational(plans.outside) if plans.outside < math.inf else math.inf
        return Reading(outside, outside, lookup_rounding(plans.states) * abs(plans.outside)), None
    best, own_error, _ = min(costs)
    tied = [entry for entry in costs if entry[0] <= best + Rational(plans.tie + entry[1] + own_error)]
    return Reading(best, best, max(error for _, error, _ in tied)), {action for _, _, action in tied}


def of_vector(vector: Floats, belief: Belief) -> Reading:
    value = belief.mean(vector[belief.states])
    return Reading(value, value, lookup_rounding(len(vector)) * float(belief.chances @ np.abs(vector[belief.states])))


def of_lower_bound(
    lower_bound: StoredBound, informed: Floats, corners: Floats, points: Ints, belief: Belief
) -> Reading:
    """A lower bound from vectors, from the corners and from some of a lower bound's points. A look-up may give less."""
    held = np.isin(belief.states, lower_bound.part)
    if not held.all() and lower_bound.outside == -math.inf:
        return Reading(-math.inf, -math.inf, 0.0)
    places = np.searchsorted(lower_bound.part, belief.states[held])
    chances = belief.chances[held]
    vector = informed[places, (chances @ informed[places]).argmin()]
    by_corners = belief.mean(corners[places], held)
    size = float(chances @ (np.abs(corners[places]) + np.abs(vector)))
    dense = np.zeros(len(lower_bound.part))
    starts = lower_bound.point_start[:-1]
    dense[places] = chances
    if len(points):
        shares = np.minimum.reduceat(dense[lower_bound.point_state] / lower_bound.point_weight, starts)[points]
        excesses = lower_bound.point_value - np.add.reduceat(
            lower_bound.point_weight * corners[lower_bound.point_state], starts
        )
        point = points[(shares * excesses[points]).argmax()]
        entries = slice(lower_bound.point_start[point], lower_bound.point_start[point + 1])
        states = lower_bound.point_state[entries]
        weights = list(map(Rational, lower_bound.point_weight[entries].tolist()))
        share = min(Rational(own) / weight for own, weight in zip(dense[states].tolist(), weights, strict=True))
        excess = Rational(float(lower_bound.point_value[point])) - dot(tuple(weights), _exact(corners[states]))
        by_corners += max(share * excess, ZERO)
        size += float(share) * abs(float(lower_bound.point_value[point]))
    elsewhere = np.full(int((~held).sum()), lower_bound.outside)
    value = max(belief.mean(vector, held), by_corners) + belief.mean(elsewhere, ~held)
    size += float(belief.chances[~held] @ np.abs(elsewhere))
    return Reading(-math.inf, value, 2 * lookup_rounding(len(lower_bound.part)) * size)


def _exact(values: Floats) -> Row:
    return tuple(map(Rational, values.tolist()))


class Point(NamedTuple):
    """An exact state of a polyhedron, and what is sure of the state that a look-up takes its doubles for."""

    state: Row
    slack: Row  # of each entry, and last 0
    is_typed: bool = False  # it is taken for this very state
    threshold: Row | None = None  # it is taken for a state on this plane

    def sides(self, plane: Row, *, snaps: bool) -> tuple[bool, ...]:
        """Whether a look-up may find it above a plane, or not, or either. One that `snaps` moves states onto planes."""
        height = dot(plane, self.state)
        if abs(height) > _BAND * dot(tuple(map(abs, plane)), self.slack):
            return (height > 0,)
        is_sure = self.is_typed or (self.threshold is not None and self._is_parallel(plane, self.threshold))
        return (height > 0,) if is_sure and not (snaps and height) else (False, True)

    def _is_parallel(self, plane: Row, other: Row) -> bool:
        pairs = [(own, theirs) for own, theirs, slack in zip(plane, other, self.slack, strict=True) if slack]
        first, second = max(pairs, key=lambda pair: abs(pair[1]))
        return all(own * second == theirs * first for own, theirs in pairs)


def leaves(root: int, node: Callable[[int], tuple[Row, int, int]], point: Point, *, snaps: bool) -> Iterator[int]:
    """Those in which a look-up may end. `node` gives a plane, the child on or below it, and the child above it."""
    waiting = [root]
    while waiting:
        if (reference := waiting.pop()) < 0:
            yield ~reference
        else:
            plane, *children = node(reference)
            waiting += [children[side] for side in map(int, point.sides(plane, snaps=snaps))]


def of_pieces(rows: list[Row], point: Point) -> Reading:
    """Of some affine functions, any of which may be the one at the point."""
    values = [dot(row, point.state) for row in rows]
    sizes = tuple(_BAND * slack + abs(entry) / 10**13 for slack, entry in zip(point.slack, point.state, strict=True))
    return Reading(min(values), max(values), float(max(dot(tuple(map(abs, row)), sizes) for row in rows)))
