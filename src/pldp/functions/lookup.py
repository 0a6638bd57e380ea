"""A piecewise linear function or policy as a solution holds it: a tree without the vertices of its cells."""

from dataclasses import dataclass

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.functions.partition import Partition
from pldp.functions.piecewise import PiecewiseLinear
from pldp.functions.policy import Policy
from pldp.geometry.polyhedron import Polyhedron
from pldp.geometry.tree import Tree, locate


@dataclass(frozen=True, eq=False)
class Lookup:
    domain: Polyhedron
    tree: Tree
    rows: Floats
    """The affine function of each leaf. A policy has none: its leaves are the actions."""

    @staticmethod
    def of(given: PiecewiseLinear | Policy) -> "Lookup":
        domain = given.partition.domain
        if isinstance(given, Policy):
            return Lookup(domain, given._by_action(), np.zeros((0, domain._chart.size)))
        return Lookup(domain, given.partition._tree, given._rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _choose(self, states: Floats) -> Ints:
        chart = self.domain._chart
        return locate(self.tree, chart.inward(states), chart.tolerance)

    def _evaluate(self, states: Floats) -> Floats:
        return (self.rows[self._choose(states)] * self.domain._chart.inward(states)).sum(axis=1)

    def function(self) -> PiecewiseLinear:
        partition, _, leaf = Partition(self.domain)._refine(self.tree)
        return PiecewiseLinear._of(partition, self.rows[leaf])

    def policy(self, names: tuple[str, ...]) -> Policy:
        partition, _, action = Partition(self.domain)._refine(self.tree)
        return Policy._of(partition, action, names)
