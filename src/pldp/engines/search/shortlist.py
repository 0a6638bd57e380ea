"""The shortlist: the plans in use, laid out so that finding the best one at a belief is fast."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE
from pldp.base.jit import kernel, leaf, vectorised
from pldp.engines.search.layout import Layout
from pldp.engines.search.plan_store import PlanStore
from pldp.numerics.scans import first_minimum


class Shortlist(NamedTuple):
    """The plans worth trying, block by block, with their vectors as columns so that a scan vectorises."""

    start: Ints  # [B+1]
    plan: Ints
    action: Ints
    value_start: Ints  # [B+1]
    values: Floats
    usual: Ints  # [B] the plan with the least mean, for an observation that a belief rules out


@kernel
def make_shortlist(layout: Layout, store: PlanStore, start: Ints, plans: Ints, value_start: Ints) -> Shortlist:
    """Copy the vectors of the plans, which are sorted by block, out of the store."""
    values = np.empty(value_start[-1])
    usual = np.empty(len(start) - 1, np.int64)
    actions = np.empty(len(plans), np.int64)
    for b in range(len(usual)):
        width = start[b + 1] - start[b]
        least = np.inf
        for j in range(width):
            plan = plans[start[b] + j]
            total = 0.0
            actions[start[b] + j] = store.run[plan] % len(layout.costs)
            for s in range(layout.block_start[b + 1] - layout.block_start[b]):
                values[value_start[b] + s * width + j] = store.values[store.value_start[plan] + s]
                total += store.values[store.value_start[plan] + s]
            if total < least:
                least = total
                usual[b] = plan
    return Shortlist(start=start, plan=plans, action=actions, value_start=value_start, values=values, usual=usual)


@vectorised
def scan(
    layout: Layout, shortlist: Shortlist, state: Array, weight: Floats, scores: Floats, meter: Ints
) -> tuple[int, float]:
    """Where the shortlist has the best plan for a belief, and its cost."""
    b = layout.block_of[state[0]]
    width = shortlist.start[b + 1] - shortlist.start[b]
    base = shortlist.value_start[b] - layout.block_start[b] * width
    for j in range(width):
        scores[j] = 0.0
    for k in range(0, len(state) - 3, 4):
        one = shortlist.values[base + state[k] * width :]
        two = shortlist.values[base + state[k + 1] * width :]
        three = shortlist.values[base + state[k + 2] * width :]
        four = shortlist.values[base + state[k + 3] * width :]
        w1 = weight[k]
        w2 = weight[k + 1]
        w3 = weight[k + 2]
        w4 = weight[k + 3]
        for j in range(width):
            scores[j] += w1 * one[j] + w2 * two[j] + w3 * three[j] + w4 * four[j]
    for k in range(len(state) & ~3, len(state)):
        one = shortlist.values[base + state[k] * width :]
        w1 = weight[k]
        for j in range(width):
            scores[j] += w1 * one[j]
    meter[DONE] += (len(state) + 4) * (width // 2 + 16)
    j = first_minimum(scores, width)
    return shortlist.start[b] + j, scores[j]


@leaf
def least_cost(
    layout: Layout, shortlist: Shortlist, state: Array, weight: Floats, scores: Floats, meter: Ints
) -> float:
    return scan(layout, shortlist, state, weight, scores, meter)[1]
