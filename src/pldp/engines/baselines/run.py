"""Evaluating a POMDP's policy without partitions. This finds the hints, and the checker's arithmetic gives the bounds.

A policy that ignores the belief is a linear system over its nodes and the states. Any other is unrolled from the start.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from pldp.base.arrays import Floats, Ints, Sparse, floats, owners
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.checker import baselines
from pldp.checker.baselines import Sides, Step
from pldp.checker.claims import Refused, Tick
from pldp.checker.envelopes import lookup_slack
from pldp.checker.outward import Process, moved
from pldp.checker.proper_policies import most_steps_from
from pldp.checker.unrolling import Bundles, unrolled
from pldp.engines.duration import most_steps
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import Problem
from pldp.numerics.linear_systems import is_quick_to_factor
from pldp.solutions.stage import Outcome, Stage
from pldp.values.baselines.policies import Acting, Baseline, Side
from pldp.values.vectors.alpha_vectors import Plans

_RESTART, _MOST_RESTARTS = 40, 2000
"""A system that is not quick to factor is solved by restarted GMRES."""
_BYTES_OF_A_NUMBER = 150
"""In all the arrays that hold it at once."""
_FIRST_BEAM, _GROWTH, _MOST_WORK = 64, 6, 30_000_000
"""How many bundles are kept at each step. Without a time limit, no try follows one that made so many probabilities."""
_FINEST, _COARSEST = 30, 2
"""The bits to which beliefs in one bundle agree."""


class Derivation:
    """What the checker shows for one policy, with one set of hints or another."""

    def __init__(self, problem: Problem, baseline: Baseline, terminal: Floats | None, start: Floats) -> None:
        self.problem, self.baseline, self.terminal, self._start = problem, baseline, terminal, start
        copied, origins = _over_copies(problem)
        self._model: POMDPData = copied.first
        self._steps = copied.each(lambda model, discount: Step(Process(model.tables, discount, 0.0), origins))
        self._ending = terminal if terminal is None or origins is None else terminal[origins]
        self._ranges: tuple[list[Sides], list[Sides]] | None = None

    def shown(self, hints: dict[str, Floats], tick: Tick) -> tuple[list[Sides], tuple[float, float] | None]:
        """Vectors for each step, and after unrolling, bounds at the start."""
        steps, ends, at_start = self._steps, self._model.end_states, None
        if "effort" in hints:
            ranges, sides = self._ranges = self._ranges or self._of_what_is_cut_off(tick)
            at_start = unrolled(steps, self.baseline, self._start, ranges, _Bundler(*hints["effort"]), tick)
        elif self._ending is not None:
            sides = baselines.over_horizon(steps, self.baseline, self._ending, tick)
        elif "solved" in hints and hints["solved"].shape[2] == len(ends):
            sides = [baselines.for_ever(steps[0], self.baseline, ends, *hints["solved"])]
        else:
            raise Refused("it lacks the values of its policy's nodes")
        count = len(self._start)
        return [(low[:count], high[:count]) for low, high in sides], at_start

    def _of_what_is_cut_off(self, tick: Tick) -> tuple[list[Sides], list[Sides]]:
        """Bounds on the cost from the beliefs that the start leads to, and from any belief."""
        steps, ends = self._steps, self._model.end_states
        try:
            ranges = baselines.of_any_policy(
                steps, self._ending, ends, lambda: most_steps(self._model.tables, ends), tick
            )
        except Refused:  # Some policy may never end, but this one may be shown to.
            if not self.problem.is_undiscounted:
                raise
            count = most_steps_from(steps[0], self.baseline, self._start, ends, tick)
            unknown = np.full(len(ends), np.inf)
            return [baselines.within_steps(steps[0], ends, count)], [(-unknown, unknown)]
        return ranges, ranges[: len(steps)]


def _over_copies(problem: Problem) -> tuple[Problem, Ints | None]:
    """With the state of each copy, if observations depend on the state before the move."""
    return problem.over_copies() or (problem, None)


def ignores_beliefs(problem: Problem, baseline: Baseline) -> bool:
    return all((baseline.fixed(step) >= 0).all() for step in range(len(problem.models)))


def fits_linear(problem: Problem, baseline: Baseline, budget: Budget) -> bool:
    """One node takes no more room than the model."""
    nodes, model = len(baseline.links), problem.first
    numbers = nodes * (model.arrivals.observations.nnz + model.arrivals.transitions.nnz) / len(model.action_names)
    return nodes == 1 or numbers * _BYTES_OF_A_NUMBER <= budget.memory


def linear(problem: Problem, baseline: Baseline, terminal: Floats | None, budget: Budget) -> Outcome:
    hints = {} if problem.horizon else {"solved": _solved(_over_copies(problem)[0].first, baseline, budget)}
    setting_up = budget.setting_up()
    try:
        outcome = _outcome(
            Derivation(problem, baseline, terminal, problem.first.start), hints, lambda _: setting_up.check()
        )
    except Refused as error:
        budget.check()  # A limit may have cut the linear solve short.
        hint = "" if problem.horizon else ": give a horizon, or a discount further below 1"
        raise ModelError(f"{error}{hint}") from None
    outcome.status = budget.reason if budget.reason and hints else "converged"
    return outcome


def _solved(model: Any, baseline: Baseline, budget: Budget) -> Floats:
    """For each node and state, about the cost and the discounted number of periods."""
    actions, states = baseline.fixed(0), len(model.start)
    rows, going = (actions[:, None] * states + np.arange(states)).ravel(), np.tile(~model.end_states, len(actions))
    moves, signals, shape = model.transitions[rows], model.observations[rows], (len(rows),) * 2
    node, arrival = np.divmod(owners(signals.indptr), states)
    targets = baseline.links[node, signals.indices] * states + arrival
    moves = sparse.csr_array((moves.data, owners(moves.indptr) // states * states + moves.indices, moves.indptr), shape)
    chain = moves @ sparse.csr_array((signals.data, targets, signals.indptr), shape)
    result = np.zeros((2, len(rows)))
    if going.any():
        system = (sparse.eye_array(len(rows)) - model.discount * chain).tocsr()[going][:, going]
        ones = np.ones(system.shape[0])
        result[1, going] = ones / (1 - model.discount) if model.discount < 1 else _solution(system, ones, budget)
        result[0, going] = _solution(system, model.costs.ravel()[rows][going], budget)
    return result.reshape(2, len(actions), states)


def _solution(system: Sparse, right: Floats, budget: Budget) -> Floats:
    guess, residual = np.zeros(len(right)), math.inf
    if is_quick_to_factor(system):
        try:
            return floats(linalg.splu(system.tocsc()).solve(right))
        except RuntimeError:  # It is singular, so the policy does not end, as the checker will say.
            return guess
    grace = budget.setting_up()
    with contextlib.suppress(Stopped):  # Any guess gives true bounds.
        for _ in range(_MOST_RESTARTS):
            options = {"rtol": 1e-15, "restart": _RESTART, "maxiter": 1, "callback_type": "pr_norm"}
            guess = linalg.gmres(system, right, guess, callback=lambda _: grace.check(), **options)[0]
            for _ in range(_RESTART):  # These go on along a long chain of states, where GMRES stalls.
                guess += right - system @ guess
            residual, before = float(np.linalg.norm(right - system @ guess)), residual
            if budget.stopped or (before / 2 <= residual <= 1e-12 * np.linalg.norm(guess)) or not residual:
                break
    return guess


def at_start(
    problem: Problem,
    baseline: Baseline,
    terminal: Floats | None,
    epsilon: float,
    budget: Budget,
    report: Callable[[Outcome], None],
) -> Outcome:
    """Unroll with ever more bundles. Raises Stopped if a limit comes before the first result."""
    model, work = problem.first, 0
    derivation = Derivation(problem, baseline, terminal, model.start)
    if model.space.parts(model.start[None])[0].shape[0] > 1:
        raise ModelError("to evaluate this policy, give the model a start that fixes the fully observed variables")

    def tick(count: int) -> None:
        nonlocal work
        work += count
        budget.check()

    def attempt(beam: int, tick: Tick) -> tuple[float, Outcome]:
        outcome = _outcome(derivation, {"effort": floats([beam, epsilon / 4])}, tick)
        return outcome.stages[0].function.at_start - outcome.stages[0].floor.at_start, outcome

    branches = min(len(model.observation_names), 4 * int(np.diff(model.arrivals.observations.indptr).max()))
    widest = max(int(min(budget.memory, 1e12) / _BYTES_OF_A_NUMBER / len(model.start) / branches), 1)
    setting_up, best = budget.setting_up(), None
    try:
        (gap, best), beam, status = (
            setting_up.under(lambda: attempt(0, lambda _: setting_up.check())),
            min(_FIRST_BEAM, widest),
            "converged",
        )
        while gap > epsilon and status == "converged":
            work, before = 0, work
            found, outcome = attempt(beam, tick)
            gap, best = (found, outcome) if found < gap else (gap, best)
            best.iterations += 1
            report(best)
            if beam == widest:
                status = "memory limit"
            elif work == before or (work > _MOST_WORK and budget.seconds == math.inf):
                status = "cell limit"
            beam = min(beam * _GROWTH, widest)
    except Refused as error:
        if problem.is_undiscounted:
            raise ModelError(
                "with discount 1, this policy looks at the belief and was not shown to end the process. Give a horizon "
                "that it is all but sure to end within, or simulate it"
            ) from None
        raise ModelError(f"the policy cannot be evaluated: {error}; simulate it instead") from None
    except (Stopped, MemoryError) as stop:
        if best is None:
            raise
        status = budget.status(stop)
    best.status = "converged" if gap <= epsilon else status
    return best


def _outcome(derivation: Derivation, hints: dict[str, Floats], tick: Tick) -> Outcome:
    baseline, terminal, start = derivation.baseline, derivation.terminal, derivation.problem.first.start
    with np.errstate(all="ignore"):  # The checker refuses whatever is not finite.
        sides, bounds = derivation.shown(hints, tick)
    share, stages = 2 * lookup_slack(len(start)), []  # Half is for the look-up, and half for another machine's sums.
    for step, (low, high) in enumerate(sides):
        point, (least, most) = (start, bounds) if bounds and not step else (None, (0.0, 0.0))
        spare = share * max(np.abs(low).max(), np.abs(high).max())
        if spare == math.inf:
            floor = Side(low, point, float(moved(least, -2 * share)))
            function = Side(high, point, float(moved(most, 2 * share)), floor)
            stages.append(Stage(function, Acting(baseline, step, hints), 0.0, 0.0, 0.0, floor))
            continue
        floor = Side(moved(low, -share) - spare, point, float(moved(least, -share) - spare))
        function = Side(moved(high, share) + spare, point, float(moved(most, share) + spare), floor)
        stages.append(Stage(function, Acting(baseline, step, hints), 0.0, 0.0, 0.0, floor))
    everywhere = bounds is None and (len(sides) == 1 or len(baseline.links) == 1)
    basis = None if terminal is None else Plans.of(terminal[None])
    return Outcome("envelope" if everywhere else "search", stages, basis, iterations=len(stages) * (bounds is None))


class _Bundler:
    """Joins beliefs that agree to some bits, and keeps `beam` bundles. It gives up bits when that loses less."""

    def __init__(self, beam: float, negligible: float) -> None:
        self._beam, self._negligible, self._bits = int(min(max(beam, 0), 2**40)), negligible, _FINEST

    def __call__(self, bundles: Bundles, stakes: Floats) -> Ints:
        if (total := stakes.sum()) <= self._negligible or not self._beam:
            return np.full(len(stakes), -1)
        low, high = np.sqrt(bundles.low), np.sqrt(bundles.high)
        middle, width = (low + high) / 2, (high - low).max(axis=1)
        keys = np.random.default_rng(0).integers(2**62, size=len(bundles.states) + 2)
        self._bits = min(self._bits + 1, _FINEST)
        while True:
            scale = 2.0**self._bits
            # A wide box is kept apart from a narrow one, which it would drag across a threshold.
            sizes = np.frexp(np.maximum(width * scale / 2, 0.5))[1].astype(np.int64)
            names = np.rint(middle * scale).astype(np.int64) @ keys[2:] + sizes * keys[0] + bundles.nodes * keys[1]
            labels = np.unique(names, return_inverse=True)[1]
            joint = np.bincount(labels, stakes)
            dropped = np.argsort(-joint, kind="stable")[self._beam :]
            if joint[dropped].sum() <= total / scale or self._bits <= _COARSEST:
                joint[dropped] = 0.0
                return np.where(joint[labels] > 0, labels, -1)
            self._bits -= 1
