"""Run a policy one step at a time."""

from typing import Any

from pldp.analysis.acting import AnyPolicy, acting
from pldp.base.arrays import Floats
from pldp.base.errors import ModelError, index_of, quoted
from pldp.models.checks import one_state
from pldp.models.pomdp import POMDP
from pldp.models.problem import Models, space_of
from pldp.models.program import Program


class Controller:
    """Ask for the `action()`, then tell it what you `observe`. `state` is the belief or state, after `step` steps."""

    def __init__(self, model: Models, policy: AnyPolicy, *, start: Any = None, horizon: int | None = None) -> None:
        self._problem, self._choose = acting(model, policy, horizon)
        first = self._problem.first
        self.state: Floats = one_state(space_of(first), first.start if start is None else start)
        self.step = 0
        if isinstance(first, POMDP) and first._space.parts(self.state[None])[0].shape[0] > 1:
            raise ModelError("the fully observed variables are known at the start: give a start belief that fixes them")

    def action(self) -> str:
        self._check_running()
        return self._problem.first.action_names[self._choose(self.state[None], self.step)[0]]

    def observe(self, observation: str | int | None = None, *, state: Any = None, action: str | None = None) -> None:
        """Move on by an observation or an outcome's name, or to a given `state`. Give `action` if you took another."""
        self._check_running()
        if (observation is None) == (state is None):
            raise ModelError("give either an observation or the new state")
        model, taken = self._problem.at(self.step), self.action() if action is None else action
        if observation is None:
            self.state = one_state(space_of(model), state)
        elif isinstance(model, POMDP):
            self.state = model.update(self.state, taken, observation)
        else:
            self.state = _after(model, self.state, taken, observation)
        self.step += 1

    def _check_running(self) -> None:
        if self.step == self._problem.horizon:
            raise ModelError(f"all {self.step} steps of the horizon have been taken")

    def __repr__(self) -> str:
        return f"<Controller at step {self.step}, state {self.state}>"


def _after(model: Any, state: Floats, name: str, observation: str | int) -> Floats:
    if not isinstance(model, Program):
        raise ModelError("this model has no outcomes: give the new state")
    action, chart = model._actions[index_of(name, model.action_names, "action")], model.domain._chart
    outcome = action.outcomes[index_of(observation, tuple(outcome.name for outcome in action.outcomes), "outcome")]
    point = chart.inward(state[None])
    cell = action.cells_at(point, name)[0]
    image = outcome.maps[cell] @ point[0]
    if image[-1] <= chart.tolerance:
        raise ModelError(
            f"the outcome {quoted(outcome.name)} is impossible after {quoted(name)} at {model.domain._words(state)}"
        )
    if outcome.uniform is not None:
        raise ModelError(f"the outcome {quoted(outcome.name)} draws the next state at random: give the new state")
    return chart.outward(image / image[-1])
