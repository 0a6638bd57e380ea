"""Backups on the lower bound: writing a node's links from the sawtooth points that bound its next beliefs."""

from pldp.base.arrays import Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner
from pldp.engines.search.belief_graph import LINKS, ROUND, BeliefGraph, known_bounds, settle
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Nodes, expand, run_of
from pldp.engines.search.sawtooth import NodeWorkspace, SawtoothPoints, choose_sawtooth_points, largest_share

_REMNANT = 1e-15
"""If taking a sawtooth point off a probability leaves no more than this share of it, what is left is rounding."""
_MOST_ACTIONS = 16
"""Where many actions are nearly as good, one visit does not link them all."""


@inner
def link(
    layout: Layout, nodes: Nodes, graph: BeliefGraph, node: int, action: int, cost: float, workspace: NodeWorkspace
) -> bool:
    """Write the links of a node and an action from the choices in the workspace. False if there is no room."""
    out = workspace.next
    dense = workspace.dense
    run = run_of(layout, nodes, node, action)
    branches = layout.branch_start[run + 1] - layout.branch_start[run]
    corners = len(graph.informed)
    arrivals = layout.arrivals[layout.arrival_start[run] : layout.arrival_start[run + 1]]
    first = end = graph.counts[LINKS]
    if first + branches + len(arrivals) > len(graph.link_target):
        return False
    for n in range(branches):
        state = out.state[out.start[n] : out.start[n + 1]]
        weight = out.weight[out.start[n] : out.start[n + 1]]
        point = workspace.choice[n]
        if point >= 0:
            for k in range(len(state)):
                dense[state[k]] = weight[k]
            ratio = largest_share(nodes, point, dense, 0.0)
            for k in range(nodes.start[point], nodes.start[point + 1]):
                dense[nodes.state[k]] -= ratio * nodes.weight[k]
            for k in range(len(state)):
                weight[k] = dense[state[k]] if dense[state[k]] > _REMNANT * weight[k] else 0.0
                dense[state[k]] = 0.0
            graph.link_target[end] = corners + point
            graph.link_weight[end] = layout.discount * ratio
            end += 1
        informed, by_corners = known_bounds(graph, state, weight)
        if informed >= by_corners and len(state) > 1:
            cost += layout.discount * informed
        else:
            for k in range(len(state)):
                workspace.corners[state[k]] += weight[k]
    for t in arrivals:
        if workspace.corners[t] > 0.0:
            graph.link_target[end] = t
            graph.link_weight[end] = layout.discount * workspace.corners[t]
            workspace.corners[t] = 0.0
            end = end + 1
    if end - first <= graph.link_room[node, action]:
        for k in range(end - first):
            graph.link_target[graph.link_first[node, action] + k] = graph.link_target[first + k]
            graph.link_weight[graph.link_first[node, action] + k] = graph.link_weight[first + k]
    else:
        graph.link_first[node, action] = first
        graph.link_room[node, action] = end - first
        graph.counts[LINKS] = end
    graph.link_count[node, action] = end - first
    graph.rest[node, action] = cost
    graph.refreshed[node, action] = graph.counts[ROUND]
    return True


@inner
def back_up(
    layout: Layout,
    nodes: Nodes,
    graph: BeliefGraph,
    sawtooth: SawtoothPoints,
    node: int,
    cutoff: float,
    workspace: NodeWorkspace,
    meter: Ints,
) -> int:
    """Choose links anew until the best action has this round's. Returns that action, or −1 if there is no room."""
    for _ in range(_MOST_ACTIONS):
        action = settle(layout, nodes, graph, node, meter)
        if graph.refreshed[node, action] == graph.counts[ROUND]:
            return action
        cost = expand(layout, nodes, node, action, workspace.next, meter)
        choose_sawtooth_points(
            layout, nodes, graph, sawtooth, run_of(layout, nodes, node, action), cutoff, workspace, meter
        )
        if meter[DONE] > meter[LIMIT] or not link(layout, nodes, graph, node, action, cost, workspace):
            return -1
    return settle(layout, nodes, graph, node, meter)
