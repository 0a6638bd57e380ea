"""Estimate a policy's value by running it."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pldp.analysis.episodes import BeliefEpisodes, Measure
from pldp.analysis.integer_episodes import IntegerEpisodes
from pldp.analysis.program_episodes import ProgramEpisodes
from pldp.analysis.running import AnyPolicy, running
from pldp.base.arrays import Array, Floats, Ints
from pldp.base.csv_text import csv_line
from pldp.base.errors import ModelError, located, number, quoted, whole
from pldp.base.files import FilePath
from pldp.base.kinds import as_kind
from pldp.base.outputs import check_writable, write_lines
from pldp.base.wrapper import unwrap
from pldp.engines.partitions.operators import PartitionOperators
from pldp.expressions.points import Evaluator
from pldp.given.agents import Agent
from pldp.given.terminals import as_terminal
from pldp.models.checks import one_state
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import idle_among
from pldp.models.problem import AnyProblem, POMDPProblem, cost_vectors, discount_of, is_pomdp, sign_of, space_of
from pldp.models.program.data import ProgramData
from pldp.models.public import Models
from pldp.polyhedra.pieces import Pieces
from pldp.solutions.result import Result
from pldp.values.vectors.alpha_vectors import AlphaVectors

_BATCH_NUMBERS = 20_000_000
"""Episodes run in batches whose beliefs hold at most about this many probabilities."""

_FIRST_WINDOW = 120
"""Steps. For an average they are the first to be left out. Most short periods divide this."""
_SETTLED = 1e-4
"""An average has settled once two windows agree to this share of it, or to what chance explains."""

TerminalCosts = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Simulation:
    """What `simulate` finds. An episode is one run of the policy from the start.

    Attributes:
        mean: The average of the episodes' totals, which estimates the policy's value.
        standard_error: The standard error of that mean.
        truncation_error: The most by which ending the episodes early can have moved the mean. It may be infinite.
        steps: The length of the longest episode.
        totals: The discounted total of each episode.
        measures: For each of the `measures` that were given, the mean and the standard error of its undiscounted total.

    Example:
        >>> run = pldp.simulate(pldp.load(pldp.example("tiger")), "listen", episodes=100)
        >>> round(run.mean, 1), len(run.totals)
        (-20.0, 100)
    """

    mean: float
    standard_error: float
    truncation_error: float
    """The most by which ending the episodes after `steps` steps can have moved the mean."""
    steps: int
    totals: Floats = field(repr=False)
    """The discounted total of each episode."""
    measures: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By name, the mean and the standard error of each measure's undiscounted total."""


def simulate(
    model: Models,
    policy: AnyPolicy,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    start: Any = None,
    horizon: int | None = None,
    terminal: Any = None,
    max_steps: int = 20_000,
    traces: FilePath | None = None,
    traced: int = 100,
    measures: Mapping[str, Callable[[Any, Any], float]] | None = None,
    average: bool | None = None,
) -> Simulation:
    """Estimate a policy's value by running it many times, with random outcomes.

    An episode stops when the process ends. A POMDP ends in a state that every action keeps, at no cost.

    Args:
        model: An `MDP`, `POMDP` or `Program`, or a list with one for each step.
        policy: A `Solution`, a `PolicyGraph`, a rule, or a list with a rule for each step. A rule is text, a `Policy`,
            a function from a state to an action's name, or for a finite model a dictionary, as for `evaluate`.
        episodes: How many runs to make.
        seed: Fixes the random numbers. With one seed, two policies meet the same ones.
        start: The first state or belief. By default the model's.
        horizon: The number of decisions, by default that of a `Solution` or a list. Without one, episodes go on until
            they end, or what is left is below a tenth of the standard error.
        terminal: With a horizon, the value after the last step, as for `solve`. A `Solution` that was given
            any brings them along.
        max_steps: Without a horizon, the most steps in an episode.
        traces: A CSV file to write, with one row for each step.
        traced: How many episodes that file holds.
        measures: What else to add up, without discounting: by name, a function of the true state and the action.
            They need a horizon, or a process that ends.
        average: As for `evaluate`. Each episode then gives its mean over the second half of its steps, and so does each
            measure. The length is doubled until that settles, which is no proof, so the truncation error is infinite.

    Returns:
        A `Simulation`.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> solution = pldp.solve(tiger)
        >>> run = pldp.simulate(tiger, solution, episodes=500)
        >>> abs(run.mean - solution.value()) < 4 * run.standard_error
        True
        >>> listens = {"listens": lambda state, action: action == "listen"}
        >>> pldp.simulate(tiger, ["listen", "listen", "open_left"], measures=listens).measures
        {'listens': (2.0, 0.0)}
    """
    problem, agent = running(model, policy, horizon, average, seed)
    first = problem.first
    if isinstance(first, ContractionData):
        raise ModelError("a Contraction has no probabilities to simulate")
    episodes = whole(episodes, "episodes", 2, 1e8)
    random = np.random.default_rng(whole(seed, "the seed", 0))
    most = whole(max_steps, "max_steps", 1)
    traced = whole(traced, "traced", 0) if traces else 0
    start = one_state(space_of(first), first.start if start is None else start)
    terminal_costs = _terminal_costs(problem, policy, terminal)
    run = _Run(problem, agent, episodes, most, traced, _checked_measures(problem, measures))
    if traces:
        check_writable(traces)
    kind: Any = BeliefEpisodes if isinstance(first, POMDPData) else IntegerEpisodes if first.finite else ProgramEpisodes
    widest = (
        max(np.count_nonzero(start), np.bincount(first.arrivals.observations.indices).max())
        if isinstance(first, POMDPData) and not first.finite
        else 1
    )
    batches = np.array_split(np.arange(episodes), math.ceil(episodes * min(widest, len(start)) / _BATCH_NUMBERS))
    totals = np.concatenate(
        [run.batch(kind(first, start, len(rows), random), rows, terminal_costs) for rows in batches if len(rows)]
    )
    totals = sign_of(first.sense) * totals + 0.0
    measured = {name: _estimate(counts) for name, counts in run.counts.items()}
    result = Simulation(*_estimate(totals), run.truncation, run.steps, totals, measured)
    if problem.average:
        if run.unsettled:
            warnings.warn(f"the average had not settled after {run.steps} steps; raise max_steps", stacklevel=2)
    elif run.steps == max_steps and result.truncation_error > result.standard_error:
        amount = "any amount" if run.truncation == math.inf else f"{run.truncation:.3g}"
        warnings.warn(f"episodes were cut after {run.steps} steps, which may move the mean by {amount}", stacklevel=2)
    if measured and run.unfinished:
        cut = f"{run.unfinished:,} episodes had not ended after {run.steps} steps"
        warnings.warn(f"{cut}, and the measures count only those steps", stacklevel=2)
    if traces:
        state, observation = (
            (["state"], "observation") if isinstance(first, POMDPData) else (first.variables, "outcome")
        )
        header = ["episode", "step", *state, "action", observation, first.sense]
        write_lines(traces, map(csv_line, [header, *sorted(run.trace, key=lambda row: row[:2])]))
    return result


