"""The optimum, and the cost of following a policy, in exact fractions. Nothing here comes from pldp.

A *world* lists what can be done at an exact state. Its states are unfolded into a graph, likeliest first, and the
graph is solved by policy iteration. Where the graph is cut off, the world gives bounds, so each answer is an interval.
It is a single number if the graph closes. Everything is a cost.
"""

import heapq
import itertools
import math
from typing import NamedTuple

from gmpy2 import mpq

ALMOST_ONE = 1 - mpq(1, 10**40)
"""Stands in for a discount of 1, so that free loops need no care. It moves no finite total by as much as 1e-25."""
_ENDLESS = 10**20
_MOST_BITS = 1000
"""A state with longer numbers is not unfolded, since that would take long."""


class Option(NamedTuple):
    cost: object
    ways: list  # of (chance, what is observed, next state); a next state of None is the end


class Interval(NamedTuple):
    low: object
    high: object


class Unknown(Exception):
    """Raised by a policy that cannot say what it does at a state."""


def solve_graph(options, fixed):
    """The least cost of each node. `options[node]` lists (cost, {next node: weight}), and `fixed` has the others'."""
    values = dict(fixed)
    live = {node: list(own) for node, own in options.items()}
    while True:
        for node, own in live.items():
            live[node] = [(cost, ways) for cost, ways in own if all(values.get(n) != math.inf for n in ways)]
        if not (dead := [node for node, own in live.items() if not own]):
            break
        for node in dead:
            values[node] = math.inf
            del live[node]
    if -math.inf in fixed.values():
        return values | dict.fromkeys(live, -math.inf)

    def worth(option):
        return option[0] + sum(weight * values[node] for node, weight in option[1].items())

    policy = {node: own[0] for node, own in live.items()}
    while True:
        values.update(_cost_of(policy, values))
        better = {node: best for node, own in live.items() if worth(best := min(own, key=worth)) < values[node]}
        if not better:
            return {node: value if abs(value) < _ENDLESS else value * math.inf for node, value in values.items()}
        policy |= better


def _cost_of(policy, known):
    """Gaussian elimination, from the last node found to the first."""
    rows, users = {}, {node: set() for node in policy}
    for node, (cost, ways) in policy.items():
        inner = {other: weight for other, weight in ways.items() if other in policy}
        rows[node] = [cost + sum(weight * known[other] for other, weight in ways.items() if other not in policy), inner]
        for other in inner:
            users[other].add(node)
    done = set()
    for node in reversed(policy):
        done.add(node)
        constant, row = rows[node]
        scale = 1 / (mpq(1) - row.pop(node, 0))
        rows[node] = constant, row = constant * scale, {other: weight * scale for other, weight in row.items()}
        for user in users[node] - done:
            share = rows[user][1].pop(node)
            rows[user][0] += share * constant
            for other, weight in row.items():
                rows[user][1][other] = rows[user][1].get(other, 0) + share * weight
                users[other].add(user)
    values = {}
    for node in policy:
        values[node] = rows[node][0] + sum(weight * values[other] for other, weight in rows[node][1].items())
    return values


def optimum(world, state, step=0, most=40):
    return _unfolded(world, (state, step, None), most, None)


def cost_of_following(world, policy, state, step=0, most=80):
    """`policy.first` is its memory at first, `policy.act(state, step, memory)` its action, and
    `policy.remember(memory, state, step, action, observation)` its next memory."""
    return _unfolded(world, (state, step, policy.first), most, policy)


def _unfolded(world, root, most, policy):
    numbers, order = {root: 0}, itertools.count()
    waiting, options, edges = [(-1.0, next(order), root)], {}, {}
    while waiting:
        chance, _, node = heapq.heappop(waiting)
        state, step, memory = node
        if step == world.horizon:
            edges[numbers[node]] = world.terminal(state)
            continue
        try:
            if (len(options) >= most or world.bits(state) > _MOST_BITS) and not world.horizon:
                raise Unknown
            available = world.options(state, step)
            if policy:
                action = policy.act(state, step, memory)
                available = {action: available[action]} if action in available else {}
        except Unknown:
            edges[numbers[node]] = world.bounds(state, step, any_policy=bool(policy))
            continue
        options[numbers[node]] = own = []
        for action, (cost, ways) in available.items():
            weights = {}
            for share, observation, following in ways:
                if following is not None:
                    kept = policy and policy.remember(memory, state, step, action, observation)
                    target = following, step + bool(world.horizon), kept
                    if target not in numbers:
                        numbers[target] = len(numbers)
                        heapq.heappush(waiting, (chance * float(share) * 0.9, next(order), target))
                    weights[numbers[target]] = weights.get(numbers[target], 0) + share * world.discount(step)
            own.append((cost, weights))
    low = solve_graph(options, {number: edge.low for number, edge in edges.items()})[0]
    if all(edge.low == edge.high for edge in edges.values()):
        return Interval(low, low)
    return Interval(low, solve_graph(options, {number: edge.high for number, edge in edges.items()})[0])
