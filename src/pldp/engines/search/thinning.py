"""Spending a small share of the gap on a small policy.

Plans link to older ones, which must all be kept. A few plans that are nearly as good at every node are linked to each
other instead, and their costs are worked out anew.
"""

import contextlib

import numpy as np

from pldp.base.arrays import Ints, ints
from pldp.base.budget import DONE, LIMIT, Stopped
from pldp.base.jit import inner, leaf
from pldp.engines.search.explorer import Explorer
from pldp.engines.search.layout import Layout
from pldp.engines.search.plan_backups import Holdings
from pldp.engines.search.plan_store import PlanStore, reachable
from pldp.engines.search.posteriors import Nodes

MANY_PLANS, SPENT = 20_000, 0.1
"""A policy with more plans is thinned, if that widens the gap by no more than this share."""
_TOLERANCES = 8.0, 2.0, 0.5, 0.1
"""What a node may lose, as a multiple of what the start may lose in each period. They are tried in turn."""
_MOST_WORK = 0.05
"""For the costs of one try, as a share of the explorer's."""


def is_large(explorer: Explorer) -> bool:
    store = explorer.pessimist.store
    return bool(store.size[0] > MANY_PLANS and reachable(store, explorer.pessimist.shortlist.plan).sum() > MANY_PLANS)


def thin(explorer: Explorer, layout: Layout, allowed: float) -> None:
    """The policy's cost at the start rises by no more than `allowed`. The search cannot go on afterwards."""
    pessimist, nodes, limit = explorer.pessimist, explorer.optimist.nodes, explorer.upper + allowed
    shortlist, per_period, q = pessimist.shortlist, allowed / explorer.periods, explorer.optimist.graph.q
    best = pessimist.held.plan[: pessimist.known].copy()
    with contextlib.suppress(Stopped, MemoryError):
        for tolerance in _TOLERANCES:
            kept = Holdings(best, np.full(len(shortlist.usual), -1), np.empty(len(best), np.int64))
            witnesses = np.zeros(len(best), np.int64)
            pessimist.budget.run(_cover, layout, nodes, pessimist.store, tolerance * per_period, kept, witnesses)
            witnesses, unvisited = ints(np.flatnonzero(witnesses)), shortlist.usual[kept.newest < 0]
            pessimist.use(np.append(best[witnesses], unvisited))
            first, work = int(pessimist.store.size[0]), int(_MOST_WORK * explorer.work) + 10**9
            pessimist.close(nodes, q, best[witnesses], witnesses, per_period / 20, work)
            pessimist.use(np.append(np.arange(first, pessimist.store.size[0]), unvisited))
            explorer.take_stock()
            if explorer.upper <= limit:
                return
    pessimist.use(shortlist.plan)
    explorer.take_stock()


@inner
def _cost(layout: Layout, nodes: Nodes, store: PlanStore, node: int, plan: int) -> float:
    base, total = store.value_start[plan] - layout.block_start[layout.block_of[nodes.state[nodes.start[node]]]], 0.0
    for k in range(nodes.start[node], nodes.start[node + 1]):
        total += nodes.weight[k] * store.values[base + nodes.state[k]]
    return total


@leaf
def _cover(
    layout: Layout, nodes: Nodes, store: PlanStore, tolerance: float, kept: Holdings, witnesses: Ints, meter: Ints
) -> None:
    """Mark each node at which the plans of those marked before are too far from its own. `kept` lists them by block."""
    for node in range(len(witnesses)):
        if kept.plan[node] < 0 or meter[DONE] > meter[LIMIT]:
            continue
        b, limit = (
            layout.block_of[nodes.state[nodes.start[node]]],
            _cost(layout, nodes, store, node, kept.plan[node]) + tolerance,
        )
        other = kept.newest[b]
        while other >= 0 and _cost(layout, nodes, store, node, kept.plan[other]) > limit:
            other, meter[DONE] = kept.before[other], meter[DONE] + 4 * (nodes.start[node + 1] - nodes.start[node]) + 16
        if other < 0:
            witnesses[node], kept.before[node], kept.newest[b] = 1, kept.newest[b], node
