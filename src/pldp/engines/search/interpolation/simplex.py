"""The linear program for a mixture: weights w ≥ 0 with Σ wᵢ·bᵢ ≤ τ that make Σ wᵢ·gainᵢ large.

It is a primal simplex from the slack basis, on τ's support. Each *pass* prices every point in single precision, and
pivots among a few of the best. Any feasible weights give a true bound, so it stops early, and only `fit` is trusted.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import DONE
from pldp.base.jit import inner, vectorised
from pldp.engines.search.posteriors import Nodes

LANES = 16
"""A pass takes the best point of each of so many interleaved lanes."""
MOST_ROWS = 64
"""The most rows that are pivoted on, and so the most points in a mixture."""
_FEWEST_PASSES = 2
"""Of pricing the points."""
_MOST_PASSES = 12
_PRICED = 1000
"""Beyond the fewest, passes price about so many points in all. More would pay less than solving again later, from these
weights and with more points."""
_SMALLEST_PIVOT = 1e-7
_SMALLEST_WEIGHT = 1e-12
"""Weights are kept in single precision."""
_ROUNDED_DOWN = 1 - 2.0**-23
"""Weights are kept in single precision."""


class Columns(NamedTuple):
    """The points that a mixture may use, run by run. Each run is padded to whole lanes with points that gain
    nothing."""

    start: Ints
    point: Ints
    improvement: Array  # float32, as a share of the run's largest
    scale: Floats  # [runs] that largest
    size: Array  # float32: how many states each has
    value_start: Ints
    values: Array  # float32: for each run, a matrix [its block's states, its points]


class Tableau(NamedTuple):
    """Rows are divided by τ, and each column by its largest entry. With m states in τ:"""

    place: Ints  # [N] the row of each state; all −1 between calls
    x: Floats  # [m] the basic variables
    basic: Ints  # [m] the point that each is the weight of, or −1 for a slack
    unit: Floats  # [m] the weight that a variable of 1 stands for
    reciprocal: Floats  # [m] of τ
    rows: Ints  # those that have been pivoted on. The basis's inverse differs from the identity in these columns only.
    inverse: Floats  # [MOST_ROWS, m]
    duals: Floats  # of those rows
    entering: Floats  # [m]
    listed: Ints  # the points that the pivots of this pass choose among
    columns: Floats  # [MOST_ROWS, m]
    facts: Floats  # [MOST_ROWS, 3] each one's gain, unit, and inverse squared length
    lengths: Array  # float32 [points] the inverse of Σ b²/τ, or 0 for a point that has a state which τ lacks
    scores: Array  # float32 [points]
    lanes: Array  # float32 [2, LANES]

    @staticmethod
    def room(states: int, largest: int, points: int) -> "Tableau":
        return Tableau(
            place=np.full(states, -1, np.int64),
            x=np.empty(largest),
            basic=np.empty(largest, np.int64),
            unit=np.empty(largest),
            reciprocal=np.empty(largest),
            rows=np.empty(MOST_ROWS, np.int64),
            inverse=np.empty((MOST_ROWS, largest)),
            duals=np.empty(MOST_ROWS),
            entering=np.empty(largest),
            listed=np.empty(MOST_ROWS, np.int64),
            columns=np.empty((MOST_ROWS, largest)),
            facts=np.empty((MOST_ROWS, 3)),
            lengths=np.empty(points, np.float32),
            scores=np.empty(points, np.float32),
            lanes=np.empty((2, LANES), np.float32),
        )


@vectorised
def _measure(matrix: Array, size: Array, state: Array, first: int, tableau: Tableau, is_whole: bool) -> None:
    """Fill in `lengths`. The block begins at the state `first`."""
    count = len(size)
    lengths = tableau.lengths
    shared = tableau.scores
    for j in range(count):
        lengths[j] = shared[j] = 0.0
    for k in range(0, len(state), 2):
        later = min(k + 1, len(state) - 1)
        one = matrix[(state[k] - first) * count :]
        two = matrix[(state[later] - first) * count :]
        u = np.float32(min(tableau.reciprocal[k], 1e30))
        v = np.float32(min(tableau.reciprocal[later], 1e30) * (later - k))
        for j in range(count):
            lengths[j] += u * one[j] * one[j] + v * two[j] * two[j]
        again = np.float32(later - k)
        if not (is_whole):
            for j in range(count):
                shared[j] += np.float32(one[j] > 0) + (again if two[j] > 0 else np.float32(0))
    for j in range(count):
        lengths[j] = np.float32(is_whole | (shared[j] == size[j])) / (lengths[j] + np.float32(1e-3))


@vectorised
def _price(
    matrix: Array, improvement: Array, scale: float, state: Array, first: int, rows: int, tableau: Tableau
) -> None:
    """Leave in `lanes` the best score of each lane, and its place."""
    count = len(improvement)
    scores = tableau.scores
    best = tableau.lanes[0]
    where = tableau.lanes[1]
    for j in range(count):
        scores[j] = improvement[j]
    for k in range(0, rows, 2):
        r = tableau.rows[k]
        s = tableau.rows[min(k + 1, rows - 1)]
        one = matrix[(state[r] - first) * count :]
        two = matrix[(state[s] - first) * count :]
        u = np.float32(min(abs(tableau.duals[k]) * tableau.reciprocal[r] / scale, 1e15))
        v = np.float32(min(abs(tableau.duals[k + 1]) * tableau.reciprocal[s] / scale, 1e15) if k + 1 < rows else 0.0)
        for j in range(count):
            scores[j] -= u * one[j] + v * two[j]
    for j in range(count):
        positive = max(scores[j] - np.float32(1e-6) * improvement[j], np.float32(0))
        scores[j] = positive * positive * tableau.lengths[j]
    for lane in range(LANES):
        best[lane] = 0.0
    for chunk in range(0, count, LANES):
        part = scores[chunk:]
        place = np.float32(chunk)
        for lane in range(len(best)):
            where[lane] = place if part[lane] > best[lane] else where[lane]
            best[lane] = max(best[lane], part[lane])


@vectorised
def _enlist(beliefs: Nodes, point: int, improvement: float, size: int, count: int, tableau: Tableau) -> int:
    """Add a point to the `count` that are listed, if it can be used. Returns how many there are then."""
    column = tableau.columns[count]
    largest = 1e-300
    length = 1e-300
    for r in range(size):
        column[r] = 0.0
    for k in range(beliefs.start[point], beliefs.start[point + 1]):
        r = tableau.place[beliefs.state[k]]
        if r < 0:
            return count
        column[r] = entry = beliefs.weight[k] * tableau.reciprocal[r]
        largest = max(largest, entry)
        length = length + entry * beliefs.weight[k]
    unit = 1 / largest
    for r in range(size):
        column[r] *= unit
    tableau.listed[count] = point
    tableau.facts[count, 0] = improvement * unit
    tableau.facts[count, 1] = unit
    tableau.facts[count, 2] = largest * min(largest / length, 1e50)
    return count + (improvement > 0.0 and largest < 1e50)


@vectorised
def _add(total: Floats, factor: float, part: Floats, size: int) -> None:
    for r in range(size):
        total[r] += factor * part[r]


@vectorised
def _pivots(size: int, count: int, rows: int, most: int, tableau: Tableau, meter: Ints) -> tuple[int, float]:
    """Pivot among the listed points and the slacks. Returns how many rows have been pivoted on, and what was gained."""
    entering = tableau.entering
    inverse = tableau.inverse
    duals = tableau.duals
    gained = 0.0
    for _ in range(most):
        chosen = -1
        best = 0.0
        profit = 0.0
        for c in range(count):
            reduced = tableau.facts[c, 0]
            if reduced > 0.0:
                for k in range(rows):
                    reduced -= duals[k] * tableau.columns[c, tableau.rows[k]]
                if reduced <= 1e-9 * tableau.facts[c, 0]:
                    continue
                if reduced * reduced * tableau.facts[c, 2] > best:
                    chosen = c
                    best = reduced * reduced * tableau.facts[c, 2]
                    profit = reduced
        for k in range(rows):
            if duals[k] < 0.0 and duals[k] * duals[k] * tableau.reciprocal[tableau.rows[k]] > best:
                chosen = count + k
                best = duals[k] * duals[k] * tableau.reciprocal[tableau.rows[k]]
                profit = -duals[k]
        if chosen < 0:
            break
        source = tableau.columns[chosen] if chosen < count else inverse[chosen - count]
        for r in range(size):
            entering[r] = source[r]
        if chosen < count:
            for k in range(rows):
                entering[tableau.rows[k]] = 0.0
        if chosen < count:
            for k in range(rows):
                if source[tableau.rows[k]] != 0.0:
                    _add(entering, source[tableau.rows[k]], inverse[k], size)
        out = -1
        steepest = 0.0
        for r in range(size):
            if entering[r] > steepest * tableau.x[r] and entering[r] > _SMALLEST_PIVOT:
                out = r
                steepest = entering[r] / tableau.x[r]
        is_new = True
        for k in range(rows):
            is_new &= tableau.rows[k] != out
        if out < 0 or (is_new and rows == MOST_ROWS):
            break
        if is_new:
            for r in range(size):
                inverse[rows, r] = r == out
            tableau.rows[rows] = out
            duals[rows] = 0.0
            rows = rows + 1
        for k in range(rows):
            share = inverse[k, out] / entering[out]
            if share != 0.0:
                _add(inverse[k], -share, entering, size)
                inverse[k, out] = share
                duals[k] = duals[k] + profit * share
        if chosen >= count:
            duals[chosen - count] = 0.0
        step = 1 / steepest
        for r in range(size):
            tableau.x[r] = max(tableau.x[r] - step * entering[r], 1e-18)
        tableau.x[out] = step
        gained = gained + step * profit
        tableau.basic[out] = tableau.listed[chosen] if chosen < count else -1
        tableau.unit[out] = tableau.facts[chosen, 1] if chosen < count else 0.0
        meter[DONE] += 2 * rows * (size + 2 * count + 30) + 12 * size + 200
    return rows, gained


@inner
def solve(
    beliefs: Nodes,
    improvements: Floats,
    columns: Columns,
    run: int,
    first: int,
    state: Array,
    weight: Floats,
    old: Array,
    tableau: Tableau,
    meter: Ints,
) -> None:
    """Start from the `old` points."""
    size = len(state)
    begin = columns.start[run]
    end = columns.start[run + 1]
    mass = 0.0
    matrix = columns.values[columns.value_start[run] : columns.value_start[run + 1]]
    for r in range(size):
        mass += weight[r]
    for r in range(size):
        tableau.place[state[r]] = r
        tableau.x[r] = 1.0
        tableau.basic[r] = -1
        tableau.reciprocal[r] = mass / max(weight[r], 1e-100 * mass)
    count = rows = columns.start[0]  # Not a literal, for which Numba would compile the callees a second time.
    for point in old:
        count = _enlist(beliefs, point, improvements[point], size, count, tableau)
    rows, total = _pivots(size, count, rows, count + count // 4, tableau, meter)
    _measure(matrix, columns.size[begin:end], state, first, tableau, size * (end - begin) == len(matrix))
    meter[DONE] += size * (end - begin + 20 * count)
    for _ in range(min(_FEWEST_PASSES + _PRICED // (end - begin), _MOST_PASSES)):
        _price(matrix, columns.improvement[begin:end], columns.scale[run], state, first, rows, tableau)
        count = columns.start[0]
        for lane in range(LANES):
            if tableau.lanes[0, lane] > 0:
                point = columns.point[begin + int(tableau.lanes[1, lane]) + lane]
                count = _enlist(beliefs, point, improvements[point], size, count, tableau)
        meter[DONE] += (rows // 2 + 4) * (end - begin + 50) + 20 * size * count
        rows, gained = _pivots(size, count, rows, min(count + 1, 8), tableau, meter)
        total += gained
        if gained <= 1e-9 * total:
            break
    for r in range(size):
        tableau.unit[r] *= mass


@inner
def fit(beliefs: Nodes, state: Array, weight: Floats, tableau: Tableau, points: Array, weights: Array) -> int:
    """Write out the solved mixture, scaled down to what the posterior holds. Returns how many points it has."""
    taken = tableau.entering
    count = 0
    scale = 1.0
    for r in range(len(state)):
        taken[r] = 0.0
    for r in range(len(state)):
        point = tableau.basic[r]
        share = tableau.x[r] * tableau.unit[r]
        if point >= 0 and tableau.x[r] > _SMALLEST_WEIGHT and 1e-30 < share < 2.0:
            points[count] = point
            weights[count] = share
            count = count + 1
            for k in range(beliefs.start[point], beliefs.start[point + 1]):
                taken[tableau.place[beliefs.state[k]]] += weights[count - 1] * beliefs.weight[k]
    for r in range(len(state)):
        tableau.place[state[r]] = -1
        if taken[r] * scale > weight[r]:
            scale = weight[r] / taken[r]
    for n in range(count):
        weights[n] *= scale * _ROUNDED_DOWN
    return count if scale > 1e-6 else 0
