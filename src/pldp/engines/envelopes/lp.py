"""The small LP: how far can one linear function fall below the minimum of others, on the simplex?

    maximise over beliefs x:   min_j (kept_j − candidate) · x
    minimise over weights λ:   max_s Σ_j λ_j (kept_j − candidate)[s]

The two have the same value. The simplex method runs on the second, whose basis has one row for each state
however many vectors are kept. Its prices are a belief, and the entering column is a vector that is low there,
so constraints are generated as they are needed. Every basis gives weights, and any weights give an upper
bound. The method is not trusted: the only figure it returns is computed by `_mixture_excess`, in plain
arithmetic, so a stalled or inaccurate run gives a weaker bound and never a false one.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import DONE, LIMIT
from pldp.base.jit import inner, kernel, vectorised
from pldp.numerics.scans import HUGE, first_minimum, lowest

RECENT = 32
"""Vectors that served lately are priced first: neighbouring candidates need much the same ones."""
NOISE = 1e-15
"""A difference below this share of the numbers compared is taken for rounding."""
_RATIO_SLACK = 1 + 1e-14
"""Keeps rounding from excluding the very row that set the longest step."""
_MOST_PIVOTS = 50
"""A run that takes longer is probably cycling. Giving up costs at most a vector that was not needed."""
_MOST_PIVOTS_PER_STATE = 20
"""These are allowed on top."""

# These keep every number finite, which the `vectorised` kernels rely on.
_SMALLEST_PIVOT = 1e-100
_LARGEST_FACTOR = 1e140
_FINEST = 1e-120


class Workspace(NamedTuple):
    """The work arrays of the LP on S states."""

    inverse: Floats  # [S+1, S+1] the transposed basis inverse; its last row holds the basic values
    basis: Ints  # [S+1] the kept vector that is basic in each position, or −1
    column: Floats  # [S+1] the entering column
    direction: Floats  # [S+1] that column in terms of the basis
    belief: Floats  # [S] the prices; after a run that ends above the threshold, the witness
    recent: Floats  # [S, RECENT] copies of kept vectors, as columns
    recent_index: Ints  # [RECENT+1] which they are, and last how many have ever been copied
    scores: Floats  # [at least as many as are kept, and RECENT]


@kernel
def workspace(states: int, capacity: int) -> Workspace:
    return Workspace(
        inverse=np.empty((states + 1, states + 1)),
        basis=np.empty(states + 1, np.int64),
        column=np.empty(states + 1),
        direction=np.empty(states + 1),
        belief=np.empty(states),
        recent=np.empty((states, RECENT)),
        recent_index=np.zeros(RECENT + 1, np.int64),
        scores=np.empty(capacity + RECENT),
    )


@inner
def _remember(kept: Floats, index: int, work: Workspace) -> None:
    """Copy a kept vector over the oldest recent one. The first fills every place."""
    copied = work.recent_index[RECENT]
    for place in range(copied % RECENT, copied % RECENT + 1 if copied else RECENT):
        work.recent_index[place] = index
        for s in range(kept.shape[0]):
            work.recent[s, place] = kept[s, index]
    work.recent_index[RECENT] = copied + 1


@vectorised
def _closest(candidate: Floats, work: Workspace) -> int:
    """The recent vector that comes nearest to beating the candidate in every state."""
    recent = work.recent
    scores = work.scores
    for j in range(RECENT):
        scores[j] = -HUGE
    for s in range(len(candidate)):
        level = candidate[s]
        for j in range(RECENT):
            excess = recent[s, j] - level
            scores[j] = excess if excess > scores[j] else scores[j]
    return work.recent_index[first_minimum(scores, RECENT)]


@vectorised
def _start_basis(kept: Floats, first: int, candidate: Floats, work: Workspace) -> int:
    """Put all weight on one vector. Returns the position of the objective in the basis."""
    states = len(candidate)
    inverse = work.inverse
    top = 0
    for s in range(states):
        work.column[s] = kept[s, first] - candidate[s]
        if work.column[s] > work.column[top]:
            top = s
    for c in range(states + 1):
        for r in range(states + 1):
            inverse[c, r] = 0.0
    for s in range(states):
        inverse[s, s] = 1.0
        inverse[states, s] = work.column[top] - work.column[s]
        work.basis[s] = -1
    for s in range(states):
        inverse[top, s] = -1.0
    inverse[states, top] = work.column[top]
    inverse[states, states] = 1.0
    work.basis[states] = first
    return top


@vectorised
def _leaving(objective: int, scale: float, precision: float, work: Workspace) -> int:
    """Harris's ratio test: the largest pivot whose step leaves no slack below −precision, or −1.

    Weights are multiplied by `scale`, the size of the columns, to compare them with slacks.
    """
    direction = work.direction
    values = work.inverse[len(work.direction) - 1]
    longest = HUGE
    for r in range(len(direction)):
        if r != objective and direction[r] > 0.0:
            allowed = precision / scale if work.basis[r] >= 0 else precision
            longest = min(longest, (max(values[r], 0.0) + allowed) / direction[r])
    leaving = -1
    largest = _SMALLEST_PIVOT * scale
    for r in range(len(direction)):
        pivot = direction[r] * scale if work.basis[r] >= 0 else direction[r]
        if r != objective and pivot > largest and values[r] <= _RATIO_SLACK * longest * direction[r]:
            leaving = r
            largest = pivot
    return leaving


@vectorised
def _pivot(leaving: int, work: Workspace) -> bool:
    """Update the inverse for `work.direction` entering the basis. False if it is about to overflow."""
    inverse = work.inverse
    direction = work.direction
    size = len(direction)
    inverse[size - 1, leaving] = max(inverse[size - 1, leaving], 0.0)
    scale = 1.0 / direction[leaving]
    for c in range(size):
        factor = inverse[c, leaving] * scale
        if factor != 0.0:
            if abs(factor) > _LARGEST_FACTOR:
                return False
            for r in range(size):
                inverse[c, r] -= factor * direction[r]
            inverse[c, leaving] = factor
    return True


@vectorised
def _express(work: Workspace) -> None:
    """Write `work.column` in terms of the basis."""
    inverse = work.inverse
    direction = work.direction
    for r in range(len(direction)):
        direction[r] = 0.0
    for c in range(len(direction)):
        entry = work.column[c]
        for r in range(len(direction)):
            direction[r] += entry * inverse[c, r]


@inner
def _mixture_excess(kept: Floats, candidate: Floats, work: Workspace) -> float:
    """The check: by how much the basis's mixture of kept vectors exceeds the candidate in its worst state.

    Weights are made non-negative and divided by their sum, so this bounds the LP whatever they are.
    The excess in each state is left in `work.column`.
    """
    states = len(candidate)
    mixture = work.column
    for s in range(states):
        mixture[s] = 0.0
    total = 0.0
    for r in range(states + 1):
        weight = work.inverse[states, r]
        j = work.basis[r]
        if j >= 0 and 0.0 < weight < 2.0:
            total += weight
            for s in range(states):
                mixture[s] += weight * (kept[s, j] - candidate[s])
    if total < 0.5:  # The weights of a sound basis sum to 1, so this one has broken down.
        return np.inf
    worst = -np.inf
    for s in range(states):
        mixture[s] /= total
        worst = max(worst, mixture[s])
    return worst


@inner
def advantage(
    kept: Floats,
    count: int,
    candidate: Floats,
    threshold: float,
    precision: float,
    enough: float,
    work: Workspace,
    meter: Ints,
) -> float:
    """An upper bound on how far `candidate` falls below the first `count` columns of `kept`.

    It stops once the bound is at most `threshold`. It also stops at a belief where the candidate wins by
    more than `enough`, leaves that in `work.belief`, and returns infinity.
    Differences below `precision` are ignored while pivoting.
    """
    states = len(candidate)
    belief = work.belief
    inverse = work.inverse
    for s in range(states):
        precision = max(precision, NOISE * abs(candidate[s]), _FINEST)
    if work.recent_index[RECENT] == 0:
        for j in range(min(count, RECENT)):
            _remember(kept, j, work)
    objective = _start_basis(kept, _closest(candidate, work), candidate, work)
    meter[DONE] += 2 * RECENT * states + 400
    scale = precision
    for s in range(states):
        scale = max(scale, abs(work.column[s]))
    precision = max(precision, NOISE * scale)
    for _ in range(_MOST_PIVOTS + _MOST_PIVOTS_PER_STATE * states):
        value = inverse[states, objective]
        if value <= threshold:
            bound = _mixture_excess(kept, candidate, work)
            if bound <= threshold:
                return bound
        meter[DONE] += (RECENT + 8 * states) * states + 400
        level = 0.0
        negative = 0
        for s in range(states):
            belief[s] = -inverse[s, objective]
            level += belief[s] * candidate[s]
            if belief[s] < belief[negative]:
                negative = s
        entering = -1
        if belief[negative] * scale < -precision:
            for r in range(states + 1):
                work.direction[r] = inverse[negative, r]
        else:
            place = lowest(work.recent, RECENT, belief, work.scores)
            entering = work.recent_index[place]
            margin = work.scores[place] - level
            if margin > min(enough, value - precision):
                entering = lowest(kept, count, belief, work.scores)
                meter[DONE] += count * states
                if work.scores[entering] - level < margin - precision:
                    _remember(kept, entering, work)
                margin = work.scores[entering] - level
                if margin > enough:
                    return np.inf
                if margin >= value - precision:
                    break
            for s in range(states):
                work.column[s] = kept[s, entering] - candidate[s]
                scale = max(scale, abs(work.column[s]))
            work.column[states] = 1.0
            _express(work)
        leaving = _leaving(objective, scale, precision, work)
        if leaving < 0 or meter[DONE] > meter[LIMIT] or not _pivot(leaving, work):
            break
        work.basis[leaving] = entering
    return _mixture_excess(kept, candidate, work)
