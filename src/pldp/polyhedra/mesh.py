"""A simple partition: convex polyhedra, of which each point of the domain lies in exactly one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree, conjunction, graft, locate


class Refined(NamedTuple):
    mesh: "Mesh"
    source: Ints  # the old cell of each new one
    target: Ints  # its leaf in the tree that cut it


@dataclass(frozen=True, eq=False)
class Mesh:
    """A tree of planes, with the cell of each leaf. Users see it as a `Partition`."""

    domain: Region
    tree: Tree
    cells: Cells

    @staticmethod
    def whole(domain: Region) -> "Mesh":
        return Mesh(domain, Tree.trivial(domain.chart.size), domain.chart.cell)

    def __len__(self) -> int:
        return len(self.cells.strict)

    def index(self, x: Any) -> int | Ints:
        """The number of the cell that holds a state, or each row of a table of states."""
        rows, single = self.domain.checked(x)
        leaves = self.locate(self.domain.chart.inward(rows))
        return int(leaves[0]) if single else leaves

    def regions(self) -> list[Region]:
        chart, found = self.domain.chart, {}
        planes = self.tree.planes @ chart.projection
        waiting: list[tuple[int, list[int], list[bool]]] = [(self.tree.root, [], [])]
        while waiting:
            node, path, above = waiting.pop()
            if node >= 0:
                waiting += [
                    (child, [*path, node], [*above, bool(side)]) for side, child in enumerate(self.tree.children[node])
                ]
                continue
            strict = np.array(above, dtype=bool)
            rows = np.where(strict[:, None], -planes[path], planes[path])
            found[~node] = self.domain & Region(
                self.domain.variables, rows, strict, np.full(len(path), chart.tolerance)
            )
        return [found[cell] for cell in range(len(self))]

    def locate(self, points: Floats) -> Ints:
        return locate(self.tree, points, self.domain.chart.tolerance)

    def inside(self, cell: int) -> str:
        """A point of a cell in words."""
        return self.domain.place(self.cells.corners(cell).mean(axis=0))

    def refine(
        self, tree: Tree, roots: Ints | None = None, maps: Floats | None = None, which: Ints | None = None
    ) -> Refined:
        """Cut the cells by a tree; see `graft`. By default every cell is cut from the tree's root."""
        roots = np.full(len(self), tree.root, dtype=np.int64) if roots is None else ints(roots)
        if roots.max() < 0:
            return Refined(self, np.arange(len(self), dtype=np.int64), ~roots)
        cut = graft(self.cells, tree, roots, self.domain.chart.tolerance, maps, which)
        finer = Mesh(self.domain, self.tree.extended(cut.branches, cut.roots), cut.cells)
        return Refined(finer, cut.source, cut.target)

    def overlay(self, other: "Mesh", where: Any = True) -> Refined:
        """The product with another partition, within the cells that `where` marks."""
        if not self.domain.same(other.domain):
            raise ModelError("the two have different domains")
        cells = np.arange(len(self), dtype=np.int64)
        if other is self:
            return Refined(self, cells, cells)
        if len(self) == 1 and np.all(where):
            return Refined(other, np.zeros(len(other), dtype=np.int64), np.arange(len(other), dtype=np.int64))
        return self.refine(other.tree, np.where(where, other.tree.root, ~0) + 0 * cells)

    def cut_by(self, polyhedron: Region) -> Refined:
        """Target 0 marks the cells inside the polyhedron."""
        return self.refine(conjunction(self.domain.chart.planes(polyhedron.rows), polyhedron.strict))


def product(partitions: Iterable[Mesh]) -> tuple[Mesh, list[Ints]]:
    """The product of several partitions, and for each of them the cell that holds each new cell."""
    result, *others = partitions
    indices = [np.arange(len(result), dtype=np.int64)]
    for other in others:
        result, source, target = result.overlay(other)
        indices = [*(index[source] for index in indices), target]
    return result, indices
