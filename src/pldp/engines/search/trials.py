"""Trials: walks from the start along the optimistic action, toward the observations with the widest gap.

As in HSVI (Smith and Simmons, 2004), the action is the least by the lower bound, and an observation z counts by
P(z | b, a) times the gap at the belief that it leads to.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, leaf
from pldp.engines.search.belief_graph import BeliefGraph, add_node, drawn, settle
from pldp.engines.search.layout import Layout
from pldp.engines.search.node_backups import back_up, link
from pldp.engines.search.posteriors import Nodes, Posteriors, expand, run_of
from pldp.engines.search.sawtooth import NodeWorkspace, SawtoothPoints, choose_sawtooth_points
from pldp.engines.search.shortlist import Shortlist, scan

_LOYAL = 0.25
"""The share of trials that follow the policy instead. While the lower bound is loose its actions are poor, and the
plans would not be improved where the policy really goes."""
_STRAY = 0.08
"""The share of their steps that try any action."""


class Aim(NamedTuple):
    gap: float  # a trial ends where the gap, discounted back to the start, is below this
    depth: int  # a trial goes deeper than d with probability (depth / d)²
    cutoff: float  # a node leaves out probabilities up to this
    work: int  # no trial begins after this much work


@inner
def _pick_branch(
    layout: Layout,
    graph: BeliefGraph,
    shortlist: Shortlist,
    run: int,
    gap: float,
    workspace: NodeWorkspace,
    scores: Floats,
    meter: Ints,
) -> int:
    """An observation, drawn in proportion to its probability times its gap beyond `gap`. −1 if none has any."""
    out = workspace.next
    picked = -1
    total = 0.0
    for n in range(layout.branch_start[run + 1] - layout.branch_start[run]):
        state = out.state[out.start[n] : out.start[n + 1]]
        weight = out.weight[out.start[n] : out.start[n + 1]]
        if len(state):
            excess = scan(layout, shortlist, state, weight, scores, meter)[1] - workspace.lower_bound[n]
            for w in weight:
                excess -= w * gap
            if excess > 0.0:
                total += excess
                if drawn(graph.counts) * total <= excess:
                    picked = n
    return picked


@leaf
def run_trials(
    layout: Layout,
    nodes: Nodes,
    graph: BeliefGraph,
    sawtooth: SawtoothPoints,
    shortlist: Shortlist,
    roots: Ints,
    aim: Aim,
    workspace: NodeWorkspace,
    scores: Floats,
    visited: Ints,
    meter: Ints,
) -> int:
    """Run a trial from each of `roots` in turn. Lists the nodes passed in `visited`, and returns how many."""
    out = workspace.next
    count = 0
    for root in roots:
        if meter[DONE] > min(meter[LIMIT], aim.work) or count == len(visited):
            break
        node = root
        gap = aim.gap
        first = count
        depth = int(min(aim.depth / np.sqrt(drawn(graph.counts)), len(visited) - first))
        loyal = drawn(graph.counts) < _LOYAL
        while node >= 0 and count < first + depth:
            visited[count] = node
            count = count + 1
            action = back_up(layout, nodes, graph, sawtooth, node, aim.cutoff, workspace, meter)
            if action < 0:
                return count
            if loyal and drawn(graph.counts) > _STRAY:
                entries = slice(nodes.start[node], nodes.start[node + 1])
                action = shortlist.action[
                    scan(layout, shortlist, nodes.state[entries], nodes.weight[entries], scores, meter)[0]
                ]
            elif loyal:
                action = int(drawn(graph.counts) * len(layout.costs))
            run = run_of(layout, nodes, node, action)
            gap = gap / max(layout.discount, 1e-100)
            cost = expand(layout, nodes, node, action, out, meter)
            choose_sawtooth_points(layout, nodes, graph, sawtooth, run, aim.cutoff, workspace, meter)
            n = _pick_branch(layout, graph, shortlist, run, gap, workspace, scores, meter)
            if n < 0:
                break
            state = out.state[out.start[n] : out.start[n + 1]]
            weight = out.weight[out.start[n] : out.start[n + 1]]
            mass = 0.0
            for w in weight:
                mass += w
            child = workspace.choice[n] = add_node(layout, nodes, graph, state, weight, aim.cutoff * mass)
            node = child if child >= 0 and link(layout, nodes, graph, node, action, cost, workspace) else -1
        for n in range(count - 1, first - 1, -1):
            if back_up(layout, nodes, graph, sawtooth, visited[n], aim.cutoff, workspace, meter) < 0:
                return count
    return count


@leaf
def run_episodes(
    layout: Layout,
    nodes: Nodes,
    graph: BeliefGraph,
    shortlist: Shortlist,
    roots: Ints,
    aim: Aim,
    out: Posteriors,
    scores: Floats,
    visited: Ints,
    meter: Ints,
) -> int:
    """The same for walks that only find beliefs for the plans. They follow the policy, stray at times, and cost
    little."""
    count = 0
    for root in roots:
        if meter[DONE] > meter[LIMIT]:
            break
        node = root
        end = count + int(min(aim.depth / np.sqrt(drawn(graph.counts)), len(visited) - count))
        while node >= 0 and count < end:
            visited[count] = node
            count = count + 1
            entries = slice(nodes.start[node], nodes.start[node + 1])
            place = scan(layout, shortlist, nodes.state[entries], nodes.weight[entries], scores, meter)[0]
            action = shortlist.action[place]
            chance = drawn(graph.counts)
            if chance < 2 * _STRAY:
                action = (
                    settle(layout, nodes, graph, node, meter)
                    if chance < _STRAY
                    else int(drawn(graph.counts) * len(layout.costs))
                )
            run = run_of(layout, nodes, node, action)
            left = drawn(graph.counts)
            n = 0
            mass = 0.0
            expand(layout, nodes, node, action, out, meter)
            while left > 0.0 and n < layout.branch_start[run + 1] - layout.branch_start[run]:
                mass = 0.0
                for w in out.weight[out.start[n] : out.start[n + 1]]:
                    mass += w
                left = left - mass
                n = n + 1
            if left > 0.0:
                break
            entries = slice(out.start[n - 1], out.start[n])
            node = add_node(layout, nodes, graph, out.state[entries], out.weight[entries], aim.cutoff * mass)
            meter[DONE] += (out.start[n] - out.start[n - 1] + 10) * (len(layout.costs) + 80)
    return count
