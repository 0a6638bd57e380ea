"""Many episodes of a POMDP at once, advanced one step at a time by kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import SMALLEST, Array, Floats, Ints, Rows, floats
from pldp.base.growth import doubled
from pldp.base.jit import inner, kernel
from pldp.models.mdp.data import MDPData
from pldp.models.pomdp.data import FAINTEST, POMDPData

Measure = Callable[[Any, Any], float]
"""A user's function of the state and the action."""


class BeliefEpisodes:
    """Episodes of a POMDP: the true state of each, and the belief that its policy sees."""

    def __init__(self, model: POMDPData, start: Floats, count: int, random: np.random.Generator) -> None:
        self._random = random
        self._states = random.choice(len(start), count, p=start)
        run = len(start) // model.space.visible
        part = np.searchsorted(np.unique(np.flatnonzero(start) // run), self._states // run)
        self.seen = model.space.parts(start[None])[0][part]
        self.running = np.ones(count, dtype=bool)
        self._tables: tuple[POMDPData, Rows, Rows] | None = None

    def stop_at(self, ends: Array) -> None:
        self.running &= ~ends[self._states]

    def measure(self, model: POMDPData, function: Measure, actions: Ints) -> Floats:
        """For each running episode. The function is called once for each distinct state and action."""
        states, moves = (getattr(names, "values", names) for names in (model.state_names, model.action_names))
        if isinstance(model, MDPData) and not model.shows_beliefs:
            states = model.shown(np.arange(len(states)))
        pairs, place = np.unique((actions * len(states) + self._states)[self.running], return_inverse=True)
        found = [function(states[pair % len(states)], moves[pair // len(states)]) for pair in pairs.tolist()]
        return floats(found)[place]

    def describe(self, model: POMDPData, episode: int) -> list[object]:
        return [model.state_names[self._states[episode]]]

    def advance(self, model: POMDPData, actions: Ints) -> tuple[Floats, Ints]:
        """Each episode's cost and observation."""
        if self._tables is None or self._tables[0] is not model:
            self._tables = model, Rows.of(model.arrivals.transitions), Rows.of(model.arrivals.observations)
        costs = model.costs[actions, self._states]
        draws = self._random.random((len(actions), 2))
        costs[np.isinf(costs)] = 0.0
        origins = model.arrivals.origins  # Nobody chooses for an episode that is over.
        beliefs, observations = _advance(
            *self._tables[1:], len(origins), Rows.of(self.seen), self._states, actions, draws
        )
        self.seen = model.arrivals.summed(sparse.csr_array(beliefs[::-1], (len(actions), len(origins))))
        self._states = origins[self._states]
        return costs, observations

    def observation_name(self, model: POMDPData, _: int, observation: int) -> str:
        return model.observation_names[observation]


@inner
def _draw(table: Rows, row: int, uniform: float) -> int:
    for e in range(table.start[row], table.start[row + 1] - 1):
        uniform -= table.value[e]
        if uniform < 0.0:
            return table.column[e]
    return table.column[table.start[row + 1] - 1]


@kernel
def _advance(
    moves: Rows, observations: Rows, size: int, beliefs: Rows, states: Ints, actions: Ints, draws: Floats
) -> tuple[Rows, Ints]:
    start = np.zeros(len(states) + 1, np.int64)
    heard = np.empty(len(states), np.int64)
    index = np.empty(len(beliefs.column) + size, np.int32)
    value = np.empty(len(beliefs.column) + size)
    predicted = np.full(size, -1.0)
    reached = np.empty(size, np.int64)
    end = 0
    for n in range(len(states)):
        if end + size > len(index):
            index = doubled(index)
            value = doubled(value)
        base = actions[n] * size
        count = 0
        mass = 0.0
        states[n] = _draw(moves, base + states[n], draws[n, 0])
        heard[n] = _draw(observations, base + states[n], draws[n, 1])
        for k in range(beliefs.start[n], beliefs.start[n + 1]):
            for e in range(moves.start[base + beliefs.column[k]], moves.start[base + beliefs.column[k] + 1]):
                t = moves.column[e]
                if predicted[t] < 0.0:
                    predicted[t] = 0.0
                    reached[count] = t
                    count = count + 1
                predicted[t] += beliefs.value[k] * moves.value[e]
        for t in reached[:count]:
            low = observations.start[base + t]
            high = observations.start[base + t + 1] - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if observations.column[middle] < heard[n] else (low, middle)
            if observations.column[low] == heard[n]:  # The lower bound keeps underflow from ruling out the true state.
                index[end] = t
                value[end] = max(predicted[t] * observations.value[low], SMALLEST)
                mass = mass + value[end]
                end = end + 1
            predicted[t] = -1.0
        for k in range(start[n], end):
            value[k] = max(value[k] / mass, FAINTEST)
        start[n + 1] = end
    return Rows(start, index[:end], value[:end]), heard
