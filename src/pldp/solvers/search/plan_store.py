"""The policy's side of the search: plans, each a vector on one block with an action and links to other plans.

Invariant: a plan's vector is at least its action's cost followed by the plans it links to, and those are
never dropped. So the policy that takes the best plan's action at every step earns the best plan's value.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel, leaf, vectorised
from pldp.base.scans import first_minimum
from pldp.solvers.search.layout import Layout
from pldp.solvers.search.margins import raised
from pldp.solvers.search.posteriors import Nodes, Posteriors, expand, run_of


class PlanStore(NamedTuple):
    size: Ints  # [1] how many plans there are
    run: Ints  # each plan's block times A, plus its action
    value_start: Ints
    values: Floats
    link_start: Ints
    links: Array  # int32: a plan for each branch of its run


class Shortlist(NamedTuple):
    """The plans worth trying, block by block, with their vectors as columns so that a scan vectorises."""

    start: Ints  # [B+1]
    plan: Ints
    action: Ints
    value_start: Ints  # [B+1]
    values: Floats
    usual: Ints  # [B] the plan with the least mean, for an observation that a belief rules out


class Holdings(NamedTuple):
    """The best plan known for each node, and the plans made since the table was, as a list for each block."""

    plan: Ints
    newest: Ints  # [B] −1 if none
    before: Ints  # for each new plan, the one before it in its block


class Workbench(NamedTuple):
    next: Posteriors
    scores: Floats  # [the most plans in a block of the table]
    trial: Ints  # [Z]
    base: Ints  # [Z] where each observation's successor has the value of state 0
    ahead: Floats  # [N]


@kernel
def tabulate(layout: Layout, store: PlanStore, start: Ints, plans: Ints, value_start: Ints) -> Shortlist:
    values, usual = np.empty(value_start[-1]), np.empty(len(start) - 1, np.int64)
    actions = np.empty(len(plans), np.int64)
    for b in range(len(usual)):
        width, least = start[b + 1] - start[b], np.inf
        for j in range(width):
            plan, total = plans[start[b] + j], 0.0
            actions[start[b] + j] = store.run[plan] % len(layout.costs)
            for s in range(layout.block_start[b + 1] - layout.block_start[b]):
                values[value_start[b] + s * width + j] = store.values[store.value_start[plan] + s]
                total += store.values[store.value_start[plan] + s]
            if total < least:
                least, usual[b] = total, plan
    return Shortlist(start, plans, actions, value_start, values, usual)


@vectorised
def scan(
    layout: Layout, shortlist: Shortlist, state: Array, weight: Floats, scores: Floats, meter: Ints
) -> tuple[int, float]:
    """Where the table has the best plan for a belief, and its cost."""
    b = layout.block_of[state[0]]
    width = shortlist.start[b + 1] - shortlist.start[b]
    base = shortlist.value_start[b] - layout.block_start[b] * width
    for j in range(width):
        scores[j] = 0.0
    for k in range(0, len(state) - 3, 4):
        one, two = shortlist.values[base + state[k] * width :], shortlist.values[base + state[k + 1] * width :]
        three, four = shortlist.values[base + state[k + 2] * width :], shortlist.values[base + state[k + 3] * width :]
        w1, w2, w3, w4 = weight[k], weight[k + 1], weight[k + 2], weight[k + 3]
        for j in range(width):
            scores[j] += w1 * one[j] + w2 * two[j] + w3 * three[j] + w4 * four[j]
    for k in range(len(state) & ~3, len(state)):
        one, w1 = shortlist.values[base + state[k] * width :], weight[k]
        for j in range(width):
            scores[j] += w1 * one[j]
    meter[DONE] += (len(state) + 2) * (width + 16)
    j = first_minimum(scores, width)
    return shortlist.start[b] + j, scores[j]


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
    best, b = shortlist.plan[place], layout.block_of[state[0]]
    plan = held.newest[b]
    while plan >= 0:
        base, cost = store.value_start[plan] - layout.block_start[b], 0.0
        for k in range(len(state)):
            cost += weight[k] * store.values[base + state[k]]
        if cost < least:
            best, least = plan, cost
        meter[DONE] += 4 * len(state) + 16
        plan = held.before[plan]
    return best, least


@inner
def compose(layout: Layout, store: PlanStore, plan: int, result: Floats, bench: Workbench, meter: Ints) -> None:
    """The cost of a plan's action followed by its links."""
    run, moves, signals = store.run[plan], layout.moves, layout.signals
    b, action = divmod(run, len(layout.costs))
    row, work = action * len(layout.block_of), 0
    for n in range(layout.branch_start[run + 1] - layout.branch_start[run]):
        branch = layout.branch_start[run] + n
        successor = store.links[store.link_start[plan] + n]
        bench.base[layout.branch_signal[branch]] = (
            store.value_start[successor] - layout.block_start[layout.branch_block[branch]]
        )
    for t in layout.arrivals[layout.arrival_start[run] : layout.arrival_start[run + 1]]:
        total = 0.0
        for f in range(signals.start[row + t], signals.start[row + t + 1]):
            total += signals.value[f] * store.values[bench.base[signals.column[f]] + t]
        bench.ahead[t] = total
        work += signals.start[row + t + 1] - signals.start[row + t] + 2
    for s in range(layout.block_start[b], layout.block_start[b + 1]):
        total = 0.0
        for e in range(moves.start[row + s], moves.start[row + s + 1]):
            total += moves.value[e] * bench.ahead[moves.column[e]]
        result[s - layout.block_start[b]] = raised(layout, layout.costs[action, s] + layout.discount * total)
        work += moves.start[row + s + 1] - moves.start[row + s] + 2
    meter[DONE] += 6 * work


