"""The operators of any program on piecewise linear functions: Theorem 1, with merging."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.base.budget import current
from pldp.base.errors import ModelError, located, quoted
from pldp.base.wrapper import unwrap
from pldp.engines.backups.operators import Backup, passed_on
from pldp.engines.partitions.merging import Overlaid, merged
from pldp.engines.partitions.pacing import Pace
from pldp.expressions.rationals import ZERO, Rational, as_written
from pldp.expressions.terms import Affine
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.duration_bound import DurationBound
from pldp.models.problem import AnyData, cost_vectors, sign_of
from pldp.models.program.action import Action
from pldp.polyhedra.formula import Formula, least_of, worked_out
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces, as_function, chosen
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.values.partitions.cell_tree import CellTree

_MERGE = 1.5
"""A merge errs both ways but a backup has no other loss, so it may use more than the tolerance."""
_FINAL_MERGE = 0.45
"""The share of what is left of epsilon that the last merge may lose on each side."""
_FINER = 0.4
"""Cells are merged afresh once the tolerance has fallen to this share."""
_LARGER = 3
"""They are also merged afresh once their number has grown by this factor."""
_WORTH_DROPPING = 1000
"""The cuts of losing actions are dropped once there are so many cells."""
_LEFT_AFTER_DROPPING = 0.4
"""That is done only if the policy alone needs at most this share of the cells."""
_STEEPEST = 100
"""An expanding map multiplies slopes in every backup, and rounding with them. Past this many times the largest total
cost, and what the tolerance can bear, a cell's function is made constant."""


class LookUpRule(NamedTuple):
    """How a look-up in the results is to read a user's state. The fields are those of a `CellTree`."""

    domain: Region
    exact: bool = False


