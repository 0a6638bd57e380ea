"""The policy's side of the search: plans, each a vector on one block with an action and links to other plans.

Invariant: a plan's vector is at least its action's cost followed by the plans it links to, and those are
never dropped. So the policy that takes the best plan's action at every step earns the best plan's value.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.jit import kernel, leaf


class PlanStore(NamedTuple):
    size: Ints  # [1] how many plans there are
    run: Ints  # each plan's block times A, plus its action
    value_start: Ints
    values: Floats
    link_start: Ints
    links: Array  # int32: a plan for each branch of its run


@kernel
def reachable(store: PlanStore, roots: Ints) -> Ints:
    """1 for each plan that links lead to from the roots, and else 0."""
    marked = np.zeros(store.size[0], np.int64)
    waiting = np.empty(store.size[0], np.int64)
    count = 0
    for plan in roots:
        if not marked[plan]:
            marked[plan] = 1
            waiting[count] = plan
            count = count + 1
    while count:
        count -= 1
        plan = waiting[count]
        for successor in store.links[store.link_start[plan] : store.link_start[plan + 1]]:
            if not marked[successor]:
                marked[successor] = 1
                waiting[count] = successor
                count = count + 1
    return marked


@leaf
def compact(store: PlanStore, chosen: Ints, renamed: Ints) -> None:
    """Keep only the chosen plans, which are in ascending order, and rename their links."""
    for new in range(len(chosen)):
        old = chosen[new]
        value = store.value_start[old]
        size = store.value_start[old + 1] - store.value_start[old]
        link = store.link_start[old]
        branches = store.link_start[old + 1] - store.link_start[old]
        store.run[new] = store.run[old]
        store.value_start[new + 1] = store.value_start[new] + size
        store.link_start[new + 1] = store.link_start[new] + branches
        for k in range(size):
            store.values[store.value_start[new] + k] = store.values[value + k]
        for k in range(branches):
            store.links[store.link_start[new] + k] = renamed[store.links[link + k]]
    store.size[0] = len(chosen)
