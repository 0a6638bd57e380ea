"""For merging: fitting one affine function to a group of cells."""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel
from pldp.polyhedra.cells import Cells

_RIDGE = 1e-12
"""Keeps the slope across a thin or flat group close to that of one of its cells."""
_REWEIGHTINGS = 6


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
    size = len(fit)
    origin = cells.start[members[0]]
    total = 0.0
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
    cells: Cells, values: Floats, order: Ints, start: Ints, tolerance: float, steepest: float, meter: Ints
) -> tuple[Floats, Floats]:
    """An affine function for each group order[start[g] : start[g+1]] of cells, and its largest error.

    Least squares are reweighted toward the minimax fit (Lawson's method) while that may decide the matter.
    A fit that is steeper than `steepest` is made constant.
    """
    size = values.shape[1]
    fits = np.empty((len(start) - 1, size))
    errors = np.empty(len(start) - 1)
    weights = np.empty(len(cells.vertices))
    system = np.empty((size, size + 1))
    fit = np.empty(size)
    place = np.empty(size)
    for group in range(len(errors)):
        if meter[DONE] > meter[LIMIT]:
            break
        members = order[start[group] : start[group + 1]]
        errors[group] = np.inf
        model = members[0]
        for cell in members:  # If one function serves them all, the cell with most vertices is likely to have it.
            if cells.start[cell + 1] - cells.start[cell] > cells.start[model + 1] - cells.start[model]:
                model = cell
        for c in range(size):
            fit[c] = values[model, c]
        for attempt in range(_REWEIGHTINGS + 1):
            slope = 0.0
            for c in range(size - 1):
                slope += abs(fit[c])
            if slope > steepest:
                for c in range(size):
                    fit[c] = 0.0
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
