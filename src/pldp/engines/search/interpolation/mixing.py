"""Finding mixtures for the slots."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, offsets, runs
from pldp.base.budget import DONE, LIMIT, Budget
from pldp.base.growth import doubled
from pldp.base.jit import inner, kernel
from pldp.engines.search.interpolation.backups import lift
from pldp.engines.search.interpolation.grid import Grid, GridLinks, with_mixtures
from pldp.engines.search.interpolation.simplex import LANES, MOST_ROWS, Columns, Tableau, fit, solve
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Posteriors, corner_sums, expand

_FOR_IMPURITY = 1e-2
"""A point's worth is its gain, plus this share of the gap per period for each unit of impurity. So a point that gains
nothing yet still gets occupancy, by which the beliefs beyond it are found."""
_TASKS = 16
_FEWEST_IN_TASK = 100


class Mixer(NamedTuple):
    """The points as they were when it was made, with their worth."""

    layout: Layout
    worth: Floats
    columns: Columns

    @staticmethod
    def of(layout: Layout, grid: Grid, gap_per_period: float) -> "Mixer":
        worth = np.maximum(grid.points.excess, 0.0) + _FOR_IMPURITY * gap_per_period * grid.points.impurity
        choices = grid.table.shape[1]
        used = np.flatnonzero(worth > 0)
        used = used[np.argsort(grid.points.run[used], kind="stable")]
        run = grid.points.run[used]
        counts = np.bincount(run, minlength=len(layout.branch_start) - 1)
        padded = -(-counts // LANES) * LANES
        scale = np.zeros(len(counts))
        np.maximum.at(scale, run, worth[used])
        start = offsets(padded)
        value_start = offsets(padded * np.repeat(np.diff(layout.block_start), choices))
        rank = np.arange(len(used)) - offsets(counts)[run]
        point = np.zeros(start[-1], np.int64)
        excess, size = np.zeros((2, start[-1]), np.float32)
        place = start[run] + rank
        point[place] = used
        excess[place] = worth[used] / scale[run]
        size[place] = np.diff(grid.beliefs.start)[used]
        values = np.zeros(value_start[-1], np.float32)
        entry, owner = runs(grid.beliefs.start, used)
        origin = value_start[run] + rank - layout.block_start[run // choices] * padded[run]
        values[origin[owner] + grid.beliefs.state[entry] * padded[run][owner]] = grid.beliefs.weight[entry]
        return Mixer(layout, worth, Columns(start, point, excess, scale, size, value_start, values))

    def mix(self, grid: Grid, slots: Ints, window: float, budget: Budget) -> Grid:
        """Find mixtures for the best next action of these slots, and for the second best if it is within the window."""
        layout = self.layout
        widest = int(np.diff(self.columns.start).max())
        largest = int(np.diff(layout.block_start).max())

        def task(part: Ints) -> tuple[Ints, GridLinks]:
            rooms = Posteriors.room(layout), Tableau.room(len(layout.block_of), largest, widest)
            return budget.run(_mix, layout, grid, self.worth, self.columns, part, grid.owner(part), window, *rooms)

        grid.slots.age[slots] = 0.0
        for found in budget.map(task, np.array_split(slots, min(_TASKS, len(slots) // _FEWEST_IN_TASK + 1))):
            grid = with_mixtures(grid, *found)
        return grid


@inner
def _due(bounds: Floats, solved: Ints, turn: int, window: float) -> int:
    """The action to solve for next, or −1."""
    best = 0
    for a in range(len(bounds)):
        best = a if bounds[a] < bounds[best] else best
    if solved[best] != turn:
        return best
    second = best
    limit = bounds[best] + window
    for a in range(len(bounds)):
        if a != best and bounds[a] < limit:
            second = a
            limit = bounds[a]
    return -1 if solved[second] == turn else second


@kernel
def _mix(
    layout: Layout,
    grid: Grid,
    worth: Floats,
    columns: Columns,
    slots: Ints,
    owner: Ints,
    window: float,
    out: Posteriors,
    tableau: Tableau,
    meter: Ints,
) -> tuple[Ints, GridLinks]:
    """Returns the mixtures that are better than the old ones, and their places in the flattened `slots.mixture`."""
    choices = grid.table.shape[1]
    count = 0
    links = grid.links
    places = np.empty(len(slots) * choices, np.int64)
    start = np.zeros(len(slots) * choices + 1, np.int64)
    points = np.empty(4096, np.int32)
    weights = np.empty(4096, np.float32)
    sums = np.empty(choices)
    bounds = np.empty(choices)
    solved = np.full(choices, -1, np.int64)
    for turn in range(len(slots)):
        slot = slots[turn]
        p = owner[turn]
        mass = 0.0
        if turn == 0 or p != owner[turn - 1]:
            expand(layout, grid.beliefs, p, grid.points.run[p] % choices, out, meter)
        n = slot - grid.slot_start[p]
        state = out.state[out.start[n] : out.start[n + 1]]
        weight = out.weight[out.start[n] : out.start[n + 1]]
        if len(state) < 2:
            continue
        for w in weight:
            mass += w
        block = layout.block_of[state[0]]
        corner_sums(grid.table, state, weight, sums)
        for a in range(choices):
            bounds[a] = sums[a] + lift(links, worth, grid.slots.mixture[slot, a])
        meter[DONE] += (len(state) + 30) * choices
        while meter[DONE] <= meter[LIMIT]:
            a = _due(bounds, solved, turn, window * mass)
            if a < 0:
                break
            run = block * choices + a
            old = grid.slots.mixture[slot, a]
            end = start[count]
            solved[a] = turn
            if columns.start[run] == columns.start[run + 1]:
                continue
            if len(weights) < end + MOST_ROWS:
                points = doubled(points)
                weights = doubled(weights)
            before = links.point[links.start[old] : links.start[old + 1]]
            solve(grid.beliefs, worth, columns, run, layout.block_start[block], state, weight, before, tableau, meter)
            size = fit(grid.beliefs, state, weight, tableau, points[end:], weights[end:])
            bound = sums[a]
            for k in range(end, end + size):
                bound += weights[k] * worth[points[k]]
            meter[DONE] += 8 * size * len(state) + 2000
            if size and bound > bounds[a]:
                places[count] = slot * choices + a
                start[count + 1] = end + size
                bounds[a] = bound
                count += 1
    return places[:count], GridLinks(start[: count + 1], points[: start[count]], weights[: start[count]])
