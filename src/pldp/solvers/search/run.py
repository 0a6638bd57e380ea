"""The search's main loop.

In each round the optimist runs trials against the plans as they were when the round began, while the pessimist
backs up along the trials of the round before. They share nothing that changes, so the two can run on two
cores, and the result after a given number of rounds does not depend on whether they did.
"""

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
from pldp.solvers.search.layout import lay_out
from pldp.solvers.search.margins import ranges_of, with_margin
from pldp.solvers.search.optimist import Optimist
from pldp.solvers.search.pessimist import Pessimist
from pldp.solvers.search.shortlist import least_cost
from pldp.solvers.search.starting import Seed, joined, starting_bounds

_PATIENCE, _PROGRESS = 40, 0.97
"""Where rounding may be what holds the gap open, it must fall to this share within so many rounds."""
_UNNOTICED = 0.01
"""The share of epsilon that may be lost by ending the starting bounds early, or by leaving states out of a node."""
_LARGEST_CUTOFF, _MOST_CUT_OFF = 1e-6, 0.1
"""However loose epsilon is, a node leaves out no probability above the first, and no more than the second in all."""

# The work of a round. Long rounds spend less on rebuilding the teeth and the shortlist, and short ones let each side
# use the other's results sooner.
_LEAST_ROUND, _MOST_ROUND = 300_000, 200_000_000
_ROUNDS_IN_RUN = 30
"""Between those two, a round is the work so far divided by this."""
_TIMES_REBUILDING = 4
"""It is always at least this many times the work of rebuilding."""
_WORK_PER_ENTRY, _WORK_PER_NODE = 8, 400
"""What rebuilding takes, roughly, for each number that is copied and each node that is sorted."""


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
        self._ranges = ranges = ranges_of(
            layout, self._states, [part.cost_range for part in parts], offset, self._terminal, end
        )
        self._error = adding_error(float(np.abs(ranges.level).max()), offset) * (1 + (self._periods + 1) * layered)
        scale = float(np.abs(ranges[1:]).max())
        self._worst_rounding = 8 * (self._periods + 1) * layout.rounding * scale + 4 * self._error

        enough = _UNNOTICED * epsilon / self._periods
        bounds = starting_bounds(layout, ranges, origins.step, layered, enough, budget)
        controller, ceiling = bounds.controller, None if layered else float(ranges.most[0])
        if seed is not None:
            controller = joined(controller, seed, kept[origins.state], self._part.observations, ranges)
        self._pessimist = Pessimist(with_margin(layout, bounds.least, 1), controller, ceiling, budget)
        if controller is not bounds.controller:
            self._pessimist.restore_invariant()
        cutoff = min(_LARGEST_CUTOFF, enough / max(scale, 1e-300), _MOST_CUT_OFF / len(bounds.least))
        self._optimist = Optimist(
            layout=with_margin(layout, bounds.least, -1),
            informed=bounds.informed,
            corners=bounds.informed.min(axis=1),
            cutoff=cutoff,
            horizon=len(models) + 1 if layered else None,
            budget=budget,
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
                        rounds=self._rounds,
                        plans=len(pessimist.shortlist.plan),
                        lower=level + low - self._error,
                        upper=level + high + self._error,
                    )
                )
                each = self._layout.rounding * max(abs(low), abs(high))
                # The result adds the error on both sides. The half and `each` cover the rounding of its own sums.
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
        entries = int(optimist.nodes.start[optimist.count]) + len(pessimist.shortlist.values)
        rebuilding = _WORK_PER_ENTRY * entries + _WORK_PER_NODE * optimist.count
        work = max(_LEAST_ROUND, _TIMES_REBUILDING * rebuilding, min(self._spent // _ROUNDS_IN_RUN, _MOST_ROUND))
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
        floors = floors_by_step(self._origins, self._optimist, self._part, ranges.least[: len(plans)])
        stages = [
            Stage(
                function=function,
                policy=function,
                offset=float(level),
                below=self._error,
                above=self._error,
                floor=floor,
            )
            for function, floor, level in zip(plans, floors, ranges.level, strict=False)
        ]
        basis = None if self._terminal is None else Plans.of(self._terminal)
        return Outcome(
            method="search",
            stages=stages,
            basis=basis,
            basis_offset=float(ranges.level[-1]),
            iterations=self._rounds,
            status=status,
        )
