"""The rounds of the linked model."""

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows, Sparse, distinct
from pldp.base.budget import Budget
from pldp.engines.duration import Ending
from pldp.engines.search.layout import Layout
from pldp.engines.search.linked.backups import refresh, spread
from pldp.engines.search.linked.growing import Grower, Growth, harm_of, largest
from pldp.engines.search.linked.mixing import Mixer
from pldp.engines.search.linked.settling import Settler
from pldp.engines.search.linked.web import Web, empty_web, only, with_points
from pldp.engines.search.margins import with_margin

_GROWTH, _FEWEST_NEW = 1 / 8, 8
"""A round adds this share of the points, and so many more."""
_WINDOW, _MOST_STEPS = 4.0, 20
"""An action gets flow if it is within so many times the gap per period of the best. A longer horizon counts as one of
so many steps. Without that, each round would find the fault in only one of many paths that seem equally good."""
_WORTH_MIXING = 0.5, 0.1
"""A new slot gets mixtures if its harm is this share of the least for which a point was made: without a horizon, and
with one."""
_FRESH = 0.2
"""A slot that has just been mixed is as worth mixing again as one of this age."""
_WAVE_HARM, _NARROWEST_WAVE = 3.0, 4
"""With a horizon no belief comes twice, so a round follows its new points to the last step, in waves of half the size
of the one before. A wave takes only what has so many times the harm that the first needed."""
_MARGIN = 4
"""Mixtures have more terms than the trials' links, so backups are lowered by this many times their margin."""
_WORK_OF_A_WAVE = 6_000_000
"""What Python takes."""
_BUSIEST, _MOST_BUSIEST = (0.04, 0.2), 8000
"""The share of the points that the plans are shown, without a horizon and with one, and the most."""
_SHRUNK = 0.7
"""The share of the points that is kept when memory is short."""


