"""Merging cells within a tolerance, without which their number grows exponentially.

The tree is built from the top: fit one affine function to a region, and if that misses, cut the region along
the plane with the largest change times area. The building is a heuristic. The loss is measured afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, ints, offsets
from pldp.base.budget import current
from pldp.engines.partitions.fitting import fit_groups
from pldp.engines.partitions.parting import choose_cuts, find_contacts, middle_cuts
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.cutting import graft
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.tree import Tree

_REPAIRS = 3
"""How often a merge that is measured to miss its tolerance is refined."""


class Overlaid(NamedTuple):
    """A function on a refinement of `base`, whose tree extends that of `base`."""

    function: Pieces
    base: Mesh
    group: Ints  # the cell of `base` that holds each of the function's

    @staticmethod
    def of(function: Pieces, base: Mesh) -> "Overlaid":
        if len(base) == 1:
            return Overlaid(function, Mesh.whole(base.domain), np.zeros(len(function.mesh), dtype=np.int64))
        common, group, piece = base.refine(function.mesh.tree)
        return Overlaid(Pieces(common, function.rows.take(piece, 0)), base, group)

    def minus(self, rows: Floats) -> tuple[float, float]:
        """The extremes of the function less one that has these rows on `base`."""
        return Pieces(self.function.mesh, self.function.rows - rows.take(self.group, 0)).extremes()


def merged(
    function: Pieces, tolerance: float, start: Overlaid | None = None, steepest: float = math.inf
) -> tuple[Pieces, float]:
    """A function with few cells that is within `tolerance` of the given one, and its distance from it.

    The regions start as the whole domain, or as the cells that the function is overlaid on in `start`.
    """
    overlaid = start or Overlaid.of(function, Mesh.whole(function.domain))
    for _ in range(_REPAIRS + 1):
        before = overlaid.base
        result = _rebuilt(overlaid, tolerance, steepest)
        if result.mesh is not overlaid.base:
            overlaid = Overlaid.of(function, result.mesh)
        low, high = overlaid.minus(result.rows)
        if max(-low, high) <= 1.01 * tolerance or result.mesh is before:
            break
    return result, max(-low, high)


class _Open(NamedTuple):
    """The regions that have no fit yet, and the parts of the function's cells that lie in them."""

    leaves: Ints
    cells: Cells
    source: Ints  # the function's cell that each part is of
    group: Ints  # its region


def _rebuilt(overlaid: Overlaid, tolerance: float, steepest: float) -> Pieces:
    function, base, group = overlaid
    budget = current()
    old = function.mesh.tree
    near = function.domain.chart.tolerance
    regions = _Open(ints(np.arange(len(base))), function.mesh.cells, ints(np.arange(len(group))), group)
    tree = base.tree
    rows = np.zeros((len(base), function.rows.shape[1]))
    contacts = None
    while len(regions.leaves):
        order = ints(np.argsort(regions.group, kind="stable"))
        start = offsets(np.bincount(regions.group))
        values = function.rows.take(regions.source, 0)
        cells = regions.cells
        source = regions.source
        rows[regions.leaves], errors = budget.run(fit_groups, cells, values, order, start, tolerance, steepest)
        wanted = ints(np.flatnonzero(errors > tolerance))
        if not len(wanted):
            break
        if contacts is None:
            chosen = ints(errors[group] > tolerance)
            twins = _twins(old.planes.rows)
            parents = _parents(old)
            contacts = budget.run(
                find_contacts, cells, values, old.planes.rows, old.children, twins, chosen, len(tree), near
            )
        cuts = budget.run(choose_cuts, cells, source, contacts, old.planes.rows, order, start, wanted, near)
        while True:  # A cut that was chosen in floating point may leave all on one side. A middle cut never does.
            middle_cuts(cells, source, parents, order, start, wanted, cuts, near)
            wanted = wanted[cuts >= 0]
            cuts = cuts[cuts >= 0]
            halves, parted = _halved(regions, wanted, Tree.stumps(old.planes.take(cuts), old.table), len(rows))
            if parted.all():
                break
            cuts[~parted] = -1
        regions = halves
        pairs = halves.leaves.reshape(-1, 2)
        if len(cuts):
            roots = ~np.arange(len(rows), dtype=np.int64)
            roots[pairs[:, 0]] = np.arange(len(pairs))
            tree = tree.extended(tree.planes.joined(old.planes.take(cuts)), ~pairs, roots)
            rows = np.concatenate([rows, rows[pairs[:, 0]]])
    if tree is base.tree:
        return Pieces(base, rows)
    mesh, _, leaf = Mesh.whole(function.domain).refine(tree.settled(tree.table))
    return Pieces(mesh, rows[leaf])


def _halved(regions: _Open, wanted: Ints, stumps: Tree, new_leaf: int) -> tuple[_Open, Array]:
    """The halves of the wanted regions, two by two, and whether each was parted. The first half keeps its leaf."""
    if not len(wanted):
        return regions._replace(leaves=wanted), np.zeros(0, dtype=bool)
    stump = np.full(len(regions.leaves), -1, dtype=np.int64)
    stump[wanted] = np.arange(len(wanted))
    going = np.flatnonzero(stump[regions.group] >= 0)
    roots = stump[regions.group[going]]
    cut = graft(regions.cells.take(going), stumps.table, stumps, roots)
    half = 2 * roots[cut.source] + cut.target
    leaves = np.column_stack([regions.leaves[wanted], new_leaf + np.arange(len(wanted))]).ravel()
    parted = np.bincount(half, minlength=len(leaves)).reshape(-1, 2).min(axis=1) > 0
    return _Open(leaves, cut.cells, regions.source[going[cut.source]], half), parted


def _parents(tree: Tree) -> Ints:
    result = np.full(2 * len(tree) + 1, -1, dtype=np.int64)
    result[tree.children] = np.arange(len(tree))[:, None]
    return result


def _twins(planes: Floats) -> Ints:
    """For each plane, the first that equals it. A rare clash of hashes can only make a cut less apt."""
    multipliers = np.cumprod(np.full(planes.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    bits = (planes + 0.0).view(np.uint64)
    _, first, inverse = np.unique((bits ^ bits >> np.uint64(32)) @ multipliers, return_index=True, return_inverse=True)
    return ints(first[inverse])
