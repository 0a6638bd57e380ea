"""Kernels for backups of the interpolation model, and for its occupancy."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows
from pldp.base.budget import DONE, LIMIT
from pldp.base.growth import doubled
from pldp.base.jit import inlined, kernel, leaf
from pldp.engines.search.interpolation.grid import Grid, GridLinks
from pldp.engines.search.layout import Layout
from pldp.engines.search.margins import lowered
from pldp.engines.search.posteriors import Posteriors, corner_sums, expand

_NEGLIGIBLE = 1e-12
"""A smaller weight is left out of the moves. No bound relies on those."""


class Row(NamedTuple):
    """Where one point's weights are added up: first on each entry of the table, and then on each point."""

    weight: Floats  # [N·A + P] all zero between points
    listed: Array  # int32: the entries that are not zero
    length: Ints  # [1]


@inlined
def lift(links: GridLinks, excesses: Floats, mixture: int) -> float:
    total = 0.0
    for k in range(links.start[mixture], links.start[mixture + 1]):
        total += links.weight[np.uint64(k)] * max(excesses[np.uint32(links.point[np.uint64(k)])], 0.0)
    return total


@leaf
def refresh(grid: Grid, chosen: Ints) -> None:
    """Work out the table and the gains from the values of these points."""
    choices = grid.table.shape[1]
    points = grid.points
    beliefs = grid.beliefs
    for p in chosen:
        if points.corner[p] >= 0:
            grid.table[points.corner[p] // choices, points.corner[p] % choices] = points.value[p]
    for p in chosen:
        excess = points.value[p]
        a = points.run[p] % choices
        for k in range(beliefs.start[p], beliefs.start[p + 1]):
            excess -= beliefs.weight[k] * grid.table[np.uint32(beliefs.state[k]), a]
        points.excess[p] = excess if points.corner[p] < 0 else 0.0


@inlined
def _put(row: Row, place: int, weight: float) -> None:
    if row.weight[np.uint64(place)] == 0.0:
        row.listed[np.uint64(row.length[0])] = place
        row.length[0] += 1
    row.weight[np.uint64(place)] += weight + 1e-300


@inlined
def _two_best(grid: Grid, slot: int, sums: Floats, window: float) -> tuple[int, float, int, float]:
    """The best next action with its bound, and the second best with its share of the occupancy."""
    best = 0
    least = np.inf
    second = 0
    more = np.inf
    for a in range(len(sums)):
        if sums[a] < min(more, least + window):
            bound = sums[a] + lift(grid.links, grid.points.excess, grid.slots.mixture[slot, a])
            if bound < least:
                second = best
                best = a
                more = least
                least = bound
            elif bound < more:
                second = a
                more = bound
    return best, least, second, (1 - (more - least) / window) / 2 if more - least < window else 0.0


@inlined
def _follow(grid: Grid, mixture: int, share: float, every: bool, row: Row) -> float:
    """Add the links of a mixture to the row: `every` one, or those that gain. Returns the impurity that they keep."""
    kept = 0.0
    for k in range(grid.links.start[mixture], grid.links.start[mixture + 1]):
        target = np.uint32(grid.links.point[k])
        weight = grid.links.weight[k]
        if every or grid.points.excess[target] > 0.0:
            _put(row, len(grid.at_corner) + grid.links.point[k], share * weight)
            kept += weight * grid.points.impurity[target]
    return kept


@inlined
def _write_out(grid: Grid, row: Row, discount: float, every: bool, column: Array, value: Floats, end: int) -> int:
    """Take what the points stand for off the corners, and empty the row into the moves. Returns where they end."""
    corners = len(grid.at_corner)
    beliefs = grid.beliefs
    choices = grid.table.shape[1]
    for place in row.listed[: row.length[0]]:
        if place >= corners:
            p = place - corners
            weight = row.weight[place]
            a = grid.points.run[p] % choices
            for k in range(beliefs.start[p], beliefs.start[p + 1]):
                row.weight[np.uint64(beliefs.state[np.uint64(k)] * choices + a)] -= (
                    weight * beliefs.weight[np.uint64(k)]
                )
    for place in row.listed[: row.length[0]]:
        target = place - corners if place >= corners else grid.at_corner[place]
        if row.weight[place] > _NEGLIGIBLE and (every or target >= 0):
            column[end] = target if target >= 0 else len(grid.points.run) + place
            value[end] = discount * row.weight[place]
            end = end + 1
        row.weight[place] = 0.0
    row.length[0] = 0
    return end


@kernel
def back_up(
    layout: Layout,
    grid: Grid,
    order: Ints,
    in_place: bool,
    window: float,
    out: Posteriors,
    backups: Floats,
    meter: Ints,
) -> Rows:
    """Back up these points. Returns their *moves*: the discounted weights that each gives to the others' values.

    With a `window`, the moves are for the occupancy. They then go in part to a second action, if that is within the
    window of the best, and to the corners that are not points, which are numbered after those. The slots get their
    losses. `in_place` is for a horizon: each block takes its new values before the next is backed up.
    """
    choices = grid.table.shape[1]
    slots = grid.slots
    size = len(grid.at_corner) + len(grid.points.run)
    start = np.zeros(len(order) + 1, np.int64)
    column = np.empty(4096, np.int32)
    value = np.empty(4096)
    row = Row(np.zeros(size), np.empty(size, np.int32), np.zeros(1, np.int64))
    sums = np.empty(choices)
    since = 0
    meter[DONE] += size
    for turn in range(len(order)):
        p = order[turn]
        ahead = 0.0
        cost = expand(layout, grid.beliefs, p, grid.points.run[p] % choices, out, meter)
        count = 0
        for slot in range(grid.slot_start[p], grid.slot_start[p + 1]):
            first = out.start[count]
            last = out.start[count + 1]
            count = count + 1
            if first == last:
                continue
            state = out.state[first:last]
            weight = out.weight[first:last]
            mass = 0.0
            squares = 0.0
            for w in weight if window else weight[:0]:
                mass = mass + w
                squares = squares + w * w
            corner_sums(grid.table, state, weight, sums)
            best, least, second, other = _two_best(grid, slot, sums, window * mass)
            ahead += least
            if window:
                slots.mass[slot, 1] = slots.loss[slot, 1] = 0.0
            for rank in range(1 + (other > 0)):
                a, share = (second, other) if rank else (best, 1 - other)
                for k in range(len(state)):
                    _put(row, state[k] * choices + a, share * weight[k])
                kept = _follow(grid, slots.mixture[slot, a], share, window > 0, row)
                if window:
                    slots.action[slot, rank] = a
                    slots.mass[slot, rank] = share * mass
                    slots.loss[slot, rank] = share * max(mass - squares / mass - kept, 0.0)
        backups[p] = lowered(layout, cost + layout.discount * ahead)
        while len(value) < start[turn] + row.length[0]:
            column = doubled(column)
            value = doubled(value)
        meter[DONE] += out.start[count] * (min(3 * choices, 24 + choices) + 10) + 60 * (count + row.length[0])
        start[turn + 1] = _write_out(grid, row, layout.discount, window > 0, column, value, start[turn])
        if in_place:
            grid.points.value[p] = backups[p]
            if turn + 1 == len(order) or grid.points.run[order[turn + 1]] // choices != grid.points.run[p] // choices:
                refresh(grid, order[since : turn + 1])
                since = turn + 1
        if meter[DONE] > meter[LIMIT]:
            break
    return Rows(start, column[: start[-1]], value[: start[-1]])


@leaf
def spread(moves: Rows, order: Ints, occupancy: Floats, arriving: Floats, meter: Ints) -> None:
    """Add the occupancy that leaves these points, the last first. With a horizon the two arrays may be the same."""
    for turn in range(len(order) - 1, -1, -1):
        leaving = occupancy[order[turn]]
        if leaving > 0:
            for k in range(moves.start[turn], moves.start[turn + 1]):
                arriving[np.uint32(moves.column[k])] += leaving * moves.value[k]
    meter[DONE] += 6 * len(moves.value)