def _estimate(totals: Floats) -> tuple[float, float]:
    return float(totals.mean()), float(totals.std(ddof=1) / math.sqrt(len(totals)))


def _stops(problem: POMDPProblem, has_measures: bool) -> Array:
    """The states of a POMDP in which an episode is over. Without measures, so is one that can pay nothing more."""
    first = problem.first
    if problem.average and has_measures:
        return np.zeros(len(first.start), dtype=bool)
    if problem.is_undiscounted and not has_measures:
        return idle_among(first.transitions, first.costs)
    return np.asarray(np.all(problem.each(lambda model, _: model.end_states), axis=0))


def _checked_measures(problem: AnyProblem, measures: Any) -> dict[str, Measure]:
    if measures is None:
        return {}
    if not isinstance(measures, Mapping) or not all(map(callable, measures.values())):
        raise ModelError("measures must be a dictionary of names and functions of the state and the action")
    if measures and not problem.horizon and not problem.average and not _can_end(problem):
        raise ModelError("this process never ends, so measures, which are not discounted, need a horizon")

    def checked(name: str) -> Measure:
        function = measures[name]
        words = f"the measure {quoted(name)}"
        return lambda *pair: float(v) if isinstance(v := function(*pair), bool | np.bool_) else number(v, words)

    return {name: checked(name) for name in measures}


def _can_end(problem: AnyProblem) -> bool:
    return bool(_stops(problem, True).any() if is_pomdp(problem) else as_kind(problem.first, ProgramData).ends)


def _terminal_costs(problem: AnyProblem, policy: object, terminal: object) -> TerminalCosts | None:
    """The terminal costs, as a function of rows of states. It may be None if they are all 0."""
    model = problem.models[-1]
    policy = unwrap(policy)
    if terminal is None and isinstance(policy, Result) and policy.horizon and policy.own_terminal is None:
        stored = policy.terminal_stage
        return (lambda rows: stored.upper(rows) + stored.offset) if policy.has_terminal_values else None
    terminal = as_terminal(problem, terminal)
    if not isinstance(model, POMDPData):
        with located("the terminal values"):
            term = as_kind(model, ProgramData).function(terminal)
            value = Evaluator(model.domain.state_tolerances)
        return lambda rows: sign_of(model.sense) * value(term, rows)
    if not isinstance(terminal, str | Pieces):
        vectors = cost_vectors(model, terminal, "the terminal values")
        return AlphaVectors.of(vectors).evaluate if vectors.any() else None
    ops = PartitionOperators(model, discount_of(model))
    return ops.frozen(ops.function(terminal, "the terminal values")).evaluate


def _cost_range(problem: AnyProblem) -> tuple[float, float]:
    """Of one step, which may come after the end."""
    if finite := problem.first.finite:
        return finite.cost_range
    if isinstance(model := problem.first, POMDPData):
        costs = model.costs[np.isfinite(model.costs)]
        return float(costs.min(initial=np.inf)), float(costs.max(initial=-np.inf))
    least, most = as_kind(model, ProgramData).cost_range
    return float(least), float(most)


class _Run:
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
        self._ends = _stops(problem, bool(measures)) if is_pomdp(problem) else None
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
