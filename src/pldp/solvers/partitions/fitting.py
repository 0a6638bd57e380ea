"""Kernels for merging: fit one affine function to a group of cells, or find the best plane to part them."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.growth import doubled
from pldp.base.jit import inner, kernel
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.tree import Tree, descend
from pldp.polyhedra.volume import spanned

_RIDGE = 1e-12
"""Keeps the slope across a thin or flat group close to that of one of its cells."""
_REWEIGHTINGS = 6


class Contacts(NamedTuple):
    """The planes that each cell touches, and how much the function changes across each."""

    start: Ints  # [n+1]
    node: Ints  # twice the first node with that plane, plus the side that the cell is on
    change: Floats


@inner
def _dot(left: Floats, i: int, right: Floats, j: int) -> float:
    total = 0.0
    for c in range(left.shape[1]):
        total += left[i, c] * right[j, c]
    return total


@inner
def _solve(system: Floats) -> None:
    """Eliminate a positive definite system whose last column is its right-hand side, and then its solution."""
    size = len(system)
    for r in range(size):
        for other in range(size):
            if other != r:
                factor = system[other, r] / system[r, r]
                for c in range(r, size + 1):
                    system[other, c] -= factor * system[r, c]
    for r in range(size):
        system[r, size] /= system[r, r]


@inner
def _misfit(cells: Cells, values: Floats, members: Ints, fit: Floats, weights: Floats) -> tuple[float, float]:
    """The extremes of function − fit over a group. Each vertex's weight is multiplied by its error."""
    low, high = np.inf, -np.inf
    for cell in members:
        for v in range(cells.start[cell], cells.start[cell + 1]):
            error = 0.0
            for c in range(len(fit)):
                error += (values[cell, c] - fit[c]) * cells.vertices[v, c]
            low, high = min(low, error), max(high, error)
            weights[v] *= abs(error)
    return low, high


@inner
def _least_squares(
    cells: Cells, values: Floats, members: Ints, weights: Floats, system: Floats, place: Floats, fit: Floats
) -> bool:
    """The weighted fit at the vertices, as a correction to `fit` around the first vertex."""
    size, origin, total = len(fit), cells.start[members[0]], 0.0
    for r in range(size):
        for c in range(size + 1):
            system[r, c] = 0.0
    for cell in members:
        for v in range(cells.start[cell], cells.start[cell + 1]):
            total += weights[v]
    if not total > 1e-200:
        return False
    for cell in members:
        for v in range(cells.start[cell], cells.start[cell + 1]):
            weights[v] /= total
            error = 0.0
            for c in range(size):
                error += (values[cell, c] - fit[c]) * cells.vertices[v, c]
                place[c] = cells.vertices[v, c] - (cells.vertices[origin, c] if c < size - 1 else 0.0)
            for r in range(size):
                system[r, size] += weights[v] * place[r] * error
                for c in range(size):
                    system[r, c] += weights[v] * place[r] * place[c]
    for r in range(size):
        system[r, r] += _RIDGE
    _solve(system)
    for c in range(size):
        fit[c] += system[c, size]
    for c in range(size - 1):
        fit[size - 1] -= system[c, size] * cells.vertices[origin, c]
    return True


@kernel
def fit_groups(
    cells: Cells, values: Floats, order: Ints, start: Ints, tolerance: float, meter: Ints
) -> tuple[Floats, Floats]:
    """An affine function for each group order[start[g] : start[g+1]] of cells, and its largest error.

    Least squares are reweighted toward the minimax fit (Lawson's method) while that may decide the matter.
    """
    size = values.shape[1]
    fits, errors = np.empty((len(start) - 1, size)), np.empty(len(start) - 1)
    weights, system, fit = np.empty(len(cells.vertices)), np.empty((size, size + 1)), np.empty(size)
    place = np.empty(size)
    for group in range(len(errors)):
        if meter[DONE] > meter[LIMIT]:
            break
        members = order[start[group] : start[group + 1]]
        errors[group], model = np.inf, members[0]
        for cell in members:  # If one function serves them all, the cell with most vertices is likely to have it.
            if cells.start[cell + 1] - cells.start[cell] > cells.start[model + 1] - cells.start[model]:
                model = cell
        for c in range(size):
            fit[c] = values[model, c]
        for attempt in range(_REWEIGHTINGS + 1):
            low, high = _misfit(cells, values, members, fit, weights)
            meter[DONE] += 32 * size * size * len(members)
            if (high - low) / 2 < errors[group]:
                errors[group] = (high - low) / 2
                for c in range(size):
                    fits[group, c] = fit[c] + ((high + low) / 2 if c == size - 1 else 0.0)
            # A fit that is exact but for the ridge is refined: that error would put planes beside their twins.
            nearly = attempt == 1 and errors[group] < 1e-9 * (abs(fit[size - 1]) + abs(fit[0]))
            if (
                meter[DONE] > meter[LIMIT]
                or errors[group] <= 1e-3 * tolerance
                or (attempt and not nearly and not tolerance < errors[group] < 2 * tolerance)
            ):
                break
            for cell in members[: len(members) if nearly or not attempt else 0]:
                for v in range(cells.start[cell], cells.start[cell + 1]):
                    weights[v] = 1.0
            if not _least_squares(cells, values, members, weights, system, place, fit):
                break
    return fits, errors


