"""A piecewise linear function or policy as a solution holds it: a tree without the vertices of its cells."""

from dataclasses import dataclass, replace

import numpy as np

from pldp.base.arrays import Floats, Ints, Sparse
from pldp.expressions.cells import dot
from pldp.expressions.rationals import ONE, Row, as_written
from pldp.polyhedra.locating import leaf_at, locate
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces, StoredTree
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.polyhedra.tree import Tree
from pldp.values.protocols import ValueFunction


@dataclass(frozen=True, eq=False)
class CellTree(ValueFunction):
    domain: Region
    tree: Tree
    rows: Floats
    """The affine function of each leaf. A policy has none: its leaves are the actions."""
    rounded: bool = False
    """Whether its planes are known only as doubles, as in a file of version 1. A state near any of them is on it."""
    exact: bool = False
    """Whether a look-up has no tolerance. What a POMDP allows turns on whether a probability is 0, however small it is,
    and a rule on its belief has a tolerance of its own."""

    @staticmethod
    def of(given: Pieces | Rule) -> "CellTree":
        domain = given.mesh.domain
        if isinstance(given, Rule):
            return CellTree(domain, given.by_action(), np.zeros((0, domain.chart.size)))
        return CellTree(domain, given.mesh.tree, given.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.tree.children.nbytes + sum(array.nbytes for array in self.tree.planes)

    @property
    def is_zero(self) -> bool:
        return not self.rows.any()

    @property
    def term(self) -> StoredTree:
        """The function as an exact term."""
        return StoredTree(self.domain.chart, self.tree, self.rows)

    def choose(self, states: Floats) -> Ints:
        return locate(self.tree, self.domain, _dense(states), all_plain=self.rounded, exact=self.exact)

    def meant(self, state: Floats) -> Row:
        """The exact (x, 1) that a user's state stands for."""
        return self.domain.reader.exactly(state) if self.exact else self.domain.reader.meant(state)

    def readings(self, state: Floats) -> list[Row]:
        """The state as it is meant, and also as it is written, since a look-up puts it on a plane that either is on."""
        chart = self.domain.chart
        free = [*(as_written(float(state[variable])) for variable in chart.free), ONE]
        written = tuple(chart.exact_embedding @ chart.exact_inward(free))
        meant = self.meant(state)
        is_inside = all(
            dot(wall.row, written) < 0 or not (wall.strict or dot(wall.row, written))
            for wall in self.domain.inequalities
        )
        return [meant, written] if is_inside and not self.exact and written != meant else [meant]

    def action_at(self, state: Row) -> int:
        """A policy's, at an exact (x, 1)."""
        return leaf_at(self.tree, self.domain, state)

    def evaluate(self, states: Floats) -> Floats:
        states = _dense(states)
        return (self.rows[self.choose(states)] * self.domain.chart.inward(states)).sum(axis=1)

    def on(self, domain: Region) -> "CellTree":
        """The same on a domain with the same variables, whose chart may be another."""
        old = self.domain.chart
        new = domain.chart
        tree = self.tree
        if np.array_equal(old.exact_embedding, new.exact_embedding):
            return replace(self, domain=domain)
        change = old.exact_projection @ new.exact_embedding
        exact = np.array([tree.table.exact[number] for number in tree.numbers], dtype=object).reshape(-1, old.size)
        tree = Tree(new.table.planes(exact @ change), tree.children, new.table)
        return replace(self, domain=domain, tree=tree, rows=self.rows @ change.astype(np.float64))

    def function(self) -> Pieces:
        mesh, _, leaf = Mesh.whole(self.domain).refine(self.tree)
        return Pieces(mesh, self.rows[leaf])

    def policy_term(self, actions: int) -> StoredTree:
        """Its value is the action's number."""
        rows = np.zeros((actions, self.domain.chart.size))
        rows[:, -1] = np.arange(actions)
        return StoredTree(self.domain.chart, self.tree, rows)

    def policy(self, names: tuple[str, ...]) -> Rule:
        mesh, _, action = Mesh.whole(self.domain).refine(self.tree)
        return Rule(mesh, action, names)


def _dense(states: Floats | Sparse) -> Floats:
    return states if isinstance(states, np.ndarray) else states.toarray()
