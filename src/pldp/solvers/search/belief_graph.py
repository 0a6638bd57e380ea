"""The optimistic bound: a graph of beliefs, each with a value that the optimum is no less than.

The optimum is concave and scales with a belief's mass, so if x = r·b + rest, then v*(x) ≥ r·v*(b) + v*(rest).
A backup writes each next belief that way, with the best node b and corners for the rest (the sawtooth bound),
and keeps the weights as *links*. The links stay valid as values rise, so a sweep over them is a cheap backup.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, leaf
from pldp.solvers.search.layout import Layout
from pldp.solvers.search.margins import lowered
from pldp.solvers.search.posteriors import Nodes, Posteriors, expand, run_of

NODES, LINKS, ROUND, RANDOM = range(4)
"""The entries of `BeliefGraph.counts`."""


class BeliefGraph(NamedTuple):
    counts: Ints
    informed: Floats  # [N, A]
    values: Floats  # [N + nodes] first each corner's value, then each node's
    keys: Ints  # [nodes] a hash of each belief
    slots: Ints  # an open hash table of nodes, −1 where empty
    # For each node and action: q = rest + Σ link_weight · values[link_target], over a run of links.
    q: Floats
    rest: Floats
    link_first: Ints
    link_count: Array  # int32
    link_room: Array  # int32
    refreshed: Array  # int32: the last round in which the links were chosen
    link_target: Array  # int32
    link_weight: Floats


class Teeth(NamedTuple):
    """The nodes that beat the corners, block by block and largest gain first, as they were when a round began."""

    start: Ints  # [B+1]
    node: Ints
    gain: Floats
    support: Ints  # a bit for each state, hashed
    peak: Array  # int32 [teeth, 2] the two likeliest states
    steepness: Floats  # [teeth, 2] the gain over each one's probability


class Scratch(NamedTuple):
    next: Posteriors
    dense: Floats  # [N] one posterior; all zero between calls
    corners: Floats  # [N] the weight on each corner; all zero between calls
    choice: Ints  # [Z] the node used for each posterior, or −1
    floor: Floats  # [Z] the bound on each posterior


@inner
def support_bits(state: int) -> int:
    return (1 << (state & 31)) | (1 << (32 + ((state >> 5) & 31)))


@leaf
def describe_nodes(nodes: Nodes, graph: BeliefGraph, teeth: Teeth) -> None:
    """Fill in a tooth for every node, in the order of the nodes."""
    corners = len(graph.informed)
    for node in range(len(teeth.gain)):
        gain, support = graph.values[corners + node], 0
        top = second = nodes.start[node]
        for k in range(nodes.start[node], nodes.start[node + 1]):
            gain -= nodes.weight[k] * graph.values[nodes.state[k]]
            support |= support_bits(nodes.state[k])
            if nodes.weight[k] > nodes.weight[top]:
                top, second = k, top
            elif nodes.weight[k] > nodes.weight[second] or second == top:
                second = k
        teeth.gain[node], teeth.support[node] = gain, support
        teeth.peak[node, 0], teeth.peak[node, 1] = nodes.state[top], nodes.state[second]
        teeth.steepness[node, 0], teeth.steepness[node, 1] = (gain / nodes.weight[top], gain / nodes.weight[second])


@inner
def belief_key(state: Array, weight: Floats, cutoff: float) -> int:
    """A hash of a belief's entries above the cutoff, normalised and rounded to about ten digits."""
    mass, key = 0.0, 0
    for w in weight:
        mass += w if w > cutoff else 0.0
    for k in range(len(state)):
        if weight[k] > cutoff:
            mixed = (int(np.sqrt(np.sqrt(weight[k] / mass)) * 1.37e10) + (state[k] * 2**35)) * 0x2545F4914F6CDD1D
            key += (mixed ^ (mixed >> 29)) * 0x1B03738712FAD5C9
    return key


@inner
def slot_of(graph: BeliefGraph, key: int) -> int:
    slot = (key >> 20) & (len(graph.slots) - 1)
    while graph.slots[slot] >= 0 and graph.keys[graph.slots[slot]] != key:
        slot = (slot + 1) & (len(graph.slots) - 1)
    return slot


@leaf
def rehash(graph: BeliefGraph) -> None:
    for node in range(graph.counts[NODES]):
        graph.slots[slot_of(graph, graph.keys[node])] = node


@inner
def _informed(graph: BeliefGraph, state: Array, weight: Floats) -> tuple[float, float]:
    """The informed bound and the corners' bound at a belief."""
    least, corners = np.inf, 0.0
    for a in range(graph.informed.shape[1]):
        total = 0.0
        for k in range(len(state)):
            total += weight[k] * graph.informed[state[k], a]
        least = min(least, total)
    for k in range(len(state)):
        corners += weight[k] * graph.values[state[k]]
    return least, corners


