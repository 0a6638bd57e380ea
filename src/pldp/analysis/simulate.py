"""Estimate a policy's value by running it."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pldp.analysis.episodes import BeliefEpisodes
from pldp.analysis.program_episodes import ProgramEpisodes
from pldp.analysis.running import AnyPolicy, Chooser, chooser_of
from pldp.base.arrays import Floats
from pldp.base.csv_text import csv_line
from pldp.base.errors import ModelError, located, whole
from pldp.base.files import FilePath
from pldp.base.outputs import check_writable, write_lines
from pldp.base.wrapper import unwrap
from pldp.expressions.points import Evaluator
from pldp.models.checks import one_state
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import Problem, cost_vectors, discount_of, sign_of, space_of
from pldp.models.public import Models
from pldp.polyhedra.pieces import Pieces
from pldp.solutions.plans import Plans
from pldp.solutions.result import Result
from pldp.solvers.arguments import as_terminal
from pldp.solvers.partitions.operators import PartitionOperators

_BATCH_NUMBERS = 20_000_000
"""Episodes run in batches whose beliefs hold at most about this many probabilities."""


@dataclass(frozen=True)
class Simulation:
    """What `simulate` finds. An episode is one run of the policy from the start.

    Attributes:
        mean: The average of the episodes' totals, which estimates the policy's value.
        standard_error: The standard error of that mean.
        truncation_error: The most by which ending the episodes early can have moved the mean.
        steps: The length of the episodes.
        totals: The discounted total of each episode.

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
) -> Simulation:
    """Estimate a policy's value by running it many times, with random outcomes.

    Args:
        model: A `POMDP` or `Program`, or a list with one for each step.
        policy: A `Solution`, a `Policy`, a rule as text, or a function from a state to an action's name.
        episodes: How many runs to make.
        seed: Fixes the random numbers. With one seed, two policies meet the same ones.
        start: The first state or belief. By default the model's.
        horizon: The number of decisions, by default that of a `Solution`. Without one, episodes go on until what
            is left is below a tenth of the standard error.
        terminal: With a horizon, the value after the last step, as for `solve`. A `Solution` brings its own.
        max_steps: Without a horizon, the most steps in an episode.
        traces: A CSV file to write, with one row for each step.
        traced: How many episodes that file holds.

    Returns:
        A `Simulation`.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> solution = pldp.solve(tiger)
        >>> run = pldp.simulate(tiger, solution, episodes=500)
        >>> abs(run.mean - solution.value()) < 4 * run.standard_error
        True
    """
    problem, choose = chooser_of(model, policy, horizon)
    first = problem.first
    if isinstance(first, ContractionData):
        raise ModelError("a Contraction has no probabilities to simulate")
    episodes, random = whole(episodes, "episodes", 2, 1e8), np.random.default_rng(whole(seed, "the seed", 0))
    run = _Run(problem, choose, episodes, whole(max_steps, "max_steps", 1), whole(traced, "traced", 0) if traces else 0)
    start, ending = (
        one_state(space_of(first), first.start if start is None else start),
        _ending(problem, policy, terminal),
    )
    if traces:
        check_writable(traces)
    kind: Any = BeliefEpisodes if isinstance(first, POMDPData) else ProgramEpisodes
    widest = (
        max(np.count_nonzero(start), np.bincount(first.arrivals.observations.indices).max())
        if isinstance(first, POMDPData)
        else 1
    )
    batches = np.array_split(np.arange(episodes), math.ceil(episodes * min(widest, len(start)) / _BATCH_NUMBERS))
    totals = np.concatenate(
        [run.batch(kind(first, start, len(rows), random), rows, ending) for rows in batches if len(rows)]
    )
    totals = sign_of(first.sense) * totals + 0.0
    result = Simulation(
        float(totals.mean()), float(totals.std(ddof=1) / math.sqrt(episodes)), run.truncation, run.steps, totals
    )
    if run.steps == max_steps and result.truncation_error > result.standard_error:
        warnings.warn(
            f"episodes were cut after {run.steps} steps, which may move the mean by {run.truncation:.3g}", stacklevel=2
        )
    if traces:
        state, signal = (["state"], "observation") if isinstance(first, POMDPData) else (first.variables, "outcome")
        header = ["episode", "step", *state, "action", signal, first.sense]
        write_lines(traces, map(csv_line, [header, *sorted(run.trace, key=lambda row: row[:2])]))
    return result


def _ending(problem: Problem, policy: Any, terminal: Any) -> Any:
    """The terminal costs, as a function of rows of states."""
    model, policy = problem.models[-1], unwrap(policy)
    if terminal is None and isinstance(policy, Result) and policy.horizon:
        return lambda rows: policy.basis.evaluate(rows) + policy.basis_offset
    terminal = as_terminal(problem, terminal)
    if not isinstance(model, POMDPData):
        with located("the terminal values"):
            term, value = model.function(terminal), Evaluator(model.domain.slack_of_states)
        return lambda rows: sign_of(model.sense) * value(term, rows)
    if not isinstance(terminal, str | Pieces):
        vectors = cost_vectors(model, terminal, "the terminal values")
        return Plans.of(vectors).evaluate
    ops = PartitionOperators(model, discount_of(model))
    return ops.frozen(ops.function(terminal, "the terminal values")).evaluate


def _cost_range(model: Any) -> tuple[float, float]:
    if isinstance(model, POMDPData):
        return float(model.costs.min()), float(model.costs.max())
    return float(model.cost_range[0]), float(model.cost_range[1])


class _Run:
    def __init__(self, problem: Problem, choose: Chooser, episodes: int, most: int, traced: int) -> None:
        self._problem, self._choose, self._episodes, self._traced = problem, choose, episodes, traced
        self._most, self._range = problem.horizon or most, _cost_range(problem.first)
        self.steps, self.truncation = 0, 0.0
        self.trace: list[list[Any]] = []

    def batch(self, running: BeliefEpisodes | ProgramEpisodes, episodes: Any, ending: Any) -> Floats:
        totals, weight, (low, high) = np.zeros(len(episodes)), 1.0, self._range
        for step in range(self._most):
            model, shown = self._problem.at(step), np.flatnonzero((episodes < self._traced) & running.running).tolist()
            actions, states = self._choose(running.seen, step), {n: running.describe(model, n) for n in shown}
            costs, signals = running.advance(model, actions)
            for n in shown:
                taken = model.action_names[actions[n]], running.signal_name(model, actions[n], signals[n])
                self.trace.append(
                    [int(episodes[n]), step, *states[n], *taken, sign_of(model.sense) * float(costs[n]) + 0.0]
                )
            totals += weight * costs
            weight, self.steps = weight * discount_of(model), max(self.steps, step + 1)
            if not running.running.any():
                return totals
            if not self._problem.horizon:
                # The rest is guessed to go on like this step, and cannot be further from that than the extremes.
                ahead, usual = weight / (1 - discount_of(model)), float(costs[running.running].mean())
                error = ahead * running.running.mean() * max(high - usual, usual - low)
                if error <= max(0.1 * totals.std() / math.sqrt(self._episodes), 1e-12 * (high - low)):
                    break
        if self._problem.horizon:
            return totals + weight * ending(running.seen) * running.running
        self.truncation = max(self.truncation, error)
        return totals + ahead * usual * running.running
