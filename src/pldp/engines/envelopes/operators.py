"""The operators of a POMDP on envelopes.

Every next belief lies on one of a few faces of the simplex when observations rule states out. The iteration
then needs y only on those faces, which have far fewer vectors, and just the last backup covers the simplex.
"""

import math
from dataclasses import replace

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, ints
from pldp.base.budget import Budget
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.engines.backups.operators import Backup, leak
from pldp.engines.envelopes.branches import branch_count, branches_of, next_faces
from pldp.engines.envelopes.cross_sums import back_up_action
from pldp.engines.envelopes.envelope import Envelope
from pldp.engines.envelopes.policy_steps import arrivals, choose_at, compose, controller_cost
from pldp.engines.envelopes.pruning import largest_excess, prune_sums
from pldp.engines.levels import typical_cost
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.duration_bound import DurationBound
from pldp.models.problem import cost_vectors
from pldp.polyhedra.rule import Rule
from pldp.values.vectors.alpha_vectors import AlphaVectors

MOST_STATES = 3000
"""The LP keeps a dense square matrix on the states."""
_MOST_BRANCHES = 5_000_000
"""Every backup at a point passes over all branches."""
_EXACT = 1e-11
"""Relative to the costs. Pruning any finer keeps thousands of vectors that differ only by rounding."""
_COPIES = 3
"""A backup's vectors are joined, thinned and transposed, so they are in memory about this many times."""
_AUTO_ROUNDS = 2
"""How many controllers "auto" evaluates between two backups. Each saves backups, but can double the vectors."""
_STEPS_BETWEEN_THINNINGS = 8
"""Every policy step adds a vector for each witness. Thinning them takes LPs, and keeping them takes memory."""
_POINTS_PER_TASK = 128
"""Enough to be worth handing to a thread. It is fixed, so that the work is the same for any number of threads."""
_SAMPLES_PER_VECTOR = 20
"""Random beliefs for finding the middle of each vector's region."""
_SAMPLE_SPREAD = 0.5
"""Their Dirichlet parameter. One below 1 favours the rim of the simplex, where the small regions tend to lie."""
_TRACE = 1e-9
"""A weight or a probability too small to move a point."""

# Shares of a tolerance. A larger one gives fewer vectors or a quicker answer, and a smaller one a tighter bound. None
# can make a bound false, since what is lost is measured.
_MEASURING = 0.05
"""For how exactly a residual or a controller's cost is found."""
_THINNING = 0.5
"""For thinning after policy steps."""
_FINDING = 0.7
"""For finding the vectors that each action needs. The rest is for thinning those of all actions together."""
_LAST_THINNING = 0.9
"""Of the allowance for a small result, for thinning it. The rest is a margin."""
_LAST_THINNING_ON_FACES = 0.4
"""The same, if the result must still be extended from the faces to the simplex."""
_LAST_EXTENDING = 0.5
"""The share for that extension."""


def fits_envelopes(model: POMDPData) -> bool:
    """Whether the model's `Branches` and the LP's basis are of a size worth building."""
    pairs = len(model.action_names) * len(model.observation_names)
    return len(model.state_names) <= MOST_STATES and max(pairs, branch_count(model)) <= _MOST_BRANCHES


