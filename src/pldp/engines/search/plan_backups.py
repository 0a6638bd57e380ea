"""Backups on the policy's side: new plans at nodes, and the cost of plans that link to each other.

A point-based backup (Pineau, Gordon and Thrun, 2003) at the belief b makes the vector c_a + β Σ_z P^a(z) α_z, where
α_z is the plan that is least at the belief which follows b, a and z.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel, leaf, vectorised
from pldp.engines.search.belief_graph import drawn
from pldp.engines.search.layout import Layout
from pldp.engines.search.margins import raised
from pldp.engines.search.plan_store import PlanStore
from pldp.engines.search.posteriors import Nodes, Posteriors, expand, run_of
from pldp.engines.search.shortlist import Shortlist, scan

_BETWEEN_EXTRAPOLATIONS = 6
"""Sweeps. An extrapolation stirs up the fast modes, and the next one is sound only when they have died down."""


class Holdings(NamedTuple):
    """The best plan known for each node, and the plans made since the shortlist was, as a list for each block."""

    plan: Ints
    newest: Ints  # [B] −1 if none
    before: Ints  # for each new plan, the one before it in its block


class PlanWorkspace(NamedTuple):
    next: Posteriors
    scores: Floats  # [the most plans in a block of the shortlist]
    trial: Ints  # [Z]
    base: Ints  # [Z] where each observation's successor has the value of state 0
    ahead: Floats  # [N]
    tried: Ints  # [A]
    seed: Ints  # [1]


@vectorised
def _cheapest(
    layout: Layout,
    store: PlanStore,
    shortlist: Shortlist,
    held: Holdings,
    state: Array,
    weight: Floats,
    scores: Floats,
    meter: Ints,
) -> tuple[int, float]:
    """The best plan at a belief, the new ones included."""
    place, least = scan(layout, shortlist, state, weight, scores, meter)
    best = shortlist.plan[place]
    b = layout.block_of[state[0]]
    plan = held.newest[b]
    while plan >= 0:
        base = store.value_start[plan] - layout.block_start[b]
        cost = 0.0
        for k in range(len(state)):
            cost += weight[k] * store.values[base + state[k]]
        if cost < least:
            best = plan
            least = cost
        meter[DONE] += 4 * len(state) + 16
        plan = held.before[plan]
    return best, least


@inner
def compose(layout: Layout, store: PlanStore, plan: int, result: Floats, workspace: PlanWorkspace, meter: Ints) -> None:
    """The cost of a plan's action followed by its links."""
    run = store.run[plan]
    moves = layout.moves
    observations = layout.observations
    b, action = divmod(run, len(layout.costs))
    row = action * len(layout.block_of)
    work = 0
    for n in range(layout.branch_start[run + 1] - layout.branch_start[run]):
        branch = layout.branch_start[run] + n
        successor = store.links[store.link_start[plan] + n]
        workspace.base[layout.branch_observation[branch]] = (
            store.value_start[successor] - layout.block_start[layout.branch_block[branch]]
        )
    for t in layout.arrivals[layout.arrival_start[run] : layout.arrival_start[run + 1]]:
        total = 0.0
        for f in range(observations.start[row + t], observations.start[row + t + 1]):
            total += observations.value[f] * store.values[workspace.base[observations.column[f]] + t]
        workspace.ahead[t] = total
        work += observations.start[row + t + 1] - observations.start[row + t] + 2
    for s in range(layout.block_start[b], layout.block_start[b + 1]):
        total = 0.0
        for e in range(moves.start[row + s], moves.start[row + s + 1]):
            total += moves.value[e] * workspace.ahead[moves.column[e]]
        result[s - layout.block_start[b]] = raised(layout, layout.costs[action, s] + layout.discount * total)
        work += moves.start[row + s + 1] - moves.start[row + s] + 2
    meter[DONE] += 8 * work


@inner
def _promising(q: Floats, least: float, workspace: PlanWorkspace, at_random: bool) -> int:
    """An untried action whose bound is below `least`, or −1: the lowest, or else one that is drawn to favour the
    low."""
    found = -1
    best = 0.0
    for action in range(len(q)):
        if not workspace.tried[action] and q[action] < least:
            promise = (least - q[action]) * (drawn(workspace.seed) if at_random else 1.0)
            if promise >= best:
                found = action
                best = promise
    return found


