"""A simple partition: convex polyhedra, of which each point of the domain lies in exactly one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions.rationals import Rational
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.cutting import Maps, graft
from pldp.polyhedra.locating import locate
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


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
        return Mesh(domain, Tree.trivial(domain.chart.table), domain.chart.cell)

    def __len__(self) -> int:
        return len(self.cells.strict)

    def index(self, x: Any) -> int | Ints:
        """The number of the cell that holds a state, or each row of a table of states."""
        rows, single = self.domain.checked(x)
        leaves = self.locate(rows)
        return int(leaves[0]) if single else leaves

    def regions(self) -> list[Region]:
        chart = self.domain.chart
        found = {}
        exact = [chart.table.exact[number] for number in self.tree.numbers]
        planes = np.array([[Rational(entry, max(map(abs, row[:-1]))) for entry in row] for row in exact], dtype=object)
        planes = planes.reshape(-1, chart.size) @ chart.exact_projection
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

    def locate(self, states: Floats) -> Ints:
        return locate(self.tree, self.domain, states, by_hand=True)

    def exact_corners(self, cell: int | np.integer) -> Array:
        return self.cells.exact_corners(self.domain.chart.table, int(cell))

    def inside(self, cell: int) -> str:
        """A point of a cell in words."""
        return self.domain.place(self.cells.corners(cell).mean(axis=0))

    def refine(
        self, tree: Tree, roots: Ints | None = None, maps: Maps | None = None, which: Ints | None = None
    ) -> Refined:
        """Cut the cells by a tree; see `graft`. By default every cell is cut from the tree's root."""
        roots = np.full(len(self), tree.root, dtype=np.int64) if roots is None else ints(roots)
        if roots.max() < 0:
            return Refined(self, np.arange(len(self), dtype=np.int64), ~roots)
        cut = graft(self.cells, self.domain.chart.table, tree, roots, maps, which)
        planes = cut.cells.planes.take(slice(len(self.domain.chart.cell.planes.key), None))  # Not the domain's own.
        finer = Mesh(self.domain, self.tree.extended(planes, cut.branches, cut.roots), cut.cells)
        return Refined(finer, cut.source, cut.target)

    def overlay(self, other: "Mesh", where: Array | bool = True) -> Refined:
        """The product with another partition, within the cells that `where` marks."""
        if not self.domain.same(other.domain):
            raise ModelError("the two have different domains")
        cells = np.arange(len(self), dtype=np.int64)
        if other is self:
            return Refined(self, cells, cells)
        if len(self) == 1 and np.all(where) and other.domain.chart is self.domain.chart:
            return Refined(other, np.zeros(len(other), dtype=np.int64), np.arange(len(other), dtype=np.int64))
        return self.refine(other.tree, np.where(where, other.tree.root, ~0) + 0 * cells)

    def cut_by(self, polyhedron: Region) -> Refined:
        """Target 0 marks the cells inside the polyhedron."""
        chart = self.domain.chart
        return self.refine(Tree.conjunction(chart.functionals(polyhedron.exact), polyhedron.strict, chart.table))


def product(partitions: Iterable[Mesh]) -> tuple[Mesh, list[Ints]]:
    """The product of several partitions, and for each of them the cell that holds each new cell."""
    result, *others = partitions
    indices = [np.arange(len(result), dtype=np.int64)]
    for other in others:
        result, source, target = result.overlay(other)
        indices = [*(index[source] for index in indices), target]
    return result, indices
