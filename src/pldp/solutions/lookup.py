"""A piecewise linear function or policy as a solution holds it: a tree without the vertices of its cells."""

from dataclasses import dataclass

import numpy as np

from pldp.base.arrays import Floats, Ints, Sparse
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.polyhedra.tree import Tree, locate


@dataclass(frozen=True, eq=False)
class Lookup:
    domain: Region
    tree: Tree
    rows: Floats
    """The affine function of each leaf. A policy has none: its leaves are the actions."""

    @staticmethod
    def of(given: Pieces | Rule) -> "Lookup":
        domain = given.mesh.domain
        if isinstance(given, Rule):
            return Lookup(domain, given.by_action(), np.zeros((0, domain.chart.size)))
        return Lookup(domain, given.mesh.tree, given.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + sum(array.nbytes for array in self.tree)

    def choose(self, states: Floats) -> Ints:
        chart = self.domain.chart
        return locate(self.tree, chart.inward(_dense(states)), chart.tolerance)

    def evaluate(self, states: Floats) -> Floats:
        states = _dense(states)
        return (self.rows[self.choose(states)] * self.domain.chart.inward(states)).sum(axis=1)

    def on(self, domain: Region) -> "Lookup":
        """The same on an equal domain, whose chart may have been chosen differently."""
        old, new = self.domain.chart, domain.chart
        if all(map(np.array_equal, (old.free, old.low, old.width), (new.free, new.low, new.width))):
            return Lookup(domain, self.tree, self.rows)
        change = old.projection @ new.embedding
        return Lookup(domain, self.tree._replace(planes=self.tree.planes @ change), self.rows @ change)

    def function(self) -> Pieces:
        mesh, _, leaf = Mesh.whole(self.domain).refine(self.tree)
        return Pieces(mesh, self.rows[leaf])

    def policy(self, names: tuple[str, ...]) -> Rule:
        mesh, _, action = Mesh.whole(self.domain).refine(self.tree)
        return Rule(mesh, action, names)


def _dense(states: Floats | Sparse) -> Floats:
    return states if isinstance(states, np.ndarray) else states.toarray()
