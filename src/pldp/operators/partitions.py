"""The operators of any program on piecewise linear functions: Theorem 1, with merging."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pldp.base.arrays import ROUNDOFF, Ints
from pldp.base.budget import Budget, current
from pldp.base.errors import ModelError, located, quoted
from pldp.functions.lookup import Lookup
from pldp.functions.merge import Overlaid, merged
from pldp.functions.partition import Partition, product
from pldp.functions.piecewise import PiecewiseLinear, affine, as_function, choose
from pldp.functions.policy import Policy
from pldp.models.action import bayes_actions
from pldp.models.contraction import Contraction
from pldp.models.pomdp import POMDP
from pldp.models.problem import Model, cost_vectors, sign_of
from pldp.operators.protocol import Backup, passed_on

_MERGE = 1.5
"""A merge errs both ways but a backup has no other loss, so it may use more than the tolerance."""


class PartitionOperators:
    coarseness = 0.09

    def __init__(self, model: Model, discount: float, *, whole: bool = False, policy: Policy | None = None) -> None:
        """With `whole`, costs are left as they are. With a `policy`, U_δ takes the place of U_*."""
        self.model, self.discount, self.domain = model, discount, model.domain
        self.shifts = not isinstance(model, Contraction)
        self.actions = bayes_actions(model) if isinstance(model, POMDP) else getattr(model, "_actions", [])
        # Where actions are allowed is settled at the top of every tree, before any plane that nearly coincides.
        restricted = [action.partition for action in self.actions if not action.allowed.all()]
        self._base = product([Partition(self.domain), *restricted])[0]
        self._policy, self.offset = policy, 0.0
        self._outcomes = max((len(action.outcomes) for action in self.actions), default=16)
        self._myopic = Budget(threads=1).under(lambda: self.best(self.constant(0.0)))
        if self.shifts and not whole:
            self.offset = self._myopic[0]._extremes()[0]
        self._largest_cost = _size(self._myopic[0] - self.offset)
        self._rebuilt_at, self._rebuilt_size = math.inf, 0

    def function(self, given: Any, name: str) -> PiecewiseLinear:
        if isinstance(self.model, POMDP) and not isinstance(given, str | PiecewiseLinear):
            vectors = cost_vectors(self.model, given, name)
            return least([affine(self.domain, np.append(vector, 0.0)) for vector in vectors])[0]
        with located(name):
            return as_function(self.domain, given, getattr(self.model, "parameters", None)) * sign_of(self.model.sense)

    def constant(self, level: float) -> PiecewiseLinear:
        return PiecewiseLinear._steps(Partition(self.domain), level)

    def shifted(self, y: PiecewiseLinear, amount: float) -> PiecewiseLinear:
        return y + self.constant(amount)

    def extremes(self, y: PiecewiseLinear) -> tuple[float, float]:
        return y._extremes()

    def distance(self, u: PiecewiseLinear, v: PiecewiseLinear) -> float:
        return (u - v).norm()

    def rounding(self, y: PiecewiseLinear) -> float:
        """A vertex or a next state may be off by the chart's tolerance, which dwarfs the arithmetic but for sums."""
        chart = self.domain._chart
        sums = ROUNDOFF * (self._outcomes * (chart.size + 4) + 4 * len(y.partition))
        return (4 * chart.tolerance + sums) * (_size(y) + self._largest_cost) + 8 * ROUNDOFF * abs(self.offset)

    def finest(self, y: PiecewiseLinear) -> float:
        return self.rounding(y)

    def frozen(self, y: PiecewiseLinear | Policy) -> Lookup:
        return Lookup.of(y)

    def of_action(self, action: int, y: PiecewiseLinear) -> PiecewiseLinear:
        """U_a y."""
        if isinstance(self.model, Contraction):
            return self.model._apply(action, y)
        return self.actions[action].apply(
            y, self.discount, self.offset, self._base, np.ones(len(self._base), dtype=bool)
        )[0]

    def of_policy(self, policy: Policy, y: PiecewiseLinear) -> PiecewiseLinear:
        """U_δ y. Each action in turn refines its own cells, so no cell has to be found again in another tree."""
        if isinstance(self.model, Contraction):
            return choose(
                policy.partition, policy._labels, [self.of_action(a, y) for a in range(policy._labels.max() + 1)]
            )
        result, labels = PiecewiseLinear._steps(policy.partition, np.inf), policy._labels
        while True:
            for action in np.unique(labels[labels >= 0]):
                part, origin = self.actions[action].apply(
                    y, self.discount, self.offset, result.partition, labels == action
                )
                labels = labels[origin]
                result = PiecewiseLinear._of(
                    part.partition, np.where((labels == action)[:, None], part._rows, result._rows[origin])
                )
            barred = np.flatnonzero(np.isinf(result._rows[:, -1]))
            if not len(barred):
                return result
            # A sliver within rounding of the policy's own boundary belongs to the action across it.
            taken = policy._labels[policy.partition._locate(result.partition._cells.take(barred).centres())]
            if (wrong := barred[taken == labels[barred]]).size:
                name, place = quoted(self.model.action_names[labels[wrong[0]]]), result.partition._inside(wrong[0])
                raise ModelError(f"the policy takes {name} at {place}, where it is not allowed")
            labels = np.full_like(labels, -1)
            labels[barred] = taken

    def best(self, y: PiecewiseLinear) -> tuple[PiecewiseLinear, Policy]:
        """U_* y and the greedy policy. A tie goes to the first action."""
        if self._policy is not None:
            return self.of_policy(self._policy, y), self._policy
        function, labels = least(current().map(lambda a: self.of_action(a, y), range(len(self.model.action_names))))
        return function, Policy._of(function.partition, labels, self.model.action_names)

    def myopic(self) -> Backup[PiecewiseLinear]:
        w = self.shifted(self._myopic[0], -self.offset)
        (low, high), error = w._extremes(), self.rounding(self.constant(0.0))
        return Backup(w, self._myopic[1], error, error, low - error, high + error)

    def step(self, y: PiecewiseLinear, tolerance: float) -> Backup[PiecewiseLinear]:
        exact, policy = self.best(y)
        w, loss = merged(exact, tolerance / 2)
        loss += self._error(y, exact, w)
        return Backup(w, policy, loss, loss)

    def improve(self, y: PiecewiseLinear, tolerance: float) -> Backup[PiecewiseLinear]:
        exact, policy = self.best(y)
        w, loss, low, high = self._merge(exact, y, tolerance)
        error = self._error(y, exact, w)
        return Backup(w, policy, loss + error, loss + error, low - error, high + error)

    def follow(
        self, y: PiecewiseLinear, backup: Backup[PiecewiseLinear], k: float | None, tolerance: float
    ) -> PiecewiseLinear:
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

    def conclude(
        self, y: PiecewiseLinear, backup: Backup[PiecewiseLinear], allowance: float
    ) -> Backup[PiecewiseLinear]:
        w, loss = merged(backup.function, 0.45 * allowance)
        loss += self.rounding(w)
        return replace(backup, function=w, under=backup.under + loss, over=backup.over + loss)

    def _error(self, *functions: PiecewiseLinear) -> float:
        return max(map(self.rounding, functions))

    def _merge(
        self, exact: PiecewiseLinear, y: PiecewiseLinear, tolerance: float
    ) -> tuple[PiecewiseLinear, float, float, float]:
        """`exact` merged, the loss, and the extremes of exact − y."""
        overlaid = Overlaid.of(exact, y.partition)
        # Refining y's cells is quick and lets the iteration settle. Starting afresh drops cuts that are out of date.
        afresh = tolerance < 0.4 * self._rebuilt_at or len(y.partition) > 3 * self._rebuilt_size
        w, loss = merged(exact, _MERGE * tolerance, None if afresh else overlaid)
        if afresh:
            self._rebuilt_at, self._rebuilt_size = tolerance, len(w.partition)
        return w, loss, *overlaid.minus(y._rows)


def least(options: list[PiecewiseLinear]) -> tuple[PiecewiseLinear, Ints]:
    """The minimum of some functions, and on each of its cells the first that attains it."""
    result, labels = options[0], np.zeros(len(options[0].partition), dtype=np.int64)
    for label, option in enumerate(options[1:], 1):
        result, cell, better = result._lower(option)
        labels = np.where(better, label, labels[cell])
    return result, labels


def _size(y: PiecewiseLinear) -> float:
    """At least the function's norm plus its steepest slope."""
    return float((np.abs(y._rows) @ np.ones(y._rows.shape[1])).max())
