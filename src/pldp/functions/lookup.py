"""A piecewise linear function or policy as a solution holds it: a tree without the vertices of its cells."""

from dataclasses import dataclass

import numpy as np

from pldp.base.arrays import Floats, Ints, Sparse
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

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + sum(array.nbytes for array in self.tree)

    def _choose(self, states: Floats) -> Ints:
        chart = self.domain._chart
        return locate(self.tree, chart.inward(_dense(states)), chart.tolerance)

    def _evaluate(self, states: Floats) -> Floats:
        states = _dense(states)
        return (self.rows[self._choose(states)] * self.domain._chart.inward(states)).sum(axis=1)

    def on(self, domain: Polyhedron) -> "Lookup":
        """The same on an equal domain, whose chart may have been chosen differently."""
        old, new = self.domain._chart, domain._chart
        if all(map(np.array_equal, (old.free, old.low, old.width), (new.free, new.low, new.width))):
            return Lookup(domain, self.tree, self.rows)
        change = old.projection @ new.embedding
        return Lookup(domain, self.tree._replace(planes=self.tree.planes @ change), self.rows @ change)

    def function(self) -> PiecewiseLinear:
        partition, _, leaf = Partition(self.domain)._refine(self.tree)
        return PiecewiseLinear._of(partition, self.rows[leaf])

    def policy(self, names: tuple[str, ...]) -> Policy:
        partition, _, action = Partition(self.domain)._refine(self.tree)
        return Policy._of(partition, action, names)


def _dense(states: Floats | Sparse) -> Floats:
    return states if isinstance(states, np.ndarray) else states.toarray()
