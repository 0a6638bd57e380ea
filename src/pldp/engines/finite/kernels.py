"""The loops over a finite model's pairs. Their indices are unsigned, which saves a test on each."""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.base.jit import inlined, leaf
from pldp.models.finite.pairs import Pairs


class PairRows(NamedTuple):
    """Some pairs, as the kernels take them."""

    cost: Floats
    start: Array
    column: Array
    chance: Floats

    @staticmethod
    def of(pairs: Pairs) -> "PairRows":
        moves = pairs.moves
        start, column = (np.ascontiguousarray(part, np.int32).view(np.uint32) for part in (moves.indptr, moves.indices))
        return PairRows(pairs.cost, start, column, moves.data)


@inlined
def _expected(rows: PairRows, row: int, values: Floats) -> float:
    total = 0.0
    for entry in range(rows.start[row], rows.start[row + np.uint32(1)]):
        total += rows.chance[entry] * values[rows.column[entry]]
    return total


@leaf
def back_up(
    rows: PairRows, first: Array, discount: float, values: Floats, results: Floats, chosen: Array, begin: int, end: int
) -> tuple[float, float]:
    """T v and its first best pair, for some of the states. Returns the extremes of T v − v."""
    low = math.inf
    high = -math.inf
    for state in range(np.uint32(begin), np.uint32(end)):
        least = math.inf
        best = first[state]
        for pair in range(first[state], first[state + np.uint32(1)]):
            result = rows.cost[pair] + discount * _expected(rows, pair, values)
            best = pair if result < least else best
            least = result if result < least else least
        chosen[state] = best
        results[state] = least
        change = least - values[state]
        low = change if change < low else low
        high = change if change > high else high
    return low, high


@leaf
def gather(rows: PairRows, chosen: Array, own: PairRows) -> None:
    """Copy a policy's pairs together, so that its steps read them in order."""
    place = np.uint64(0)
    for state in range(len(chosen)):
        pair = chosen[state]
        own.cost[state] = rows.cost[pair]
        for entry in range(rows.start[pair], rows.start[pair + np.uint32(1)]):
            own.column[place] = rows.column[entry]
            own.chance[place] = rows.chance[entry]
            place += np.uint64(1)
        own.start[state + 1] = place


@leaf
def follow(
    own: PairRows, discount: float, level: float, values: Floats, results: Floats, begin: int, end: int
) -> tuple[float, float]:
    """T_δ v less a level, for some of the states. Returns the extremes of what that adds to v."""
    low = math.inf
    high = -math.inf
    for state in range(np.uint32(begin), np.uint32(end)):
        result = own.cost[state] - level + discount * _expected(own, state, values)
        results[state] = result
        change = result - values[state]
        low = change if change < low else low
        high = change if change > high else high
    return low, high


@leaf
def sweep(rows: PairRows, first: Array, discount: float, level: float, values: Floats, backward: bool) -> float:
    """Gauss–Seidel: T v less a level, in place, with each state's chance of staying solved for. Returns the largest
    change."""
    count = len(values)
    largest = 0.0
    for step in range(count):
        state = np.uint32(count - 1 - step if backward else step)
        own = values[state]
        least = math.inf
        for pair in range(first[state], first[state + np.uint32(1)]):
            total = 0.0
            stay = 0.0
            for entry in range(rows.start[pair], rows.start[pair + np.uint32(1)]):
                if rows.column[entry] == state:
                    stay += rows.chance[entry]
                else:
                    total += rows.chance[entry] * values[rows.column[entry]]
            result = rows.cost[pair] - level + discount * total
            if stay:
                result /= 1 - discount * min(stay, 1.0)
            least = result if result < least else least
        values[state] = least
        largest = max(largest, abs(least - own))
    return largest
