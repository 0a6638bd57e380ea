"""The rounds of the interpolation model."""

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, distinct
from pldp.base.budget import Budget
from pldp.engines.search.interpolation.backups import refresh, spread
from pldp.engines.search.interpolation.grid import Grid, empty_grid, only, with_points
from pldp.engines.search.interpolation.growing import Grower, Growth, largest, weighted_errors_of
from pldp.engines.search.interpolation.mixing import Mixer
from pldp.engines.search.interpolation.settling import Settler
from pldp.engines.search.layout import Layout
from pldp.engines.search.margins import with_margin
from pldp.models.pomdp.duration_bound import DurationBound

_GROWTH = 1 / 8
"""A round adds this share of the points."""
_FEWEST_NEW = 8
"""It adds so many more besides."""
_WINDOW = 4.0
"""An action gets occupancy if it is within so many times the gap per period of the best. Without that, each round would
find the fault in only one of many paths that seem equally good."""
_MOST_STEPS = 20
"""For that gap, a longer horizon counts as one of so many steps."""
_WORTH_MIXING = 0.5, 0.1
"""A new slot gets mixtures if its weighted error is this share of the least for which a point was made: without a
horizon, and with one."""
_FRESH = 0.2
"""A slot that has just been mixed is as worth mixing again as one of this age."""
_WAVE_ERROR = 3.0
"""With a horizon no belief comes twice, so a round follows its new points to the last step, in waves of half the size
of the one before. A wave takes only what has so many times the weighted error that the first needed."""
_NARROWEST_WAVE = 4
"""In points."""
_MARGIN = 4
"""Mixtures have more terms than the trials' links, so backups are lowered by this many times their margin."""
_WORK_OF_A_WAVE = 6_000_000
"""What Python takes."""
_BUSIEST = (0.04, 0.2)
"""The share of the points that the plans are shown, without a horizon and with one."""
_MOST_BUSIEST = 8000
"""The most that they are shown."""
_SHRUNK = 0.7
"""The share of the points that is kept when memory is short."""