class LinkedModel:
    def __init__(
        self,
        layout: Layout,
        informed: Floats,
        roots: Sparse,
        weights: Floats,
        steps: int | None,
        periods: float,
        ending: Ending | None,
        budget: Budget,
    ) -> None:
        """`roots` are the beliefs of the start, which has them with these weights. `steps` is None without a
        horizon."""
        layout = with_margin(layout._replace(rounding=_MARGIN * layout.rounding), informed.min(axis=1), -1)
        self._layout, self.budget, self._weights, self._waves = layout, budget, weights, steps or 1
        self._periods = min(periods, _MOST_STEPS) if steps else periods
        self._settler, self._grower = (
            Settler(layout, informed, steps is not None, ending, periods, budget),
            Grower(layout, steps is not None, budget),
        )
        root, action = np.divmod(np.arange(len(weights) * len(layout.costs)), len(layout.costs))
        self._web = with_points(empty_web(informed), layout, Rows.of(roots[root]), action, -1 - action, 0.0 * action)
        self._roots, self._links_kept, self._extra_bytes = len(root), 0, 0
        self.shrunk = False
        self._at_corners: Floats | None = None
        self._estimate = self._at_roots(self._web.points.value)
        self.lower, self._proven = -np.inf, self._web
        """The best bound at the start, and the web that proves it."""

    @property
    def bytes(self) -> int:
        """About the most that a round holds: the web, the one that was proven, and its moves or its mixer."""
        return int(2 * self._web.nbytes + self._extra_bytes + 100 * self._web.size + 24 * self._web.table.size)

    def _at_roots(self, values: Floats) -> float:
        return float((self._weights * values[: self._roots].reshape(len(self._weights), -1).min(axis=1)).sum())

    def round(self, upper: float, size: float = 1.0) -> None:
        """`upper` is the policy's cost at the start. The round adds this share of the usual number of points."""
        gap = max(upper - max(self._estimate, self.lower), 1e-300)
        window = _WINDOW * gap / self._periods
        if self._at_corners is not None:
            self._grow(int(size * _GROWTH * self._web.size) + _FEWEST_NEW, self._at_corners, gap, window)
        if len(self._web.links.point) > 2 * self._links_kept + 100_000:
            self._keep(np.ones(self._web.size, bool))
        self._settle(gap, window)

    def _settle(self, gap: float, window: float) -> None:
        web, choices = self._web, len(self._layout.costs)
        kept, moves = self._settler.settle(web, gap, window)
        self._estimate = self._at_roots(web.points.value)
        if self._at_roots(kept) > self.lower:
            points = web.points._replace(value=web.points.value.copy(), gain=web.points.gain.copy())
            proven = web._replace(points=points, slots=web.slots._replace(mixture=web.slots.mixture.copy()))
            proven = proven._replace(table=web.table.copy(), at_corner=web.at_corner.copy())
            self._settler.take(proven, kept)
            self.lower, self._proven = self._at_roots(points.value), proven
        source, values = np.zeros(web.size), web.points.value[: self._roots].reshape(-1, choices)
        nearness = np.maximum(1 - (values - values.min(axis=1, keepdims=True)) / window, 0.0)
        source[: self._roots] = (nearness * (self._weights / nearness.sum(axis=1))[:, None]).ravel()
        self._at_corners = self._settler.flow(web, moves, source)
        self._extra_bytes = max(self._extra_bytes, 24 * sum(len(rows.value) for _, rows in moves))

    def _mixer(self, gap: float) -> Mixer:
        mixer = Mixer.of(self._layout, self._web, gap / self._periods)
        self._extra_bytes = mixer.columns.values.nbytes + 40 * len(self._web.beliefs.state)
        self.budget.add_work(len(mixer.columns.values) + 100 * len(self._web.beliefs.state))
        return mixer

    def _grow(self, count: int, at_corners: Floats, gap: float, window: float) -> None:
        web, mixer, mixed = self._web, self._mixer(gap), 0
        growth = self._grower.choose(web, 0, at_corners, count, 0.0)
        web.slots.age[:] += count / web.size
        staleness = harm_of(web, 0).sum(axis=1) * np.minimum(web.slots.age + _FRESH, 1.0)
        parents, least = [growth.parents], growth.least_harm
        self.budget.add_work(150 * len(staleness) + _WORK_OF_A_WAVE)
        for wave in range(self._waves):
            if not len(growth.keys):
                break
            first = self._web.size
            at_corners, slots = self._add(growth, mixer, _WORTH_MIXING[self._settler.layered] * least, window)
            count, mixed = max(count // 2, _NARROWEST_WAVE), mixed + slots
            if wave + 1 < self._waves:
                growth = self._grower.choose(self._web, first, at_corners, count, _WAVE_HARM * least)
                parents.append(growth.parents)
        stale = largest(staleness, max(mixed, count), 0.0)
        self._web = self._mixer(gap).mix(self._web, distinct(np.concatenate([stale, *parents])), window, self.budget)

    def _add(self, growth: Growth, mixer: Mixer, least_harm: float, window: float) -> tuple[Floats, int]:
        """Returns the new points' flow to the corners, and how many of their slots were mixed."""
        first = self._web.size
        web = with_points(self._web, self._layout, growth.beliefs, growth.actions, growth.keys, growth.flow)
        new: Ints = np.arange(first, web.size)
        self._settler.back_up(web, new, window)
        slots = web.slot_start[first] + np.flatnonzero(harm_of(web, first).sum(axis=1) > least_harm)
        self._web = web = mixer.mix(web, slots, window, self.budget)
        backups, moves = self._settler.back_up(web, new, window)
        web.points.value[first:] = backups[first:]
        refresh(web, new)
        arriving = np.zeros(web.size + len(web.at_corner))
        for part, rows in moves:
            self.budget.run(spread, rows, part, web.points.flow, arriving)
        self.budget.add_work(_WORK_OF_A_WAVE + 4 * len(arriving))
        return arriving[web.size :], len(slots)

    def busiest(self) -> list[tuple[Array, Floats]]:
        """The states and probabilities of some points with the most flow, in the order of their steps."""
        beliefs, points = self._web.beliefs, self._web.points
        chosen = largest(points.flow, min(int(_BUSIEST[self._settler.layered] * len(points.run)), _MOST_BUSIEST), 0.0)
        chosen = chosen[np.argsort(points.run[chosen], kind="stable")]
        parts = (slice(*beliefs.start[p : p + 2]) for p in chosen)
        return [(beliefs.state[part], beliefs.weight[part]) for part in parts]

    def _keep(self, keep: Array) -> None:
        keep[: self._roots] = True
        self._web = only(self._web, keep | (self._web.points.corner >= 0))
        self._links_kept, self._grower.known = len(self._web.links.point), set(self._web.points.key.tolist())

    def shrink(self) -> bool:
        """Drop the points with the least flow. Returns whether there were any to drop."""
        keep, self.shrunk = np.zeros(self._web.size, bool), True
        keep[largest(self._web.points.flow, int(_SHRUNK * len(keep)), -1.0)] = True
        self._keep(keep)
        self._extra_bytes = self._extra_bytes * self._web.size // len(keep)
        return self._web.size < len(keep)

    def proven(self) -> Web:
        """With only the points that gain something."""
        points = self._proven.points
        return only(self._proven, (points.gain > 0) | (points.corner >= 0) | (np.arange(len(points.run)) < self._roots))
