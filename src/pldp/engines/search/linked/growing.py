"""Choosing new points: the posteriors with the most harm, and the corners with the most flow."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, Rows, ints, offsets, runs
from pldp.base.budget import Budget
from pldp.base.growth import doubled
from pldp.base.jit import kernel
from pldp.engines.search.belief_graph import belief_key
from pldp.engines.search.layout import Layout
from pldp.engines.search.linked.web import Web
from pldp.engines.search.posteriors import Posteriors, expand

_CUTOFFS = np.array([[0.4, 0.03, 2e-3, 1e-4], [1e-3, 1e-4, 1e-6, 1e-8]])
"""A new point leaves out the probabilities below one of these, drawn at random, times its slot's loss. A sparse point
fits into far more posteriors, which pays where observations are noisy, and a full one is nearer to its own. The second
row is for a horizon, where a point serves only one step."""
_FINER, _LESS_LIKELY, _MOST_TRIES = 0.2, 0.3, 8
"""Each time that a slot has had a point, its cutoff and its chance of another are multiplied by these."""
_CONSIDERED = 3
"""Slots for each point that is wanted. Several may have the same posterior."""
_CORNER = 3.0, 0.3
"""The loss that a corner counts as having until it is a point. Nothing follows it until then, so it comes early. With a
horizon there are corners at every step, and most do not matter."""


class Growth(NamedTuple):
    beliefs: Rows
    actions: Ints
    keys: Ints
    flow: Floats
    parents: Ints  # the slots that they were made for
    least_harm: float


def harm_of(web: Web, first: int) -> Floats:
    """[slots, 2], for the points from `first` on."""
    flow = np.repeat(web.points.flow[first:], np.diff(web.slot_start[first:]))
    return flow[:, None] * web.slots.loss[web.slot_start[first] :]


def largest(values: Floats, count: int, above: float) -> Ints:
    """The places of at most so many of the largest values, ascending."""
    places = np.flatnonzero(values > above)
    if len(places) > count:
        places = np.sort(places[np.argpartition(-values[places], count)[:count]])
    return ints(places)


class Grower:
    def __init__(self, layout: Layout, layered: bool, budget: Budget) -> None:
        self._cutoffs, self._corner = _CUTOFFS[int(layered)], _CORNER[layered]
        self._layout, self._budget, self._random = layout, budget, np.random.default_rng(0)
        self.known: set[int] = set()
        """The keys of the points."""
        self._goes_on = np.diff(layout.branch_start[:: len(layout.costs)]) > 0
        """For each block. The table is exact for the terminal values."""

    def choose(self, web: Web, first: int, at_corners: Floats, count: int, least_harm: float) -> Growth:
        """Among what follows the points from `first` on. `at_corners` is their flow to the corners that are not
        points."""
        layout, slots, choices, begin = self._layout, web.slots, web.table.shape[1], 2 * web.slot_start[first]
        harm, tries = harm_of(web, first).ravel(), slots.tries.ravel()
        chances = np.append(_LESS_LIKELY ** np.arange(_MOST_TRIES), 0.0)
        places = largest(harm * chances[tries[begin:]], _CONSIDERED * count, least_harm / 4)
        harm, places = harm[places], begin + places
        owner, mass = web.owner(places // 2), slots.mass.ravel()[places] + 1e-300
        cutoffs = (
            self._random.choice(self._cutoffs, len(places))
            * _FINER ** tries[places]
            * slots.loss.ravel()[places]
            / mass
        )
        keys, beliefs = self._budget.run(_posteriors, layout, web, places // 2, owner, cutoffs, Posteriors.room(layout))

        corners = largest(at_corners, count, max(least_harm / self._corner, 1e-12))
        start = np.append(beliefs.start, beliefs.start[-1] + 1 + np.arange(len(corners)))
        state = np.append(beliefs.column, (corners // choices).astype(np.int32))
        weight = np.append(beliefs.value, np.ones(len(corners)))
        actions, leading = np.append(slots.action.ravel()[places], corners % choices), ints(state[start[:-1]])
        keys = np.where(np.diff(start) == 1, leading * choices, np.append(keys, corners)) + actions
        harm = np.append(harm, self._corner * at_corners[corners]) * self._goes_on[layout.block_of[leading]]
        flow = np.append(web.points.flow[owner] * mass, at_corners[corners])

        keys, example, which = np.unique(keys, return_index=True, return_inverse=True)
        is_new = np.array([key not in self.known for key in keys.tolist()], bool)
        harm = np.bincount(which, harm, len(keys)) * is_new
        chosen = largest(harm, count, least_harm)
        served = harm == 0
        served[chosen] = True
        parents = places[served[which[: len(places)]]]
        tries[parents] += 1
        self.known.update(keys[chosen].tolist())
        entries = runs(start, example[chosen])[0]
        return Growth(
            beliefs=Rows(offsets(np.diff(start)[example[chosen]]), state[entries], weight[entries]),
            actions=actions[example[chosen]],
            keys=keys[chosen],
            flow=np.bincount(which, flow, len(keys))[chosen].astype(float),
            parents=parents // 2,
            least_harm=float(harm[chosen].min()) if len(chosen) else 0.0,
        )


@kernel
def _posteriors(
    layout: Layout, web: Web, slots: Ints, owner: Ints, cutoffs: Floats, out: Posteriors, meter: Ints
) -> tuple[Ints, Rows]:
    """Normalised and without their probabilities up to the cutoffs, with a hash of each."""
    keys, start = np.empty(len(slots), np.int64), np.zeros(len(slots) + 1, np.int64)
    states, weights = np.empty(4096, np.int32), np.empty(4096)
    for turn in range(len(slots)):
        p, end = owner[turn], start[turn]
        if turn == 0 or p != owner[turn - 1]:
            expand(layout, web.beliefs, p, web.points.run[p] % len(layout.costs), out, meter)
        n = slots[turn] - web.slot_start[p]
        state, weight = out.state[out.start[n] : out.start[n + 1]], out.weight[out.start[n] : out.start[n + 1]]
        while len(weights) < end + len(state):
            states, weights = doubled(states), doubled(weights)
        mass = top = kept = 0.0
        for w in weight:
            mass, top = mass + w, max(top, w)
        least = min(max(cutoffs[turn], 1e-15) * mass, top / 2)
        for w in weight:
            kept += w if w > least else 0.0
        for k in range(len(state)):
            if weight[k] > least:
                states[end], weights[end], end = state[k], weight[k] / kept, end + 1
        keys[turn], start[turn + 1] = belief_key(state, weight, least), end
    return keys, Rows(start, states[: start[-1]], weights[: start[-1]])
