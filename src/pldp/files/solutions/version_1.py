"""Reading the partitions of a version 1 file, which holds its planes and its domain as doubles."""

import numpy as np

from pldp.base.arrays import Floats
from pldp.expressions.rationals import plainest
from pldp.files.solutions.packing import Unpacker
from pldp.polyhedra.planes import Planes
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree
from pldp.values.partitions.cell_tree import CellTree


class RoundedPartitions:
    """The domain's chart is worked out afresh. Of the stored one, only the coordinates of the planes are read."""

    def __init__(self, parts: Unpacker, variables: tuple[str, ...], simplex: Region | None) -> None:
        rows = parts.array("rows", "f", None, len(variables) + 1)
        free = parts.indices("free", len(variables))
        low, width = (parts.array(key, "f", len(free)) for key in ("low", "width"))
        parts.need((width > 1e-200).all(), "width")
        exact = np.frompyfunc(plainest, 1, 1)(rows).astype(object)
        self.domain = simplex or Region(variables, exact, parts.array("open", "b", len(rows)))
        embedding = self.domain.chart.embedding
        self._change = np.vstack([(embedding[free] - low[:, None] * embedding[-1]) / width[:, None], embedding[-1]])

    def lookup(self, parts: Unpacker, actions: int | None = None) -> CellTree:
        planes, rows = (parts.array(key, "f", None, len(self._change)) @ self._change for key in ("planes", "rows"))
        parts.need(np.isfinite(planes := _unit(planes)).all() and (np.abs(rows) < 1e200).all(), "planes")
        tree = Tree(Planes.literal(planes), parts.children(len(planes), actions or len(rows)), self.domain.chart.table)
        return CellTree(self.domain, tree, rows, rounded=True)


def _unit(planes: Floats) -> Floats:
    """A look-up's tolerance is a distance only if the steepest slope is 1."""
    scale = np.maximum(np.abs(planes[:, :-1]).max(axis=1, initial=0.0), 1e-15 * np.abs(planes[:, -1]))
    return planes / np.where(scale > 0, scale, 1.0)[:, None]
