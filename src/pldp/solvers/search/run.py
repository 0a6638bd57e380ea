"""The search's main loop.

In each round the optimist runs trials against the plans as they were when the round began, while the pessimist
backs up along the trials of the round before. They share nothing that changes, so the two can run on two
cores, and the result after a given number of rounds does not depend on whether they did.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.budget import Budget, Stopped
from pldp.models.pomdp_data import POMDPData, reachable_of
from pldp.solutions.plans import Plans
from pldp.solutions.stage import Outcome, Stage, adding_error
from pldp.solvers.iteration import WORK_PAST_PRECISION
from pldp.solvers.search.export import floors_by_step, plans_by_step
from pldp.solvers.search.informed import informed_bound, observed_cost
from pldp.solvers.search.layout import Layout, lay_out
from pldp.solvers.search.margins import Ranges, ranges_of, with_margin
from pldp.solvers.search.optimist import Optimist
from pldp.solvers.search.pessimist import Automaton, Pessimist
from pldp.solvers.search.plan_store import least_cost

_START_WORK = 4_000_000_000
"""For each of the starting bounds. A model too large to finish them in that goes on with what they reached."""
_PATIENCE, _PROGRESS = 40, 0.97
"""Where rounding may be what holds the gap open, it must fall to this share within so many rounds."""


class Seed(NamedTuple):
    """The controller that an exact solve had when it gave up, in costs less `level`."""

    controller: Automaton
    level: float


class Standing(NamedTuple):
    """The bounds at the start, in costs."""

    rounds: int
    plans: int
    lower: float
    upper: float


class Search:
    def __init__(
        self,
        models: Sequence[POMDPData],
        discount: float,
        terminal: Floats | None,
        epsilon: float,
        budget: Budget,
        seed: Seed | None = None,
    ) -> None:
        parts, self._states, layered = reachable_of(models), len(models[0].start), terminal is not None
        self._budget, self._epsilon, self._part = budget, epsilon, parts[0]
        kept, offset = parts[0].states, parts[0].tables.typical_cost(1.0 if layered else discount)
        end = 0.0 if terminal is None else float(terminal[:, kept].max(axis=1).min())
        self._terminal = None if terminal is None else terminal - end
        self._layout, self._origins = layout, origins = lay_out(
            [part.tables for part in parts],
            kept // (self._states // models[0].space.visible),
            discount,
            offset,
            None if self._terminal is None else self._terminal[:, kept],
        )
        self._periods = min(len(models) if layered else math.inf, 1 / (1 - discount) if discount < 1 else math.inf)
        self._ranges = ranges = ranges_of(layout, [part.cost_range for part in parts], offset, self._terminal, end)
        self._error = adding_error(float(np.abs(ranges.level).max()), offset) * (1 + (self._periods + 1) * layered)
        scale = float(np.abs(ranges[1:]).max())
        self._worst_rounding = 8 * (self._periods + 1) * layout.rounding * scale + 4 * self._error

        enough = 0.01 * epsilon / self._periods
        bounds = _starting_bounds(layout, ranges, origins.step, layered, enough, budget)
        controller, ceiling = bounds.controller, None if layered else float(ranges.most[0])
        if seed is not None:
            controller = _joined(controller, seed, kept[origins.state], ranges)
        self._pessimist = Pessimist(with_margin(layout, bounds.least, 1), controller, ceiling, budget)
        if controller is not bounds.controller:
            self._pessimist.restore_invariant()
        cutoff = min(1e-6, enough / max(scale, 1e-300), 0.1 / len(bounds.least))  # Too little to keep the gap open.
        self._optimist = Optimist(
            with_margin(layout, bounds.least, -1),
            bounds.informed,
            bounds.informed.min(axis=1),
            cutoff,
            len(models) + 1 if layered else None,
            budget,
        )
        support = np.flatnonzero(origins.start)
        shares = np.split(support, np.flatnonzero(np.diff(layout.block_of[support])) + 1)
        self._weights = np.array([origins.start[share].sum() for share in shares])
        self._roots = ints([self._optimist.add(share, origins.start[share]) for share in shares])
        self._rounds = self._spent = 0

    def _at_roots(self) -> tuple[Floats, Floats]:
        """Each root's share of the two bounds."""
        nodes, shortlist, meter = self._optimist.nodes, self._pessimist.shortlist, ints([0, 0])
        scores, parts = (
            np.empty(len(shortlist.plan)),
            (slice(nodes.start[root], nodes.start[root + 1]) for root in self._roots),
        )
        upper = [
            least_cost(self._layout, shortlist, nodes.state[part], nodes.weight[part], scores, meter) for part in parts
        ]
        return self._weights * self._optimist.values[self._roots], self._weights * upper

    def run(self, report: Callable[[Standing], None]) -> Outcome:
        """Search until the gap at the start is within epsilon, or a limit is reached."""
        optimist, pessimist, budget = self._optimist, self._pessimist, self._budget
        visited, level, status = self._roots, float(self._ranges.level[0]), "converged"
        gaps: list[float] = []
        try:
            while True:
                lower, upper = self._at_roots()
                low, high = float(lower.sum()), float(upper.sum())
                report(
                    Standing(
                        self._rounds,
                        len(pessimist.shortlist.plan),
                        level + low - self._error,
                        level + high + self._error,
                    )
                )
                each = self._layout.rounding * max(abs(low), abs(high))
                if high - low + 2.5 * self._error + each <= self._epsilon:
                    break
                too_fine = self._epsilon < self._periods * each + 2 * self._error
                budget.cap = min(budget.cap, budget.work + WORK_PAST_PRECISION) if too_fine else math.inf
                budget.check()
                if high - low <= self._worst_rounding:
                    gaps.append(high - low)
                    if len(gaps) > _PATIENCE and gaps[-1] >= _PROGRESS * gaps[-_PATIENCE]:
                        raise Stopped("precision")
                if optimist.bytes + pessimist.bytes > budget.memory / 2:  # Growing an array briefly doubles it.
                    raise Stopped("memory limit")
                visited = self._round(visited, np.maximum(upper - lower, 0.0), high - low)
        except (Stopped, MemoryError) as stop:
            status = budget.status(stop)
        return self._outcome(status)

    def _round(self, visited: Ints, shares: Floats, gap: float) -> Ints:
        """Returns the nodes that this round's trials passed, given the last round's."""
        optimist, pessimist = self._optimist, self._pessimist
        # A round must outweigh the tables that are rebuilt for it, and still be a small part of the run.
        rebuilt = (
            8 * int(optimist.nodes.start[optimist.count]) + 400 * optimist.count + 8 * len(pessimist.shortlist.values)
        )
        work = max(300_000, 4 * rebuilt, min(self._spent // 30, 200_000_000))
        optimist.make_room()
        shortlist, q = pessimist.shortlist, optimist.graph.q[: optimist.count].copy()
        tasks: list[Callable[[], Any]] = [
            lambda: optimist.round(shortlist, self._roots, shares, gap, 1 / self._periods, work),
            lambda: pessimist.round(optimist.nodes, q, visited, gap / self._periods, work),
        ]
        passed = self._budget.map(lambda task: task(), tasks)[0]
        self._rounds, self._spent = self._rounds + 1, self._spent + work
        return passed

    def _outcome(self, status: str) -> Outcome:
        ends, ranges = 0 if self._terminal is None else len(self._terminal), self._ranges
        plans = plans_by_step(self._layout, self._origins, self._pessimist, self._part, self._states, ranges.most, ends)
        floors = floors_by_step(self._origins, self._optimist, self._part, self._states, ranges.least[: len(plans)])
        stages = [
            Stage(function, function, float(level), self._error, self._error, floor)
            for function, floor, level in zip(plans, floors, ranges.level, strict=False)
        ]
        basis = None if self._terminal is None else Plans.of(self._terminal)
        return Outcome("search", stages, basis, float(ranges.level[-1]), self._rounds, status)


def _joined(controller: Automaton, seed: Seed, states: Ints, ranges: Ranges) -> Automaton:
    """The controller with the one that was handed over, unless that is too large to be worth copying."""
    handed = seed.controller
    if len(handed.actions) * len(states) > 10_000_000:
        return controller
    vectors = np.minimum(handed.vectors[:, states] + (seed.level - ranges.level[0]), ranges.most[0])
    links = handed.links + len(controller.actions)
    return Automaton._make(
        np.concatenate(pair) for pair in zip(controller, (vectors, handed.actions, links), strict=True)
    )


class _StartingBounds(NamedTuple):
    controller: Automaton  # the plans that repeat one action for ever
    informed: Floats  # [N, A]
    least: Floats  # [N] no later value on either side is below this


def _starting_bounds(
    layout: Layout, ranges: Ranges, step: Ints, layered: bool, enough: float, budget: Budget
) -> _StartingBounds:
    choices = len(layout.costs)
    blind, observed = np.tile(ranges.most[step], (choices, 1)), ranges.least[step]
    enough = math.inf if layered else enough  # Steps are solved backward, in one sweep.
    with contextlib.suppress(Stopped):
        for _ in range(2):  # The first pass shows how small the margins of the second may be.
            below = with_margin(layout, observed, -1)
            budget.run(observed_cost, below, 0, choices, -1.0, observed, enough, _START_WORK // 4)
        above = with_margin(layout, observed, 1)
        budget.map(
            lambda a: budget.run(observed_cost, above, a, a + 1, 1.0, blind[a], enough, _START_WORK // choices),
            range(choices),
        )
    informed = np.repeat(observed[:, None], choices, axis=1)
    with contextlib.suppress(Stopped):
        budget.run(informed_bound, with_margin(layout, observed, -1), informed, layered, enough, _START_WORK)
    actions = np.arange(choices, dtype=np.int64)
    links = np.repeat(actions[:, None], layout.width, axis=1)
    return _StartingBounds(Automaton(blind, actions, links), informed, informed.min(axis=1))
