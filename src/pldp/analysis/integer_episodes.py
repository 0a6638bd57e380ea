"""Many episodes of a program of integers at once, by looking its formulas up."""

import functools

import numpy as np

from pldp.analysis.program_episodes import ProgramEpisodes
from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError, index_of, quoted
from pldp.base.kinds import as_kind
from pldp.models.program.data import ProgramData
from pldp.models.program.integers.grids import Lookup
from pldp.models.program.integers.model import IntegerProgram, Part


class IntegerEpisodes(ProgramEpisodes):
    def advance(self, model: ProgramData, actions: Ints) -> tuple[Floats, Ints]:
        finite = as_kind(model.finite, IntegerProgram)
        draws = self._random.random(len(actions))
        costs = np.zeros(len(actions))
        heard = np.zeros(len(actions), np.int64)
        running = np.flatnonzero(self.running)
        states = finite.lattice.numbers_of(self.seen[running])
        for part in finite.parts(states, actions[running]):
            rows = running[part.places]
            _check_allowed(model, part, self.seen[rows], actions[rows])
            heard[rows] = _drawn(part, draws[rows])
            costs[rows], arrivals = _taken(part, heard[rows])
            goes_on = arrivals < len(finite.lattice)
            self.running[rows] = goes_on
            self.seen[rows[goes_on]] = finite.lattice.points[arrivals[goes_on]]
        return costs, heard

    def observation_name(self, model: ProgramData, action: int, observation: int) -> str:
        return as_kind(model.finite, IntegerProgram).outcome_names(action)[observation]


def after_outcome(
    model: ProgramData, finite: IntegerProgram, state: Floats, action: int, outcome: str | int
) -> Floats | None:
    """The next state, or None if the outcome ends the process."""
    names = finite.outcome_names(action)
    number = index_of(outcome, names, "outcome")
    (part,) = finite.parts(finite.lattice.numbers_of(state[None]), ints([action]))
    _check_allowed(model, part, state[None], ints([action]))
    if not part.evaluation.chance.at(part.states, part.actions, number)[0] > 0:
        after = f"after {quoted(model.action_names[action])} at {model.domain.words(state)}"
        raise ModelError(f"the outcome {quoted(names[number])} is impossible {after}")
    (arrival,) = _taken(part, ints([number]))[1]
    return finite.lattice.points[arrival].astype(np.float64) if arrival < len(finite.lattice) else None


def _check_allowed(model: ProgramData, part: Part, states: Floats, actions: Ints) -> None:
    for n in np.flatnonzero(~part.evaluation.allowed.at(part.states, part.actions))[:1]:
        name = quoted(model.action_names[actions[n]])
        raise ModelError(f"the action {name} is not allowed at {model.domain.words(states[n])}")


def _drawn(part: Part, draws: Floats) -> Ints:
    """By bisection, the first outcome at which the chances so far exceed the draw's share of them all."""
    sums = part.evaluation.cumulative_chances
    low = np.zeros(len(draws), np.int64)
    high = np.full(len(draws), len(sums.by_outcome) - 1)
    marks = draws * sums.at(part.states, part.actions, high)
    while (low < high).any():
        middle = (low + high) // 2
        is_reached = sums.at(part.states, part.actions, middle) > marks
        high = np.where(is_reached, middle, high)
        low = np.where(is_reached, low, np.minimum(middle + 1, high))
    return low


def _taken(part: Part, outcomes: Ints) -> tuple[Floats, Ints]:
    """The cost and the next state of each pair, with its outcome."""
    evaluation = part.evaluation
    costs = evaluation.cost.at(part.states, part.actions)
    arrivals = np.empty(len(costs), np.int64)
    for step in evaluation.steps:
        own = np.flatnonzero((outcomes >= step.place.start) & (outcomes < step.place.stop))
        read = functools.partial(
            Lookup.at, states=part.states[own], actions=part.actions[own], outcomes=outcomes[own] - step.place.start
        )
        arrivals[own] = evaluation.arrivals(step, read)
        if step.cost is not None:
            costs[own] += read(step.cost)
    return costs, arrivals
