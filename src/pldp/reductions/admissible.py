"""A POMDP's given policy that takes only actions that are allowed costs the same if every action is.

Nothing is searched for here. `admissible` is itself the test of that property, for `evaluate` and for `verify`.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Ints, owners
from pldp.base.budget import Budget
from pldp.base.errors import ModelError, quoted
from pldp.checker.claims import InvalidCertificate
from pldp.checker.unrolling import possible_actions
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.patterns import Pattern
from pldp.models.problem import AnyProblem, POMDPProblem, Problem, is_pomdp
from pldp.polyhedra.belief_rule import BeliefRule
from pldp.reductions.forbidden.models import filled
from pldp.reductions.forbidden.reduction import MISFIT
from pldp.reductions.forbidden.supports import SupportGraph
from pldp.reductions.protocol import (
    AnyRequest,
    Checked,
    ExactReduction,
    Inversion,
    MixtureProver,
    Request,
    assembled,
    incumbent_like,
)
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline
from pldp.values.baselines.sides import Acting
from pldp.values.vectors.action_mask import ActionMask
from pldp.values.vectors.alpha_vectors import AlphaVectors


class Admissible(NamedTuple):
    """The part evaluates a policy as if every action were allowed. This says from where it takes no other."""

    faces: Array  # [steps, S]
    exactly: bool  # as for a `ActionMask`

    def invert(self, parts: Sequence[Result]) -> Incumbent:
        (part,) = parts
        masks = (ActionMask(faces=face[None], exactly=self.exactly) for face in self.faces)
        stages = [replace(stage, mask=mask) for stage, mask in zip(part.stages, masks, strict=True)]
        at_start = part.scope == "start" or self.exactly or not self.faces.all()
        return replace(incumbent_like(part, self, parts), stages=stages, at_start=at_start)


class AdmissiblePolicy(ExactReduction):
    def applies(self, request: Request) -> bool:
        return request.baseline is not None and request.problem.forbids

    def apply(self, request: AnyRequest) -> tuple[AnyRequest, Inversion]:
        """Partitions would also bound it at beliefs where it is not admissible, so they are not used."""
        problem = request.problem
        assert is_pomdp(problem) and request.baseline is not None
        invert = functools.partial(assembled, problem, admissible(problem, request.baseline))
        return replace(request, problem=_everything_allowed(problem), method="search"), invert

    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        record = solution.inverse
        if not isinstance(record, Admissible):
            return Checked(problem, solution)
        policy = solution.parts[0].stages[0].policy
        if not is_pomdp(problem) or not isinstance(policy, Acting):
            raise InvalidCertificate(MISFIT)
        found = admissible(problem, policy.baseline)
        if not np.array_equal(found.faces, record.faces) or found.exactly != record.exactly:
            raise InvalidCertificate(MISFIT)
        return Checked(problem, solution, [_everything_allowed(problem)])


def _everything_allowed(problem: POMDPProblem) -> POMDPProblem:
    return Problem(problem.each(lambda model, _: filled(model)), problem.horizon)


def admissible(problem: POMDPProblem, baseline: Baseline) -> Admissible:
    """From which beliefs it does. Raises ModelError unless the start is one of them."""
    if baseline.ignores_beliefs(len(problem.models)):
        return Admissible(_safe_states(problem, baseline), False)
    _follow_supports(problem, baseline)
    faces = np.zeros((len(problem.models), len(problem.first.start)), dtype=bool)
    faces[0] = problem.first.start > 0
    return Admissible(faces, True)


def _safe_states(problem: POMDPProblem, baseline: Baseline) -> Array:
    """For a policy that ignores the belief: at the first step from node 0, and at later ones from any node."""
    states = len(problem.first.start)
    result = list[Array]()
    patterns = problem.each(lambda model, _: Pattern.of(model, np.isfinite(model.costs)))
    faults = np.full((len(baseline.links), states), -1)  # A row of the model that each node and state can lead to.
    for step in reversed(range(len(patterns))):
        while True:
            previous = faults
            faults = _faults(patterns[step], baseline, step, previous)
            if problem.horizon or np.array_equal(faults, previous):
                break
        result.append((faults.max(axis=0) if step else faults[0]) < 0)
    if (fault := faults[0, problem.first.start > 0].max()) >= 0:
        action = quoted(problem.first.action_names[fault // states])
        state = problem.first.state_names[fault % states]
        cause = "it is not allowed" + ", or the costs never stop" * problem.is_undiscounted
        raise ModelError(f"the policy can come to take {action} in the state {quoted(state)}, where {cause}")
    return np.array(result[::-1])


def _faults(pattern: Pattern, baseline: Baseline, step: int, later: Ints) -> Ints:
    actions = baseline.fixed(step)
    states = later.shape[1]
    source = owners(pattern.start)
    result = np.where(pattern.allowed[actions], -1, actions[:, None] * states + np.arange(states))
    for action in np.unique(actions).tolist():
        taken = pattern.branch // pattern.width == action
        observations = pattern.branch[taken] % pattern.width
        arrivals = pattern.arrival[taken]
        sources = source[taken]
        for node in np.flatnonzero(actions == action):
            np.maximum.at(result[node], sources, later[baseline.links[node, observations], arrivals])
    return result


def _follow_supports(problem: POMDPProblem, baseline: Baseline) -> None:
    """Every action that it may take at some belief on a support is followed, so a harmless policy can be refused."""
    graph = SupportGraph(problem)
    step = 0
    waiting = {(graph.start, 0)}
    seen = set[tuple[int, int]]()
    while waiting and step != problem.horizon:
        pattern = graph.patterns[graph.pattern_at[step]]
        following = set[tuple[int, int]]()
        for label, node in sorted(waiting):
            members = graph.members[label]
            actions = _actions(baseline, step, node, members, label >= graph.blocks)
            _check(problem.first, pattern.allowed, members, actions)
            for branch, support in pattern.following(members):
                if branch // pattern.width in actions:
                    following.add((graph.label(support), int(baseline.links[node, branch % pattern.width])))
        seen = set() if problem.horizon else seen | waiting
        step = step + bool(problem.horizon)
        waiting = following - seen


def _actions(baseline: Baseline, step: int, node: int, members: Ints, all_possible: bool) -> set[int]:
    if (action := int(baseline.fixed(step)[node])) >= 0:
        return {action}
    rule: BeliefRule | AlphaVectors = baseline.rule(step, node)
    if isinstance(rule, BeliefRule):
        return possible_actions(rule, members, all_possible)
    live = np.setdiff1d(members, rule.idle)
    block = owners(rule.member_start)
    blocks = np.bincount(block, np.isin(rule.members, live), len(rule.member_start) - 1) == len(live)
    if not (all_possible and rule.outside == np.inf and len(live) and blocks.any()):
        blocks = np.bincount(block, np.isin(rule.members, members), len(blocks)) > 0
    unplanned = [] if np.isin(members, rule.members).all() else rule.actions[:1].tolist()
    actions = {*rule.actions[blocks[owners(rule.plan_start)]].tolist(), *unplanned}
    if (allowed := baseline.allowed_at(step)) is None:
        return actions
    everywhere = np.asarray(allowed[:, members].all(axis=1))
    somewhere = allowed[:, members].any(axis=1)
    if everywhere[list(actions)].all():
        return actions
    if all_possible:  # The first action that the solution allows takes the place of one that it does not.
        return {action if everywhere[action] else int(everywhere.argmax()) for action in actions}
    return set(np.flatnonzero(somewhere).tolist()) or {0}


def _check(model: POMDPData, allowed: Array, members: Ints, actions: set[int]) -> None:
    for action in sorted(actions):
        for state in members[~allowed[action, members]][:1]:
            raise ModelError(
                f"the policy may take {quoted(model.action_names[action])} while the state "
                f"{quoted(model.state_names[state])} is possible, where that is not allowed or can lead to a dead end. "
                "Let the rule test that state's probability first, or simulate it"
            )
