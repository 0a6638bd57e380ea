"""Binary space partitions: trees of planes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.base.jit import kernel
from pldp.polyhedra.planes import Planes, PlaneTable


@dataclass(frozen=True, eq=False)
class Tree:
    """A reference is a node's index, or ~i for leaf i. The root is node 0 if there is one, and else leaf 0.

    A node's children come after it.
    """

    planes: Planes
    children: Ints  # [m, 2] where points go that are on or below the plane, and those above it
    table: PlaneTable

    @staticmethod
    def trivial(table: PlaneTable) -> "Tree":
        return Tree.stumps(table.numbered([]), table)

    @staticmethod
    def stumps(planes: Planes, table: PlaneTable) -> "Tree":
        """One separate node for each plane, each with the leaves 0 and 1."""
        return Tree(planes, np.tile(ints([~0, ~1]), (len(planes.key), 1)), table)

    @staticmethod
    def conjunction(rows: Array, strict: Array, table: PlaneTable) -> "Tree":
        """Leaf 0 is where every exact row has h·x ≤ 0, or < 0 if strict, and leaf 1 is the rest."""
        onward = np.append(np.arange(1, len(rows)), ~0)[: len(rows)]
        children = np.column_stack([np.where(strict, ~1, onward), np.where(strict, onward, ~1)])
        return Tree(table.planes(np.where(strict[:, None], -rows, rows)), ints(children), table)

    def __len__(self) -> int:
        return len(self.children)

    @property
    def root(self) -> int:
        return 0 if len(self) else ~0

    @cached_property
    def numbers(self) -> list[int]:
        """Each plane's number in the table."""
        return self.table.numbers_of(self.planes)

    @cached_property
    def _settled(self) -> dict[PlaneTable, "Tree"]:
        return {}

    def settled(self, table: PlaneTable) -> "Tree":
        """The tree with its planes entered in a table and rounded anew, so that they can be pulled back once more.

        The table may be that of another copy of the domain.
        """
        if table not in self._settled:
            numbers = self.numbers if table is self.table else [table.number(self.table.exact[n]) for n in self.numbers]
            self._settled[table] = Tree(table.numbered(numbers), self.children, table)
        return self._settled[table]

    def extended(self, planes: Planes, branches: Ints, roots: Ints) -> "Tree":
        """This tree with each leaf i replaced by what is under roots[i] in `branches`. `planes` are those of both."""
        shift = len(self)
        roots = np.where(roots >= 0, roots + shift, roots)
        top = np.where(self.children >= 0, self.children, roots[np.maximum(~self.children, 0)])
        return Tree(planes, np.concatenate([top, np.where(branches >= 0, branches + shift, branches)]), self.table)

    def labelled(self, labels: Ints) -> "Tree":
        """The tree with leaf i renamed labels[i], and no node whose leaves all have one name, but for the root."""
        if not len(self):
            return Tree(self.table.numbered([0]), np.full((1, 2), ~labels[0], dtype=np.int64), self.table)
        children = np.where(self.children >= 0, self.children, ~labels[np.maximum(~self.children, 0)])
        _join_equal(children)
        keep = children[:, 0] != children[:, 1]
        keep[0] = True
        place = np.cumsum(keep) - 1
        children = children[keep]
        return Tree(
            self.planes.take(keep), np.where(children >= 0, place[np.maximum(children, 0)], children), self.table
        )


@kernel
def _join_equal(children: Ints) -> None:
    """Replace each reference to a node by a leaf, where all that lies under the node is that leaf."""
    for node in range(len(children) - 1, -1, -1):
        for side in range(2):
            child = children[node, side]
            if child >= 0 and children[child, 0] == children[child, 1]:
                children[node, side] = children[child, 0]
