"""Following a batch of episodes to their ends, and adding up what they pay."""

import math
from typing import Any

import numpy as np

from pldp.analysis.episodes import Measure
from pldp.base.arrays import Array, Floats, Ints
from pldp.base.kinds import as_kind
from pldp.given.agents import Agent
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import idle_among
from pldp.models.problem import AnyProblem, POMDPProblem, discount_of, is_pomdp, sign_of
from pldp.models.program.data import ProgramData

_FIRST_WINDOW = 120
"""Steps. For an average they are the first to be left out. Most short periods divide this."""
_SETTLED = 1e-4
"""An average has settled once two windows agree to this share of it, or to what chance explains."""


def stopping_states(problem: POMDPProblem, has_measures: bool) -> Array:
    """The states of a POMDP in which an episode is over. Without measures, so is one that can pay nothing more."""
    first = problem.first
    if problem.average and has_measures:
        return np.zeros(len(first.start), dtype=bool)
    if problem.is_undiscounted and not has_measures:
        return idle_among(first.transitions, first.costs)
    return np.asarray(np.all(problem.each(lambda model, _: model.end_states), axis=0))


def _cost_range(problem: AnyProblem) -> tuple[float, float]:
    """Of one step, which may come after the end."""
    if finite := problem.first.finite:
        return finite.cost_range
    if isinstance(model := problem.first, POMDPData):
        costs = model.costs[np.isfinite(model.costs)]
        return float(costs.min(initial=np.inf)), float(costs.max(initial=-np.inf))
    least, most = as_kind(model, ProgramData).cost_range
    return float(least), float(most)


class Run:
    def __init__(
        self, problem: AnyProblem, agent: Agent, episodes: int, most: int, traced: int, measures: dict[str, Measure]
    ) -> None:
        self._problem = problem
        self._agent = agent
        self._episodes = episodes
        self._traced = traced
        self._most = problem.horizon or most
        self._range = _cost_range(problem)
        self._measures = measures
        self._ends = stopping_states(problem, bool(measures)) if is_pomdp(problem) else None
        self.steps = 0
        self.truncation = 0.0
        self.unfinished = 0
        self.unsettled = False
        self.trace: list[list[object]] = []
        self.counts = {name: np.zeros(episodes) for name in measures}

    def batch(self, world: Any, episodes: Any, terminal: Any) -> Floats:
        if self._problem.average:
            return self._averages(world, episodes)
        totals = np.zeros(len(episodes))
        weight = 1.0
        nodes = np.zeros(len(episodes), np.int64)
        # A POMDP's terminal values are paid at an end too, by the last belief, so with them every episode is played on.
        followed = np.ones(len(episodes), bool) if self._ends is not None and terminal else world.running
        self._stop(world)
        for step in range(self._most):
            if not followed.any():
                return totals
            model = self._problem.at(step)
            costs, nodes = self._step(world, step, episodes, followed, nodes)
            totals += weight * costs
            weight *= discount_of(model)
            if not self._problem.horizon and not self._measures and followed.any():
                enough = max(0.1 * totals.std() / math.sqrt(self._episodes), 1e-12 * np.ptp(self._range))
                if self._rest(weight, costs, followed)[1] <= enough:
                    break
        if not followed.any():
            return totals
        if self._problem.horizon:
            return totals + weight * terminal(world.seen) * followed if terminal else totals
        guess, error = self._rest(weight, costs, followed)
        self.truncation, self.unfinished = max(self.truncation, error), self.unfinished + int(followed.sum())
        return totals + guess * followed

    def _averages(self, world: Any, episodes: Ints) -> Floats:
        """Each episode's mean cost over the last of some windows, which double in length."""
        nodes = np.zeros(len(episodes), np.int64)
        means = None
        begin = 0
        self.truncation = math.inf
        while True:
            end = 2 * begin or max(min(_FIRST_WINDOW, self._most // 2), 1)
            totals = np.zeros(len(episodes))
            for counts in self.counts.values():
                counts[episodes] = 0.0
            for step in range(begin, end):
                if world.running.any():
                    costs, nodes = self._step(world, step, episodes, world.running, nodes)
                    totals += costs
            before, means = means, totals / (end - begin)
            noise = 3 * means.std() / math.sqrt(len(means)) + _SETTLED * np.abs(means).mean()
            is_settled = before is not None and abs(means.mean() - before.mean()) <= noise
            if is_settled or 2 * end > self._most:
                self.unsettled |= not is_settled
                for counts in self.counts.values():
                    counts[episodes] /= end - begin
                return means
            begin = end

    def _step(self, world: Any, step: int, episodes: Ints, followed: Array, nodes: Ints) -> tuple[Floats, Ints]:
        """The policy acts in the episodes that are followed. Returns each episode's cost, and its next node."""
        actions = np.zeros(len(episodes), np.int64)
        rows = np.flatnonzero(followed)
        actions[rows] = self._agent.choose(world.seen if followed.all() else world.seen[rows], step, nodes[rows])
        costs, observations = self._advance(world, step, episodes, actions)
        return costs, nodes if self._agent.links is None else self._agent.links[nodes, observations]

    def _stop(self, world: Any) -> None:
        if self._ends is not None:
            world.stop_at(self._ends)

    def _advance(self, world: Any, step: int, episodes: Any, actions: Any) -> tuple[Floats, Any]:
        """One step, with its measures and its trace. Returns each episode's cost and observation."""
        model = self._problem.at(step)
        shown = np.flatnonzero((episodes < self._traced) & world.running).tolist()
        states = {n: world.describe(model, n) for n in shown}
        self.steps = max(self.steps, step + 1)
        for name, function in self._measures.items():
            self.counts[name][episodes[world.running]] += world.measure(model, function, actions)
        costs, observations = world.advance(model, actions)
        self._stop(world)
        for n in shown:
            taken = model.action_names[actions[n]], world.observation_name(model, actions[n], observations[n])
            self.trace.append(
                [int(episodes[n]), step, *states[n], *taken, sign_of(model.sense) * float(costs[n]) + 0.0]
            )
        return costs, observations

    def _rest(self, weight: float, costs: Floats, going: Array) -> tuple[float, float]:
        """A guess at what a running episode has yet to pay, and the most by which that can move the mean."""
        low, high = self._range
        discount = discount_of(self._problem.first)
        if discount == 1:
            return 0.0, math.inf if low or high else 0.0
        # The rest is guessed to go on like this step, and cannot be further from that than the extremes.
        ahead = weight / (1 - discount)
        usual = float(costs[going].mean())
        return ahead * usual, ahead * float(going.mean()) * max(high - usual, usual - low)
