"""The loops over a finite model's pairs. Their indices are unsigned, which saves a test on each.

A row is short and never empty. So its loop tests at the end, which keeps the compiler from unrolling it at a loss.
"""

import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.base.jit import leaf
from pldp.models.finite.pairs import Pairs

_ONE = np.uint64(1)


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


@leaf
def back_up(
    rows: PairRows, first: Array, discount: float, values: Floats, results: Floats, chosen: Array, begin: int, end: int
) -> tuple[float, float]:
    """T v and its first best pair, for some of the states. Returns the extremes of T v − v."""
    low = math.inf
    high = -math.inf
    pair = np.uint64(first[begin])
    entry = np.uint64(rows.start[pair])
    for state in range(np.uint32(begin), np.uint32(end)):
        least = math.inf
        best = pair
        last_pair = np.uint64(first[state + _ONE])
        while pair != last_pair:
            last_entry = np.uint64(rows.start[pair + _ONE])
            total = 0.0
            while True:
                total += rows.chance[entry] * values[rows.column[entry]]
                entry += _ONE
                if entry == last_entry:
                    break
            result = rows.cost[pair] + discount * total
            if result < least:
                least = result
                best = pair
            pair += _ONE
        chosen[state] = best
        results[state] = least
        change = least - values[state]
        low = change if change < low else low
        high = change if change > high else high
    return low, high


class PolicyRows(NamedTuple):
    """A policy's pairs, copied together so that its steps read them in order. No bound rests on those steps, so single
    precision will do."""

    pair: Array
    start: Array
    column: Array
    chance: Array

    @staticmethod
    def empty(states: int, entries: int) -> "PolicyRows":
        nothing = np.full(states, 2**32 - 1, np.uint32)
        return PolicyRows(
            nothing, np.zeros(states + 1, np.uint32), np.empty(entries, np.uint32), np.empty(entries, np.float32)
        )


@leaf
def gather(rows: PairRows, chosen: Array, own: PolicyRows) -> None:
    """A row that is in its place already is left there."""
    place = np.uint64(0)
    old_place = np.uint64(0)
    for state in range(len(chosen)):
        pair = chosen[state]
        is_in_place = pair == own.pair[state] and place == old_place
        old_place = np.uint64(own.start[state + 1])
        if is_in_place:
            place = old_place
            continue
        own.pair[state] = pair
        for entry in range(rows.start[pair], rows.start[pair + _ONE]):
            own.column[place] = rows.column[entry]
            own.chance[place] = rows.chance[entry]
            place += _ONE
        own.start[state + 1] = place


@leaf
def follow(
    own: PolicyRows, discount: float, residual: Array, before: Array, after: Array, begin: int, end: int
) -> None:
    """One step of d = r + β P d, for some of the states."""
    factor = np.float32(discount)
    entry = np.uint64(own.start[begin])
    for state in range(np.uint32(begin), np.uint32(end)):
        last_entry = np.uint64(own.start[state + _ONE])
        total = np.float32(0.0)
        while True:
            total += own.chance[entry] * before[own.column[entry]]
            entry += _ONE
            if entry == last_entry:
                break
        after[state] = residual[state] + factor * total


@leaf
def sweep(
    rows: PairRows,
    first: Array,
    end: Array,
    discount: float,
    level: float,
    values: Floats,
    chosen: Array,
    backward: bool,
) -> float:
    """Gauss–Seidel, in place: the least over each state's pairs from `first` up to `end`, less a level.

    A state's chance of staying is solved for. Returns the sum of the changes.
    """
    count = len(values)
    changes = 0.0
    for step in range(count):
        state = np.uint32(count - 1 - step if backward else step)
        least = math.inf
        best = pair = np.uint64(first[state])
        entry = np.uint64(rows.start[pair])
        while pair != np.uint64(end[state]):
            last_entry = np.uint64(rows.start[pair + _ONE])
            total = 0.0
            stay = 0.0
            while True:
                if rows.column[entry] == state:
                    stay += rows.chance[entry]
                else:
                    total += rows.chance[entry] * values[rows.column[entry]]
                entry += _ONE
                if entry == last_entry:
                    break
            result = rows.cost[pair] - level + discount * total
            if stay:
                result /= 1 - discount * min(stay, 1.0)
            if result < least:
                least = result
                best = pair
            pair += _ONE
        changes += abs(least - values[state])
        values[state] = least
        chosen[state] = best
    return changes
