"""Checking what the links between plans promise."""

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Rows, owners
from pldp.base.budget import DONE, LIMIT, Budget
from pldp.base.jit import kernel
from pldp.models.pomdp_data import POMDPData
from pldp.solutions.plans import Plans


def shortfall(
    model: POMDPData, discount: float, offset: float, plans: Plans, successors: Plans, budget: Budget
) -> tuple[float, float]:
    """A bound on U_δ successors − plans, where δ takes the best plan's action; and how much of it is rounding.

    It follows the stored links, which are only hints: any links give a true bound.
    """
    costs, moves, signals = model.costs - offset, Rows.of(model.transitions), Rows.of(model.observations)
    ceiling = max(successors.outside, float(successors.values.max()))
    blocks = [
        (p.member_start, p.plan_start, p.value_start, owners(p.plan_start), p.members) for p in (plans, successors)
    ]
    links = plans.link_start, plans.link_observation, np.minimum(plans.link_target, len(successors) - 1)
    worst = budget.run(
        _shortfall,
        costs,
        moves,
        signals,
        discount,
        model.observations.shape[1],
        plans.actions,
        links,
        blocks[0],
        plans.values,
        blocks[1],
        successors.values,
        successors.places,
        ceiling,
    )
    if (np.diff(plans.member_start) < plans.states).any():
        worst = max(worst, costs.max() + discount * ceiling - plans.outside)
    # A belief is given the best plan among the blocks it touches, which is the best of all only under the ceiling.
    worst += max(float(successors.values.max()) - successors.outside, 0.0)
    terms = 2 * np.diff(plans.member_start).max() + np.diff(moves.start).max() + np.diff(signals.start).max() + 16
    scale = max(abs(ceiling), abs(plans.outside), -successors.values.min(), -plans.values.min(), np.abs(costs).max())
    error = float(2 * ROUNDOFF * terms * scale)
    return float(worst) + error, error


@kernel
def _shortfall(
    costs: Floats,
    moves: Rows,
    signals: Rows,
    discount: float,
    width: int,
    actions: Ints,
    links: tuple[Ints, Ints, Ints],
    blocks: tuple[Ints, Ints, Ints, Ints, Ints],
    values: Floats,
    next_blocks: tuple[Ints, Ints, Ints, Ints, Ints],
    next_values: Floats,
    next_places: tuple[Ints, Ints, Ints],
    ceiling: float,
    meter: Ints,
) -> float:
    member_start, plan_start, value_start, block_of, members = blocks
    next_member_start, next_plan_start, next_value_start, next_block_of, _ = next_blocks
    (place_start, places, block_at), (link_start, link_observation, link_target) = next_places, links
    successor, linked = np.empty(width, np.int64), np.full(width, -1, np.int64)
    ahead, known, worst = np.empty(costs.shape[1]), np.full(costs.shape[1], -1, np.int64), -np.inf
    for plan in range(len(actions) if meter[DONE] <= meter[LIMIT] else 0):
        b, row = block_of[plan], actions[plan] * costs.shape[1]
        for k in range(link_start[plan], link_start[plan + 1]):
            successor[link_observation[k]], linked[link_observation[k]] = link_target[k], plan
        for m in range(member_start[b], member_start[b + 1] if meter[DONE] <= meter[LIMIT] else 0):
            total = 0.0
            for e in range(moves.start[row + members[m]], moves.start[row + members[m] + 1]):
                t = moves.column[e]
                if known[t] != plan:
                    known[t], ahead[t] = plan, 0.0
                    for f in range(signals.start[row + t], signals.start[row + t + 1]):
                        z, value = signals.column[f], ceiling
                        for p in places[place_start[t] : place_start[t + 1] if linked[z] == plan else 0]:
                            c = block_at[p]
                            if c == next_block_of[successor[z]]:
                                line = (p - next_member_start[c]) * (next_plan_start[c + 1] - next_plan_start[c])
                                value = next_values[next_value_start[c] + line + successor[z] - next_plan_start[c]]
                        ahead[t] += signals.value[f] * value
                total += moves.value[e] * ahead[t]
                meter[DONE] += 32
            own = values[
                value_start[b] + (m - member_start[b]) * (plan_start[b + 1] - plan_start[b]) + plan - plan_start[b]
            ]
            worst = max(worst, costs[actions[plan], members[m]] + discount * total - own)
    return worst
