"""Finding mixtures for the slots."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, offsets, runs
from pldp.base.budget import DONE, LIMIT, Budget
from pldp.base.growth import doubled
from pldp.base.jit import inner, kernel
from pldp.engines.search.layout import Layout
from pldp.engines.search.linked.backups import lift
from pldp.engines.search.linked.simplex import LANES, MOST_ROWS, Columns, Tableau, fit, solve
from pldp.engines.search.linked.web import Links, Web, with_mixtures
from pldp.engines.search.posteriors import Posteriors, corner_sums, expand

_FOR_IMPURITY = 1e-2
"""A point's worth is its gain, plus this share of the gap per period for each unit of impurity. So a point that gains
nothing yet still gets flow, by which the beliefs beyond it are found."""
_TASKS, _FEWEST_IN_TASK = 16, 100


class Mixer(NamedTuple):
    """The points as they were when it was made, with their worth."""

    layout: Layout
    worth: Floats
    columns: Columns

    @staticmethod
    def of(layout: Layout, web: Web, gap_per_period: float) -> "Mixer":
        worth = np.maximum(web.points.gain, 0.0) + _FOR_IMPURITY * gap_per_period * web.points.impurity
        choices, used = web.table.shape[1], np.flatnonzero(worth > 0)
        used = used[np.argsort(web.points.run[used], kind="stable")]
        run = web.points.run[used]
        counts = np.bincount(run, minlength=len(layout.branch_start) - 1)
        padded, scale = -(-counts // LANES) * LANES, np.zeros(len(counts))
        np.maximum.at(scale, run, worth[used])
        start, value_start = offsets(padded), offsets(padded * np.repeat(np.diff(layout.block_start), choices))
        rank = np.arange(len(used)) - offsets(counts)[run]
        point, (gain, size) = np.zeros(start[-1], np.int64), np.zeros((2, start[-1]), np.float32)
        place = start[run] + rank
        point[place], gain[place], size[place] = used, worth[used] / scale[run], np.diff(web.beliefs.start)[used]
        values, (entry, owner) = np.zeros(value_start[-1], np.float32), runs(web.beliefs.start, used)
        origin = value_start[run] + rank - layout.block_start[run // choices] * padded[run]
        values[origin[owner] + web.beliefs.state[entry] * padded[run][owner]] = web.beliefs.weight[entry]
        return Mixer(layout, worth, Columns(start, point, gain, scale, size, value_start, values))

    def mix(self, web: Web, slots: Ints, window: float, budget: Budget) -> Web:
        """Find mixtures for the best next action of these slots, and for the second best if it is within the window."""
        layout, widest = self.layout, int(np.diff(self.columns.start).max())
        largest = int(np.diff(layout.block_start).max())

        def task(part: Ints) -> tuple[Ints, Links]:
            rooms = Posteriors.room(layout), Tableau.room(len(layout.block_of), largest, widest)
            return budget.run(_mix, layout, web, self.worth, self.columns, part, web.owner(part), window, *rooms)

        web.slots.age[slots] = 0.0
        for found in budget.map(task, np.array_split(slots, min(_TASKS, len(slots) // _FEWEST_IN_TASK + 1))):
            web = with_mixtures(web, *found)
        return web


@inner
def _due(bounds: Floats, solved: Ints, turn: int, window: float) -> int:
    """The action to solve for next, or −1."""
    best = 0
    for a in range(len(bounds)):
        best = a if bounds[a] < bounds[best] else best
    if solved[best] != turn:
        return best
    second, limit = best, bounds[best] + window
    for a in range(len(bounds)):
        if a != best and bounds[a] < limit:
            second, limit = a, bounds[a]
    return -1 if solved[second] == turn else second


@kernel
def _mix(
    layout: Layout,
    web: Web,
    worth: Floats,
    columns: Columns,
    slots: Ints,
    owner: Ints,
    window: float,
    out: Posteriors,
    tableau: Tableau,
    meter: Ints,
) -> tuple[Ints, Links]:
    """Returns the mixtures that are better than the old ones, and their places in the flattened `slots.mixture`."""
    choices, count, links = web.table.shape[1], 0, web.links
    places, start = np.empty(len(slots) * choices, np.int64), np.zeros(len(slots) * choices + 1, np.int64)
    points, weights = np.empty(4096, np.int32), np.empty(4096, np.float32)
    sums, bounds, solved = np.empty(choices), np.empty(choices), np.full(choices, -1, np.int64)
    for turn in range(len(slots)):
        slot, p, mass = slots[turn], owner[turn], 0.0
        if turn == 0 or p != owner[turn - 1]:
            expand(layout, web.beliefs, p, web.points.run[p] % choices, out, meter)
        n = slot - web.slot_start[p]
        state, weight = out.state[out.start[n] : out.start[n + 1]], out.weight[out.start[n] : out.start[n + 1]]
        if len(state) < 2:
            continue
        for w in weight:
            mass += w
        block = layout.block_of[state[0]]
        corner_sums(web.table, state, weight, sums)
        for a in range(choices):
            bounds[a] = sums[a] + lift(links, worth, web.slots.mixture[slot, a])
        meter[DONE] += (len(state) + 30) * choices
        while meter[DONE] <= meter[LIMIT]:
            a = _due(bounds, solved, turn, window * mass)
            if a < 0:
                break
            run, old, end = block * choices + a, web.slots.mixture[slot, a], start[count]
            solved[a] = turn
            if columns.start[run] == columns.start[run + 1]:
                continue
            if len(weights) < end + MOST_ROWS:
                points, weights = doubled(points), doubled(weights)
            before = links.point[links.start[old] : links.start[old + 1]]
            solve(web.beliefs, worth, columns, run, layout.block_start[block], state, weight, before, tableau, meter)
            size, bound = fit(web.beliefs, state, weight, tableau, points[end:], weights[end:]), sums[a]
            for k in range(end, end + size):
                bound += weights[k] * worth[points[k]]
            meter[DONE] += 8 * size * len(state) + 2000
            if size and bound > bounds[a]:
                places[count], start[count + 1], bounds[a] = slot * choices + a, end + size, bound
                count += 1
    return places[:count], Links(start[: count + 1], points[: start[count]], weights[: start[count]])
