"""The sawtooth bound: for each next belief, the node that lifts it furthest above the corners.

With c the values at the corners, and a value v_i at each belief b_i, a concave function is no less than

    c · b + max over i of (v_i − c · b_i) · min over s of b(s) / b_i(s)          (Hauskrecht, 2000).
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE
from pldp.base.jit import inner, leaf
from pldp.engines.search.belief_graph import BeliefGraph, belief_key, known_bounds, slot_of
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Nodes, Posteriors

# These two settle ties that are only rounding. Either choice gives a true bound.
_CLEARLY_MORE = 1 + 1e-9
"""Another sawtooth point must lift a belief by this factor more than the bound in hand."""
_TIE = 1e-12
"""A point this near the informed bound, relative to their size, is still chosen, since it can
rise later."""


class SawtoothPoints(NamedTuple):
    """The nodes that beat the corners, block by block and largest excess first, as they were when a round began."""

    start: Ints  # [B+1]
    node: Ints
    excess: Floats
    support: Ints  # a bit for each state, hashed
    peak: Array  # int32 [points, 2] the two likeliest states
    steepness: Floats  # [points, 2] the excess over each one's probability


class NodeWorkspace(NamedTuple):
    next: Posteriors
    dense: Floats  # [N] one posterior; all zero between calls
    corners: Floats  # [N] the weight on each corner; all zero between calls
    choice: Ints  # [Z] the node used for each posterior, or −1
    lower_bound: Floats  # [Z] the bound on each posterior


@inner
def support_bits(state: int) -> int:
    """Two of 64 bits, so that a mask of them rules out most sawtooth points that have a state which a belief lacks."""
    return (1 << (state & 31)) | (1 << (32 + ((state >> 5) & 31)))


@leaf
def describe_nodes(nodes: Nodes, graph: BeliefGraph, sawtooth: SawtoothPoints) -> None:
    """Fill in a sawtooth point for every node, in the order of the nodes."""
    corners = len(graph.informed)
    for node in range(len(sawtooth.excess)):
        excess = graph.values[corners + node]
        support = 0
        top = second = nodes.start[node]
        for k in range(nodes.start[node], nodes.start[node + 1]):
            excess -= nodes.weight[k] * graph.values[nodes.state[k]]
            support |= support_bits(nodes.state[k])
            if nodes.weight[k] > nodes.weight[top]:
                second = top
                top = k
            elif nodes.weight[k] > nodes.weight[second] or second == top:
                second = k
        sawtooth.excess[node] = excess
        sawtooth.support[node] = support
        sawtooth.peak[node, 0] = nodes.state[top]
        sawtooth.peak[node, 1] = nodes.state[second]
        sawtooth.steepness[node, 0] = excess / nodes.weight[top]
        sawtooth.steepness[node, 1] = excess / nodes.weight[second]


@inner
def largest_share(nodes: Nodes, node: int, dense: Floats, needed: float) -> float:
    """The largest r with r·node ≤ dense, or 0 as soon as it is seen to be at most `needed`."""
    ratio = np.inf
    for k in range(nodes.start[node], nodes.start[node + 1]):
        if dense[nodes.state[k]] <= needed * nodes.weight[k]:
            return 0.0
        if dense[nodes.state[k]] < ratio * nodes.weight[k]:
            ratio = dense[nodes.state[k]] / nodes.weight[k]
    return ratio


@inner
def _best_point(
    nodes: Nodes,
    sawtooth: SawtoothPoints,
    block: int,
    dense: Floats,
    mass: float,
    support: int,
    best: float,
    meter: Ints,
) -> int:
    """The node that lifts a belief furthest above the corners, if that is further than `best`, and else −1."""
    found = -1
    work = 0
    for n in range(sawtooth.start[block], sawtooth.start[block + 1]):
        if sawtooth.excess[n] * mass <= best:
            break
        work += 1
        reach = min(
            dense[sawtooth.peak[n, 0]] * sawtooth.steepness[n, 0], dense[sawtooth.peak[n, 1]] * sawtooth.steepness[n, 1]
        )
        if (reach > best) & (sawtooth.support[n] & ~support == 0):
            lift = sawtooth.excess[n] * largest_share(nodes, sawtooth.node[n], dense, best / sawtooth.excess[n])
            work += 12
            if lift > best:
                best = lift
                found = sawtooth.node[n]
    meter[DONE] += 12 * work
    return found


@inner
def _lift(nodes: Nodes, graph: BeliefGraph, node: int, dense: Floats) -> float:
    """How far a node lifts a belief above the corners now."""
    if node < 0:
        return 0.0
    excess = graph.values[len(graph.informed) + node]
    for k in range(nodes.start[node], nodes.start[node + 1]):
        excess -= nodes.weight[k] * graph.values[nodes.state[k]]
    return excess * largest_share(nodes, node, dense, 0.0)


@inner
def choose_sawtooth_points(
    layout: Layout,
    nodes: Nodes,
    graph: BeliefGraph,
    sawtooth: SawtoothPoints,
    run: int,
    cutoff: float,
    workspace: NodeWorkspace,
    meter: Ints,
) -> None:
    """For each posterior in the workspace, the best node to bound it by, and that bound."""
    out = workspace.next
    dense = workspace.dense
    for n in range(layout.branch_start[run + 1] - layout.branch_start[run]):
        state = out.state[out.start[n] : out.start[n + 1]]
        weight = out.weight[out.start[n] : out.start[n + 1]]
        workspace.choice[n] = -1
        workspace.lower_bound[n] = 0.0
        mass = 0.0
        support = 0
        for k in range(len(state)):
            dense[state[k]] = weight[k]
            mass += weight[k]
            support |= support_bits(state[k])
        if mass > 0.0:
            informed, corners = known_bounds(graph, state, weight)
            best = graph.slots[slot_of(graph, belief_key(state, weight, cutoff * mass))]
            lift = _lift(nodes, graph, best, dense)
            block = layout.branch_block[layout.branch_start[run] + n]
            point = _best_point(
                nodes, sawtooth, block, dense, mass, support, max(lift, informed - corners, 0.0) * _CLEARLY_MORE, meter
            )
            other = _lift(nodes, graph, point, dense)
            if other > lift:
                best = point
                lift = other
            if corners + lift < informed - _TIE * (abs(informed) + abs(corners)):
                best = -1
            workspace.choice[n] = best
            workspace.lower_bound[n] = max(informed, corners + lift)
        for s in state:
            dense[s] = 0.0
        meter[DONE] += len(state) * (4 * len(layout.costs) + 80)
