"""Backups on the optimistic side: writing a node's links from the teeth that bound its next beliefs."""

from pldp.base.arrays import Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner
from pldp.engines.search.belief_graph import LINKS, ROUND, BeliefGraph, known_bounds, settle
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Nodes, expand, run_of
from pldp.engines.search.teeth import Scratch, Teeth, choose_teeth, largest_share

_REMNANT = 1e-15
"""If taking a tooth off a probability leaves no more than this share of it, what is left is rounding."""
_MOST_ACTIONS = 16
"""Where many actions are nearly as good, one visit does not link them all."""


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
            ratio = largest_share(nodes, tooth, dense, 0.0)
            for k in range(nodes.start[tooth], nodes.start[tooth + 1]):
                dense[nodes.state[k]] -= ratio * nodes.weight[k]
            for k in range(len(state)):
                weight[k], dense[state[k]] = (dense[state[k]] if dense[state[k]] > _REMNANT * weight[k] else 0.0, 0.0)
            graph.link_target[end], graph.link_weight[end] = corners + tooth, layout.discount * ratio
            end += 1
        informed, by_corners = known_bounds(graph, state, weight)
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
    for _ in range(_MOST_ACTIONS):
        action = settle(layout, nodes, graph, node, meter)
        if graph.refreshed[node, action] == graph.counts[ROUND]:
            return action
        cost = expand(layout, nodes, node, action, scratch.next, meter)
        choose_teeth(layout, nodes, graph, teeth, run_of(layout, nodes, node, action), cutoff, scratch, meter)
        if meter[DONE] > meter[LIMIT] or not link(layout, nodes, graph, node, action, cost, scratch):
            return -1
    return settle(layout, nodes, graph, node, meter)
