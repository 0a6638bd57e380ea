"""Pruning: which linear functions are needed to keep their minimum on the simplex, within a tolerance.

Vectors are rows. Every routine returns its *loss*: a checked bound on how much the minimum has risen.
"""

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel
from pldp.engines.envelopes.lp import NOISE, advantage, workspace
from pldp.numerics.scans import lowest

_INWARD = 1e-7
"""A witness moves this far toward the interior, so that a tie on a face goes to a vector that is needed."""
_PRUNING_PRECISION = 0.01
"""The share of its tolerance that an LP ignores. More saves pivots, and less gives a tighter answer."""
_EXCESS_PRECISION = 0.1
"""The same for the slack of an LP that measures an excess."""
_CLEAR_IMPROVEMENT = 0.5
"""The best sum at an LP's witness is kept if it gains this share of the tolerance. It is less than 1 because moving
the witness inward can cost some of the gain that the LP found."""


@kernel
def columns(vectors: Floats, capacity: int) -> Floats:
    """The vectors as columns, with room for `capacity` in all."""
    result = np.empty((vectors.shape[1], capacity))
    for j in range(len(vectors)):
        for s in range(vectors.shape[1]):
            result[s, j] = vectors[j, s]
    return result


@kernel
def _resized(matrix: Floats, rows: int, width: int) -> Floats:
    result = np.empty((rows, width))
    for i in range(min(rows, matrix.shape[0])):
        for j in range(min(width, matrix.shape[1])):
            result[i, j] = matrix[i, j]
    return result


@inner
def _move_inward(belief: Floats, point: Floats) -> None:
    total = 0.0
    for s in range(len(belief)):
        point[s] = (belief[s] if 0.0 < belief[s] < 2.0 else 0.0) + _INWARD / (s + len(belief))
        total += point[s]
    for s in range(len(belief)):
        point[s] /= total


@inner
def _excess(mixtures: Floats, row: int, candidate: Floats) -> float:
    worst = -np.inf
    for s in range(len(candidate)):
        worst = max(worst, mixtures[row, s] - candidate[s])
    return worst


@kernel
def prune_sums(
    left: Floats, right: Floats, given: Floats, hints: Floats, tolerance: float, meter: Ints
) -> tuple[Ints, Floats, float]:
    """Choose among the sums left[i] + right[j], which are never stored, those needed beside `given`.

    `hints` are beliefs to look at before any LP. Returns the pairs (i, j), a witness for each, and the loss.
    """
    states = left.shape[1]
    first = len(given)
    count = first
    kept = columns(given, 2 * first + 16)
    found = np.empty((kept.shape[1], states + 2))  # For each kept vector: its witness, then i and j.
    work = workspace(states, kept.shape[1])
    left_columns = columns(left, len(left))
    right_columns = columns(right, len(right))
    scores = np.empty(max(len(left), len(right)))
    candidate = np.empty(states)
    point = np.empty(states)
    partner = np.full(len(left), -1, np.int64)  # The j with which each i was last kept.
    # The mixture that last discarded a candidate with each j, and the very last. One often serves again.
    mixtures = np.full((len(right) + 1, states), np.inf)
    loss = 0.0
    turn = -len(hints)
    for s in range(states):
        work.belief[s] = 1.0
    while turn < len(left) * len(right) and meter[DONE] <= meter[LIMIT]:
        i = j = -1
        if turn < 0:
            _move_inward(hints[len(hints) + turn], point)
        else:
            i, j = divmod(turn, len(right))
            if i % 2:  # Back and forth, so that each candidate resembles the one before.
                j = len(right) - 1 - j
            if partner[i] == j:
                turn += 1
                continue
            for s in range(states):
                candidate[s] = left[i, s] + right[j, s]
            bound = min(_excess(mixtures, j, candidate), _excess(mixtures, len(right), candidate))
            meter[DONE] += 8 * states
            if count and bound > tolerance:
                bound = advantage(
                    kept, count, candidate, tolerance, _PRUNING_PRECISION * tolerance, tolerance, work, meter
                )
                if bound <= tolerance:
                    for s in range(states):
                        mixtures[j, s] = mixtures[len(right), s] = candidate[s] + work.column[s]
            if bound <= tolerance:
                loss = max(loss, bound)
                turn += 1
                continue
            _move_inward(work.belief, point)
        # The best sum at a point is the sum of the best terms.
        best_i = lowest(left_columns, len(left), point, scores)
        best = scores[best_i]
        best_j = lowest(right_columns, len(right), point, scores)
        best += scores[best_j]
        meter[DONE] += (len(left) + len(right) + count) * states + 400
        improvement = work.scores[lowest(kept, count, point, work.scores)] - best if count else np.inf
        if improvement > (tolerance if turn < 0 else _CLEAR_IMPROVEMENT * tolerance) + NOISE * states * abs(best):
            done = turn < 0 or (best_i == i and best_j == j)
            i, j = best_i, best_j
        else:
            done = True  # After an LP that proved nothing either way, keeping the candidate is safe.
        turn += done
        if i < 0:
            continue
        if count == kept.shape[1]:
            kept = _resized(kept, states, 2 * count)
            found = _resized(found, 2 * count, states + 2)
            work = workspace(states, 2 * count)
        for s in range(states):
            kept[s, count] = left[i, s] + right[j, s]
            found[count, s] = point[s]
        found[count, states] = i
        found[count, states + 1] = j
        partner[i] = j
        count += 1
    pairs = np.empty((count - first, 2), np.int64)
    witnesses = np.empty((count - first, states))
    for n in range(count - first):
        pairs[n, 0] = int(found[first + n, states])
        pairs[n, 1] = int(found[first + n, states + 1])
        for s in range(states):
            witnesses[n, s] = found[first + n, s]
    return pairs, witnesses, loss


@kernel
def largest_excess(upper: Floats, lower: Floats, slack: float, meter: Ints) -> float:
    """A checked upper bound on max (min upper − min lower) over the simplex, tight to about `slack`."""
    kept = columns(upper, len(upper))
    work = workspace(upper.shape[1], len(upper))
    worst = enough = -np.inf
    for j in range(len(lower)):
        if meter[DONE] > meter[LIMIT]:
            return np.inf
        bound = advantage(kept, len(upper), lower[j], enough, _EXCESS_PRECISION * slack, np.inf, work, meter)
        worst = max(worst, bound)
        if bound > enough:  # Only an LP that ran to its end moves the threshold, or the slack would add up.
            enough = bound + slack
    return worst
