"""Merging cells within a tolerance, without which their number grows exponentially.

The tree is built from the top: fit one affine function to a region, and if that misses, cut the region along
the plane with the largest change times area. The building is a heuristic. The loss is measured afterwards.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets
from pldp.base.budget import current
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.tree import Tree, graft
from pldp.solvers.partitions.fitting import choose_cuts, find_contacts, fit_groups

_REPAIRS = 3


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


def merged(function: Pieces, tolerance: float, start: Overlaid | None = None) -> tuple[Pieces, float]:
    """A function with few cells that is within `tolerance` of the given one, and its distance from it.

    The regions start as the whole domain, or as the cells that the function is overlaid on in `start`.
    """
    overlaid = start or Overlaid.of(function, Mesh.whole(function.domain))
    for _ in range(_REPAIRS + 1):
        result = _rebuilt(overlaid, tolerance)
        if result.mesh is not overlaid.base:
            overlaid = Overlaid.of(function, result.mesh)
        low, high = overlaid.minus(result.rows)
        if max(-low, high) <= 1.01 * tolerance:  # It can miss on a sliver between two planes that nearly coincide.
            break
    return result, max(-low, high)


class _Open(NamedTuple):
    """The regions that have no fit yet, and the parts of the function's cells that lie in them."""

    leaves: Ints
    cells: Cells
    source: Ints  # the function's cell that each part is of
    group: Ints  # its region


def _rebuilt(overlaid: Overlaid, tolerance: float) -> Pieces:
    function, base, group = overlaid
    budget, old, near = current(), function.mesh.tree, function.domain.chart.tolerance
    regions = _Open(ints(np.arange(len(base))), function.mesh.cells, ints(np.arange(len(group))), group)
    tree, rows, contacts = base.tree, np.zeros((len(base), function.rows.shape[1])), None
    while len(regions.leaves):
        order, start = ints(np.argsort(regions.group, kind="stable")), offsets(np.bincount(regions.group))
        values = function.rows.take(regions.source, 0)
        rows[regions.leaves], errors = budget.run(fit_groups, regions.cells, values, order, start, tolerance)
        wanted = ints(np.flatnonzero(errors > tolerance))
        if not len(wanted):
            break
        if contacts is None:
            chosen, twins = ints(errors[group] > tolerance), _twins(old.planes)
            contacts = budget.run(find_contacts, regions.cells, values, old, twins, chosen, len(tree.planes), near)
        cuts = budget.run(choose_cuts, regions.cells, regions.source, contacts, old.planes, order, start, wanted, near)
        if cuts.max() < 0:
            break
        regions, planes = _halved(regions, wanted[cuts >= 0], old.planes[cuts[cuts >= 0]], len(rows), near)
        roots, halves = ~np.arange(len(rows), dtype=np.int64), regions.leaves.reshape(-1, 2)
        roots[halves[:, 0]] = np.arange(len(halves))
        tree, rows = tree.extended(Tree(planes, ~halves), roots), np.concatenate([rows, rows[halves[:, 0]]])
    if tree is base.tree:
        return Pieces(base, rows)
    mesh, _, leaf = Mesh.whole(function.domain).refine(tree)
    return Pieces(mesh, rows[leaf])


def _halved(regions: _Open, wanted: Ints, planes: Floats, new_leaf: int, near: float) -> tuple[_Open, Floats]:
    """The halves of the wanted regions, two by two, and the planes that made them. The first half keeps its leaf."""
    stump = np.full(len(regions.leaves), -1, dtype=np.int64)
    stump[wanted] = np.arange(len(wanted))
    going = np.flatnonzero(stump[regions.group] >= 0)
    stumps = stump[regions.group[going]]
    cut = graft(regions.cells.take(going), Tree.stumps(planes), stumps, near)
    half = 2 * stumps[cut.source] + cut.target
    # Within rounding of a plane, all the parts can fall on one side. Such a region keeps its fit.
    parted = np.bincount(half, minlength=2 * len(wanted)).reshape(-1, 2).min(axis=1) > 0
    kept = np.flatnonzero(parted[half // 2])
    leaves = np.column_stack([regions.leaves[wanted[parted]], new_leaf + np.arange(parted.sum())]).ravel()
    group = 2 * (np.cumsum(parted) - 1)[half[kept] // 2] + half[kept] % 2
    cells = cut.cells if parted.all() else cut.cells.take(kept)
    return _Open(leaves, cells, regions.source[going[cut.source[kept]]], group), planes[parted]


def _twins(planes: Floats) -> Ints:
    """For each plane, the first that equals it. A rare clash of hashes can only make a cut less apt."""
    multipliers = np.cumprod(np.full(planes.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    bits = (planes + 0.0).view(np.uint64)
    _, first, inverse = np.unique((bits ^ bits >> np.uint64(32)) @ multipliers, return_index=True, return_inverse=True)
    return ints(first[inverse])