@kernel
def find_contacts(
    cells: Cells, values: Floats, tree: Tree, twin: Ints, chosen: Ints, lowest_node: int, tolerance: float, meter: Ints
) -> Contacts:
    """The contacts of the chosen leaves with the planes above them from `lowest_node` on.

    `twin` gives for each node the first with the same plane.
    """
    count, size = len(cells.strict), values.shape[1]
    above, leaf_above = np.full(len(tree.planes), -1, np.int64), np.full(count, -1, np.int64)
    for slot in range(2 * lowest_node, 2 * len(tree.planes)):
        child = tree.children[slot >> 1, slot & 1]
        if child >= 0:
            above[child] = slot
        else:
            leaf_above[~child] = slot
    start, slots, changes = np.zeros(count + 1, np.int64), np.empty(count + 8, np.int64), np.empty(count + 8)
    centre = np.empty(size)
    for cell in range(count):
        first, last, made = cells.start[cell], cells.start[cell + 1], start[cell]
        slot = leaf_above[cell] if chosen[cell] and meter[DONE] <= meter[LIMIT] else -1
        while slot >= 0:
            node, touching = slot >> 1, 0
            for c in range(size):
                centre[c] = 0.0
            for v in range(first, last):
                if abs(_dot(tree.planes, node, cells.vertices, v)) <= 2 * tolerance:
                    touching += 1
                    for c in range(size):
                        centre[c] += cells.vertices[v, c]
            meter[DONE] += 8 * size * (last - first)
            if touching:
                for c in range(size):
                    centre[c] /= touching
                other, change = descend(tree, tree.children[node, 1 - (slot & 1)], centre, tolerance), 0.0
                for v in range(first, last):  # A jump, or a kink that the cell's own extent makes count.
                    change = max(
                        change, abs(_dot(values, cell, cells.vertices, v) - _dot(values, other, cells.vertices, v))
                    )
                if made == len(slots):
                    slots, changes = doubled(slots), doubled(changes)
                slots[made], changes[made] = 2 * twin[node] + (slot & 1), change
                made += 1
            slot = above[node]
        start[cell + 1] = made
    return Contacts(start, slots, changes)


@inner
def _spread(cells: Cells, members: Ints, moments: Floats) -> None:
    """The mean of x xᵀ over one vertex of each cell. Its last row is the mean of x."""
    for r in range(len(moments)):
        for c in range(len(moments)):
            moments[r, c] = 0.0
    step = 1 + len(members) // 256
    for cell in members[::step]:
        v = cells.start[cell] + cell % (cells.start[cell + 1] - cells.start[cell])
        for r in range(len(moments)):
            for c in range(len(moments)):
                moments[r, c] += cells.vertices[v, r] * cells.vertices[v, c] / ((len(members) - 1) // step + 1)


@inner
def _centrality(planes: Floats, node: int, moments: Floats) -> float:
    """1 for a plane through the middle of the cells, and less toward their rim. It keeps the tree shallow."""
    mean, square = _dot(planes, node, moments, len(moments) - 1), 1e-30
    for r in range(len(moments)):
        square += planes[node, r] * _dot(planes, node, moments, r)
    return max(1 - mean * mean / abs(square), 0.1) ** 2


@kernel
def choose_cuts(
    cells: Cells,
    source: Ints,
    contacts: Contacts,
    planes: Floats,
    order: Ints,
    start: Ints,
    wanted: Ints,
    tolerance: float,
    meter: Ints,
) -> Ints:
    """For each wanted group, the node whose plane has the largest change times area inside it, or −1.

    The cells are parts of those in `source`. A plane is inside a group if cells touch it from both sides.
    """
    size, largest = planes.shape[1], 0
    for cell in range(len(source)):
        largest = max(largest, cells.start[cell + 1] - cells.start[cell])
    cuts, edges, moments = (np.full(len(wanted), -1, np.int64), np.empty((largest, size)), np.empty((size, size)))
    scores, seen = np.empty(2 * len(planes)), np.full(2 * len(planes), -1, np.int64)
    for n in range(len(wanted)):
        if meter[DONE] > meter[LIMIT]:
            break
        best, members = -1.0, order[start[wanted[n]] : start[wanted[n] + 1]]
        _spread(cells, members, moments)
        for cell in members:
            if meter[DONE] > meter[LIMIT]:
                break
            for k in range(contacts.start[source[cell]], contacts.start[source[cell] + 1]):
                slot, touching, origin = contacts.node[k], 0, 0
                for v in range(cells.start[cell], cells.start[cell + 1]):
                    if abs(_dot(planes, slot >> 1, cells.vertices, v)) <= 2 * tolerance:
                        origin = origin if touching else v
                        for c in range(size):
                            edges[touching, c] = cells.vertices[v, c] - cells.vertices[origin, c]
                        touching += 1
                meter[DONE] += 64 * size * size
                if touching:
                    if seen[slot] != n:
                        seen[slot], scores[slot] = n, 0.0
                    scores[slot] += contacts.change[k] * (spanned(edges, touching, size - 2) + 1e-12)
                    score = scores[slot] + scores[slot ^ 1] if seen[slot ^ 1] == n else -1.0
                    if score > best and (score := score * _centrality(planes, slot >> 1, moments)) > best:
                        best, cuts[n] = score, slot >> 1
    return cuts
