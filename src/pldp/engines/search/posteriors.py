"""Bayes' rule on sparse beliefs, for all observations at once."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE
from pldp.base.jit import inner, vectorised
from pldp.engines.search.layout import Layout

_NEGLIGIBLE = 1e-200
"""A smaller probability could underflow to a weight of 0, and matters less than rounding."""


class Nodes(NamedTuple):
    """The beliefs that the search holds. One never changes once it is added."""

    start: Ints
    state: Array  # int32
    weight: Floats


class Posteriors(NamedTuple):
    """The next beliefs, not normalised, one for each branch of a block and action. An impossible one is empty."""

    start: Ints  # [Z+1]
    state: Array  # int32
    weight: Floats
    predicted: Floats  # [N] all zero between calls
    cursor: Ints  # [Z]

    @staticmethod
    def room(layout: Layout) -> "Posteriors":
        count = len(layout.block_of)
        most = int(np.diff(layout.observations.start[::count]).max())
        return Posteriors(
            start=np.zeros(layout.width + 1, np.int64),
            state=np.empty(most, np.int32),
            weight=np.empty(most),
            predicted=np.zeros(count),
            cursor=np.zeros(layout.width, np.int64),
        )


@inner
def run_of(layout: Layout, nodes: Nodes, node: int, action: int) -> int:
    return layout.block_of[nodes.state[nodes.start[node]]] * len(layout.costs) + action


@inner
def expand(layout: Layout, nodes: Nodes, node: int, action: int, out: Posteriors, meter: Ints) -> float:
    """Fill `out` for a node and an action, and return the action's expected cost."""
    moves = layout.moves
    observations = layout.observations
    predicted = out.predicted
    cursor = out.cursor
    base = action * len(predicted)
    run = run_of(layout, nodes, node, action)
    cost = 0.0
    work = 0
    for k in range(nodes.start[node], nodes.start[node + 1]):
        s = nodes.state[k]
        weight = nodes.weight[k]
        cost += weight * layout.costs[action, s]
        for e in range(moves.start[base + s], moves.start[base + s + 1]):
            predicted[moves.column[e]] += weight * moves.value[e]
        work += moves.start[base + s + 1] - moves.start[base + s] + 4
    arrivals = layout.arrivals[layout.arrival_start[run] : layout.arrival_start[run + 1]]
    branches = layout.branch_observation[layout.branch_start[run] : layout.branch_start[run + 1]]
    for z in branches:
        cursor[z] = 0
    for t in arrivals:
        if predicted[t] > _NEGLIGIBLE:
            for f in range(observations.start[base + t], observations.start[base + t + 1]):
                cursor[observations.column[f]] += 1
    for n in range(len(branches)):
        out.start[n + 1] = out.start[n] + cursor[branches[n]]
        cursor[branches[n]] = out.start[n]
    for t in arrivals:
        if predicted[t] > _NEGLIGIBLE:
            for f in range(observations.start[base + t], observations.start[base + t + 1]):
                place = cursor[observations.column[f]]
                out.state[place] = t
                out.weight[place] = predicted[t] * observations.value[f]
                cursor[observations.column[f]] = place + 1
        predicted[t] = 0.0
    meter[DONE] += 8 * (work + len(arrivals) + 2 * out.start[len(branches)])
    return cost


@vectorised
def corner_sums(table: Floats, state: Array, weight: Floats, sums: Floats) -> None:
    """A belief times a table [N, A]."""
    if len(sums) < 8:
        for a in range(len(sums)):
            total = 0.0
            for k in range(len(state)):
                total += weight[k] * table[np.uint32(state[k]), a]
            sums[a] = total
        return
    for a in range(len(sums)):
        sums[a] = 0.0
    for k in range(len(state)):
        row = table[state[k]]
        for a in range(len(sums)):
            sums[a] += weight[k] * row[a]