class InterpolationModel:
    def __init__(
        self,
        layout: Layout,
        informed: Floats,
        roots: Sparse,
        weights: Floats,
        steps: int | None,
        periods: float,
        duration: DurationBound | None,
        budget: Budget,
    ) -> None:
        """`roots` are the beliefs of the start, which has them with these weights. `steps` is None without a
        horizon."""
        layout = with_margin(layout._replace(rounding=_MARGIN * layout.rounding), informed.min(axis=1), -1)
        self._layout = layout
        self.budget = budget
        self._weights = weights
        self._waves = steps or 1
        self._periods = min(periods, _MOST_STEPS) if steps else periods
        self._settler = Settler(layout, informed, steps is not None, duration, periods, budget)
        self._grower = Grower(layout, steps is not None, budget)
        root, action = np.divmod(np.arange(len(weights) * len(layout.costs)), len(layout.costs))
        self._grid = with_points(empty_grid(informed), layout, Rows.of(roots[root]), action, -1 - action, 0.0 * action)
        self._roots = len(root)
        self._links_kept = 0
        self._extra_bytes = 0
        self.shrunk = False
        self._at_corners: Floats | None = None
        self._estimate = self._at_roots(self._grid.points.value)
        self.lower = -np.inf
        self._proven = self._grid
        """The best bound at the start, and the grid that proves it."""

    @property
    def bytes(self) -> int:
        """About the most that a round holds: the grid, the one that was proven, and its moves or its mixer."""
        return int(2 * self._grid.nbytes + self._extra_bytes + 100 * self._grid.size + 24 * self._grid.table.size)

    def _at_roots(self, values: Floats) -> float:
        return float((self._weights * values[: self._roots].reshape(len(self._weights), -1).min(axis=1)).sum())

    def round(self, upper: float, size: float = 1.0) -> None:
        """`upper` is the policy's cost at the start. The round adds this share of the usual number of points."""
        gap = max(upper - max(self._estimate, self.lower), 1e-300)
        window = _WINDOW * gap / self._periods
        if self._at_corners is not None:
            self._grow(int(size * _GROWTH * self._grid.size) + _FEWEST_NEW, self._at_corners, gap, window)
        if len(self._grid.links.point) > 2 * self._links_kept + 100_000:
            self._keep(np.ones(self._grid.size, bool))
        self._settle(gap, window)

    def _settle(self, gap: float, window: float) -> None:
        grid = self._grid
        choices = len(self._layout.costs)
        kept, moves = self._settler.settle(grid, gap, window)
        self._estimate = self._at_roots(grid.points.value)
        if self._at_roots(kept) > self.lower:
            points = grid.points._replace(value=grid.points.value.copy(), excess=grid.points.excess.copy())
            proven = grid._replace(points=points, slots=grid.slots._replace(mixture=grid.slots.mixture.copy()))
            proven = proven._replace(table=grid.table.copy(), at_corner=grid.at_corner.copy())
            self._settler.take(proven, kept)
            self.lower = self._at_roots(points.value)
            self._proven = proven
        source = np.zeros(grid.size)
        values = grid.points.value[: self._roots].reshape(-1, choices)
        nearness = np.maximum(1 - (values - values.min(axis=1, keepdims=True)) / window, 0.0)
        source[: self._roots] = (nearness * (self._weights / nearness.sum(axis=1))[:, None]).ravel()
        self._at_corners = self._settler.occupancy(grid, moves, source)
        self._extra_bytes = max(self._extra_bytes, 24 * sum(len(rows.value) for _, rows in moves))

    def _mixer(self, gap: float) -> Mixer:
        mixer = Mixer.of(self._layout, self._grid, gap / self._periods)
        self._extra_bytes = mixer.columns.values.nbytes + 40 * len(self._grid.beliefs.state)
        self.budget.add_work(len(mixer.columns.values) + 100 * len(self._grid.beliefs.state))
        return mixer

    def _grow(self, count: int, at_corners: Floats, gap: float, window: float) -> None:
        grid = self._grid
        mixer = self._mixer(gap)
        mixed = 0
        growth = self._grower.choose(grid, 0, at_corners, count, 0.0)
        grid.slots.age[:] += count / grid.size
        staleness = weighted_errors_of(grid, 0).sum(axis=1) * np.minimum(grid.slots.age + _FRESH, 1.0)
        parents = [growth.parents]
        least = growth.least_weighted_error
        self.budget.add_work(150 * len(staleness) + _WORK_OF_A_WAVE)
        for wave in range(self._waves):
            if not len(growth.keys):
                break
            first = self._grid.size
            at_corners, slots = self._add(growth, mixer, _WORTH_MIXING[self._settler.layered] * least, window)
            count = max(count // 2, _NARROWEST_WAVE)
            mixed = mixed + slots
            if wave + 1 < self._waves:
                growth = self._grower.choose(self._grid, first, at_corners, count, _WAVE_ERROR * least)
                parents.append(growth.parents)
        stale = largest(staleness, max(mixed, count), 0.0)
        self._grid = self._mixer(gap).mix(self._grid, distinct(np.concatenate([stale, *parents])), window, self.budget)

    def _add(self, growth: Growth, mixer: Mixer, least_weighted_error: float, window: float) -> tuple[Floats, int]:
        """Returns the new points' occupancy to the corners, and how many of their slots were mixed."""
        first = self._grid.size
        grid = with_points(self._grid, self._layout, growth.beliefs, growth.actions, growth.keys, growth.occupancy)
        new: Ints = np.arange(first, grid.size)
        self._settler.back_up(grid, new, window)
        slots = grid.slot_start[first] + np.flatnonzero(
            weighted_errors_of(grid, first).sum(axis=1) > least_weighted_error
        )
        self._grid = grid = mixer.mix(grid, slots, window, self.budget)
        backups, moves = self._settler.back_up(grid, new, window)
        grid.points.value[first:] = backups[first:]
        refresh(grid, new)
        arriving = np.zeros(grid.size + len(grid.at_corner))
        for part, rows in moves:
            self.budget.run(spread, rows, part, grid.points.occupancy, arriving)
        self.budget.add_work(_WORK_OF_A_WAVE + 4 * len(arriving))
        return arriving[grid.size :], len(slots)

    def busiest(self) -> list[tuple[Array, Floats]]:
        """The states and probabilities of some points with the most occupancy, in the order of their steps."""
        beliefs = self._grid.beliefs
        points = self._grid.points
        chosen = largest(
            points.occupancy, min(int(_BUSIEST[self._settler.layered] * len(points.run)), _MOST_BUSIEST), 0.0
        )
        chosen = chosen[np.argsort(points.run[chosen], kind="stable")]
        parts = (slice(*beliefs.start[p : p + 2]) for p in chosen)
        return [(beliefs.state[part], beliefs.weight[part]) for part in parts]

    def _keep(self, keep: Array) -> None:
        keep[: self._roots] = True
        self._grid = only(self._grid, keep | (self._grid.points.corner >= 0))
        self._links_kept, self._grower.known = len(self._grid.links.point), set(self._grid.points.key.tolist())

    def shrink(self) -> bool:
        """Drop the points with the least occupancy. Returns whether there were any to drop."""
        keep = np.zeros(self._grid.size, bool)
        self.shrunk = True
        keep[largest(self._grid.points.occupancy, int(_SHRUNK * len(keep)), -1.0)] = True
        self._keep(keep)
        self._extra_bytes = self._extra_bytes * self._grid.size // len(keep)
        return self._grid.size < len(keep)

    def proven(self) -> Grid:
        """With only the points that gain something."""
        points = self._proven.points
        return only(
            self._proven, (points.excess > 0) | (points.corner >= 0) | (np.arange(len(points.run)) < self._roots)
        )