@leaf
def improve_at(
    layout: Layout,
    nodes: Nodes,
    store: PlanStore,
    shortlist: Shortlist,
    held: Holdings,
    q: Floats,
    chosen: Ints,
    improvement: float,
    tries: int,
    most: int,
    workspace: PlanWorkspace,
    meter: Ints,
) -> int:
    """Back up at the chosen nodes, adding a plan wherever it gains more than `improvement`. Returns how many were done.

    At most `tries` actions are tried at each. `q` bounds each action's cost from below, which rules many out.
    """
    out = workspace.next
    for turn in range(len(chosen)):
        node = chosen[turn]
        plan = store.size[0]
        state = nodes.state[nodes.start[node] : nodes.start[node + 1]]
        weight = nodes.weight[nodes.start[node] : nodes.start[node + 1]]
        b = layout.block_of[state[0]]
        end = store.value_start[plan] + layout.block_start[b + 1] - layout.block_start[b]
        full = (
            plan == len(store.run)
            or end > len(store.values)
            or store.link_start[plan] + layout.width > len(store.links)
        )
        if full or meter[DONE] > min(meter[LIMIT], most):
            return turn
        held.plan[node], least = _cheapest(layout, store, shortlist, held, state, weight, workspace.scores, meter)
        least = least - improvement
        store.run[plan] = -1
        for action in range(len(layout.costs)):
            workspace.tried[action] = 0
        for rank in range(tries):
            action = store.run[held.plan[node]] % len(layout.costs)
            if rank:
                action = _promising(q[node], least, workspace, rank > 1)
                if action < 0:
                    break
            workspace.tried[action] = 1
            if q[node, action] >= least:
                continue
            run = run_of(layout, nodes, node, action)
            cost = expand(layout, nodes, node, action, out, meter)
            branches = layout.branch_start[run + 1] - layout.branch_start[run]
            for n in range(branches):
                first, last = out.start[n], out.start[n + 1]
                workspace.trial[n] = shortlist.usual[layout.branch_block[layout.branch_start[run] + n]]
                if last > first:
                    workspace.trial[n], ahead = _cheapest(
                        layout,
                        store,
                        shortlist,
                        held,
                        out.state[first:last],
                        out.weight[first:last],
                        workspace.scores,
                        meter,
                    )
                    cost += layout.discount * ahead
            if cost < least:
                least = cost
                store.run[plan] = run
                store.link_start[plan + 1] = store.link_start[plan] + branches
                for n in range(branches):
                    store.links[store.link_start[plan] + n] = workspace.trial[n]
        if store.run[plan] >= 0:
            compose(layout, store, plan, store.values[store.value_start[plan] : end], workspace, meter)
            store.value_start[plan + 1] = end
            store.size[0] = plan + 1
            held.plan[node] = plan
            held.before[plan] = held.newest[b]
            held.newest[b] = plan
    return len(chosen)


@leaf
def hold_best(
    layout: Layout, nodes: Nodes, shortlist: Shortlist, held: Holdings, count: int, scores: Floats, meter: Ints
) -> None:
    """Give each of the first `count` nodes the shortlist's best plan."""
    for node in range(count):
        if meter[DONE] > meter[LIMIT]:
            break
        first, last = nodes.start[node], nodes.start[node + 1]
        held.plan[node] = shortlist.plan[
            scan(layout, shortlist, nodes.state[first:last], nodes.weight[first:last], scores, meter)[0]
        ]


@kernel
def evaluate_closed(
    layout: Layout,
    store: PlanStore,
    first: int,
    enough: float,
    most: int,
    ceiling: float,
    periods: float,
    workspace: PlanWorkspace,
    meter: Ints,
) -> Floats:
    """Policy steps for the plans from `first` on, which only they link to.

    Sweeps are in place, and every few their slowest mode is extrapolated. None of that is trusted: one plain
    step and a shift by its largest change restore the invariant. With an infinite ceiling, that shift is left to the
    caller. Returns each plan's largest rise in the last step.
    """
    begin = store.value_start[first]
    end = store.value_start[store.size[0]]
    ahead = layout.discount / max(1 - layout.discount - 2 * layout.rounding, 1e-100) if ceiling < np.inf else 0.0
    rises = np.zeros(store.size[0] - first)
    values = store.values[begin:end]
    new = np.empty(end - begin)
    change = np.zeros(end - begin)
    sweeps = 0
    largest = np.inf
    while True:
        last = largest <= enough or meter[DONE] > min(meter[LIMIT], most)
        sweeps = sweeps + 1
        largest = -np.inf
        along = 0.0
        across = 1e-300
        for plan in range(first, store.size[0]):
            compose(layout, store, plan, new[store.value_start[plan] - begin :], workspace, meter)
            for k in range(store.value_start[plan] - begin, store.value_start[plan + 1] - begin):
                step = new[k] - values[k]
                largest = max(largest, step if last else abs(step))
                along = along + step * (change[k] - step)
                across = across + (change[k] - step) ** 2
                if last:
                    rises[plan - first] = max(rises[plan - first], step)
                else:
                    values[k] = new[k]
                    change[k] = step
        if last:
            break
        if sweeps % _BETWEEN_EXTRAPOLATIONS == 0 and enough < largest and 2 * meter[DONE] < most:
            for k in range(len(values)):
                values[k] += min(max(along / across, 0.0), periods) * change[k]
    for k in range(len(values)):
        values[k] = min(new[k] + ahead * max(largest, 0.0), ceiling)
    return rises
