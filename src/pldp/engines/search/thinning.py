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

MANY_PLANS = 20_000
"""A policy with more plans is thinned."""
SPENT = 0.1
"""The share by which that may widen the gap."""
_TOLERANCES = 8.0, 2.0, 0.5, 0.1
"""What a node may lose, as a multiple of what the start may lose in each period. They are tried in turn."""
_MOST_WORK = 0.05
"""For the costs of one try, as a share of the explorer's."""


def is_large(explorer: Explorer) -> bool:
    store = explorer.upper_bounder.store
    return bool(
        store.size[0] > MANY_PLANS and reachable(store, explorer.upper_bounder.shortlist.plan).sum() > MANY_PLANS
    )


def thin(explorer: Explorer, layout: Layout, allowed: float) -> None:
    """The policy's cost at the start rises by no more than `allowed`. The search cannot go on afterwards."""
    upper_bounder = explorer.upper_bounder
    nodes = explorer.lower_bounder.nodes
    limit = explorer.upper + allowed
    shortlist = upper_bounder.shortlist
    per_period = allowed / explorer.periods
    q = explorer.lower_bounder.graph.q
    best = upper_bounder.held.plan[: upper_bounder.known].copy()
    with contextlib.suppress(Stopped, MemoryError):
        for tolerance in _TOLERANCES:
            kept = Holdings(best, np.full(len(shortlist.usual), -1), np.empty(len(best), np.int64))
            witnesses = np.zeros(len(best), np.int64)
            upper_bounder.budget.run(
                _cover, layout, nodes, upper_bounder.store, tolerance * per_period, kept, witnesses
            )
            witnesses = ints(np.flatnonzero(witnesses))
            unvisited = shortlist.usual[kept.newest < 0]
            upper_bounder.use(np.append(best[witnesses], unvisited))
            first = int(upper_bounder.store.size[0])
            work = int(_MOST_WORK * explorer.work) + 10**9
            upper_bounder.close(nodes, q, best[witnesses], witnesses, per_period / 20, work)
            upper_bounder.use(np.append(np.arange(first, upper_bounder.store.size[0]), unvisited))
            explorer.take_stock()
            if explorer.upper <= limit:
                return
    upper_bounder.use(shortlist.plan)
    explorer.take_stock()


@inner
def _cost(layout: Layout, nodes: Nodes, store: PlanStore, node: int, plan: int) -> float:
    base = store.value_start[plan] - layout.block_start[layout.block_of[nodes.state[nodes.start[node]]]]
    total = 0.0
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
        b = layout.block_of[nodes.state[nodes.start[node]]]
        limit = _cost(layout, nodes, store, node, kept.plan[node]) + tolerance
        other = kept.newest[b]
        while other >= 0 and _cost(layout, nodes, store, node, kept.plan[other]) > limit:
            other = kept.before[other]
            meter[DONE] = meter[DONE] + 4 * (nodes.start[node + 1] - nodes.start[node]) + 16
        if other < 0:
            witnesses[node] = 1
            kept.before[node] = kept.newest[b]
            kept.newest[b] = node
