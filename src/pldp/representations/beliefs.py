"""Looking one step ahead in a POMDP, which needs only the bounds at the next beliefs."""

import math

import numpy as np

from pldp.base.arrays import Floats
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import discount_of
from pldp.solutions.result import table_bounds
from pldp.solutions.stage import Stage


def action_values_at_belief(model: POMDPData, following: Stage, x: Floats) -> list[tuple[float, float]]:
    result = []
    discount = discount_of(model)
    for action, costs in enumerate(model.costs):
        if (now := costs[x > 0] @ x[x > 0]) == math.inf:
            result.append((math.inf, math.inf))
            continue
        joint = model.joint(x, action).T.tocsr()
        joint = joint[np.flatnonzero(joint.sum(axis=1))]
        mass = joint.sum(axis=1)
        bounds = np.zeros(2)
        for rows in np.array_split(np.arange(len(mass)), len(mass) * len(x) // 10_000_000 + 1) if discount else []:
            bounds += (
                np.array(table_bounds(following, model.space, joint[rows].toarray() / mass[rows, None])) @ mass[rows]
            )
        result.append(tuple((now + discount * bounds).tolist()))
    return result
