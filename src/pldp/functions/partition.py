"""The paper's simple partition: convex polyhedra, of which each point of the domain lies in exactly one."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.geometry.cells import Cells
from pldp.geometry.polyhedron import Polyhedron
from pldp.geometry.tree import Tree, conjunction, graft, locate


class Refined(NamedTuple):
    partition: "Partition"
    source: Ints  # the old cell of each new one
    target: Ints  # its leaf in the tree that cut it


class Partition:
    """The coarsest tree of cells that respects some linear conditions: `Partition(domain, ["x < 0.5"])`.

    `p * q` is the product of two partitions, whose cells are the non-empty intersections of theirs.
    """

    def __init__(
        self, domain: Polyhedron, cuts: str | Iterable[str] = (), parameters: Mapping[str, float] | None = None
    ) -> None:
        self.domain = domain
        self._tree, self._cells = Tree.trivial(domain._chart.size), domain._chart.cell
        for cut in [cuts] if isinstance(cuts, str) else cuts:
            finer = self._cut_by(Polyhedron(domain.variables, cut, parameters)).partition
            self._tree, self._cells = finer._tree, finer._cells

    @staticmethod
    def _of(domain: Polyhedron, tree: Tree, cells: Cells) -> "Partition":
        result = Partition.__new__(Partition)
        result.domain, result._tree, result._cells = domain, tree, cells
        return result

    def __len__(self) -> int:
        return len(self._cells.strict)

    def __mul__(self, other: "Partition") -> "Partition":
        return self._overlay(other).partition

    def __repr__(self) -> str:
        return f"<Partition of {', '.join(self.domain.variables)} in {len(self):,} cells>"

    def index(self, x: Any) -> int | Ints:
        """The number of the cell that holds a state, or each row of a table of states."""
        rows, single = self.domain._states(x)
        leaves = self._locate(self.domain._chart.inward(rows))
        return int(leaves[0]) if single else leaves

    @property
    def cells(self) -> list[Polyhedron]:
        chart, found = self.domain._chart, {}
        planes = self._tree.planes @ chart.projection
        waiting: list[tuple[int, list[int], list[bool]]] = [(self._tree.root, [], [])]
        while waiting:
            node, path, above = waiting.pop()
            if node >= 0:
                waiting += [
                    (child, [*path, node], [*above, bool(side)]) for side, child in enumerate(self._tree.children[node])
                ]
                continue
            strict = np.array(above, dtype=bool)
            rows = np.where(strict[:, None], -planes[path], planes[path])
            found[~node] = self.domain & Polyhedron._of(
                self.domain.variables, rows, strict, np.full(len(path), chart.tolerance)
            )
        return [found[cell] for cell in range(len(self))]

    def _locate(self, points: Floats) -> Ints:
        return locate(self._tree, points, self.domain._chart.tolerance)

    def _inside(self, cell: int) -> str:
        """A point of a cell in words."""
        return self.domain._place(self._cells.corners(cell).mean(axis=0))

    def _refine(
        self, tree: Tree, roots: Ints | None = None, maps: Floats | None = None, which: Ints | None = None
    ) -> Refined:
        """Cut the cells by a tree; see `graft`. By default every cell is cut from the tree's root."""
        roots = np.full(len(self), tree.root, dtype=np.int64) if roots is None else ints(roots)
        if roots.max() < 0:
            return Refined(self, np.arange(len(self), dtype=np.int64), ~roots)
        cut = graft(self._cells, tree, roots, self.domain._chart.tolerance, maps, which)
        finer = Partition._of(self.domain, self._tree.extended(cut.branches, cut.roots), cut.cells)
        return Refined(finer, cut.source, cut.target)

    def _overlay(self, other: "Partition", where: Any = True) -> Refined:
        """The product with another partition, within the cells that `where` marks."""
        if not self.domain._same(other.domain):
            raise ModelError("the two have different domains")
        cells = np.arange(len(self), dtype=np.int64)
        if other is self:
            return Refined(self, cells, cells)
        if len(self) == 1 and np.all(where):
            return Refined(other, np.zeros(len(other), dtype=np.int64), np.arange(len(other), dtype=np.int64))
        return self._refine(other._tree, np.where(where, other._tree.root, ~0) + 0 * cells)

    def _cut_by(self, polyhedron: Polyhedron) -> Refined:
        """Target 0 marks the cells inside the polyhedron."""
        return self._refine(conjunction(self.domain._chart.planes(polyhedron._rows), polyhedron._strict))


def product(partitions: Iterable[Partition]) -> tuple[Partition, list[Ints]]:
    """The product of several partitions, and for each of them the cell that holds each new cell."""
    result, *others = partitions
    indices = [np.arange(len(result), dtype=np.int64)]
    for other in others:
        result, source, target = result._overlay(other)
        indices = [*(index[source] for index in indices), target]
    return result, indices