@leaf
def add_node(layout: Layout, nodes: Nodes, graph: BeliefGraph, state: Array, weight: Floats, cutoff: float) -> int:
    """The node for a belief without its entries up to `cutoff`, which is new if need be. −1 if there is no room."""
    key = belief_key(state, weight, cutoff)
    slot, node = slot_of(graph, key), graph.counts[NODES]
    if graph.slots[slot] >= 0:
        return graph.slots[slot]
    first = end = nodes.start[node]
    if node == len(graph.keys) or first + len(state) > len(nodes.state):
        return -1
    mass = 0.0
    for w in weight:
        mass += w if w > cutoff else 0.0
    for k in range(len(state)):
        if weight[k] > cutoff:
            nodes.state[end], nodes.weight[end] = state[k], weight[k] / mass
            end += 1
    nodes.start[node + 1], graph.keys[node], graph.slots[slot], graph.counts[NODES] = end, key, node, node + 1
    known = max(_informed(graph, nodes.state[first:end], nodes.weight[first:end]))
    graph.values[len(graph.informed) + node] = lowered(layout, known)
    for a in range(len(layout.costs)):
        total = 0.0
        for k in range(first, end):
            total += nodes.weight[k] * graph.informed[nodes.state[k], a]
        graph.q[node, a] = graph.rest[node, a] = lowered(layout, total)
        graph.link_first[node, a] = graph.link_count[node, a] = graph.link_room[node, a] = 0
        graph.refreshed[node, a] = -1
    return node


@inner
def _ratio(nodes: Nodes, node: int, dense: Floats, needed: float) -> float:
    """The largest r with r·node ≤ dense, or 0 as soon as it is seen to be at most `needed`."""
    ratio = np.inf
    for k in range(nodes.start[node], nodes.start[node + 1]):
        if dense[nodes.state[k]] <= needed * nodes.weight[k]:
            return 0.0
        if dense[nodes.state[k]] < ratio * nodes.weight[k]:
            ratio = dense[nodes.state[k]] / nodes.weight[k]
    return ratio


@inner
def _best_tooth(
    nodes: Nodes, teeth: Teeth, block: int, dense: Floats, mass: float, support: int, best: float, meter: Ints
) -> int:
    """The node that lifts a belief furthest above the corners, if that is further than `best`, and else −1."""
    found, work = -1, 0
    for n in range(teeth.start[block], teeth.start[block + 1]):
        if teeth.gain[n] * mass <= best:
            break
        work += 1
        reach = min(dense[teeth.peak[n, 0]] * teeth.steepness[n, 0], dense[teeth.peak[n, 1]] * teeth.steepness[n, 1])
        if (reach > best) & (teeth.support[n] & ~support == 0):
            lift = teeth.gain[n] * _ratio(nodes, teeth.node[n], dense, best / teeth.gain[n])
            work += 12
            if lift > best:
                best, found = lift, teeth.node[n]
    meter[DONE] += 8 * work
    return found


@inner
def _lift(nodes: Nodes, graph: BeliefGraph, node: int, dense: Floats) -> float:
    """How far a node lifts a belief above the corners now."""
    if node < 0:
        return 0.0
    gain = graph.values[len(graph.informed) + node]
    for k in range(nodes.start[node], nodes.start[node + 1]):
        gain -= nodes.weight[k] * graph.values[nodes.state[k]]
    return gain * _ratio(nodes, node, dense, 0.0)


@inner
def choose_teeth(
    layout: Layout,
    nodes: Nodes,
    graph: BeliefGraph,
    teeth: Teeth,
    run: int,
    cutoff: float,
    scratch: Scratch,
    meter: Ints,
) -> None:
    """For each posterior in the scratch, the best node to bound it by, and that bound."""
    out, dense = scratch.next, scratch.dense
    for n in range(layout.branch_start[run + 1] - layout.branch_start[run]):
        state, weight = (out.state[out.start[n] : out.start[n + 1]], out.weight[out.start[n] : out.start[n + 1]])
        scratch.choice[n], scratch.floor[n] = -1, 0.0
        mass, support = 0.0, 0
        for k in range(len(state)):
            dense[state[k]] = weight[k]
            mass += weight[k]
            support |= support_bits(state[k])
        if mass > 0.0:
            informed, corners = _informed(graph, state, weight)
            best = graph.slots[slot_of(graph, belief_key(state, weight, cutoff * mass))]
            lift = _lift(nodes, graph, best, dense)
            block = layout.branch_block[layout.branch_start[run] + n]
            tooth = _best_tooth(
                nodes, teeth, block, dense, mass, support, max(lift, informed - corners, 0.0) * (1 + 1e-9), meter
            )
            other = _lift(nodes, graph, tooth, dense)
            if other > lift:
                best, lift = tooth, other
            if corners + lift < informed - 1e-12 * (abs(informed) + abs(corners)):
                best = -1
            scratch.choice[n], scratch.floor[n] = best, max(informed, corners + lift)
        for s in state:
            dense[s] = 0.0
        meter[DONE] += len(state) * (4 * len(layout.costs) + 80)


