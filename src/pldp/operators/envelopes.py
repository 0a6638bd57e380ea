"""The operators of a POMDP on envelopes.

Every next belief lies on one of a few faces of the simplex when observations rule states out. The iteration
then needs y only on those faces, which have far fewer vectors, and just the last backup covers the simplex.
"""

import itertools
import math, os

E = lambda n, d: float(os.environ.get(n, d))
from dataclasses import replace
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints, ints
from pldp.base.budget import Budget
from pldp.base.errors import ModelError
from pldp.functions.envelope import Envelope, as_vectors
from pldp.functions.plans import Plans
from pldp.geometry.prune import largest_excess, prune_sums
from pldp.models.pomdp import POMDP
from pldp.models.problem import sign_of
from pldp.operators.branches import branch_count, branches, next_faces
from pldp.operators.controller import arrivals, choose_at, compose, controller_cost
from pldp.operators.cross_sums import back_up_action
from pldp.operators.protocol import Backup

MOST_BRANCHES = 20_000_000
_EXACT = 1e-11
"""Relative to the costs. Pruning any finer keeps thousands of vectors that differ only by rounding."""
_POINT_ROUNDS = 6
_POINTS_PER_TASK = 128


def fits_envelopes(model: POMDP) -> bool:
    """Whether the tables of the exact solver are of a size worth building."""
    pairs = len(model.action_names) * len(model.observation_names)
    return pairs <= MOST_BRANCHES and branch_count(model) <= MOST_BRANCHES


