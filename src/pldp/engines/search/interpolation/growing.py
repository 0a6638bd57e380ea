"""Choosing new points: the posteriors with the most weighted error, and the corners with the most occupancy."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, Rows, ints, offsets, runs
from pldp.base.budget import Budget
from pldp.base.growth import doubled
from pldp.base.jit import kernel
from pldp.engines.search.belief_graph import belief_key
from pldp.engines.search.interpolation.grid import Grid
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Posteriors, expand

_CUTOFFS = np.array([[0.4, 0.03, 2e-3, 1e-4], [1e-3, 1e-4, 1e-6, 1e-8]])
"""A new point leaves out the probabilities below one of these, drawn at random, times its slot's loss. A sparse point
fits into far more posteriors, which pays where observations are noisy, and a full one is nearer to its own. The second
row is for a horizon, where a point serves only one step."""
_FINER = 0.2
"""Each time that a slot has had a point, its cutoff is multiplied by this."""
_LESS_LIKELY = 0.3
"""Its chance of another point is multiplied by this."""
_MOST_TRIES = 8
"""The most points that one slot may have had."""
_CONSIDERED = 3
"""Slots for each point that is wanted. Several may have the same posterior."""
_CORNER = 3.0, 0.3
"""The loss that a corner counts as having until it is a point. Nothing follows it until then, so it comes early. With a
horizon there are corners at every step, and most do not matter."""


class Growth(NamedTuple):
    beliefs: Rows
    actions: Ints
    keys: Ints
    occupancy: Floats
    parents: Ints  # the slots that they were made for
    least_weighted_error: float


def weighted_errors_of(grid: Grid, first: int) -> Floats:
    """[slots, 2], for the points from `first` on."""
    occupancy = np.repeat(grid.points.occupancy[first:], np.diff(grid.slot_start[first:]))
    return occupancy[:, None] * grid.slots.loss[grid.slot_start[first] :]


def largest(values: Floats, count: int, above: float) -> Ints:
    """The places of at most so many of the largest values, ascending."""
    places = np.flatnonzero(values > above)
    if len(places) > count:
        places = np.sort(places[np.argpartition(-values[places], count)[:count]])
    return ints(places)


class Grower:
    def __init__(self, layout: Layout, layered: bool, budget: Budget) -> None:
        self._cutoffs = _CUTOFFS[int(layered)]
        self._corner = _CORNER[layered]
        self._layout = layout
        self._budget = budget
        self._random = np.random.default_rng(0)
        self.known: set[int] = set()
        """The keys of the points."""
        self._goes_on = np.diff(layout.branch_start[:: len(layout.costs)]) > 0
        """For each block. The table is exact for the terminal values."""

    def choose(self, grid: Grid, first: int, at_corners: Floats, count: int, least_weighted_error: float) -> Growth:
        """Among what follows the points from `first` on. `at_corners` is their occupancy to the corners that are not
        points."""
        layout = self._layout
        slots = grid.slots
        choices = grid.table.shape[1]
        begin = 2 * grid.slot_start[first]
        weighted_error = weighted_errors_of(grid, first).ravel()
        tries = slots.tries.ravel()
        chances = np.append(_LESS_LIKELY ** np.arange(_MOST_TRIES), 0.0)
        places = largest(weighted_error * chances[tries[begin:]], _CONSIDERED * count, least_weighted_error / 4)
        weighted_error = weighted_error[places]
        places = begin + places
        owner = grid.owner(places // 2)
        mass = slots.mass.ravel()[places] + 1e-300
        cutoffs = (
            self._random.choice(self._cutoffs, len(places))
            * _FINER ** tries[places]
            * slots.loss.ravel()[places]
            / mass
        )
        keys, beliefs = self._budget.run(
            _posteriors, layout, grid, places // 2, owner, cutoffs, Posteriors.room(layout)
        )

        corners = largest(at_corners, count, max(least_weighted_error / self._corner, 1e-12))
        start = np.append(beliefs.start, beliefs.start[-1] + 1 + np.arange(len(corners)))
        state = np.append(beliefs.column, (corners // choices).astype(np.int32))
        weight = np.append(beliefs.value, np.ones(len(corners)))
        actions = np.append(slots.action.ravel()[places], corners % choices)
        leading = ints(state[start[:-1]])
        keys = np.where(np.diff(start) == 1, leading * choices, np.append(keys, corners)) + actions
        weighted_error = (
            np.append(weighted_error, self._corner * at_corners[corners]) * self._goes_on[layout.block_of[leading]]
        )
        occupancy = np.append(grid.points.occupancy[owner] * mass, at_corners[corners])

        keys, example, which = np.unique(keys, return_index=True, return_inverse=True)
        is_new = np.array([key not in self.known for key in keys.tolist()], bool)
        weighted_error = np.bincount(which, weighted_error, len(keys)) * is_new
        chosen = largest(weighted_error, count, least_weighted_error)
        served = weighted_error == 0
        served[chosen] = True
        parents = places[served[which[: len(places)]]]
        tries[parents] += 1
        self.known.update(keys[chosen].tolist())
        entries = runs(start, example[chosen])[0]
        return Growth(
            beliefs=Rows(offsets(np.diff(start)[example[chosen]]), state[entries], weight[entries]),
            actions=actions[example[chosen]],
            keys=keys[chosen],
            occupancy=np.bincount(which, occupancy, len(keys))[chosen].astype(float),
            parents=parents // 2,
            least_weighted_error=float(weighted_error[chosen].min()) if len(chosen) else 0.0,
        )


@kernel
def _posteriors(
    layout: Layout, grid: Grid, slots: Ints, owner: Ints, cutoffs: Floats, out: Posteriors, meter: Ints
) -> tuple[Ints, Rows]:
    """Normalised and without their probabilities up to the cutoffs, with a hash of each."""
    keys = np.empty(len(slots), np.int64)
    start = np.zeros(len(slots) + 1, np.int64)
    states = np.empty(4096, np.int32)
    weights = np.empty(4096)
    for turn in range(len(slots)):
        p = owner[turn]
        end = start[turn]
        if turn == 0 or p != owner[turn - 1]:
            expand(layout, grid.beliefs, p, grid.points.run[p] % len(layout.costs), out, meter)
        n = slots[turn] - grid.slot_start[p]
        state = out.state[out.start[n] : out.start[n + 1]]
        weight = out.weight[out.start[n] : out.start[n + 1]]
        while len(weights) < end + len(state):
            states = doubled(states)
            weights = doubled(weights)
        mass = top = kept = 0.0
        for w in weight:
            mass = mass + w
            top = max(top, w)
        least = min(max(cutoffs[turn], 1e-15) * mass, top / 2)
        for w in weight:
            kept += w if w > least else 0.0
        for k in range(len(state)):
            if weight[k] > least:
                states[end] = state[k]
                weights[end] = weight[k] / kept
                end = end + 1
        keys[turn] = belief_key(state, weight, least)
        start[turn + 1] = end
    return keys, Rows(start, states[: start[-1]], weights[: start[-1]])