class EnvelopeOperators:
    discount_error = 0.0
    coarseness = 0.04  # Coarser backups have fewer vectors, but more of them are needed.

    def __init__(
        self,
        model: POMDPData,
        discount: float,
        budget: Budget,
        *,
        whole: bool = False,
        duration: DurationBound | None = None,
    ) -> None:
        """With `whole`, functions are kept on the whole simplex and costs are left as they are."""
        if not fits_envelopes(model):
            raise ModelError("this model is too large for envelopes; use the method 'search'")
        self.discount = discount
        self.budget = budget
        self.duration = duration
        self.shifts = not duration
        self.offset = 0.0 if whole or duration else typical_cost(model.tables, discount)
        self.branches = branches_of(model, discount, self.offset)
        self._model = model
        self._width = len(model.observation_names)
        self._choices, self._states = self.branches.costs.shape
        self.simplex = ints(np.arange(self._states))
        self._domains = list(model.domains) or [self.simplex]
        faces = [self.simplex] if whole else next_faces(self.branches, model.domains)
        self.faces = [face for face in faces if len(face) > 1] or faces[:1]
        self._corners = ints([face[0] for face in faces[len(self.faces) :]])
        """Faces of one state. A backup at the corner is exact there, so they need no LP."""
        self._centres = np.zeros((len(faces), self._states))
        for centre, face in zip(self._centres, faces, strict=True):
            centre[face] = 1 / len(face)
        # Each of the 2Z prunings and 2 residuals is checked by a sum of up to S + 1 terms of twice the scale.
        # A vector's entry is a sum over the branches from its state, whose probabilities were normalised by a sum.
        row = int(np.bincount(self.branches.source).max())
        self._roundings = 4 * (self._width + 2) * (self._states + 4) + 2 * row + 16
        self.controller: Envelope | None = None
        """The last controller that was evaluated. Its links point into itself."""
        self._largest_cost = float(np.abs(self.branches.costs).max())

    def function(self, given: object, name: str) -> Envelope:
        return Envelope.of(cost_vectors(self._model, given, name), self._width)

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
        scale = np.abs(y.vectors.min(axis=0)).max() + np.abs(self.branches.costs.min(axis=0)).max()
        return max(_EXACT * float(scale), 4 * self.rounding(y))

    def frozen(self, y: Envelope | Rule) -> AlphaVectors:
        y = as_kind(y, Envelope)
        return AlphaVectors.of(y.vectors, y.actions, y.links)

    def myopic(self) -> Backup[Envelope]:
        w = Envelope.of(self.branches.costs, self._width)._replace(actions=ints(np.arange(self._choices)))
        low, high = self.extremes(w)
        error = self.rounding(self.constant(0.0))
        return Backup(function=w, policy=w, under=error, over=error, low=low - error, high=high + error)

    def proper_backup(self) -> Backup[Envelope]:
        """The policy that the `duration` comes with, as its own backup. Like `myopic`, it is quick."""
        assert self.duration
        vectors = self.duration.vectors
        actions = self.duration.actions
        links = np.repeat(np.roll(np.arange(len(actions)), -1)[:, None], self._width, axis=1)
        w = Envelope.of(vectors, self._width)._replace(actions=actions, links=links)
        error = self.rounding(w)
        fall = max(self.extremes(w)[1] - float(self.branches.costs.min() + vectors.min()), 0.0) + error
        return Backup(function=w, policy=w, under=fall, over=error, low=-fall, high=2 * error)

    def step(self, y: Envelope, tolerance: float) -> Backup[Envelope]:
        found = self.at_points(y, y.points)
        seeds = Envelope.union([self._thin(found, domain, tolerance)[0] for domain in self._domains])
        w, loss = self.extend(y, seeds, tolerance)
        return Backup(function=w, policy=w, under=loss + self.rounding(y), over=self.rounding(y))

    def improve(self, y: Envelope, tolerance: float) -> Backup[Envelope]:
        w, loss = self.on_faces(y, y.points, tolerance)
        error = self.rounding(y)
        fall, rise = self.budget.map(lambda pair: self.excess(*pair, _MEASURING * tolerance), [(y, w), (w, y)])
        partial = len(self.faces[0]) < self._states
        return Backup(
            function=w,
            policy=w,
            under=loss + error,
            over=error,
            low=-fall - loss - error,
            high=rise + error,
            partial=partial,
        )

    def follow(self, y: Envelope, backup: Backup[Envelope], k: float | None, tolerance: float) -> Envelope:
        """U_δ leaves the class of envelopes, so a policy step here backs each vector up at its witness.

        The result is the minimum of w and all those steps, so that it keeps y ≥ U_* y when y had that.
        """
        w = stepped = result = backup.function
        if k is None or k == math.inf:
            for _ in range(_AUTO_ROUNDS if k is None else 1):
                stepped = self.controller = self._closed(stepped, k is None, tolerance)
            result = Envelope.union([stepped.take(slice(None, None, -1)), w])  # The newest points are the best hints.
            return self._thin_on_faces(result, _THINNING * tolerance)[0]
        for count in range(1, int(k)):
            previous = stepped
            stepped = self.at_points(stepped, w.points, w.actions)
            result = Envelope.union([stepped, result])
            if np.abs(stepped.vectors - previous.vectors).max() <= self.rounding(w):
                break
            if count % _STEPS_BETWEEN_THINNINGS == 0:
                result = self._thin_on_faces(result, _THINNING * tolerance)[0]
        return self._thin_on_faces(result, _THINNING * tolerance)[0]

    def _closed(self, w: Envelope, greedy: bool, tolerance: float) -> Envelope:
        """A controller with one node for each witness, and its cost: the limit of the policy steps.

        If `greedy`, actions are chosen anew, and a node that others link to gets a twin made for the beliefs
        that arrive there. A witness tends to lie at the rim of its region, and would serve those badly.
        """
        points = w.points
        costs = w.vectors
        actions, links = self._choose(costs, points, np.full(len(points), -1) if greedy else w.actions)
        if greedy:
            mass = arrivals(self.branches, actions, links, points, len(costs))
            used = np.flatnonzero(mass.any(axis=1))
            twin = np.arange(len(costs))
            twin[used] = len(costs) + np.arange(len(used))
            centres = mass[used] / mass[used].sum(axis=1, keepdims=True)
            more_actions, more_links = self._choose(costs, centres, np.full(len(used), -1))
            actions = np.concatenate([actions, more_actions])
            links = twin[np.concatenate([links, more_links])]
            points = np.concatenate([points, centres])
            costs = np.concatenate([costs, costs[used]])
        span = max(_MEASURING * tolerance, self.rounding(w) / 8)
        periods = 1 / leak(self, w)
        ahead = 0.0 if self.duration else self.discount * periods
        costs = self.budget.run(controller_cost, self.branches, actions, links, costs, periods, ahead, span)
        return Envelope(vectors=costs, actions=actions, links=links, points=points)

    def conclude(self, y: Envelope, backup: Backup[Envelope], allowance: float) -> Backup[Envelope]:
        # A vector dropped from the faces costs the policy in every period, and one dropped elsewhere only once.
        share = _LAST_THINNING_ON_FACES if backup.partial else _LAST_THINNING
        error = self.rounding(y)
        thinning = allowance * leak(self, y) * share
        w, loss = self._thin_on_faces(backup.function, thinning)
        high = min(backup.high + loss, self.excess(w, y, _MEASURING * thinning)) + error
        loss += backup.under
        if backup.partial:
            w, loss = self.extend(y, w, _LAST_EXTENDING * allowance + backup.under)
        w = w.take(np.argsort(w.actions, kind="stable"))  # So that a tie goes to the first action.
        return replace(backup, function=w, policy=w, under=loss + error, high=high, partial=False)

    def excess(self, upper: Envelope, lower: Envelope, slack: float, faces: list[Ints] | None = None) -> float:
        """An upper bound on upper − lower over some faces, by default those of the next beliefs."""
        worst = max(
            self.budget.run(largest_excess, upper.vectors.take(face, 1), lower.vectors.take(face, 1), slack)
            for face in faces or self.faces
        )
        return float((upper.vectors.min(axis=0) - lower.vectors.min(axis=0)).take(self._corners).max(initial=worst))

    def witnesses(self, y: Envelope) -> Floats:
        """For each vector, a belief well inside the region where it is the least, if it has one."""
        samples = np.random.default_rng(0).dirichlet(
            np.full(self._states, _SAMPLE_SPREAD), _SAMPLES_PER_VECTOR * len(y.vectors)
        )
        samples = np.vstack([self._thin(y, self.simplex, self.finest(y))[0].points, samples])
        sums = y.points * _TRACE
        np.add.at(sums, AlphaVectors.of(y.vectors).best(samples)[0], samples)
        return sums / sums.sum(axis=1, keepdims=True)

    def at_points(self, y: Envelope, points: Floats, fixed: Ints | None = None) -> Envelope:
        """The vector of U_* y at each point, or of U_a y where the actions are `fixed`."""
        fixed = np.full(len(points), -1, dtype=np.int64) if fixed is None else fixed
        return self.linked(y, *self._choose(y.vectors, points, fixed), points)

    def linked(self, y: Envelope, actions: Ints, links: Ints, points: Floats) -> Envelope:
        vectors = np.empty((len(actions), self._states))
        self.budget.hold(vectors, _COPIES * (2 * vectors.nbytes + links.nbytes))
        compose(self.branches, actions, links, y.vectors, vectors)
        return Envelope(vectors=vectors, actions=actions, links=links, points=points)

    def on_faces(
        self, y: Envelope, points: Floats, tolerance: float, known: Envelope | None = None
    ) -> tuple[Envelope, float]:
        """U_* y on the faces, and the loss. It starts from backups at the points, and from `known` ones."""
        seeds = self.at_points(y, np.concatenate([points, self._centres]))
        given = [seeds.vectors[_on(face, seeds.points)] for face in self.faces]
        if known is not None:
            seeds = Envelope.union([seeds, known])
            given = [np.vstack([own, known.vectors]) for own in given]
        found, loss = self._missing(y, list(zip(self.faces, given, strict=True)), tolerance)
        return Envelope.union([seeds, found]), loss

    def extend(self, y: Envelope, seeds: Envelope, tolerance: float) -> tuple[Envelope, float]:
        """The seeds, with the fewest other vectors that U_* y needs at every belief, and the loss."""
        worst = 0.0
        for domain in self._domains:
            found, loss = self._missing(y, [(domain, seeds.vectors)], _FINDING * tolerance)
            found, lost = self._thin(found, domain, tolerance - loss, seeds)
            seeds = Envelope.union([seeds, found])
            worst = max(worst, loss + lost)
        return seeds, worst

    def _missing(self, y: Envelope, seeded: list[tuple[Ints, Floats]], tolerance: float) -> tuple[Envelope, float]:
        tasks = [(a, face, given.take(face, 1)) for face, given in seeded for a in range(self._choices)]
        results = self.budget.map(
            lambda task: self.budget.run(
                back_up_action, self.branches, task[0], task[1], y.vectors, task[2], tolerance
            ),
            tasks,
        )
        counts = [len(links) for links, _, _ in results]
        points = np.zeros((sum(counts), self._states))
        row = 0
        for (_, face, _), (_, witnesses, _) in zip(tasks, results, strict=True):
            if len(witnesses):
                points[row : row + len(witnesses), face] = witnesses
                row += len(witnesses)
        actions = ints(np.repeat([task[0] for task in tasks], counts))
        links = np.concatenate([result[0] for result in results])
        return self.linked(y, actions, links, points), max(result[2] for result in results)

    def _choose(self, vectors: Floats, points: Floats, fixed: Ints) -> tuple[Ints, Ints]:
        parts = self.budget.map(
            lambda at: self.budget.run(
                choose_at, self.branches, vectors, points[at : at + _POINTS_PER_TASK], fixed[at : at + _POINTS_PER_TASK]
            ),
            range(0, len(points) or 1, _POINTS_PER_TASK),
        )
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _thin(self, y: Envelope, face: Ints, tolerance: float, given: Envelope | None = None) -> tuple[Envelope, float]:
        """Those of y's vectors that are needed on a face beside the given ones, and the loss."""
        hints = y.points[_on(face, y.points)].take(face, 1)
        beside = hints[:0] if given is None else given.vectors.take(face, 1)
        pairs, witnesses, loss = self.budget.run(
            prune_sums, y.vectors.take(face, 1), np.zeros((1, len(face))), beside, hints, tolerance
        )
        points = np.zeros((len(pairs), self._states))
        rows = pairs[:, 0]
        points[:, face] = witnesses
        return Envelope(vectors=y.vectors[rows], actions=y.actions[rows], links=y.links[rows], points=points), loss

    def _thin_on_faces(self, y: Envelope, tolerance: float) -> tuple[Envelope, float]:
        parts = self.budget.map(lambda face: self._thin(y, face, tolerance), self.faces)
        kept = [part[0] for part in parts]
        if len(self._corners):
            best = y.vectors.argmin(axis=0)[self._corners]
            kept.append(y.take(best)._replace(points=self._centres[len(self.faces) :]))
        return Envelope.union(kept), max(part[1] for part in parts)


def _on(face: Ints, points: Floats) -> Array | slice:
    """An index of the points that lie on a face."""
    return slice(None) if len(face) == points.shape[1] else points.take(face, 1).sum(axis=1) > 1 - _TRACE
