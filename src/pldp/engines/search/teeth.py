"""The sawtooth bound: for each next belief, the node that lifts it furthest above the corners."""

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
"""Another tooth must lift a belief by this factor more than the bound in hand."""
_TIE = 1e-12
"""A tooth this near the informed bound, relative to their size, is still chosen, since a tooth can rise later."""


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
    """Two of 64 bits, so that a mask of them rules out most teeth that have a state which a belief lacks."""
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
            lift = teeth.gain[n] * largest_share(nodes, teeth.node[n], dense, best / teeth.gain[n])
            work += 12
            if lift > best:
                best, found = lift, teeth.node[n]
    meter[DONE] += 12 * work
    return found


@inner
def _lift(nodes: Nodes, graph: BeliefGraph, node: int, dense: Floats) -> float:
    """How far a node lifts a belief above the corners now."""
    if node < 0:
        return 0.0
    gain = graph.values[len(graph.informed) + node]
    for k in range(nodes.start[node], nodes.start[node + 1]):
        gain -= nodes.weight[k] * graph.values[nodes.state[k]]
    return gain * largest_share(nodes, node, dense, 0.0)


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
            informed, corners = known_bounds(graph, state, weight)
            best = graph.slots[slot_of(graph, belief_key(state, weight, cutoff * mass))]
            lift = _lift(nodes, graph, best, dense)
            block = layout.branch_block[layout.branch_start[run] + n]
            tooth = _best_tooth(
                nodes, teeth, block, dense, mass, support, max(lift, informed - corners, 0.0) * _CLEARLY_MORE, meter
            )
            other = _lift(nodes, graph, tooth, dense)
            if other > lift:
                best, lift = tooth, other
            if corners + lift < informed - _TIE * (abs(informed) + abs(corners)):
                best = -1
            scratch.choice[n], scratch.floor[n] = best, max(informed, corners + lift)
        for s in state:
            dense[s] = 0.0
        meter[DONE] += len(state) * (4 * len(layout.costs) + 80)