@leaf
def improve_at(
    layout: Layout,
    nodes: Nodes,
    store: PlanStore,
    shortlist: Shortlist,
    held: Holdings,
    q: Floats,
    chosen: Ints,
    gain: float,
    most: int,
    bench: Workbench,
    meter: Ints,
) -> int:
    """Back up at the chosen nodes, adding a plan wherever it gains more than `gain`. Returns how many were done.

    `q` bounds each action's cost from below, so most actions need no trying.
    """
    out = bench.next
    for turn in range(len(chosen)):
        node, plan = chosen[turn], store.size[0]
        state, weight = (
            nodes.state[nodes.start[node] : nodes.start[node + 1]],
            nodes.weight[nodes.start[node] : nodes.start[node + 1]],
        )
        b = layout.block_of[state[0]]
        end = store.value_start[plan] + layout.block_start[b + 1] - layout.block_start[b]
        full = (
            plan == len(store.run)
            or end > len(store.values)
            or store.link_start[plan] + layout.width > len(store.links)
        )
        if full or meter[DONE] > min(meter[LIMIT], most):
            return turn
        held.plan[node], least = _cheapest(layout, store, shortlist, held, state, weight, bench.scores, meter)
        least, store.run[plan] = least - gain, -1
        for action in range(len(layout.costs)):
            if q[node, action] >= least:
                continue
            run, cost = run_of(layout, nodes, node, action), expand(layout, nodes, node, action, out, meter)
            branches = layout.branch_start[run + 1] - layout.branch_start[run]
            for n in range(branches):
                first, last = out.start[n], out.start[n + 1]
                bench.trial[n] = shortlist.usual[layout.branch_block[layout.branch_start[run] + n]]
                if last > first:
                    bench.trial[n], ahead = _cheapest(
                        layout,
                        store,
                        shortlist,
                        held,
                        out.state[first:last],
                        out.weight[first:last],
                        bench.scores,
                        meter,
                    )
                    cost += layout.discount * ahead
            if cost < least:
                least, store.run[plan], store.link_start[plan + 1] = (cost, run, store.link_start[plan] + branches)
                for n in range(branches):
                    store.links[store.link_start[plan] + n] = bench.trial[n]
        if store.run[plan] >= 0:
            compose(layout, store, plan, store.values[store.value_start[plan] : end], bench, meter)
            store.value_start[plan + 1], store.size[0] = end, plan + 1
            held.plan[node], held.before[plan], held.newest[b] = plan, held.newest[b], plan
    return len(chosen)


