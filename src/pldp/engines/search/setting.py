"""Setting a search up on a model, and turning what it found back into a solution of that model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.budget import Budget, Stopped
from pldp.engines.duration import duration_bound_of
from pldp.engines.levels import typical_cost
from pldp.engines.search.explorer import Explorer
from pldp.engines.search.export import interpolation_by_step, plans_by_step, sawtooth_by_step, with_ends
from pldp.engines.search.interpolation.run import InterpolationModel
from pldp.engines.search.layout import lay_out
from pldp.engines.search.lower_bounder import LowerBounder
from pldp.engines.search.margins import Ranges, ranges_of, with_margin
from pldp.engines.search.starting import Seed, joined, starting_bounds
from pldp.engines.search.upper_bounder import UpperBounder
from pldp.models.pomdp.data import POMDPData, reachable_of
from pldp.models.pomdp.duration_bound import onward
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.stage import Stage, adding_error
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.search_bound import SearchBound

_UNNOTICED = 0.01
"""The share of epsilon that may be lost by ending the starting bounds early, or by leaving states out of a node."""
_LARGEST_CUTOFF = 1e-6
"""However loose epsilon is, a node leaves out no probability above this."""
_MOST_CUT_OFF = 0.1
"""Nor does it leave out more than this in all."""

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
        self.epsilon = epsilon
        self.budget = budget
        setting_up = budget.setting_up()
        self.seconds_to_finish = _SECONDS_TO_EXPORT_A_STEP * len(models)
        if self.seconds_to_finish > max(budget.seconds - budget.elapsed, setting_up.grace):
            raise Stopped("time limit")
        parts = reachable_of(models)
        self._states = len(models[0].start)
        layered = terminal is not None
        self._part = parts[0]
        duration = None
        if not layered:
            duration = setting_up.under(lambda: duration_bound_of(parts[0], discount, models[0].state_names))
        kept = parts[0].states
        tables = [part.tables for part in parts]
        offset = 0.0 if duration else typical_cost(tables[0], 1.0 if layered else discount)
        if duration:  # Nothing follows an end, so the beliefs leave those out.
            tables = [replace(tables[0], transitions=onward(tables[0].transitions, duration.ends))]
        end = 0.0 if terminal is None else float(terminal[:, kept].max(axis=1).min())
        self._terminal = None if terminal is None else terminal - end
        seen = kept // (self._states // models[0].space.visible)
        ending_costs = None if self._terminal is None else self._terminal[:, kept]
        layout, origins = setting_up.under(lambda: lay_out(tables, seen, discount, offset, ending_costs))
        self.layout = layout
        self._origins = origins
        setting_up.check()
        if duration:
            self.periods = duration.periods(2 * duration.typical)
            ranges = Ranges(*np.array([[0.0], [duration.least(layout.costs).min()], [duration.vectors.max()]]))
            duration = duration._replace(
                steps=duration.steps[origins.state], vectors=duration.vectors[:, origins.state]
            )
        else:
            self.periods = min(len(models) if layered else math.inf, 1 / (1 - discount) if discount < 1 else math.inf)
            ranges = ranges_of(layout, self._states, [part.cost_range for part in parts], offset, self._terminal, end)
        self._duration = duration
        self._ranges = ranges
        self.level = float(ranges.level[0])
        self.error = adding_error(float(np.abs(ranges.level).max()), offset) * (1 + (self.periods + 1) * layered)
        scale = float(np.abs(ranges[1:]).max())
        self.worst_rounding = 8 * (self.periods + 1) * layout.rounding * scale + 4 * self.error

        enough = _UNNOTICED * epsilon / self.periods
        bounds = starting_bounds(layout, ranges, origins.step, layered, duration, enough, budget)
        controller = bounds.controller
        ceiling = None if layered else float(ranges.most[0])
        if seed is not None:
            controller = joined(controller, seed, kept[origins.state], self._part.observations, ranges)
        upper_bounder = UpperBounder(
            with_margin(layout, bounds.least, 1), controller, ceiling, duration, self.periods, budget.part()
        )
        if controller is not bounds.controller:
            upper_bounder.restore_invariant()
        lower_bounder = LowerBounder(
            layout=with_margin(layout, bounds.least, -1),
            informed=bounds.informed,
            corners=bounds.informed.min(axis=1),
            cutoff=min(_LARGEST_CUTOFF, enough / max(scale, 1e-300), _MOST_CUT_OFF / len(bounds.least)),
            horizon=len(models) + 1 if layered else None,
            budget=budget.part(),
        )
        self.explorer = Explorer(layout, lower_bounder, upper_bounder, origins.start, self.periods, budget)
        self.steps = len(models) if layered else None
        self._informed = bounds.informed
        self._roots = self.explorer.root_beliefs, self.explorer.weights

    def interpolation_model(self, budget: Budget) -> InterpolationModel:
        return InterpolationModel(
            self.layout, self._informed, *self._roots, self.steps, self.periods, self._duration, budget
        )

    def incumbent(self, interpolation: InterpolationModel | None, status: str) -> Incumbent:
        ends = 0 if self._terminal is None else len(self._terminal)
        ranges = self._ranges
        explorer = self.explorer
        plans = plans_by_step(
            self.layout, self._origins, explorer.upper_bounder, self._part, self._states, ranges.most, ends
        )
        least = ranges.least[: len(plans)]
        if self._duration:  # Nothing is known of the states that the start cannot reach.
            plans = [with_ends(plans[0], self._part.states[self._duration.ends])]
            least = np.array([-np.inf])
        lower_bounds: Sequence[SearchBound]
        if interpolation and interpolation.lower > explorer.lower:
            lower_bounds = interpolation_by_step(
                self.layout, self._origins, interpolation.proven(), self._informed, self._part, least
            )
        else:
            lower_bounds = sawtooth_by_step(self._origins, explorer.lower_bounder, self._part, least)
        stages = [
            Stage(function, function, offset=float(level), below=self.error, above=self.error, lower_bound=lower_bound)
            for function, lower_bound, level in zip(plans, lower_bounds, ranges.level, strict=False)
        ]
        return Incumbent(
            method="search",
            stages=stages,
            previous=None if self._terminal is None else AlphaVectors.of(self._terminal),
            previous_offset=float(ranges.level[-1]),
            iterations=explorer.rounds,
            status=status,
            periods=self._duration and 2 * self._duration.periods(1.02 * max(float(plans[0].values.max()), 0.0)),
        )
