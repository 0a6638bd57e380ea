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
from pldp.analysis.runs import Run, stopping_states
from pldp.base.arrays import Floats
from pldp.base.csv_text import csv_line
from pldp.base.errors import ModelError, located, number, quoted, whole
from pldp.base.files import FilePath
from pldp.base.kinds import as_kind
from pldp.base.outputs import check_writable, write_lines
from pldp.base.wrapper import unwrap
from pldp.engines.partitions.operators import PartitionOperators
from pldp.expressions.points import Evaluator
from pldp.given.terminals import as_terminal
from pldp.models.checks import one_state
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyProblem, cost_vectors, discount_of, is_pomdp, sign_of, space_of
from pldp.models.program.data import ProgramData
from pldp.models.public import Models
from pldp.polyhedra.pieces import Pieces
from pldp.solutions.result import Result
from pldp.values.vectors.alpha_vectors import AlphaVectors

_BATCH_NUMBERS = 20_000_000
"""Episodes run in batches whose beliefs hold at most about this many probabilities."""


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
    run = Run(problem, agent, episodes, most, traced, _checked_measures(problem, measures))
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
    return bool(stopping_states(problem, True).any() if is_pomdp(problem) else as_kind(problem.first, ProgramData).ends)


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
