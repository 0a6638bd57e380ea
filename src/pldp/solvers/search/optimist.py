"""Looks after the graph of beliefs: makes room in it, runs trials and sweeps, and exports its bound."""

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets
from pldp.base.budget import Budget
from pldp.base.growth import with_room
from pldp.solvers.search.belief_graph import (
    LINKS,
    NODES,
    ROUND,
    BeliefGraph,
    Scratch,
    Teeth,
    add_node,
    describe_nodes,
    rehash,
    sweep,
)
from pldp.solvers.search.layout import Layout
from pldp.solvers.search.plan_store import Shortlist
from pldp.solvers.search.posteriors import Nodes, Posteriors
from pldp.solvers.search.trials import Aim, run_trials

_DEPTH = 12
"""At a discount near 1 the gap alone would let each trial run for thousands of steps, and sweeps carry values
that far more cheaply. With a horizon no belief comes twice, so there a trial must go all the way."""
_MOST_VISITS = 8192
"""In one round."""
_SWEEPS = 0.2
"""The share of a round that sweeps may take."""


class Optimist:
    def __init__(
        self, layout: Layout, informed: Floats, corners: Floats, cutoff: float, horizon: int | None, budget: Budget
    ) -> None:
        self._depth = horizon or _DEPTH
        self._layout, self._cutoff, self._budget = layout, cutoff, budget
        (count, choices), small = informed.shape, np.zeros(0, np.int32)
        self.nodes = Nodes(ints([0]), small, np.zeros(0))
        q, rest, first = np.zeros((0, choices)), np.zeros((0, choices)), np.zeros((0, choices), np.int64)
        used, room, refreshed = (np.zeros((0, choices), np.int32) for _ in range(3))
        self.graph = BeliefGraph(
            ints([0, 0, 0, 1]),
            informed,
            corners,
            ints([]),
            ints([]),
            q,
            rest,
            first,
            used,
            room,
            refreshed,
            small,
            np.zeros(0),
        )
        self._scratch = Scratch(
            Posteriors.room(layout),
            np.zeros(count),
            np.zeros(count),
            np.zeros(layout.width, np.int64),
            np.zeros(layout.width),
        )
        self._largest = int(np.diff(layout.block_start).max())
        self._random = np.random.default_rng(0)
        self.make_room()

    @property
    def count(self) -> int:
        return int(self.graph.counts[NODES])

    @property
    def values(self) -> Floats:
        return self.graph.values[len(self.graph.informed) :][: self.count]

    @property
    def bytes(self) -> int:
        return int(
            12 * (self.nodes.start[self.count] + self.graph.counts[LINKS])
            + self.count * (36 * self.graph.q.shape[1] + 150)
        )

    def make_room(self) -> None:
        graph, count, corners = self.graph, self.count, len(self.graph.informed)
        entries, links = int(self.nodes.start[count]), int(graph.counts[LINKS])
        spare = max(1 << 18, 64 * (self._largest + self._layout.width))
        keys = with_room(graph.keys, count, count + 2048)
        self.nodes = Nodes(
            with_room(self.nodes.start, count + 1, len(keys) + 1),
            *(with_room(array, entries, entries + spare) for array in self.nodes[1:]),
        )
        by_node = ("q", "rest", "link_first", "link_count", "link_room", "refreshed")
        self.graph = graph._replace(
            values=with_room(graph.values, corners + count, corners + len(keys)),
            keys=keys,
            slots=graph.slots if keys is graph.keys else np.full(2 << len(keys).bit_length(), -1),
            link_target=with_room(graph.link_target, links, links + 2 * spare),
            link_weight=with_room(graph.link_weight, links, links + 2 * spare),
            **{name: with_room(getattr(graph, name), count, len(keys)) for name in by_node},
        )
        if keys is not graph.keys:
            rehash(self.graph)

    def add(self, states: Ints, weights: Floats) -> int:
        while (node := add_node(self._layout, self.nodes, self.graph, states.astype(np.int32), weights, 0.0)) < 0:
            self.make_room()
        return node

    def teeth(self) -> Teeth:
        count = self.count
        every = Teeth(
            ints([]),
            ints([]),
            np.empty(count),
            np.empty(count, np.int64),
            np.empty((count, 2), np.int32),
            np.empty((count, 2)),
        )
        describe_nodes(self.nodes, self.graph, every)
        useful = np.flatnonzero(every.gain > 0)
        block = self._layout.block_of[every.peak[useful, 0]]
        order = ints(useful[np.lexsort((-every.gain[useful], block))])
        start = offsets(np.bincount(block, minlength=len(self._layout.block_start) - 1))
        return Teeth(start, order, every.gain[order], every.support[order], every.peak[order], every.steepness[order])

    def round(self, shortlist: Shortlist, roots: Ints, shares: Floats, gap: float, period: float, work: int) -> Ints:
        """Trials from the roots, drawn by their shares of the gap, then sweeps. Returns the nodes visited."""
        self.graph.counts[ROUND] += 1
        starts = roots[np.searchsorted(np.cumsum(shares)[:-1], self._random.random(512) * shares.sum())]
        aim = Aim(gap / 2, self._depth, self._cutoff, int(work * (1 - _SWEEPS)))
        visited, scores = np.empty(_MOST_VISITS + self._depth, np.int64), np.empty(len(shortlist.plan))
        arguments = (
            self._layout,
            self.nodes,
            self.graph,
            self.teeth(),
            shortlist,
            starts,
            aim,
            self._scratch,
            scores,
            visited,
        )
        count = self._budget.run(run_trials, *arguments)
        self._budget.run(sweep, self._layout, self.nodes, self.graph, 1e-3 * gap * period, int(work * _SWEEPS))
        return visited[:count]
