"""One step of a program on boxes: connecting a layer to the one that it leads to, and finding its bounds."""

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, Rows, Sparse, owners
from pldp.base.budget import current
from pldp.engines.boxes.backups import LOWER, UPPER, Worth, add_moves, back_up
from pldp.engines.boxes.images import Ahead
from pldp.engines.boxes.layer import Layer, in_parts, middles
from pldp.engines.boxes.local_errors import LocalErrors, Pins, local_errors
from pldp.engines.boxes.transitions import SURE, TransitionFinder, Transitions
from pldp.expressions.operations import OUTSIDE, UNDECIDED
from pldp.numerics.fixed_point.sweeps import by_sweeps

_SLACK = 0.01
"""The share of a box's gap that is given away, so that its bounds hold before the iteration has quite converged."""
_SWEEPS = 30
"""In a pass."""
_FREE_PASSES = 8
"""After so many passes, the bounds only move outward, and by ever more, so that they soon hold."""


class Step:
    """Without a horizon, a layer leads to itself."""

    def __init__(self, finder: TransitionFinder, layer: Layer, later: Layer, for_jumps: float, steepest: float) -> None:
        """The last two are the most by which a plane may rise along an axis: for the sake of jumps, and at all."""
        self.finder = finder
        self.layer = layer
        self.later = later
        self._for_jumps = for_jumps
        self.steepest = steepest / layer.frame.reach[: len(layer.frame.axes)]
        self.chunks: list[Transitions] = []
        self.worths: list[Worth] = []

    @property
    def ahead(self) -> Ahead:
        return self.later.ahead(self._for_jumps)

    def find_transitions(self) -> None:
        self.chunks = []
        self.worths = []
        self.chunks = self.finder.find_transitions(self.layer.sources, self.ahead)
        outside = ~np.concatenate([transitions.inside for transitions in self.chunks])
        if self.later is self.layer and (self.layer.actions[outside] != OUTSIDE).any():
            self.layer.actions = np.where(outside, OUTSIDE, self.layer.actions)
            self.find_transitions()

    def _worth(self, transitions: Transitions, part: slice, slopes: Floats | None) -> Worth:
        own = None if slopes is None else slopes[part]
        return back_up(
            transitions, self.layer.sources.take(part), own, self.later.bounds, self.finder.discount, self.steepest
        )

    def back_up(self, slopes: Floats | None) -> Floats:
        """The backed-up offsets for these slopes, or for those that fit. A box with no pair keeps its own."""
        self.worths = current().map(lambda pair: self._worth(*pair, slopes), list(in_parts(self.chunks)))
        bounds = np.concatenate([worth.bounds for worth in self.worths])
        return np.where(np.isfinite(bounds), bounds, self.layer.bounds[:-1])

    def fitted(self) -> Floats:
        return np.concatenate([worth.fit for worth in self.worths])

    def take_backup(self) -> None:
        """For a step of a horizon."""
        bounds = self.back_up(None)
        layer = self.layer
        layer.slopes = self.fitted()
        layer.bounds = np.vstack([bounds, [0.0, 0.0]])
        layer.bounds[:-1] += np.array([-1.0, 1.0]) * self.rounding()
        layer.guide = np.nan_to_num(np.concatenate([worth.guide for worth in self.worths]))
        self.take_policy()
        self._sideline_empty()

    def has_pairs(self) -> Array:
        return np.concatenate([worth.best.max(axis=1) >= 0 for worth in self.worths])

    def take_policy(self) -> None:
        parts = []
        for transitions, worth in zip(self.chunks, self.worths, strict=True):
            best = worth.best[:, UPPER]
            decided = np.append(np.where(transitions.marks & SURE, transitions.action, UNDECIDED), UNDECIDED)[best]
            parts.append(np.where(transitions.inside, decided, OUTSIDE))
        self.layer.actions = np.concatenate(parts)

    def _sideline_empty(self) -> None:
        """A box that turned out to have no states gets bounds that no transition will choose."""
        layer = self.layer
        empty = ~self.has_pairs()
        if (empty := empty & (layer.actions != OUTSIDE)).any():
            centres = layer.bounds[:-1] + (layer.slopes * middles(layer.sources)).sum(axis=1)[:, None]
            live = centres[~empty & (layer.actions != OUTSIDE)]
            layer.bounds = layer.bounds.copy()
            layer.slopes = layer.slopes * ~empty[:, None]
            layer.bounds[:-1][empty] = live[:, LOWER].max(), live[:, UPPER].min()

    def estimate(self, moves: Sparse) -> None:
        """Take the slopes that fit, and move the guide to about where backups would take it."""
        layer = self.layer
        discount = self.finder.discount
        layer.tilt(self.fitted())
        change = np.nan_to_num(np.concatenate([worth.guide for worth in self.worths]) - layer.guide)
        tolerance = 0.1 * (1 - discount) * layer.gaps[:-1] + 1e-3 * np.abs(change).mean() + 1e-300
        guide = layer.guide + by_sweeps(Rows.of(moves), discount, change, tolerance, 8)
        leeway = 10 * layer.gaps.max()
        layer.guide = np.clip(guide, layer.bounds[:-1, LOWER] - leeway, layer.bounds[:-1, UPPER] + leeway)
        self._sideline_empty()

    def settle(self, tolerance: float, passes: int, *, strictly: bool) -> Floats:
        """Move the offsets to where a backup keeps them. Returns by how much it could still widen each side.

        That may be the tolerance plus rounding, or if `strictly`, nothing at all.
        """
        layer = self.layer
        discount = self.finder.discount
        sign = np.array([-1.0, 1.0])
        layer.bounds = layer.bounds.copy()
        kept = list[Ints]()
        for turn in range(passes + 1):
            excess = (self.back_up(layer.slopes) - layer.bounds[:-1]) * sign
            if strictly:
                excess[self.has_pairs()] += self.rounding()
            margin = (tolerance + _SLACK * (1 - discount) * layer.gaps[:-1]) * 1.2 ** max(turn - _FREE_PASSES, 0)
            settled = (excess <= tolerance * (not strictly)).all(axis=0) & (
                (excess >= -8 * margin[:, None]).all(axis=0) | (turn > 1)
            )
            if turn == passes or settled.all():
                break
            margin += strictly * self.rounding()
            # The policy is kept until its cost is known, since a game's policy iteration can cycle.
            if not turn:
                kept = [worth.best[:, UPPER].copy() for worth in self.worths]
            if not settled[LOWER]:
                self._follow(
                    [worth.best[:, LOWER].copy() for worth in self.worths], LOWER, -margin, turn > _FREE_PASSES
                )
            if not settled[UPPER]:
                self._follow(kept, UPPER, margin, turn > _FREE_PASSES)
        self.take_policy()
        return np.maximum(excess.max(axis=0), 0.0) + (not strictly) * self.rounding()

    def _follow(self, pairs: list[Ints], side: int, margin: Floats, only_outward: bool) -> None:
        """Move one side to the cost of following some pairs and their extreme transitions, plus `margin` at
        each step."""
        layer = self.layer
        room = sum(len(transitions.outcome) for transitions in self.chunks)
        moves = Rows(np.zeros(len(layer) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        offsets = layer.bounds[:-1, side] - margin
        for (transitions, part), worth, chosen in zip(in_parts(self.chunks), self.worths, pairs, strict=True):
            add_moves(transitions, worth, chosen, side, part.start, moves, offsets)
        change = offsets + margin - layer.bounds[:-1, side]
        if only_outward:  # A box whose bound holds is given no more slack, which would unsettle those that lead to it.
            change *= (change - margin) * margin > 0
        layer.bounds[:-1, side] += by_sweeps(moves, self.finder.discount, change, np.abs(margin) / 2, _SWEEPS)

    def eliminate_actions(self) -> None:
        """An action is dropped from a box where it is not allowed, or where it is sure to cost more than the policy."""
        active = np.zeros_like(self.layer.sources.active)
        for (transitions, part), worth in zip(in_parts(self.chunks), self.worths, strict=True):
            box = owners(transitions.pair_start)
            keep = worth.pairs[:, LOWER] <= worth.bounds[box, UPPER]
            keep |= (worth.best[box] == np.arange(len(box))[:, None]).any(axis=1)
            keep |= self.layer.actions[part][box] == UNDECIDED
            active[part][box[keep], transitions.action[keep]] = True
        self.layer.sources = self.layer.sources._replace(active=active)

    def restore_actions(self) -> bool:
        """Bring back the dropped actions that the lower bound does not hold for. Returns whether there were any."""
        layer = self.layer
        ahead = self.ahead
        dropped = layer.sources._replace(active=~layer.sources.active)
        active = layer.sources.active.copy()
        if active.all():
            return False

        def check(whole: slice) -> None:
            first = whole.start
            for transitions in self.finder.some(dropped.take(whole), ahead):
                part = slice(first, first := first + transitions.boxes)
                box = owners(transitions.pair_start)
                wrong = self._worth(transitions, part, layer.slopes).pairs[:, LOWER] < layer.bounds[part][box, LOWER]
                wrong |= layer.actions[part][box] == UNDECIDED
                active[part][box[wrong], transitions.action[wrong]] = True

        current().map(check, self.finder.parts(dropped))
        recalled = not np.array_equal(active, layer.sources.active)
        layer.sources = layer.sources._replace(active=active)
        return recalled

    def local_errors(self) -> LocalErrors:
        later = self.later.sources
        gaps = self.later.gaps
        discount = self.finder.discount
        actions = len(self.finder.tape.cost)
        jobs = [
            (transitions, part.start, worth)
            for (transitions, part), worth in zip(in_parts(self.chunks), self.worths, strict=True)
        ]
        own, moves, contends, pins = zip(
            *current().map(lambda job: local_errors(*job, later, gaps, discount, actions), jobs), strict=True
        )
        return LocalErrors(
            np.concatenate(own), sparse.vstack(moves, "csr"), np.concatenate(contends), Pins.joined(pins)
        )

    def rounding(self) -> float:
        """What the forms leave out: the rounding of everything that has to do with the boxes' own planes."""
        terms = np.diff(self.finder.tape.outcome_start).max() + len(self.steepest) + 40
        self.layer.rounding = float(16 * terms * ROUNDOFF * (self.layer.size + self.later.size)) + 1e-200
        return self.layer.rounding
