"""Looks after the graph of beliefs: makes room in it, and runs trials and sweeps on it."""

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets
from pldp.base.budget import Budget
from pldp.base.growth import with_room
from pldp.engines.search.belief_graph import LINKS, NODES, ROUND, BeliefGraph, add_node, rehash, sweep
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Nodes, Posteriors
from pldp.engines.search.sawtooth import NodeWorkspace, SawtoothPoints, describe_nodes
from pldp.engines.search.shortlist import Shortlist
from pldp.engines.search.trials import Aim, run_episodes, run_trials

_DEPTH = 12
"""At a discount near 1 the gap alone would let each trial run for thousands of steps, and sweeps carry values
that far more cheaply. With a horizon no belief comes twice, so there a trial must go all the way."""
_MOST_TRIALS = 512
"""In one round. This keeps the trials from running far ahead of the plans."""
_MOST_VISITS = 16384
"""In one round, whose arrays have this size."""
_EPISODES = 0.015
"""The episodes of a round are about this share of the nodes long. More would slow the plans' passes over all nodes."""
_SWEEPS = 0.2
"""The share of a round that sweeps may take."""
_SETTLED = 1e-3
"""Sweeps end when no node rises by this share of the gap per period, as more of them would hardly narrow it."""
_SPARE_NODES = 2048
"""Kernels cannot grow an array, so a round begins with room for so many nodes. More wastes memory, and less ends rounds
early."""
_SPARE_ENTRIES = 1 << 18
"""It also has room for so many probabilities."""
_SPARE_BELIEFS = 64
"""That is raised to hold so many of the largest beliefs."""


class LowerBounder:
    def __init__(
        self, layout: Layout, informed: Floats, corners: Floats, cutoff: float, horizon: int | None, budget: Budget
    ) -> None:
        self._depth = horizon or _DEPTH
        self._layout = layout
        self._cutoff = cutoff
        self.budget = budget
        count, choices = informed.shape
        self.nodes = Nodes(start=ints([0]), state=np.zeros(0, np.int32), weight=np.zeros(0))
        self.graph = BeliefGraph(
            counts=ints([0, 0, 0, 1]),
            informed=informed,
            sums=np.zeros(choices),
            values=corners,
            keys=ints([]),
            slots=ints([]),
            q=np.zeros((0, choices)),
            rest=np.zeros((0, choices)),
            link_first=np.zeros((0, choices), np.int64),
            link_count=np.zeros((0, choices), np.int32),
            link_room=np.zeros((0, choices), np.int32),
            refreshed=np.zeros((0, choices), np.int32),
            link_target=np.zeros(0, np.int32),
            link_weight=np.zeros(0),
        )
        self._workspace = NodeWorkspace(
            next=Posteriors.room(layout),
            dense=np.zeros(count),
            corners=np.zeros(count),
            choice=np.zeros(layout.width, np.int64),
            lower_bound=np.zeros(layout.width),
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
        """About what is in use: an index and a weight for each entry and link, and each node's rows and sawtooth
        point."""
        return int(
            12 * (self.nodes.start[self.count] + self.graph.counts[LINKS])
            + self.count * (36 * self.graph.q.shape[1] + 150)
        )

    def make_room(self) -> None:
        graph = self.graph
        count = self.count
        corners = len(self.graph.informed)
        entries = int(self.nodes.start[count])
        links = int(graph.counts[LINKS])
        spare = max(_SPARE_ENTRIES, _SPARE_BELIEFS * (self._largest + self._layout.width))
        keys = with_room(graph.keys, count, count + _SPARE_NODES)
        self.nodes = Nodes(
            start=with_room(self.nodes.start, count + 1, len(keys) + 1),
            state=with_room(self.nodes.state, entries, entries + spare),
            weight=with_room(self.nodes.weight, entries, entries + spare),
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

    def sawtooth(self) -> SawtoothPoints:
        count = self.count
        every = SawtoothPoints(
            start=ints([]),
            node=ints([]),
            excess=np.empty(count),
            support=np.empty(count, np.int64),
            peak=np.empty((count, 2), np.int32),
            steepness=np.empty((count, 2)),
        )
        describe_nodes(self.nodes, self.graph, every)
        useful = np.flatnonzero(every.excess > 0)
        block = self._layout.block_of[every.peak[useful, 0]]
        order = ints(useful[np.lexsort((-every.excess[useful], block))])
        start = offsets(np.bincount(block, minlength=len(self._layout.block_start) - 1))
        return SawtoothPoints(
            start=start,
            node=order,
            excess=every.excess[order],
            support=every.support[order],
            peak=every.peak[order],
            steepness=every.steepness[order],
        )

    def round(self, shortlist: Shortlist, roots: Ints, shares: Floats, gap: float, period: float, work: int) -> Ints:
        """Some episodes, then `work` on trials and sweeps. Roots are drawn by their shares of the gap.

        Returns the nodes visited.
        """
        self.graph.counts[ROUND] += 1
        starts = roots[np.searchsorted(np.cumsum(shares)[:-1], self._random.random(_MOST_TRIALS) * shares.sum())]
        aim = Aim(gap=gap / 2, depth=self._depth, cutoff=self._cutoff, work=int(work * (1 - _SWEEPS)))
        visited = np.empty(_MOST_VISITS + self._depth, np.int64)
        scores = np.empty(len(shortlist.plan))
        known = (self._layout, self.nodes, self.graph)
        run = self.budget.run
        some = starts[: int(_EPISODES * self.count / self._depth) + 1]
        count = run(
            run_episodes,
            *known,
            shortlist,
            some,
            aim,
            self._workspace.next,
            scores,
            visited[: _MOST_VISITS // 2 + self._depth],
        )
        if work:
            self.budget.add_work(8 * int(self.nodes.start[self.count]) + 700 * self.count)
            count += run(
                run_trials, *known, self.sawtooth(), shortlist, starts, aim, self._workspace, scores, visited[count:]
            )
            run(sweep, *known, _SETTLED * gap * period, int(work * _SWEEPS))
        return visited[:count]
