"""A solution's plans as a closed controller, which is what a `.pg` file holds."""

import itertools
from collections import deque

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, offsets, owners, runs
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.patterns import Pattern
from pldp.models.problem import AnyProblem, POMDPProblem, as_pomdp
from pldp.reductions.admissible import Admissible
from pldp.reductions.augmented_states import over_augmented_states
from pldp.reductions.brackets.inverse import Bracket
from pldp.reductions.forbidden.inverse import OverSupports
from pldp.reductions.forbidden.supports import DEAD
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.vectors.alpha_vectors import AlphaVectors

_MOST_HISTORIES = 100
"""That are followed in looking for ties."""
_MOST_NUMBERS = 1_000_000
"""In all their beliefs."""


def controller_of(result: Result, problem: AnyProblem | None) -> tuple[Ints, Ints]:
    """The action and the links of each node of a closed controller. The first step's plans come first."""
    width = len(result.observation_names)
    if result.imported or not isinstance(result.stages[0].function, AlphaVectors):
        raise ModelError("only a POMDP that pldp solved with vectors has a policy graph")
    if isinstance(result.inverse, Bracket):
        return controller_of(result.parts[0], problem)
    plans = list(map(_vectors, result.stages))
    actions = np.concatenate([step.actions for step in plans])
    if result.inverse and result.stages[0].lower_bound is None:
        return actions, _links_between_supports(_given(problem), result)
    if result.horizon is None and result.previous is not None:
        augmented, result = over_augmented_states(_given(problem), result)
        return actions, _closed_links(augmented.first, _vectors(result.stages[0]), _vectors(result.terminal_stage))
    first = offsets([len(step) for step in plans])
    links = []
    for t, (step, following) in enumerate(itertools.pairwise(plans)):
        links.append(first[t + 1] + np.minimum(step.links(width), len(following) - 1))
    # Without a horizon the plans link to each other. With one, the last step's have nowhere to go but themselves.
    stay = np.repeat(first[-2] + np.arange(len(plans[-1]))[:, None], width, axis=1)
    links.append(stay if result.horizon else np.minimum(plans[0].links(width), len(actions) - 1))
    if isinstance(result.inverse, OverSupports | Admissible) and len(plans[0]) > len(
        _vectors(result.parts[0].stages[0])
    ):
        _link_to_ends(_given(problem).first, result, links[0])
    return actions, np.concatenate(links)


