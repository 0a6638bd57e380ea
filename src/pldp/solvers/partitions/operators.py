"""The operators of any program on piecewise linear functions: Theorem 1, with merging."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Ints
from pldp.base.budget import Budget, current
from pldp.base.errors import ModelError, located, quoted
from pldp.base.wrapper import unwrap
from pldp.models.action import bayes_actions
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import AnyData, cost_vectors, sign_of
from pldp.polyhedra.mesh import Mesh, product
from pldp.polyhedra.pieces import Pieces, affine, as_function, choose
from pldp.polyhedra.rule import Rule
from pldp.solutions.lookup import Lookup
from pldp.solvers.partitions.merging import Overlaid, merged
from pldp.solvers.protocol import Backup, passed_on

_MERGE = 1.5
"""A merge errs both ways but a backup has no other loss, so it may use more than the tolerance."""


class PartitionOperators:
    coarseness = 0.09

    def __init__(self, model: AnyData, discount: float, *, whole: bool = False, policy: Rule | None = None) -> None:
        """With `whole`, costs are left as they are. With a `policy`, U_δ takes the place of U_*."""
        self.model, self.discount, self.domain = model, discount, model.domain
        self.shifts = not isinstance(model, ContractionData)
        self.actions = bayes_actions(model) if isinstance(model, POMDPData) else getattr(model, "actions", [])
        # Where actions are allowed is settled at the top of every tree, before any plane that nearly coincides.
        restricted = [action.mesh for action in self.actions if not action.allowed.all()]
        self._base = product([Mesh.whole(self.domain), *restricted])[0]
        self._policy, self.offset = policy, 0.0
        self._outcomes = max((len(action.outcomes) for action in self.actions), default=16)
        self._myopic = Budget(threads=1).under(lambda: self.best(self.constant(0.0)))
        if self.shifts and not whole:
            self.offset = self._myopic[0].extremes()[0]
        self._largest_cost = _size(self._myopic[0] - self.offset)
        self._rebuilt_at, self._rebuilt_size = math.inf, 0

    def function(self, given: Any, name: str) -> Pieces:
        if isinstance(self.model, POMDPData) and not isinstance(unwrap(given), str | Pieces):
            vectors = cost_vectors(self.model, given, name)
            return least([affine(self.domain, np.append(vector, 0.0)) for vector in vectors])[0]
        with located(name):
            return as_function(self.domain, given, self.model.parameters) * sign_of(self.model.sense)

    def constant(self, level: float) -> Pieces:
        return Pieces.steps(Mesh.whole(self.domain), level)

    def shifted(self, y: Pieces, amount: float) -> Pieces:
        return y + self.constant(amount)

    def extremes(self, y: Pieces) -> tuple[float, float]:
        return y.extremes()

    def distance(self, u: Pieces, v: Pieces) -> float:
        return (u - v).norm()

    def rounding(self, y: Pieces) -> float:
        """A vertex or a next state may be off by the chart's tolerance, which dwarfs the arithmetic but for sums."""
        chart = self.domain.chart
        sums = ROUNDOFF * (self._outcomes * (chart.size + 4) + 4 * len(y.mesh))
        return (4 * chart.tolerance + sums) * (_size(y) + self._largest_cost) + 8 * ROUNDOFF * abs(self.offset)

    def finest(self, y: Pieces) -> float:
        return self.rounding(y)

    def frozen(self, y: Pieces | Rule) -> Lookup:
        return Lookup.of(y)

    def of_action(self, action: int, y: Pieces) -> Pieces:
        """U_a y."""
        if isinstance(self.model, ContractionData):
            return self.model.apply(action, y)
        return self.actions[action].apply(
            y, self.discount, self.offset, self._base, np.ones(len(self._base), dtype=bool)
        )[0]

    def of_policy(self, policy: Rule, y: Pieces) -> Pieces:
        """U_δ y. Each action in turn refines its own cells, so no cell has to be found again in another tree."""
        if isinstance(self.model, ContractionData):
            return choose(policy.mesh, policy.labels, [self.of_action(a, y) for a in range(policy.labels.max() + 1)])
        result, labels = Pieces.steps(policy.mesh, np.inf), policy.labels
        while True:
            for action in np.unique(labels[labels >= 0]):
                part, origin = self.actions[action].apply(y, self.discount, self.offset, result.mesh, labels == action)
                labels = labels[origin]
                result = Pieces(part.mesh, np.where((labels == action)[:, None], part.rows, result.rows[origin]))
            barred = np.flatnonzero(np.isinf(result.rows[:, -1]))
            if not len(barred):
                return result
            # A sliver within rounding of the policy's own boundary belongs to the action across it.
            taken = policy.labels[policy.mesh.locate(result.mesh.cells.take(barred).centres())]
            if (wrong := barred[taken == labels[barred]]).size:
                name, place = quoted(self.model.action_names[labels[wrong[0]]]), result.mesh.inside(wrong[0])
                raise ModelError(f"the policy takes {name} at {place}, where it is not allowed")
            labels = np.full_like(labels, -1)
            labels[barred] = taken

    def best(self, y: Pieces) -> tuple[Pieces, Rule]:
        """U_* y and the greedy policy. A tie goes to the first action."""
        if self._policy is not None:
            return self.of_policy(self._policy, y), self._policy
        function, labels = least(current().map(lambda a: self.of_action(a, y), range(len(self.model.action_names))))
        return function, Rule(function.mesh, labels, self.model.action_names)

    def myopic(self) -> Backup[Pieces]:
        w = self.shifted(self._myopic[0], -self.offset)
        (low, high), error = w.extremes(), self.rounding(self.constant(0.0))
        return Backup(w, self._myopic[1], error, error, low - error, high + error)

    def step(self, y: Pieces, tolerance: float) -> Backup[Pieces]:
        exact, policy = self.best(y)
        w, loss = merged(exact, tolerance / 2)
        loss += self._error(y, exact, w)
        return Backup(w, policy, loss, loss)

    def improve(self, y: Pieces, tolerance: float) -> Backup[Pieces]:
        exact, policy = self.best(y)
        w, loss, low, high = self._merge(exact, y, tolerance)
        error = self._error(y, exact, w)
        return Backup(w, policy, loss + error, loss + error, low - error, high + error)

    def follow(self, y: Pieces, backup: Backup[Pieces], k: float | None, tolerance: float) -> Pieces:
        """The backup is the first step. A policy step costs nearly as much as a backup, so k = 1 is fastest."""
        y = backup.function
        if k is None or k == 1:
            return y
        policy, span = Lookup.of(backup.policy).policy(self.model.action_names), math.inf
        for _ in itertools.count() if k == math.inf else range(int(k) - 1):
            y, _, low, high = self._merge(self.of_policy(policy, y), y, tolerance)
            low, high = passed_on(self, low, high)
            # The policy's cost is now known as well as merging allows: add the rest of the series at once.
            if high - low <= 4 * _MERGE * tolerance or high - low >= span:
                if k == math.inf:
                    return self.shifted(y, min(high, 0.0) * self.discount / (1 - self.discount))
                if max(high, -low) <= self.rounding(y):
                    break
            span = high - low
        return y

    def conclude(self, y: Pieces, backup: Backup[Pieces], allowance: float) -> Backup[Pieces]:
        w, loss = merged(backup.function, 0.45 * allowance)
        loss += self.rounding(w)
        return replace(backup, function=w, under=backup.under + loss, over=backup.over + loss)

    def _error(self, *functions: Pieces) -> float:
        return max(map(self.rounding, functions))

    def _merge(self, exact: Pieces, y: Pieces, tolerance: float) -> tuple[Pieces, float, float, float]:
        """`exact` merged, the loss, and the extremes of exact − y."""
        overlaid = Overlaid.of(exact, y.mesh)
        # Refining y's cells is quick and lets the iteration settle. Starting afresh drops cuts that are out of date.
        afresh = tolerance < 0.4 * self._rebuilt_at or len(y.mesh) > 3 * self._rebuilt_size
        w, loss = merged(exact, _MERGE * tolerance, None if afresh else overlaid)
        if afresh:
            self._rebuilt_at, self._rebuilt_size = tolerance, len(w.mesh)
        return w, loss, *overlaid.minus(y.rows)


def least(options: list[Pieces]) -> tuple[Pieces, Ints]:
    """The minimum of some functions, and on each of its cells the first that attains it."""
    result, labels = options[0], np.zeros(len(options[0].mesh), dtype=np.int64)
    for label, option in enumerate(options[1:], 1):
        result, cell, better = result.lower(option)
        labels = np.where(better, label, labels[cell])
    return result, labels


def _size(y: Pieces) -> float:
    """At least the function's norm plus its steepest slope."""
    return float((np.abs(y.rows) @ np.ones(y.rows.shape[1])).max())