class PartitionOperators:
    duration: DurationBound | None = None
    coarseness = 0.09  # Partitions grow faster with precision than envelopes do, so they are kept coarser.

    def __init__(
        self,
        model: AnyData,
        discount: float,
        *,
        whole: bool = False,
        policy: Rule | None = None,
        reading: LookUpRule | None = None,
    ) -> None:
        """With `whole`, costs are left as they are and every tie goes to the first action.

        With a `policy`, U_δ takes the place of U_*.
        """
        if isinstance(model, POMDPData) and model.forbids and np.isinf(model.costs).any(axis=1).all():
            raise ModelError("these operators need an action at every belief, and none is allowed in all the states")
        self.model = model
        self.discount = discount
        self.domain = model.domain
        self.shifts = not isinstance(model, ContractionData) and not getattr(model, "ends", False)
        self.actions: list[Action] = [] if isinstance(model, ContractionData) else model.actions
        self.discount_error = abs(float(as_written(discount) - Rational(discount)))
        self._reading = reading or LookUpRule(model.domain)
        self._policy = policy and policy.on(self.domain)
        self._ties = whole
        self.offset = 0.0
        self._myopic = self.best(self.constant(0.0))
        if self.shifts and not whole:
            self.offset = self._myopic[0].extremes(outward=False)[0]
        self._largest_cost = self.shifted(self._myopic[0], -self.offset).size
        self._rebuilt_at = math.inf
        self._rebuilt_size = 0
        self._pace = Pace()

    def function(self, given: object, name: str) -> Pieces:
        if isinstance(self.model, POMDPData) and not isinstance(unwrap(given), str | Pieces):
            return Pieces.rounded(least_vector(self.domain, cost_vectors(self.model, given, name))[0])
        with located(name):
            return as_function(self.domain, given, self.model.names) * sign_of(self.model.sense)

    def proper_backup(self) -> Backup[Pieces]:
        raise TypeError("partitions have no bound on the duration")

    def constant(self, level: float) -> Pieces:
        return Pieces.steps(Mesh.whole(self.domain), level)

    def shifted(self, y: Pieces, amount: float) -> Pieces:
        return y + self.constant(amount)

    def extremes(self, y: Pieces) -> tuple[float, float]:
        return y.extremes()

    def distance(self, u: Pieces, v: Pieces) -> float:
        return (u - v).norm()

    def rounding(self, y: Pieces) -> float:
        """What it takes to look a function up: a user's state may be moved by the chart's tolerance, onto a plane.

        It is also more than a backup usually errs by, but each function counts its own error.
        """
        chart = self.domain.chart
        return (chart.size + 2) * chart.tolerance * (y.size + self._largest_cost) + 8 * ROUNDOFF * abs(self.offset)

    def finest(self, y: Pieces) -> float:
        return self.rounding(y)

    def frozen(self, y: Pieces | Rule) -> CellTree:
        return replace(CellTree.of(y).on(self._reading.domain), exact=self._reading.exact)

    def of_action(self, action: int, y: Pieces) -> Pieces:
        """U_a y."""
        if isinstance(self.model, ContractionData):
            return self.model.apply(action, y)
        return self.actions[action].apply(y, self.discount, self.offset, Mesh.whole(self.domain), np.ones(1, bool))[0]

    def of_policy(self, policy: Rule, y: Pieces) -> Pieces:
        """U_δ y. Each action in turn refines its own cells, so no cell has to be found again in another tree."""
        policy = policy.on(self.domain)
        if isinstance(self.model, ContractionData):
            options = [self.of_action(a, y) for a in range(policy.labels.max() + 1)]
            return chosen(policy.mesh, policy.labels, options)[0]
        result = Pieces.steps(policy.mesh, np.inf)
        labels = policy.labels
        for action in np.unique(labels):
            part, origin = self.actions[action].apply(y, self.discount, self.offset, result.mesh, labels == action)
            labels = labels[origin]
            rows = np.where((labels == action)[:, None], part.rows, result.rows[origin])
            result = Pieces(part.mesh, rows, max(result.error, part.error))
        if (barred := np.flatnonzero(np.isinf(result.rows[:, -1]))).size:
            name = quoted(self.model.action_names[labels[barred[0]]])
            place = result.mesh.inside(barred[0])
            raise ModelError(f"the policy takes {name} at {place}, where it is not allowed")
        return result

    def best(self, y: Pieces) -> tuple[Pieces, Rule]:
        """U_* y and the greedy policy."""
        if self._policy is not None:
            return self.of_policy(self._policy, y), self._policy
        options = current().map(lambda a: self.of_action(a, y), range(len(self.model.action_names)))
        result = options[0]
        labels = np.zeros(len(options[0].mesh), dtype=np.int64)
        for label, option in enumerate(options[1:], 1):
            result, cell, better = result.lower(option, ties=self._ties)
            labels = np.where(better, label, labels[cell])
            if len(result.mesh) > _WORTH_DROPPING:
                result, labels = self._without_losers(result, labels, options[: label + 1])
        return result, Rule(result.mesh, labels, self.model.action_names)

    def _without_losers(self, least: Pieces, labels: Ints, options: list[Pieces]) -> tuple[Pieces, Ints]:
        """The minimum, with only the cuts that part the actions and those of the one that wins."""
        tree = least.mesh.tree.labelled(labels)
        if len(tree) > _LEFT_AFTER_DROPPING * len(least.mesh):
            return least, labels
        mesh, _, labels = Mesh.whole(self.domain).refine(tree)
        result, labels = chosen(mesh, labels, options)
        result.error = least.error
        return result, labels

    def myopic(self) -> Backup[Pieces]:
        w = self.shifted(self._myopic[0], -self.offset)
        low, high = w.extremes()
        error = w.error + self.rounding(self.constant(0.0))
        return Backup(w, self._myopic[1], error, error, low - error, high + error)

    def step(self, y: Pieces, tolerance: float) -> Backup[Pieces]:
        exact, policy = self.best(y)
        w, loss = merged(exact, tolerance / 2)
        loss += self._error(y, exact, w)
        return Backup(w, policy, loss, loss)

    def improve(self, y: Pieces, tolerance: float) -> Backup[Pieces]:
        began = current().work
        exact, policy = self.best(y)
        w, loss, low, high = self._merge(exact, y, tolerance)
        self._pace.record(high - low, began, current().work)
        error = self._error(y, exact, w)
        return Backup(w, policy, loss + error, loss + error, low - error, high + error)

    def follow(self, y: Pieces, backup: Backup[Pieces], k: float | None, tolerance: float) -> Pieces:
        """The backup is the first step. Without a k, more follow while they pay, for up to twice its work."""
        y = backup.function
        if k == 1 or (k is None and not (self._pace.stepping and len(self.model.action_names) > 1)):
            return y
        policy = CellTree.of(backup.policy).policy(self.model.action_names)
        span = math.inf
        enough = math.inf if k else current().work + 2 * self._pace.backup_work
        for _ in itertools.count() if k is None or k == math.inf else range(int(k) - 1):
            if current().work >= enough:
                break
            y, _, low, high = self._merge(self.of_policy(policy, y), y, tolerance)
            low, high = passed_on(self, low, high)
            # The policy's cost is now known as well as merging allows: add the rest of the series at once.
            if high - low <= 4 * _MERGE * tolerance or high - low >= span:
                if k == math.inf:
                    return self.shifted(y, min(high, 0.0) * self.discount / (1 - self.discount))
                if k is None or max(high, -low) <= self.rounding(y):
                    break
            span = high - low
        return y

    def conclude(self, y: Pieces, backup: Backup[Pieces], allowance: float) -> Backup[Pieces]:
        w, loss = merged(backup.function, _FINAL_MERGE * allowance)
        loss += self.rounding(w)
        return replace(backup, function=w, under=backup.under + loss, over=backup.over + loss)

    def _error(self, *functions: Pieces) -> float:
        return max(map(self.rounding, functions)) + max(function.error for function in functions)

    def _merge(self, exact: Pieces, y: Pieces, tolerance: float) -> tuple[Pieces, float, float, float]:
        """`exact` merged, the loss, and the extremes of exact − y."""
        overlaid = Overlaid.of(exact, y.mesh)
        # Refining y's cells is quick and lets the iteration settle. Starting afresh drops cuts that are out of date.
        steepest = max(
            _STEEPEST * self._largest_cost / (1 - self.discount or 1 / _STEEPEST),
            0.01 * tolerance / self.domain.chart.tolerance,
        )
        afresh = tolerance < _FINER * self._rebuilt_at or len(y.mesh) > _LARGER * self._rebuilt_size
        w, loss = merged(exact, _MERGE * tolerance, None if afresh else overlaid, steepest)
        if afresh:
            self._rebuilt_at = tolerance
            self._rebuilt_size = len(w.mesh)
        return w, loss, *overlaid.minus(y.rows)


def least_vector(domain: Region, vectors: Floats) -> tuple[Formula, Ints]:
    """An envelope on the simplex as a partition, exactly, and the first vector that is the least on each cell."""
    return least_of([worked_out(Affine((*map(Rational, vector), ZERO)), domain) for vector in vectors.tolist()])