def links_at_ties(
    result: Result, problem: POMDPProblem, actions: Ints, links: Ints, starts: Ints, beliefs: Sparse
) -> Ints:
    """The links, but leading to the policy's own plan where that ties with another action's at the next belief.

    The histories nearest to the start are followed, and the first to pass a link decides it.
    """
    first = offsets([len(stage.function) for stage in result.stages])
    result_links = links.copy()
    count = 0 if problem.first.deferred else min(_MOST_HISTORIES, _MOST_NUMBERS // len(result.start))
    waiting = deque((0, int(node), beliefs[[n]].toarray()[0]) for n, node in enumerate(starts[:count]))
    passed: set[int] = set()
    while waiting and len(passed) < count:
        step, node, belief = waiting.popleft()
        if node in passed or step + 1 == problem.horizon:
            continue
        passed.add(node)
        later = step + 1 if problem.horizon else 0
        plans = _vectors(result.stages[later])
        joint = problem.at(step).joint(belief, actions[node]).T.tocsr()
        for z in np.flatnonzero(np.diff(joint.indptr))[: max(count - len(waiting), 0)].tolist():
            following = joint[[z]].toarray()[0] / joint[[z]].sum()
            own = int(plans.ranked.best(following[None])[0][0])
            linked = int(links[node, z] - first[later])
            if plans.actions[own] != plans.actions[linked] and (
                plans.cost_of(linked, following) <= plans.cost_of(own, following) + plans.tie < np.inf
            ):
                result_links[node, z] = first[later] + own
            waiting.append((later, int(result_links[node, z]), following))
    return result_links


def _vectors(stage: Stage) -> AlphaVectors:
    return as_kind(stage.function, AlphaVectors)


def _given(problem: AnyProblem | None) -> POMDPProblem:
    if problem is None:
        raise ModelError("a policy graph needs the model: use load_solution(path, model)")
    return as_pomdp(problem)


def _link_to_ends(model: POMDPData, result: Result, links: Ints) -> None:
    """A search has no links for when nothing more is paid. The last blocks have plans that stay allowed from there."""
    plans = _vectors(result.stages[0])
    pattern = Pattern.of(model, np.isfinite(model.costs))
    blocks = [plans.block(block)[:2] for block in range(len(plans.member_start) - 1)]
    endings = [(set(members.tolist()), numbers.start) for members, numbers in blocks]
    endings = endings[len(_vectors(result.parts[0].stages[0]).member_start) - 1 :]
    for members, numbers in blocks:
        for branch, support in pattern.following(members):
            if found := [plan for states, plan in endings if states.issuperset(support.tolist())]:
                links[numbers][plans.actions[numbers] == branch // pattern.width, branch % pattern.width] = found[0]


def _closed_links(model: POMDPData, plans: AlphaVectors, previous: AlphaVectors) -> Ints:
    """Links into `previous` turned into links among the plans: each goes to the plan that is least worse after it."""
    width = len(model.observation_names)
    own = plans.dense()
    earlier = previous.dense()
    links = np.minimum(plans.links(width), len(previous) - 1)
    for action, (moves, observations) in enumerate(zip(*model.by_action(), strict=True)):
        users = np.flatnonzero(plans.actions == action)
        if len(users):
            for z in range(width):
                joint = moves.multiply(observations[:, [z]].toarray().T).tocsr()
                links[users, z] = _least_worse(joint, own, earlier, links[users, z])
    return links


def _least_worse(joint: Sparse, own: Floats, earlier: Floats, wanted: Ints) -> Ints:
    """For each wanted one of the earlier vectors, the own one that exceeds it least after any row's moves."""
    possible = joint[np.flatnonzero(joint.sum(axis=1))]
    offered = possible @ own.T
    aims = possible @ earlier.T
    targets, inverse = np.unique(wanted, return_inverse=True)
    excess = ((offered - aims[:, [j]]) / possible.sum(axis=1)[:, None] for j in targets)
    return np.array([rows.max(axis=0, initial=-np.inf).argmin() for rows in excess])[inverse]


def _links_between_supports(problem: POMDPProblem, result: Result) -> Ints:
    """Each live support has a block with all the part's vectors. A link leads into the block of the next support."""
    part = result.parts[0]
    supports = as_kind(result.inverse, OverSupports).supports
    width = len(result.observation_names)
    copies = supports.members()
    states = len(result.start)
    steps = len(result.stages)
    label_of = {supports.origins[members].tobytes(): label for label, members in enumerate(copies)}
    live = [np.flatnonzero(supports.taken[kind, :, 0] != DEAD) for kind in supports.kinds]
    first = offsets([len(stage.function) for stage in result.stages])
    links = np.repeat(np.arange(first[-1])[:, None], width, axis=1)
    for t in range(steps - bool(result.horizon)):
        model = problem.at(t)
        plans = _vectors(result.stages[t])
        later = min(t + 1, steps - 1)
        own = _vectors(part.stages[later]).dense()
        earlier = own if result.horizon else _vectors(part.terminal_stage).dense()
        moves = model.transitions
        seen = model.seen
        wanted = np.minimum(_vectors(part.stages[t]).links(width), len(earlier) - 1)
        for block in range(len(live[t])):
            members, numbers, _ = plans.block(block)
            for action in np.unique(plans.actions[numbers]):
                users = np.flatnonzero(plans.actions[numbers] == action)
                move, source = runs(moves.indptr, action * states + members)
                observations = seen[move]
                for z in np.unique(observations.indices):
                    ways = owners(observations.indptr)[observations.indices == z]
                    arrivals, column = np.unique(moves.indices[move[ways]].astype(np.int64), return_inverse=True)
                    label = label_of.get(arrivals.tobytes(), supports.labels[arrivals[0]])
                    held = copies[label][np.searchsorted(supports.origins[copies[label]], arrivals)]
                    chances = moves.data[move[ways]] * observations.data[observations.indices == z]
                    joint = sparse.csr_array((chances, (source[ways], column)))
                    found = _least_worse(joint, own[:, held], earlier[:, held], wanted[users, z])
                    start = first[later] + np.searchsorted(live[later], label) * len(own)
                    links[first[t] + numbers.start + users, z] = start + found
    return links
