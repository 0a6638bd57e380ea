"""Estimate a policy's value by running it."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pldp.analysis.acting import AnyPolicy, Chooser, acting
from pldp.analysis.worlds import HiddenWorld, OpenWorld
from pldp.base.arrays import Floats
from pldp.base.errors import ModelError, whole
from pldp.formats.files import FilePath, check_writable, write_lines
from pldp.formats.tabular import csv_line
from pldp.functions.envelope import Envelope
from pldp.functions.piecewise import PiecewiseLinear
from pldp.functions.plans import Plans
from pldp.geometry.cells import ranges
from pldp.models.checks import one_state
from pldp.models.contraction import Contraction
from pldp.models.pomdp import POMDP
from pldp.models.problem import Models, Problem, cost_vectors, discount_of, sign_of, space_of
from pldp.operators.partitions import PartitionOperators
from pldp.solvers.rules import as_terminal
from pldp.solvers.solution import Solution

_BATCH_NUMBERS = 20_000_000
"""Episodes run in batches whose beliefs hold at most about this many probabilities."""


@dataclass(frozen=True)
class Simulation:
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
    """Run a Solution, a Policy, a rule as text, or a function from a state to an action's name.

    Without a horizon, episodes go on until what is left is below a tenth of the standard error, or for
    `max_steps`. With one, a Solution brings its own `terminal` values. `traces` is a CSV file for the steps
    of the first `traced` episodes.
    """
    problem, choose = acting(model, policy, horizon)
    first = problem.first
    if isinstance(first, Contraction):
        raise ModelError("a Contraction has no probabilities to simulate")
    episodes, random = whole(episodes, "episodes", 2, 1e8), np.random.default_rng(whole(seed, "the seed", 0))
    run = _Run(problem, choose, episodes, whole(max_steps, "max_steps", 1), whole(traced, "traced", 0) if traces else 0)
    start, ending = (
        one_state(space_of(first), first.start if start is None else start),
        _ending(problem, policy, terminal),
    )
    if traces:
        check_writable(traces)
    kind: Any = HiddenWorld if isinstance(first, POMDP) else OpenWorld
    widest = (
        max(np.count_nonzero(start), np.bincount(first._observations.indices).max()) if isinstance(first, POMDP) else 1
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
        state, signal = (["state"], "observation") if isinstance(first, POMDP) else (first.variables, "outcome")
        header = ["episode", "step", *state, "action", signal, first.sense]
        write_lines(traces, map(csv_line, [header, *sorted(run.trace, key=lambda row: row[:2])]))
    return result


def _ending(problem: Problem, policy: AnyPolicy, terminal: Any) -> Any:
    """The terminal costs, as a function of rows of states."""
    model = problem.models[-1]
    if terminal is None and isinstance(policy, Solution) and policy.horizon:
        return lambda rows: policy._basis._evaluate(rows) + policy._basis_offset
    if terminal is None:
        return lambda _: 0.0
    terminal = as_terminal(problem, terminal)
    if isinstance(model, POMDP) and not isinstance(terminal, str | PiecewiseLinear):
        vectors = cost_vectors(model, terminal, "the terminal values")
        return Plans.of(Envelope.of(vectors, 0))._evaluate
    ops = PartitionOperators(model, discount_of(model))
    return ops.frozen(ops.function(terminal, "the terminal values"))._evaluate


def _cost_range(model: Any) -> tuple[float, float]:
    if isinstance(model, POMDP):
        return float(model._costs.min()), float(model._costs.max())
    ends = np.hstack(
        [np.array(ranges(action.partition._cells, action.costs))[:, action.allowed] for action in model._actions]
    )
    return float(ends.min()), float(ends.max())


class _Run:
    def __init__(self, problem: Problem, choose: Chooser, episodes: int, most: int, traced: int) -> None:
        self._problem, self._choose, self._episodes, self._traced = problem, choose, episodes, traced
        self._most, self._range = problem.horizon or most, _cost_range(problem.first)
        self.steps, self.truncation = 0, 0.0
        self.trace: list[list[Any]] = []

    def batch(self, world: HiddenWorld | OpenWorld, episodes: Any, ending: Any) -> Floats:
        totals, weight, (low, high) = np.zeros(len(episodes)), 1.0, self._range
        shown = range(int((episodes < self._traced).sum()))
        for step in range(self._most):
            model = self._problem.at(step)
            actions, states = self._choose(world.seen, step), [world.describe(model, n) for n in shown]
            costs, signals = world.advance(model, actions)
            for n in shown:
                taken = model.action_names[actions[n]], world.signal_name(model, actions[n], signals[n])
                self.trace.append(
                    [int(episodes[n]), step, *states[n], *taken, sign_of(model.sense) * float(costs[n]) + 0.0]
                )
            totals += weight * costs
            weight, self.steps = weight * discount_of(model), max(self.steps, step + 1)
            if not self._problem.horizon:
                # The rest is guessed to go on like this step, and cannot be further from that than the extremes.
                ahead, usual = weight / (1 - discount_of(model)), float(costs.mean())
                error = ahead * max(high - usual, usual - low)
                if error <= max(0.1 * totals.std() / math.sqrt(self._episodes), 1e-12 * (high - low)):
                    break
        if self._problem.horizon:
            return totals + weight * ending(world.seen)
        self.truncation = max(self.truncation, error)
        return totals + ahead * usual
