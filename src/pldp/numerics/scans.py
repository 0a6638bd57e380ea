"""Finding the lowest of many vectors at a belief, in loops that vectorise."""

from pldp.base.arrays import Floats
from pldp.base.jit import vectorised

HUGE = 1e300
"""Stands for infinity where `fastmath` forbids it."""


@vectorised
def lowest(columns: Floats, count: int, belief: Floats, scores: Floats) -> int:
    """The first of the `count` leading columns that is lowest at `belief`. Leaves their values in `scores`."""
    for j in range(count):
        scores[j] = 0.0
    waiting = -1  # Rows are added two at a time, which halves the traffic to `scores`.
    for s in range(len(belief)):
        if belief[s] != 0.0 and waiting < 0:
            waiting = s
        elif belief[s] != 0.0:
            one = belief[waiting]
            two = belief[s]
            for j in range(count):
                scores[j] += one * columns[waiting, j] + two * columns[s, j]
            waiting = -1
    one = belief[waiting]
    if waiting >= 0:
        for j in range(count):
            scores[j] += one * columns[waiting, j]
    return first_minimum(scores, count)


@vectorised
def first_minimum(scores: Floats, count: int) -> int:
    """`argmin`, as two loops that each vectorise."""
    least = HUGE
    for j in range(count):
        least = scores[j] if scores[j] < least else least
    first = count - 1
    for j in range(count):
        first = min(first, j if scores[j] <= least else count)
    return first
