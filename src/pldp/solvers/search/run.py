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

from pldp.base.arrays import ROUNDOFF, Floats, Ints, ints
from pldp.base.budget import Budget, Stopped
from pldp.functions.envelope import Envelope
from pldp.functions.plans import Plans
from pldp.models.pomdp import POMDP
from pldp.operators.envelopes import typical_cost
from pldp.solvers.iteration import WORK_PAST_PRECISION
from pldp.solvers.search.export import floors_by_step, plans_by_step
from pldp.solvers.search.informed import informed_bound, observed_cost
from pldp.solvers.search.layout import Layout, Origins, lay_out
from pldp.solvers.search.optimist import Optimist
from pldp.solvers.search.pessimist import Pessimist
from pldp.solvers.search.store import least_cost
from pldp.solvers.stage import Outcome, Stage, adding_error

_START_WORK = 4_000_000_000
"""For each of the starting bounds. A model too large to finish them in that goes on with what they reached."""


class Seed(NamedTuple):
    """What an exact solve found before it gave up, in costs less `typical_cost`."""

    controller: Envelope | None
    corners: Floats


class Standing(NamedTuple):
    """The bounds at the start, in costs."""

    rounds: int
    plans: int
    lower: float
    upper: float


class Search:
    def __init__(
        self,
        models: Sequence[POMDP],
        discount: float,
        terminal: Floats | None,
        epsilon: float,
        budget: Budget,
        seed: Seed | None = None,
    ) -> None:
        self._budget, self._epsilon, self._terminal, self._model = budget, epsilon, terminal, models[0]
        offset, layered = typical_cost(models[0]), terminal is not None
        end = 0.0 if terminal is None else float(terminal.max(axis=1).min())
        self._layout, self._origins = layout, origins = lay_out(
            models, discount, offset, None if terminal is None else terminal - end
        )
        self._periods = min(len(models) if layered else math.inf, 1 / (1 - discount) if discount < 1 else math.inf)
        self._ranges = _ranges(models, discount, offset, terminal, end)
        scale = float(np.abs(self._ranges[:, 1:]).max())
        # A backup on either side sums over a block twice, over a row of each table, and over the branches.
        runs = layout.block_start, layout.block_start, layout.moves.start, layout.signals.start, layout.branch_start
        each = 8 * ROUNDOFF * scale * (16 + sum(int(np.diff(starts).max()) for starts in runs))
        levels = adding_error(float(np.abs(self._ranges[:, 0]).max()), offset)
        self._error = (self._periods + 1) * (each + levels * layered) + levels

        enough = 0.01 * epsilon / self._periods
        controller, informed = _starting_bounds(layout, self._ranges[origins.step, 1:], layered, enough, budget)
        corners = informed.min(axis=1)
        if seed is not None:
            corners = np.maximum(corners, seed.corners[origins.state])
            controller = _joined(controller, seed.controller, origins, self._ranges[0, 2])
        self._pessimist = Pessimist(layout, controller, None if layered else float(self._ranges[0, 2]), budget)
        cutoff = min(1e-6, enough / max(scale, 1e-300), 0.1 / len(corners))  # Too little to keep the gap open.
        self._optimist = Optimist(layout, informed, corners, cutoff, len(models) + 1 if layered else None, budget)
        support = np.flatnonzero(origins.start)
        parts = np.split(support, np.flatnonzero(np.diff(layout.block_of[support])) + 1)
        self._weights = np.array([origins.start[part].sum() for part in parts])
        self._roots = ints([self._optimist.add(part, origins.start[part]) for part in parts])
        self._rounds = self._spent = 0

    def _at_roots(self) -> tuple[Floats, Floats]:
        """Each root's share of the two bounds."""
        nodes, table, meter = self._optimist.nodes, self._pessimist.table, ints([0, 0])
        scores, parts = (
            np.empty(len(table.plan)),
            (slice(nodes.start[root], nodes.start[root + 1]) for root in self._roots),
        )
        upper = [
            least_cost(self._layout, table, nodes.state[part], nodes.weight[part], scores, meter) for part in parts
        ]
        return self._weights * self._optimist.values[self._roots], self._weights * upper

    def run(self, memory: float, report: Callable[[Standing], None]) -> Outcome:
        """Search until the gap at the start is within epsilon, or a limit is reached. `memory` is in bytes."""
        optimist, pessimist, budget = self._optimist, self._pessimist, self._budget
        visited, level, status = self._roots, float(self._ranges[0, 0]), "converged"
        too_fine = self._epsilon < 4 * self._error
        if too_fine:
            budget.cap = budget.work + WORK_PAST_PRECISION
        try:
            while True:
                lower, upper = self._at_roots()
                gap = float(upper.sum() - lower.sum())
                report(
                    Standing(
                        self._rounds,
                        len(pessimist.table.plan),
                        level + lower.sum() - self._error,
                        level + upper.sum() + self._error,
                    )
                )
                if gap + 2.5 * self._error <= self._epsilon:
                    break
                budget.check()
                if too_fine and gap <= 4 * self._error:
                    raise Stopped("precision")
                if optimist.bytes + pessimist.bytes > memory / 2:  # Growing an array briefly doubles it.
                    raise Stopped("memory limit")
                visited = self._round(visited, np.maximum(upper - lower, 0.0), gap)
        except Stopped as stop:
            status = "precision" if too_fine and stop.reason == "work limit" else stop.reason
        return self._outcome(status)

    def _round(self, visited: Ints, shares: Floats, gap: float) -> Ints:
        """Returns the nodes that this round's trials passed, given the last round's."""
        optimist, pessimist = self._optimist, self._pessimist
        # A round must outweigh the tables that are rebuilt for it, and still be a small part of the run.
        rebuilt = 8 * int(optimist.nodes.start[optimist.count]) + 400 * optimist.count + 8 * len(pessimist.table.values)
        work = max(300_000, 4 * rebuilt, min(self._spent // 30, 200_000_000))
        optimist.make_room()
        table, q = pessimist.table, optimist.graph.q[: optimist.count].copy()
        tasks: list[Callable[[], Any]] = [
            lambda: optimist.round(table, self._roots, shares, gap, 1 / self._periods, work),
            lambda: pessimist.round(optimist.nodes, q, visited, gap / self._periods, work),
        ]
        passed = self._budget.map(lambda task: task(), tasks)[0]
        self._rounds, self._spent = self._rounds + 1, self._spent + work
        return passed

    def _outcome(self, status: str) -> Outcome:
        ends = 0 if self._terminal is None else len(self._terminal)
        plans = plans_by_step(self._layout, self._origins, self._pessimist, self._model, self._ranges[:, 2], ends)
        floors = floors_by_step(self._origins, self._optimist, len(self._model.state_names), len(plans))
        stages = [
            Stage(function, function, float(level), self._error, self._error, floor)
            for function, floor, level in zip(plans, floors, self._ranges[:, 0], strict=False)
        ]
        end = float(self._ranges[-1, 0])
        basis = None if self._terminal is None else Plans.of(Envelope.of(self._terminal - end, 0))
        return Outcome("search", stages, basis, end, self._rounds, status)


def _ranges(models: Sequence[POMDP], discount: float, offset: float, terminal: Floats | None, end: float) -> Floats:
    """For each step: the level that is taken off its costs, and the least and most that any policy can then cost."""

    def period(model: POMDP) -> Floats:
        return np.array([offset, model._costs.min() - offset, model._costs.max() - offset])

    if terminal is None:
        return period(models[0])[None] / (1 - discount)
    ranges = [np.array([end, terminal.min() - end, terminal.max() - end])]
    for model in reversed(models):
        ranges.append(discount * ranges[-1] + period(model))
    return np.array(ranges[::-1])


def _joined(controller: Envelope, handed: Envelope | None, origins: Origins, ceiling: float) -> Envelope:
    """The controller with the one that was handed over, unless that is too large to be worth copying."""
    if handed is None or len(handed.actions) * len(origins.state) > 10_000_000:
        return controller
    vectors, links = np.minimum(handed.vectors[:, origins.state], ceiling), handed.links + len(controller.actions)
    return Envelope.union([controller, Envelope(vectors, handed.actions, links, controller.points)])


def _starting_bounds(
    layout: Layout, ranges: Floats, layered: bool, enough: float, budget: Budget
) -> tuple[Envelope, Floats]:
    """The plans that repeat one action for ever, and the informed bound. `ranges` holds each state's extremes."""
    choices = len(layout.costs)
    blind, observed = np.tile(ranges[:, 1], (choices, 1)), ranges[:, 0].copy()
    enough = math.inf if layered else enough  # Steps are solved backward, in one sweep.
    with contextlib.suppress(Stopped):
        budget.map(
            lambda a: budget.run(observed_cost, layout, a, a + 1, blind[a], enough, _START_WORK // choices),
            range(choices),
        )
        budget.run(observed_cost, layout, 0, choices, observed, enough, _START_WORK // 2)
    informed = np.repeat(observed[:, None], choices, axis=1)
    with contextlib.suppress(Stopped):
        budget.run(informed_bound, layout, informed, layered, enough, _START_WORK)
    actions = np.arange(choices, dtype=np.int64)
    return Envelope(blind, actions, np.repeat(actions[:, None], layout.width, axis=1), np.zeros((0, 0))), informed