@inner
def link(
    layout: Layout, nodes: Nodes, graph: BeliefGraph, node: int, action: int, cost: float, scratch: Scratch
) -> bool:
    """Write the links of a node and an action from the choices in the scratch. False if there is no room."""
    out, dense, run = scratch.next, scratch.dense, run_of(layout, nodes, node, action)
    branches, corners = layout.branch_start[run + 1] - layout.branch_start[run], len(graph.informed)
    arrivals = layout.arrivals[layout.arrival_start[run] : layout.arrival_start[run + 1]]
    first = end = graph.counts[LINKS]
    if first + branches + len(arrivals) > len(graph.link_target):
        return False
    for n in range(branches):
        state, weight = (out.state[out.start[n] : out.start[n + 1]], out.weight[out.start[n] : out.start[n + 1]])
        tooth = scratch.choice[n]
        if tooth >= 0:
            for k in range(len(state)):
                dense[state[k]] = weight[k]
            ratio = _ratio(nodes, tooth, dense, 0.0)
            for k in range(nodes.start[tooth], nodes.start[tooth + 1]):
                dense[nodes.state[k]] -= ratio * nodes.weight[k]
            for k in range(len(state)):
                weight[k], dense[state[k]] = (dense[state[k]] if dense[state[k]] > 1e-15 * weight[k] else 0.0, 0.0)
            graph.link_target[end], graph.link_weight[end] = corners + tooth, layout.discount * ratio
            end += 1
        informed, by_corners = _informed(graph, state, weight)
        if informed >= by_corners and len(state) > 1:
            cost += layout.discount * informed
        else:
            for k in range(len(state)):
                scratch.corners[state[k]] += weight[k]
    for t in arrivals:
        if scratch.corners[t] > 0.0:
            graph.link_target[end], graph.link_weight[end] = t, layout.discount * scratch.corners[t]
            scratch.corners[t], end = 0.0, end + 1
    if end - first <= graph.link_room[node, action]:
        for k in range(end - first):
            graph.link_target[graph.link_first[node, action] + k] = graph.link_target[first + k]
            graph.link_weight[graph.link_first[node, action] + k] = graph.link_weight[first + k]
    else:
        graph.link_first[node, action], graph.link_room[node, action], graph.counts[LINKS] = (first, end - first, end)
    graph.link_count[node, action], graph.rest[node, action] = end - first, cost
    graph.refreshed[node, action] = graph.counts[ROUND]
    return True


@inner
def settle(layout: Layout, nodes: Nodes, graph: BeliefGraph, node: int, meter: Ints) -> int:
    """Raise a node's value by its links, and return its best action. Only actions that could be best are summed."""
    q, done = graph.q, -1
    while True:
        action = 0
        for a in range(q.shape[1]):
            if q[node, a] < q[node, action]:
                action = a
        if action == done:
            break
        total, first = graph.rest[node, action], graph.link_first[node, action]
        for k in range(first, first + graph.link_count[node, action]):
            total += graph.link_weight[k] * graph.values[graph.link_target[k]]
        meter[DONE] += 6 * (graph.link_count[node, action] + q.shape[1]) + 60
        q[node, action], done = max(q[node, action], lowered(layout, total)), action
    place, only = len(graph.informed) + node, nodes.state[nodes.start[node]]
    graph.values[place] = max(graph.values[place], q[node, action])
    if nodes.start[node + 1] == nodes.start[node] + 1:
        graph.values[only] = max(graph.values[only], graph.values[place])
    return action


@inner
def back_up(
    layout: Layout,
    nodes: Nodes,
    graph: BeliefGraph,
    teeth: Teeth,
    node: int,
    cutoff: float,
    scratch: Scratch,
    meter: Ints,
) -> int:
    """Choose links anew until the best action has this round's. Returns that action, or −1 if there is no room."""
    while True:
        action = settle(layout, nodes, graph, node, meter)
        if graph.refreshed[node, action] == graph.counts[ROUND]:
            return action
        cost = expand(layout, nodes, node, action, scratch.next, meter)
        choose_teeth(layout, nodes, graph, teeth, run_of(layout, nodes, node, action), cutoff, scratch, meter)
        if meter[DONE] > meter[LIMIT] or not link(layout, nodes, graph, node, action, cost, scratch):
            return -1


@leaf
def sweep(layout: Layout, nodes: Nodes, graph: BeliefGraph, enough: float, most: int, meter: Ints) -> None:
    """Settle every node, newest first, until none rises by more than `enough` or `most` work is done."""
    values, corners, change = graph.values, len(graph.informed), np.inf
    while change > enough and meter[DONE] <= min(meter[LIMIT], most):
        change = 0.0
        for node in range(graph.counts[NODES] - 1, -1, -1):
            before = values[corners + node]
            settle(layout, nodes, graph, node, meter)
            change = max(change, values[corners + node] - before)
