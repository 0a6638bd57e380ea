"""Run a policy one step at a time."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pldp.analysis.integer_episodes import after_outcome
from pldp.analysis.program_episodes import Mover
from pldp.api.solution import Solution
from pldp.base.arrays import Floats, Sparse, ints
from pldp.base.errors import ModelError, index_of, quoted, whole
from pldp.base.value_names import as_given
from pldp.given.agents import Agent, agent_of, keeping_to_the_rules
from pldp.given.policies import GivenGraph, checked_policy, horizon_of, problem_with
from pldp.models.checks import one_state
from pldp.models.mdp.data import MDPData
from pldp.models.mdp.public import MDP
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, AnyProblem, space_of, split_states
from pldp.models.program.data import ProgramData
from pldp.models.public import Models
from pldp.polyhedra.public import Policy
from pldp.values.tables.state_table import numbers_of

AnyPolicy = Solution | Policy | GivenGraph | str | Callable[[Any], Any] | Mapping[Any, Any] | list[Any]


def running(
    model: Models, policy: AnyPolicy, horizon: int | None, average: bool | None, seed: int | None
) -> tuple[AnyProblem, Agent]:
    """A user's model and policy, checked and ready to run. A random policy has random numbers of its own."""
    problem = problem_with(model, policy, horizon, average)
    random = np.random.default_rng(None if seed is None else [whole(seed, "the seed", 0), 1])
    agent = agent_of(problem, checked_policy(problem, policy, functions=True), random)
    return problem, keeping_to_the_rules(problem, agent)


class Controller:
    """Follows a policy as events unfold. Ask for the `action()`, take it, and then tell it what you `observe`.

    Args:
        model: A model, or a list with one for each step.
        policy: A `Solution`, a `PolicyGraph`, a rule, or a list with a rule for each step. A rule is text, a `Policy`,
            a function from a state to an action's name, or for a finite model a dictionary, as for `evaluate`.
        start: The first state or belief. By default the model's.
        horizon: The number of decisions. By default that of a `Solution` or a list, and otherwise they never end.
        seed: Fixes the random numbers of a random policy.

    Attributes:
        state: The present state, or for a POMDP the belief. An `MDP` has a belief too, until its state is known.
        step: The number of decisions taken so far.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> controller = pldp.Controller(tiger, pldp.solve(tiger))
        >>> while controller.action() == "listen":
        ...     controller.observe("growl_left")
        >>> controller.step, controller.action()
        (2, 'open_right')
    """

    def __init__(
        self,
        model: Models,
        policy: AnyPolicy,
        *,
        start: Any = None,
        horizon: int | None = None,
        seed: int | None = None,
    ) -> None:
        is_endless = isinstance(model, MDP) and model.discount is None and not (horizon or horizon_of(policy))
        self._problem, self._agent = running(model, policy, horizon, is_endless or None, seed)
        first = self._problem.first
        self.state: Any = _shown(first, first.start if start is None else start)
        self._advice: tuple[object, int] | None = None
        """The step and state that were last asked about, and the action, so that a random one is drawn once."""
        self.step = 0
        self._has_ended = False
        self._node = 0
        if isinstance(first, POMDPData) and not first.finite and first.space.split(self.state).rows.shape[0] > 1:
            raise ModelError("the fully observed variables are known at the start: give a start belief that fixes them")

    def action(self) -> Any:
        """Say what to do now. This does not move the controller on.

        Returns:
            The action's name. For a model from functions, the action itself.

        Example:
            >>> pldp.Controller(pldp.load(pldp.example("reservoir")), "release if level > 60 else hold").action()
            'hold'
        """
        self._check_running()
        model = self._problem.first
        if not model.finite:
            return as_given(model.action_names, model.action_names[self._chosen(np.asarray(self.state)[None])])
        split = split_states(space_of(model), self.state)
        if split.rows.shape[0] > 1:
            warnings.warn(
                "the MDP's state is not known yet, so this is the action for the likeliest: give a start", stacklevel=2
            )
        occasion = self.step, self._node, int(numbers_of(model.finite.lattice, split.likeliest())[0])
        if self._advice is None or self._advice[0] != occasion:
            self._advice = occasion, self._chosen(split.likeliest())
        return as_given(model.action_names, model.action_names[self._advice[1]])

    def _chosen(self, row: Floats | Sparse) -> int:
        return int(self._agent.choose(row, self.step, ints([self._node]))[0])

    def observe(self, observation: Any = None, *, state: Any = None, action: Any = None) -> None:
        """Move on by one step. An impossible observation raises `ModelError` and changes nothing.

        Args:
            observation: The name or index of what was seen: a POMDP's observation, an MDP's next state, or a program's
                outcome.
            state: The new state or belief, instead of an observation.
            action: The action that you took, if it was not the one advised.

        Example:
            >>> controller = pldp.Controller(pldp.load(pldp.example("reservoir")), "hold", start={"level": 50})
            >>> controller.observe("rain")
            >>> controller.state.round(6).tolist()
            [75.0]
        """
        self._check_running()
        if (observation is None) == (state is None):
            raise ModelError("give either an observation or the new state")
        model = self._problem.at(self.step)
        taken = self.action() if action is None else action
        if observation is None:
            if self._agent.links is not None:
                raise ModelError("this policy acts on what is observed: give the observation, not the new state")
            self.state = _shown(model, state)
        elif isinstance(model, POMDPData):
            if isinstance(model, MDPData):
                self.state = _shown(model, model.state_names[model.after(self.state, taken, observation)])
            else:
                self.state = model.update(self.state, taken, observation)
            if self._agent.links is not None:
                observed = index_of(observation, model.observation_names, "observation")
                self._node = self._agent.links[self._node, observed]
        else:
            following = _after(model, self.state, taken, observation)
            self.state = self.state if following is None else following
            self._has_ended = following is None
        self.step += 1

    def _check_running(self) -> None:
        if self._has_ended:
            raise ModelError("the process has ended")
        if self.step == self._problem.horizon:
            raise ModelError(f"all {self.step} steps of the horizon have been taken")

    def __repr__(self) -> str:
        return f"<Controller at step {self.step}, state {self.state}>"


def _shown(model: AnyData, state: object) -> object:
    """A state or belief, checked, in the form that the model's user knows."""
    if isinstance(model, MDPData) and not model.shows_beliefs:
        split = model.space.split(state)
        if split.is_single and split.rows.shape[0] == 1:
            return model.shown(numbers_of(None, split.rows))[0]
    return one_state(space_of(model), state)


def _after(model: AnyData, state: Floats, name: str, observation: str | int) -> Floats | None:
    """None if the outcome ends the process."""
    if not isinstance(model, ProgramData):
        raise ModelError("this model has no outcomes: give the new state")
    action = index_of(name, model.action_names, "action")
    if model.finite:
        return after_outcome(model, model.finite, state, action, observation)
    mover = Mover(model.domain)
    outcomes = model.terms[action].outcomes
    number = index_of(observation, tuple(outcome.name for outcome in outcomes), "outcome")
    outcome = outcomes[number]
    chance = mover.chances(model, action, state[None])[number]
    if chance[0] <= (0 if outcome.following and None not in outcome.following else model.domain.chart.tolerance):
        raise ModelError(
            f"the outcome {quoted(outcome.name)} is impossible after {quoted(name)} at {model.domain.words(state)}"
        )
    if outcome.uniform is not None:
        raise ModelError(f"the outcome {quoted(outcome.name)} draws the next state at random: give the new state")
    return None if outcome.ends else mover.after(outcome, state[None], chance, np.random.default_rng(0))[0]
