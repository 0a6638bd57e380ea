"""Kernels for backups of the linked model, and for its flow."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows
from pldp.base.budget import DONE, LIMIT
from pldp.base.growth import doubled
from pldp.base.jit import inlined, kernel, leaf
from pldp.engines.search.layout import Layout
from pldp.engines.search.linked.web import Links, Web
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
def lift(links: Links, gains: Floats, mixture: int) -> float:
    total = 0.0
    for k in range(links.start[mixture], links.start[mixture + 1]):
        total += links.weight[np.uint64(k)] * max(gains[np.uint32(links.point[np.uint64(k)])], 0.0)
    return total


@leaf
def refresh(web: Web, chosen: Ints) -> None:
    """Work out the table and the gains from the values of these points."""
    choices, points, beliefs = web.table.shape[1], web.points, web.beliefs
    for p in chosen:
        if points.corner[p] >= 0:
            web.table[points.corner[p] // choices, points.corner[p] % choices] = points.value[p]
    for p in chosen:
        gain, a = points.value[p], points.run[p] % choices
        for k in range(beliefs.start[p], beliefs.start[p + 1]):
            gain -= beliefs.weight[k] * web.table[np.uint32(beliefs.state[k]), a]
        points.gain[p] = gain if points.corner[p] < 0 else 0.0


@inlined
def _put(row: Row, place: int, weight: float) -> None:
    if row.weight[np.uint64(place)] == 0.0:
        row.listed[np.uint64(row.length[0])] = place
        row.length[0] += 1
    row.weight[np.uint64(place)] += weight + 1e-300


@inlined
def _two_best(web: Web, slot: int, sums: Floats, window: float) -> tuple[int, float, int, float]:
    """The best next action with its bound, and the second best with its share of the flow."""
    best, least, second, more = 0, np.inf, 0, np.inf
    for a in range(len(sums)):
        if sums[a] < min(more, least + window):
            bound = sums[a] + lift(web.links, web.points.gain, web.slots.mixture[slot, a])
            if bound < least:
                best, least, second, more = a, bound, best, least
            elif bound < more:
                second, more = a, bound
    return best, least, second, (1 - (more - least) / window) / 2 if more - least < window else 0.0


@inlined
def _follow(web: Web, mixture: int, share: float, every: bool, row: Row) -> float:
    """Add the links of a mixture to the row: `every` one, or those that gain. Returns the impurity that they keep."""
    kept = 0.0
    for k in range(web.links.start[mixture], web.links.start[mixture + 1]):
        target, weight = np.uint32(web.links.point[k]), web.links.weight[k]
        if every or web.points.gain[target] > 0.0:
            _put(row, len(web.at_corner) + web.links.point[k], share * weight)
            kept += weight * web.points.impurity[target]
    return kept


@inlined
def _write_out(web: Web, row: Row, discount: float, every: bool, column: Array, value: Floats, end: int) -> int:
    """Take what the points stand for off the corners, and empty the row into the moves. Returns where they end."""
    corners, beliefs, choices = len(web.at_corner), web.beliefs, web.table.shape[1]
    for place in row.listed[: row.length[0]]:
        if place >= corners:
            p, weight = place - corners, row.weight[place]
            a = web.points.run[p] % choices
            for k in range(beliefs.start[p], beliefs.start[p + 1]):
                row.weight[np.uint64(beliefs.state[np.uint64(k)] * choices + a)] -= (
                    weight * beliefs.weight[np.uint64(k)]
                )
    for place in row.listed[: row.length[0]]:
        target = place - corners if place >= corners else web.at_corner[place]
        if row.weight[place] > _NEGLIGIBLE and (every or target >= 0):
            column[end], value[end], end = (
                target if target >= 0 else len(web.points.run) + place,
                discount * row.weight[place],
                end + 1,
            )
        row.weight[place] = 0.0
    row.length[0] = 0
    return end


@kernel
def back_up(
    layout: Layout, web: Web, order: Ints, in_place: bool, window: float, out: Posteriors, backups: Floats, meter: Ints
) -> Rows:
    """Back up these points. Returns their *moves*: the discounted weights that each gives to the others' values.

    With a `window`, the moves are for the flow. They then go in part to a second action, if that is within the window
    of the best, and to the corners that are not points, which are numbered after those. The slots get their losses.
    `in_place` is for a horizon: each block takes its new values before the next is backed up.
    """
    choices, slots, size = web.table.shape[1], web.slots, len(web.at_corner) + len(web.points.run)
    start, column, value = np.zeros(len(order) + 1, np.int64), np.empty(4096, np.int32), np.empty(4096)
    row, sums, since = Row(np.zeros(size), np.empty(size, np.int32), np.zeros(1, np.int64)), np.empty(choices), 0
    meter[DONE] += size
    for turn in range(len(order)):
        p, ahead = order[turn], 0.0
        cost, count = expand(layout, web.beliefs, p, web.points.run[p] % choices, out, meter), 0
        for slot in range(web.slot_start[p], web.slot_start[p + 1]):
            first, last, count = out.start[count], out.start[count + 1], count + 1
            if first == last:
                continue
            state, weight, mass, squares = out.state[first:last], out.weight[first:last], 0.0, 0.0
            for w in weight if window else weight[:0]:
                mass, squares = mass + w, squares + w * w
            corner_sums(web.table, state, weight, sums)
            best, least, second, other = _two_best(web, slot, sums, window * mass)
            ahead += least
            if window:
                slots.mass[slot, 1] = slots.loss[slot, 1] = 0.0
            for rank in range(1 + (other > 0)):
                a, share = (second, other) if rank else (best, 1 - other)
                for k in range(len(state)):
                    _put(row, state[k] * choices + a, share * weight[k])
                kept = _follow(web, slots.mixture[slot, a], share, window > 0, row)
                if window:
                    slots.action[slot, rank], slots.mass[slot, rank] = a, share * mass
                    slots.loss[slot, rank] = share * max(mass - squares / mass - kept, 0.0)
        backups[p] = lowered(layout, cost + layout.discount * ahead)
        while len(value) < start[turn] + row.length[0]:
            column, value = doubled(column), doubled(value)
        meter[DONE] += out.start[count] * (min(3 * choices, 24 + choices) + 10) + 60 * (count + row.length[0])
        start[turn + 1] = _write_out(web, row, layout.discount, window > 0, column, value, start[turn])
        if in_place:
            web.points.value[p] = backups[p]
            if turn + 1 == len(order) or web.points.run[order[turn + 1]] // choices != web.points.run[p] // choices:
                refresh(web, order[since : turn + 1])
                since = turn + 1
        if meter[DONE] > meter[LIMIT]:
            break
    return Rows(start, column[: start[-1]], value[: start[-1]])


@leaf
def spread(moves: Rows, order: Ints, flow: Floats, arriving: Floats, meter: Ints) -> None:
    """Add the flow that leaves these points, the last first. With a horizon the two arrays may be the same."""
    for turn in range(len(order) - 1, -1, -1):
        leaving = flow[order[turn]]
        for k in range(moves.start[turn], moves.start[turn + 1] if leaving > 0 else 0):
            arriving[np.uint32(moves.column[k])] += leaving * moves.value[k]
    meter[DONE] += 6 * len(moves.value)
