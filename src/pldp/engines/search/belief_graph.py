"""The lower bound: a graph of beliefs, each with a value that the optimum is no less than.

The optimum is concave and scales with a belief's mass, so if x = r·b + rest, then v*(x) ≥ r·v*(b) + v*(rest).
A backup writes each next belief that way, with the best node b and corners for the rest (the sawtooth bound),
and keeps the weights as *links*. The links stay valid as values rise, so a sweep over them is a cheap backup.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, leaf
from pldp.engines.search.layout import Layout
from pldp.engines.search.margins import lowered
from pldp.engines.search.posteriors import Nodes, corner_sums

NODES, LINKS, ROUND = range(3)
"""The entries of `BeliefGraph.counts`. The last is the seed of the trials' generator."""
_KEY_STEPS = 1.37e10
"""How finely a hash tells probabilities apart: finer, and rounding alone would make a belief a new node."""


class BeliefGraph(NamedTuple):
    counts: Ints
    informed: Floats  # [N, A]
    sums: Floats  # [A] each action's informed bound at the last belief that was looked up
    values: Floats  # [N + nodes] first each corner's value, then each node's
    keys: Ints  # [nodes] a hash of each belief
    slots: Ints  # an open hash table of nodes, −1 where empty
    # For each node and action: q = rest + Σ link_weight · values[link_target], over link_count links from link_first.
    q: Floats
    rest: Floats
    link_first: Ints
    link_count: Array  # int32
    link_room: Array  # int32
    refreshed: Array  # int32: the last round in which the links were chosen
    link_target: Array  # int32
    link_weight: Floats


@inner
def drawn(seed: Ints) -> float:
    """A number between 0 and 1 from a linear congruential generator, so that a search repeats exactly."""
    seed[-1] = seed[-1] * 6364136223846793005 + 1442695040888963407
    return (((seed[-1] >> 24) & 0xFFFFFFFFFF) + 0.5) / 2.0**40


@inner
def belief_key(state: Array, weight: Floats, cutoff: float) -> int:
    """A hash of a belief's entries above the cutoff, normalised and rounded to about ten digits."""
    mass = 0.0
    key = 0
    for w in weight:
        mass += w if w > cutoff else 0.0
    for k in range(len(state)):
        if weight[k] > cutoff:
            mixed = (int(np.sqrt(np.sqrt(weight[k] / mass)) * _KEY_STEPS) + (state[k] * 2**35)) * 0x2545F4914F6CDD1D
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
def known_bounds(graph: BeliefGraph, state: Array, weight: Floats) -> tuple[float, float]:
    """The informed bound and the corners' bound at a belief."""
    least = np.inf
    corners = 0.0
    corner_sums(graph.informed, state, weight, graph.sums)
    for total in graph.sums:
        least = min(least, total)
    for k in range(len(state)):
        corners += weight[k] * graph.values[state[k]]
    return least, corners


@leaf
def add_node(layout: Layout, nodes: Nodes, graph: BeliefGraph, state: Array, weight: Floats, cutoff: float) -> int:
    """The node for a belief without its entries up to `cutoff`, which is new if need be. −1 if there is no room."""
    key = belief_key(state, weight, cutoff)
    slot = slot_of(graph, key)
    node = graph.counts[NODES]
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
            nodes.state[end] = state[k]
            nodes.weight[end] = weight[k] / mass
            end += 1
    nodes.start[node + 1] = end
    graph.keys[node] = key
    graph.slots[slot] = node
    graph.counts[NODES] = node + 1
    known = max(known_bounds(graph, nodes.state[first:end], nodes.weight[first:end]))
    graph.values[len(graph.informed) + node] = lowered(layout, known)
    for a in range(len(layout.costs)):
        graph.q[node, a] = graph.rest[node, a] = lowered(layout, graph.sums[a])
        graph.link_first[node, a] = graph.link_count[node, a] = graph.link_room[node, a] = 0
        graph.refreshed[node, a] = -1
    return node


@inner
def settle(layout: Layout, nodes: Nodes, graph: BeliefGraph, node: int, meter: Ints) -> int:
    """Raise a node's value by its links, and return its best action. Only actions that could be best are summed."""
    q = graph.q
    done = -1
    while True:
        action = 0
        for a in range(q.shape[1]):
            if q[node, a] < q[node, action]:
                action = a
        if action == done:
            break
        total = graph.rest[node, action]
        first = graph.link_first[node, action]
        for k in range(first, first + graph.link_count[node, action]):
            total += graph.link_weight[k] * graph.values[graph.link_target[k]]
        meter[DONE] += 12 * (graph.link_count[node, action] + q.shape[1]) + 200
        q[node, action] = max(q[node, action], lowered(layout, total))
        done = action
    place = len(graph.informed) + node
    only = nodes.state[nodes.start[node]]
    graph.values[place] = max(graph.values[place], q[node, action])
    if nodes.start[node + 1] == nodes.start[node] + 1:
        graph.values[only] = max(graph.values[only], graph.values[place])
    return action


@leaf
def sweep(layout: Layout, nodes: Nodes, graph: BeliefGraph, enough: float, most: int, meter: Ints) -> None:
    """Settle every node, newest first, until none rises by more than `enough` or `most` work is done."""
    values = graph.values
    corners = len(graph.informed)
    change = np.inf
    while change > enough and meter[DONE] <= min(meter[LIMIT], most):
        change = 0.0
        for node in range(graph.counts[NODES] - 1, -1, -1):
            before = values[corners + node]
            settle(layout, nodes, graph, node, meter)
            change = max(change, values[corners + node] - before)