def typical_cost(model: POMDP) -> float:
    """A cost that penalties do not distort."""
    least = np.sort(model._costs.min(axis=0))
    return float(least[len(least) // 2])


class EnvelopeOperators:
    shifts = True

    def __init__(self, model: POMDP, discount: float, budget: Budget, *, whole: bool = False) -> None:
        """With `whole`, functions are kept on the whole simplex and costs are left as they are."""
        if not fits_envelopes(model):
            raise ModelError("this model is too large for envelopes; use the method 'search'")
        self.discount, self.budget = discount, budget
        self.offset = 0.0 if whole else typical_cost(model)
        self.table = branches(model, discount, self.offset)
        self._sign = sign_of(model.sense)
        self._width = len(model.observation_names)
        self._choices, self._states = self.table.costs.shape
        self.simplex = ints(np.arange(self._states))
        self.faces = [self.simplex] if whole else next_faces(self.table)
        # Each of the 2Z prunings and 2 residuals is checked by a sum of up to S + 1 terms of twice the scale.
        # A vector's entry is a sum over its row of the table, whose probabilities were normalised by a sum.
        row = int(np.bincount(self.table.source).max())
        self._roundings = 4 * (self._width + 2) * (self._states + 4) + 2 * row + 16
        self.controller: Envelope | None = None
        """The last controller that was evaluated. Its links point into itself."""
        self._largest_cost = float(np.abs(self.table.costs).max())

    def function(self, given: Any, name: str) -> Envelope:
        return Envelope.of(self._sign * as_vectors(given, self._states, name), self._width)

    def constant(self, level: float) -> Envelope:
        return Envelope.of(np.full((1, self._states), level), self._width)

    def shifted(self, y: Envelope, amount: float) -> Envelope:
        return y._replace(vectors=y.vectors + amount)

    def extremes(self, y: Envelope) -> tuple[float, float]:
        return float(y.vectors.min()), float(y.vectors.max(axis=1).min())

    def distance(self, u: Envelope, v: Envelope) -> float:
        return max(self.excess(u, v, 0.0), self.excess(v, u, 0.0), 0.0)

    def rounding(self, y: Envelope) -> float:
        return ROUNDOFF * self._roundings * (float(np.abs(y.vectors).max()) + self._largest_cost)

    def finest(self, y: Envelope) -> float:
        scale = np.abs(y.vectors.min(axis=0)).max() + np.abs(self.table.costs.min(axis=0)).max()
        return max(_EXACT * float(scale), 4 * self.rounding(y))

    def frozen(self, y: Envelope) -> Plans:
        return Plans.of(y)

    def myopic(self) -> Backup[Envelope]:
        w = Envelope.of(self.table.costs, self._width)._replace(actions=ints(np.arange(self._choices)))
        (low, high), error = self.extremes(w), self.rounding(self.constant(0.0))
        return Backup(w, w, error, error, low - error, high + error)

    def step(self, y: Envelope, tolerance: float) -> Backup[Envelope]:
        seeds = self._seeds(y, [self.simplex])[0]
        seeds = self._thin(seeds, self.simplex, tolerance)[0]
        w, loss = self.extend(y, seeds, tolerance)
        return Backup(w, w, loss + self.rounding(y), self.rounding(y))

    def improve(self, y: Envelope, tolerance: float) -> Backup[Envelope]:
        w, loss = self.on_faces(y, self._seeds(y, self.faces), tolerance)
        error = self.rounding(y)
        fall, rise = self.budget.map(lambda pair: self.excess(*pair, 0.05 * tolerance), [(y, w), (w, y)])
        partial = len(self.faces[0]) < self._states
        return Backup(w, w, loss + error, error, -fall - loss - error, rise + error, partial)

    def follow(self, y: Envelope, backup: Backup[Envelope], k: float | None, tolerance: float) -> Envelope:
        """U_δ leaves the class of envelopes, so a policy step here backs each vector up at its witness.

        The result is the minimum of w and all those steps, so that it keeps y ≥ U_* y when y had that.
        """
        w = stepped = result = backup.function
        if k is None or k == math.inf:
            span = max(E("SP", 0.02) * tolerance, self.rounding(w) / 8)
            points, costs = w.points, w.vectors
            for turn in range(int(E("R", 3))):
                actions, links = self._choose(costs, points, np.full(len(points), -1))
                if turn < E("G", 2):
                    mass = arrivals(self.table, actions, links, points, len(costs))
                    used = np.flatnonzero(mass.any(axis=1))
                    new = mass[used] / mass[used].sum(axis=1, keepdims=True)
                    a2, l2 = self._choose(costs, new, np.full(len(new), -1))
                    points, costs = np.concatenate([points, new]), np.concatenate([costs, costs[used]])
                    to = np.arange(len(mass))
                    to[used] = len(mass) + np.arange(len(used))
                    actions, links = np.concatenate([actions, a2]), to[np.concatenate([links, l2])]
                elif (
                    stepped is not w and (links == stepped.links).all() and (actions == stepped.actions).all()
                ):
                    break
                costs = self.budget.run(
                    controller_cost, self.table, actions, links, costs, self.discount, span
                )
                stepped = self.controller = Envelope(costs, actions, links, points)
            if E("REV", 1):
                stepped = stepped.take(slice(None, None, -1))
            return self._thin_on_faces(Envelope.union([stepped, w]), 0.5 * tolerance)[0]
        for count in range(1, int(k)):
            previous, stepped = stepped, self.at_points(stepped, w.points, w.actions)
            result = Envelope.union([stepped, result])
            if np.abs(stepped.vectors - previous.vectors).max() <= self.rounding(w):
                break
            if count % 8 == 0:
                result = self._thin_on_faces(result, 0.5 * tolerance)[0]
        return self._thin_on_faces(result, 0.5 * tolerance)[0]

    def conclude(self, y: Envelope, backup: Backup[Envelope], allowance: float) -> Backup[Envelope]:
        # A vector dropped from the faces costs the policy in every period, and one dropped elsewhere only once.
        error, thinning = self.rounding(y), allowance * (1 - self.discount) * (0.4 if backup.partial else 0.9)
        w, loss = self._thin_on_faces(backup.function, thinning)
        high = min(backup.high + loss, self.excess(w, y, 0.05 * thinning)) + error
        loss += backup.under
        if backup.partial:
            w, loss = self.extend(y, w, 0.5 * allowance + backup.under)
        w = w.take(np.argsort(w.actions, kind="stable"))  # So that a tie goes to the first action.
        return replace(backup, function=w, policy=w, under=loss + error, high=high, partial=False)

    def excess(
        self, upper: Envelope, lower: Envelope, slack: float, faces: list[Ints] | None = None
    ) -> float:
        """An upper bound on upper − lower over some faces, by default those of the next beliefs."""
        return max(
            self.budget.run(largest_excess, upper.vectors.take(face, 1), lower.vectors.take(face, 1), slack)
            for face in faces or self.faces
        )

    def witnesses(self, y: Envelope) -> Floats:
        """For each vector, a belief well inside the region where it is the least, if it has one."""
        samples = np.random.default_rng(0).dirichlet(np.full(self._states, 0.5), 20 * len(y.vectors))
        samples = np.vstack([self._thin(y, self.simplex, self.finest(y))[0].points, samples])
        sums = y.points * 1e-9
        np.add.at(sums, Plans.of(y).best(samples)[0], samples)
        return sums / sums.sum(axis=1, keepdims=True)

    def at_points(self, y: Envelope, points: Floats, fixed: Ints | None = None) -> Envelope:
        """The vector of U_* y at each point, or of U_a y where the actions are `fixed`."""
        fixed = np.full(len(points), -1, dtype=np.int64) if fixed is None else fixed
        return self.linked(y, *self._choose(y.vectors, points, fixed), points)

    def linked(self, y: Envelope, actions: Ints, links: Ints, points: Floats) -> Envelope:
        vectors = np.empty((len(actions), self._states))
        compose(self.table, actions, links, y.vectors, vectors)
        return Envelope(vectors, actions, links, points)

    def on_faces(self, y: Envelope, seeds: list[Envelope], tolerance: float) -> tuple[Envelope, float]:
        """The seeds of each face, or one set for all, with whatever else U_* y needs there, and the loss."""
        found, loss = self._missing(y, list(zip(self.faces, itertools.cycle(seeds))), tolerance)
        return Envelope.union([*seeds, found]), loss

    def extend(self, y: Envelope, seeds: Envelope, tolerance: float) -> tuple[Envelope, float]:
        """The seeds, with the fewest other vectors that U_* y needs on the whole simplex, and the loss."""
        found, loss = self._missing(y, [(self.simplex, seeds)], 0.7 * tolerance)
        found, lost = self._thin(found, self.simplex, tolerance - loss, seeds)
        return Envelope.union([seeds, found]), loss + lost

    def _missing(
        self, y: Envelope, seeded: list[tuple[Ints, Envelope]], tolerance: float
    ) -> tuple[Envelope, float]:
        tasks = [
            (a, face, seeds.vectors.take(face, 1)) for face, seeds in seeded for a in range(self._choices)
        ]
        results = self.budget.map(
            lambda task: self.budget.run(
                back_up_action, self.table, task[0], task[1], y.vectors, task[2], tolerance
            ),
            tasks,
        )
        counts = [len(links) for links, _, _ in results]
        points, row = np.zeros((sum(counts), self._states)), 0
        for (_, face, _), (_, witnesses, _) in zip(tasks, results, strict=True):
            if len(witnesses):
                points[row : row + len(witnesses), face] = witnesses
                row += len(witnesses)
        actions = ints(np.repeat([task[0] for task in tasks], counts))
        links = np.concatenate([result[0] for result in results])
        return self.linked(y, actions, links, points), max(result[2] for result in results)

    def _seeds(self, y: Envelope, faces: list[Ints]) -> list[Envelope]:
        """For each face, the vectors of U_* y at its centre and at those of y's witnesses that lie on it."""
        centres = np.zeros((len(faces), self._states))
        for centre, face in zip(centres, faces, strict=True):
            centre[face] = 1 / len(face)
        seeds = self.at_points(y, np.concatenate([y.points, centres]))
        if len(faces) == 1 and len(faces[0]) == self._states:
            return [seeds]
        return [seeds.take(seeds.points.take(face, 1).sum(axis=1) > 1 - 1e-9) for face in faces]

    def _choose(self, vectors: Floats, points: Floats, fixed: Ints) -> tuple[Ints, Ints]:
        parts = self.budget.map(
            lambda at: self.budget.run(
                choose_at,
                self.table,
                vectors,
                points[at : at + _POINTS_PER_TASK],
                fixed[at : at + _POINTS_PER_TASK],
            ),
            range(0, len(points), _POINTS_PER_TASK),
        )
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _thin(
        self, y: Envelope, face: Ints, tolerance: float, given: Envelope | None = None
    ) -> tuple[Envelope, float]:
        """Those of y's vectors that are needed on a face beside the given ones, and the loss."""
        hints = y.points.take(face, 1)
        hints = hints[hints.sum(axis=1) > 1 - 1e-9]
        beside = hints[:0] if given is None else given.vectors.take(face, 1)
        pairs, witnesses, loss = self.budget.run(
            prune_sums, y.vectors.take(face, 1), np.zeros((1, len(face))), beside, hints, tolerance
        )
        points, rows = np.zeros((len(pairs), self._states)), pairs[:, 0]
        points[:, face] = witnesses
        return Envelope(y.vectors[rows], y.actions[rows], y.links[rows], points), loss

    def _thin_on_faces(self, y: Envelope, tolerance: float) -> tuple[Envelope, float]:
        parts = self.budget.map(lambda face: self._thin(y, face, tolerance), self.faces)
        return Envelope.union([part[0] for part in parts]), max(part[1] for part in parts)