@leaf
def least_cost(
    layout: Layout, shortlist: Shortlist, state: Array, weight: Floats, scores: Floats, meter: Ints
) -> float:
    return scan(layout, shortlist, state, weight, scores, meter)[1]


@leaf
def hold_best(
    layout: Layout, nodes: Nodes, shortlist: Shortlist, held: Holdings, count: int, scores: Floats, meter: Ints
) -> None:
    """Give each of the first `count` nodes the table's best plan."""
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
    bench: Workbench,
    meter: Ints,
) -> None:
    """Policy steps for the plans from `first` on, which only they link to.

    Sweeps are in place, and every few their slowest mode is extrapolated. None of that is trusted: one plain
    step and a shift by its largest change restore the invariant.
    """
    begin, end = store.value_start[first], store.value_start[store.size[0]]
    ahead = layout.discount / max(1 - layout.discount - 2 * layout.rounding, 1e-100)
    values, new, change = store.values[begin:end], np.empty(end - begin), np.zeros(end - begin)
    sweeps, largest = 0, np.inf
    while True:
        last = largest <= enough or meter[DONE] > min(meter[LIMIT], most)
        sweeps, largest, along, across = sweeps + 1, -np.inf, 0.0, 1e-300
        for plan in range(first, store.size[0]):
            compose(layout, store, plan, new[store.value_start[plan] - begin :], bench, meter)
            for k in range(store.value_start[plan] - begin, store.value_start[plan + 1] - begin):
                step = new[k] - values[k]
                largest = max(largest, step if last else abs(step))
                along, across = along + step * (change[k] - step), across + (change[k] - step) ** 2
                if not last:
                    values[k], change[k] = new[k], step
        if last:
            break
        if sweeps % 6 == 0 and enough < largest and 2 * meter[DONE] < most:
            for k in range(len(values)):
                values[k] += min(max(along / across, 0.0), ahead) * change[k]
    for k in range(len(values)):
        values[k] = min(new[k] + ahead * max(largest, 0.0), ceiling)


@kernel
def reachable(store: PlanStore, roots: Ints) -> Ints:
    """1 for each plan that links lead to from the roots, and else 0."""
    marked, waiting, count = np.zeros(store.size[0], np.int64), np.empty(store.size[0], np.int64), 0
    for plan in roots:
        if not marked[plan]:
            marked[plan], waiting[count], count = 1, plan, count + 1
    while count:
        count -= 1
        plan = waiting[count]
        for successor in store.links[store.link_start[plan] : store.link_start[plan + 1]]:
            if not marked[successor]:
                marked[successor], waiting[count], count = 1, successor, count + 1
    return marked


@leaf
def compact(store: PlanStore, chosen: Ints, renamed: Ints) -> None:
    """Keep only the chosen plans, which are in ascending order, and rename their links."""
    for new in range(len(chosen)):
        old = chosen[new]
        value, size = store.value_start[old], store.value_start[old + 1] - store.value_start[old]
        link, branches = store.link_start[old], store.link_start[old + 1] - store.link_start[old]
        store.run[new] = store.run[old]
        store.value_start[new + 1], store.link_start[new + 1] = (
            store.value_start[new] + size,
            store.link_start[new] + branches,
        )
        for k in range(size):
            store.values[store.value_start[new] + k] = store.values[value + k]
        for k in range(branches):
            store.links[store.link_start[new] + k] = renamed[store.links[link + k]]
    store.size[0] = len(chosen)
