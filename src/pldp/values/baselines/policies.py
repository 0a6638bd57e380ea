"""A POMDP's policy as a user gives it, at any size.

A *baseline* may remember what it has observed, as one of a few *nodes*. It begins in node 0, and goes on to
`links[node, observation]`. `fixed(step)` is each node's action, or −1 where `rule(step, node)` must look at the belief.
"""

import ast
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Sparse, ints
from pldp.base.errors import ModelError, index_of, located, quoted, suggestion
from pldp.expressions.parser import Parser
from pldp.expressions.scope import names_used, plain_name, source_of
from pldp.expressions.terms import Term, value_of
from pldp.polyhedra.belief_rule import BeliefRule
from pldp.values.vectors.action_mask import ActionMask
from pldp.values.vectors.alpha_vectors import AlphaVectors


class Baseline:
    links: Ints  # [nodes, Z]

    def fixed(self, step: int) -> Ints:
        raise NotImplementedError

    def rule(self, step: int, node: int) -> BeliefRule | AlphaVectors:
        raise NotImplementedError

    def allowed_at(self, step: int) -> Array | None:
        """[A, S] if given, an action that this rules out at a belief gives way to the first that it does not."""
        return None

    def ignores_beliefs(self, steps: int) -> bool:
        return all((self.fixed(step) >= 0).all() for step in range(steps))

    def choose(self, beliefs: Floats | Sparse, step: int, nodes: Ints) -> Ints:
        actions = self.fixed(step)[nodes]
        for node in np.unique(nodes[actions < 0]).tolist():
            rows = np.flatnonzero(nodes == node)
            actions[rows] = self.rule(step, node).choose(beliefs if len(rows) == len(nodes) else beliefs[rows])
        return ActionMask(self.allowed_at(step)).corrected(beliefs, actions)


class ControllerPolicy(Baseline):
    def __init__(self, actions: Ints, links: Ints) -> None:
        self.actions = actions
        self.links = links

    def fixed(self, step: int) -> Ints:
        return self.actions


class VectorPolicy(Baseline):
    """A solution's policy: plans for each step, or one set for all, each with the actions that its `ActionMask`
    allowed."""

    def __init__(self, plans: list[AlphaVectors], allowed: list[Array | None], observations: int) -> None:
        self.plans = plans
        self.allowed = allowed
        self.links = np.zeros((1, observations), np.int64)

    def fixed(self, step: int) -> Ints:
        actions = self.plans[self._place(step)].actions
        allowed = self.allowed_at(step)
        is_fixed = (actions == actions[0]).all() and (allowed is None or allowed[actions[0]].all())
        return ints([actions[0] if is_fixed else -1])

    def rule(self, step: int, node: int) -> AlphaVectors:
        return self.plans[self._place(step)].ranked

    def allowed_at(self, step: int) -> Array | None:
        return self.allowed[self._place(step)]

    def _place(self, step: int) -> int:
        return step if len(self.plans) > 1 else 0


def uses_step(text: str, *taken: Collection[str]) -> bool:
    """Whether a rule depends on the step. The first of `taken` are the actions; a model's own `step` comes first."""
    if text in taken[0] or any("step" in names for names in taken):
        return False
    return "step" in names_used(source_of(text).tree)


class RulePolicy(Baseline):
    """Text for each step, or one for all. It is read over only the states that it names, so no simplex is built.

    There is a node for each observation that a text asks about, and node 0 for the start and all the others.
    """

    def __init__(self, texts: list[str], states: Sequence[str], actions: tuple[str, ...], observations: Sequence[str]):
        self.texts = texts
        self._names = (states, actions, observations)
        self._formulas: dict[tuple[str, int | None, int], BeliefRule] = {}
        with located("the rule"):
            trees = {text: source_of(text).tree for text in dict.fromkeys(texts) if text not in actions}
            self._timed = {text for text in trees if uses_step(text, actions, states)}
            self._places = {text: _states_named(tree, states) for text, tree in trees.items()}
            asked = {z for tree in trees.values() for node in ast.walk(tree) for z in _asked(node, observations)}
        self._heard = [-1, *sorted(asked)]
        following = np.zeros(len(observations), np.int64)
        following[self._heard[1:]] = np.arange(1, len(self._heard))
        self.links = np.tile(following, (len(self._heard), 1))
        for step in range(len(texts)):
            self.fixed(step)

    @property
    def timed(self) -> bool:
        return bool(self._timed)

    def fixed(self, step: int) -> Ints:
        values = (value_of(self.rule(step, node).term) for node in range(len(self._heard)))
        return ints([-1 if value is None else int(value) for value in values])

    def rule(self, step: int, node: int) -> BeliefRule:
        text = self.texts[step if len(self.texts) > 1 else 0]
        states, actions, observations = self._names
        if (key := (text, step if text in self._timed else None, node)) not in self._formulas:
            places = self._places.get(text, [])
            reader = _Reader(states, places, observations, self._heard[node], key[1])
            with located("the rule"):
                self._formulas[key] = BeliefRule.of(reader.choice(text, actions), ints(places))
        return self._formulas[key]


def _states_named(tree: ast.expr, states: Sequence[str]) -> list[int]:
    used = set(names_used(tree))
    places = {place for place, name in enumerate(states) if plain_name(name) in used}
    for node in ast.walk(tree):
        match node:
            case ast.Subscript(ast.Name("x"), ast.Constant(key)):
                places.add(index_of(key, states, "state"))
    return sorted(places)


def _asked(node: ast.AST, observations: Sequence[str]) -> list[int]:
    """The observations in `observed(...)`, and none for anything else."""
    match node:
        case ast.Call(ast.Name("observed"), arguments, keywords):
            names = [part.value for part in arguments if isinstance(part, ast.Constant)]
            if keywords or not 0 < len(names) == len(arguments):
                raise ModelError(f"observed takes observations in quotes, as in observed({quoted(observations[0])})")
            return [index_of(name, observations, "observation") for name in names]
    return []


class _Reader(Parser):
    def __init__(
        self, states: Sequence[str], places: list[int], observations: Sequence[str], last: int, step: int | None
    ):
        super().__init__([states[place] for place in places], {} if step is None else {"step": step})
        self._states = states
        self._observations = observations
        self._last = last

    def _thing(self, node: ast.expr) -> Any:
        match node:
            case ast.Subscript(ast.Name("x"), ast.Constant(key)):
                node = ast.Name(plain_name(self._states[index_of(key, self._states, "state")]))
        return super()._thing(node)

    def _truth(self, node: ast.expr) -> Term:
        asked = _asked(node, self._observations)
        return self._held(int(self._last in asked)) if asked else super()._truth(node)

    def _meaning(self, name: str) -> Any:
        if name not in self:
            raise ModelError(f"unknown name {quoted(name)}{suggestion(name, self._states)}")
        return super()._meaning(name)
