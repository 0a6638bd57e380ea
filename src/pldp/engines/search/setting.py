"""Setting a search up on a model, and turning what it found back into a solution of that model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.budget import Budget, Stopped
from pldp.engines.duration import ending_of, onward
from pldp.engines.search.explorer import Explorer
from pldp.engines.search.export import floors_by_step, linked_by_step, plans_by_step, with_ends
from pldp.engines.search.layout import lay_out
from pldp.engines.search.linked.run import LinkedModel
from pldp.engines.search.margins import Ranges, ranges_of, with_margin
from pldp.engines.search.optimist import Optimist
from pldp.engines.search.pessimist import Pessimist
from pldp.engines.search.starting import Seed, joined, starting_bounds
from pldp.models.pomdp.data import POMDPData, reachable_of
from pldp.solutions.stage import Outcome, Stage, adding_error
from pldp.values.vectors.alpha_vectors import Plans

_UNNOTICED = 0.01
"""The share of epsilon that may be lost by ending the starting bounds early, or by leaving states out of a node."""
_LARGEST_CUTOFF, _MOST_CUT_OFF = 1e-6, 0.1
"""However loose epsilon is, a node leaves out no probability above the first, and no more than the second in all."""

_SECONDS_TO_EXPORT_A_STEP = 2e-4
"""Turning what was found into a solution cannot be cut short, so with a long horizon time is kept for it."""


class Setting:
    """Inside, costs have had `level` taken off. Adding it again can err by `error`."""

    def __init__(
        self,
        models: Sequence[POMDPData],
        discount: float,
        terminal: Floats | None,
        epsilon: float,
        budget: Budget,
        seed: Seed | None = None,
    ) -> None:
        """Raises Stopped if a limit is reached before the model has been laid out."""
        self.epsilon, self.budget, setting_up = epsilon, budget, budget.setting_up()
        self.seconds_to_finish = _SECONDS_TO_EXPORT_A_STEP * len(models)
        if self.seconds_to_finish > max(budget.seconds - budget.elapsed, setting_up.grace):
            raise Stopped("time limit")
        parts, self._states, layered = reachable_of(models), len(models[0].start), terminal is not None
        self._part = parts[0]
        ending = None
        if not layered:
            ending = setting_up.under(lambda: ending_of(parts[0], discount, models[0].state_names))
        kept, tables = parts[0].states, [part.tables for part in parts]
        offset = 0.0 if ending else tables[0].typical_cost(1.0 if layered else discount)
        if ending:  # Nothing follows an end, so the beliefs leave those out.
            tables = [replace(tables[0], transitions=onward(tables[0].transitions, ending.ends))]
        end = 0.0 if terminal is None else float(terminal[:, kept].max(axis=1).min())
        self._terminal = None if terminal is None else terminal - end
        seen = kept // (self._states // models[0].space.visible)
        ending_costs = None if self._terminal is None else self._terminal[:, kept]
        layout, origins = setting_up.under(lambda: lay_out(tables, seen, discount, offset, ending_costs))
        self.layout, self._origins = layout, origins
        setting_up.check()
        if ending:
            self.periods = ending.periods(2 * ending.typical)
            ranges = Ranges(*np.array([[0.0], [ending.least(layout.costs).min()], [ending.vectors.max()]]))
            ending = ending._replace(steps=ending.steps[origins.state], vectors=ending.vectors[:, origins.state])
        else:
            self.periods = min(len(models) if layered else math.inf, 1 / (1 - discount) if discount < 1 else math.inf)
            ranges = ranges_of(layout, self._states, [part.cost_range for part in parts], offset, self._terminal, end)
        self._ending = ending
        self._ranges, self.level = ranges, float(ranges.level[0])
        self.error = adding_error(float(np.abs(ranges.level).max()), offset) * (1 + (self.periods + 1) * layered)
        scale = float(np.abs(ranges[1:]).max())
        self.worst_rounding = 8 * (self.periods + 1) * layout.rounding * scale + 4 * self.error

        enough = _UNNOTICED * epsilon / self.periods
        bounds = starting_bounds(layout, ranges, origins.step, layered, ending, enough, budget)
        controller, ceiling = bounds.controller, None if layered else float(ranges.most[0])
        if seed is not None:
            controller = joined(controller, seed, kept[origins.state], self._part.observations, ranges)
        pessimist = Pessimist(
            with_margin(layout, bounds.least, 1), controller, ceiling, ending, self.periods, budget.part()
        )
        if controller is not bounds.controller:
            pessimist.restore_invariant()
        optimist = Optimist(
            layout=with_margin(layout, bounds.least, -1),
            informed=bounds.informed,
            corners=bounds.informed.min(axis=1),
            cutoff=min(_LARGEST_CUTOFF, enough / max(scale, 1e-300), _MOST_CUT_OFF / len(bounds.least)),
            horizon=len(models) + 1 if layered else None,
            budget=budget.part(),
        )
        self.explorer = Explorer(layout, optimist, pessimist, origins.start, self.periods, budget)
        self.steps, self._informed = len(models) if layered else None, bounds.informed
        self._roots = self.explorer.root_beliefs, self.explorer.weights

    def linked_model(self, budget: Budget) -> LinkedModel:
        return LinkedModel(self.layout, self._informed, *self._roots, self.steps, self.periods, self._ending, budget)

    def outcome(self, linked: LinkedModel | None, status: str) -> Outcome:
        ends, ranges, explorer = 0 if self._terminal is None else len(self._terminal), self._ranges, self.explorer
        plans = plans_by_step(
            self.layout, self._origins, explorer.pessimist, self._part, self._states, ranges.most, ends
        )
        least = ranges.least[: len(plans)]
        if self._ending:  # Nothing is known of the states that the start cannot reach.
            plans, least = [with_ends(plans[0], self._part.states[self._ending.ends])], np.array([-np.inf])
        floors: Sequence[Any]
        if linked and linked.lower > explorer.lower:
            floors = linked_by_step(self.layout, self._origins, linked.proven(), self._informed, self._part, least)
        else:
            floors = floors_by_step(self._origins, explorer.optimist, self._part, least)
        stages = [
            Stage(function, function, offset=float(level), below=self.error, above=self.error, floor=floor)
            for function, floor, level in zip(plans, floors, ranges.level, strict=False)
        ]
        return Outcome(
            method="search",
            stages=stages,
            basis=None if self._terminal is None else Plans.of(self._terminal),
            basis_offset=float(ranges.level[-1]),
            iterations=explorer.rounds,
            status=status,
            periods=self._ending and 2 * self._ending.periods(1.02 * max(float(plans[0].values.max()), 0.0)),
        )
