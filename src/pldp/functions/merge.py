"""Merging cells within a tolerance, without which their number grows exponentially."""

import numpy as np

from pldp.base.arrays import Floats, Ints, ints, offsets
from pldp.base.budget import current
from pldp.functions.partition import Partition
from pldp.functions.piecewise import PiecewiseLinear
from pldp.geometry.fitting import choose_cuts, find_contacts, fit_groups
from pldp.geometry.tree import Tree, graft


def merged(
    function: PiecewiseLinear, tolerance: float, base: Partition | None = None, group: Ints | None = None
) -> tuple[PiecewiseLinear, float]:
    """A function with few cells that is within `tolerance` of the given one, and its true distance from it.

    The tree is built from the top: fit one affine function to a region, and if that misses, cut along the
    plane with the largest change times area. The regions start as the whole domain, or as the cells of
    `base`, if the function's tree extends that of `base` and its cell i lies in cell group[i] there.
    """
    domain, budget = function.domain, current()
    if base is None or group is None:
        base, group = Partition(domain), np.zeros(len(function.partition), dtype=np.int64)
    cells, old, near = function.partition._cells, function.partition._tree, domain._chart.tolerance
    tree, source = base._tree, np.arange(len(group), dtype=np.int64)
    leaves = np.arange(len(base), dtype=np.int64)  # The leaf of `tree` that each open group is.
    rows, error, contacts = np.zeros((len(base), domain._chart.size)), 0.0, None
    while True:
        order, start = ints(np.argsort(group, kind="stable")), offsets(np.bincount(group))
        fits, errors = budget.run(fit_groups, cells, function._rows.take(source, 0), order, start, tolerance)
        rows[leaves] = fits
        wanted = ints(np.flatnonzero(errors > tolerance))
        cuts = wanted
        if len(wanted):
            if contacts is None:
                chosen = ints(errors[group] > tolerance)
                contacts = budget.run(
                    find_contacts,
                    cells,
                    function._rows,
                    old,
                    _twins(old.planes),
                    chosen,
                    len(tree.planes),
                    near,
                )
            cuts = budget.run(choose_cuts, cells, source, contacts, old.planes, order, start, wanted, near)
        wanted, cuts = wanted[cuts >= 0], cuts[cuts >= 0]
        stump = np.full(len(leaves), -1, dtype=np.int64)
        stump[wanted] = np.arange(len(wanted))
        if len(wanted):
            going = np.flatnonzero(stump[group] >= 0)
            cut = graft(cells.take(going), Tree.stumps(old.planes[cuts]), stump[group[going]], near)
            child = 2 * stump[group[going]][cut.source] + cut.target
            # Within rounding of a plane, cells can all fall on one side. Such a group keeps its fit and its error.
            parted = np.bincount(child, minlength=2 * len(wanted)).reshape(-1, 2).all(axis=1)
            wanted, cuts = wanted[parted], cuts[parted]
        errors[wanted] = 0.0
        error = max(error, float(errors.max()))
        if not len(wanted):
            break
        kept = np.flatnonzero(parted[child // 2])
        cells = cut.cells if parted.all() else cut.cells.take(kept)
        source, child = source[going][cut.source][kept], child[kept]
        group = 2 * (np.cumsum(parted) - 1)[child // 2] + child % 2
        halves = np.column_stack([leaves[wanted], len(rows) + np.arange(len(wanted))])
        roots = ~np.arange(len(rows), dtype=np.int64)
        roots[leaves[wanted]] = np.arange(len(wanted))
        tree, leaves = tree.extended(Tree(old.planes[cuts], ~halves), roots), halves.ravel()
        rows = np.concatenate([rows, fits[wanted]])
    if tree is base._tree:
        return PiecewiseLinear._of(base, rows), error
    partition, _, leaf = Partition(domain)._refine(tree)
    return PiecewiseLinear._of(partition, rows[leaf]), error


def _twins(planes: Floats) -> Ints:
    """For each plane, the first that equals it. A rare clash of hashes can only make a cut less apt."""
    multipliers = np.cumprod(np.full(planes.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    bits = (planes + 0.0).view(np.uint64)
    _, first, inverse = np.unique(
        (bits ^ bits >> np.uint64(32)) @ multipliers, return_index=True, return_inverse=True
    )
    return ints(first[inverse])
