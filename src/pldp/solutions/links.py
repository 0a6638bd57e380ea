"""A solution's plans as a closed controller, which is what a `.pg` file holds."""

import itertools
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Ints, offsets
from pldp.base.errors import ModelError
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import Problem
from pldp.solutions.copies import over_copies
from pldp.solutions.plans import Plans
from pldp.solutions.result import Result


def finite(plans: Plans) -> Plans:
    """For other tools and for pictures, an infinite value becomes one that loses wherever its state is at all
    likely."""
    return plans if plans.outside < np.inf else replace(plans, outside=1e15 * (1 + float(np.abs(plans.values).max())))


def controller_of(result: Result, problem: Problem | None) -> tuple[Ints, Ints]:
    """The action and the links of each node of a closed controller. The first step's plans come first."""
    plans, width = [stage.function for stage in result.stages], len(result.observation_names)
    if result.imported or not isinstance(plans[0], Plans):
        raise ModelError("only a POMDP that pldp solved with vectors has a policy graph")
    actions = np.concatenate([step.actions for step in plans])
    if result.horizon is None and result.basis is not None:
        if problem is None:
            raise ModelError("a policy graph needs the model: use load_solution(path, model)")
        problem, result = over_copies(problem, result)
        return actions, _closed_links(problem.first, result.stages[0].function, result.basis)
    first, links = offsets([len(step) for step in plans]), []
    for t, (step, following) in enumerate(itertools.pairwise(plans)):
        links.append(first[t + 1] + np.minimum(step.links(width), len(following) - 1))
    # Without a horizon the plans link to each other. With one, the last step's have nowhere to go but themselves.
    stay = np.repeat(first[-2] + np.arange(len(plans[-1]))[:, None], width, axis=1)
    links.append(stay if result.horizon else np.minimum(plans[0].links(width), len(actions) - 1))
    return actions, np.concatenate(links)


def _closed_links(model: POMDPData, plans: Plans, basis: Plans) -> Ints:
    """Links into `basis` turned into links among the plans: each goes to the plan that is least worse after it."""
    width, own, earlier = len(model.observation_names), plans.dense(), basis.dense()
    links = np.minimum(plans.links(width), len(basis) - 1)
    for action, (moves, signals) in enumerate(zip(*model.by_action(), strict=True)):
        users = np.flatnonzero(plans.actions == action)
        for z in range(width if len(users) else 0):
            joint = moves.multiply(signals[:, [z]].toarray().T).tocsr()
            possible = joint[np.flatnonzero(joint.sum(axis=1))]
            offered, wanted = possible @ own.T, possible @ earlier.T
            targets, inverse = np.unique(links[users, z], return_inverse=True)
            excess = ((offered - wanted[:, [j]]) / possible.sum(axis=1)[:, None] for j in targets)
            links[users, z] = np.array([rows.max(axis=0, initial=-np.inf).argmin() for rows in excess])[inverse]
    return links
