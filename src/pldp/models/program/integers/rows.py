"""The expected cost and the next states of a family's pairs."""

import math
from collections.abc import Iterator

import numpy as np

from pldp.base.arrays import ROUNDOFF, SMALLEST, Array, Floats, Ints, ints
from pldp.base.budget import current
from pldp.base.jit import leaf
from pldp.models.finite.pairs import pair_moves
from pldp.models.finite.protocol import Choices
from pldp.models.program.integers.evaluation import Evaluation
from pldp.models.program.integers.grids import Lookup

_WORTH_MERGING = 100_000_000
"""With more outcomes than this in all, the actions that do the same in a state are looked for."""


@leaf
def _merge(arrivals: Array, chances: Floats, starts: Array, place_of: Ints) -> None:
    """In place in the flattened tables, add up each row's entries for one state, and drop those of chance 0."""
    width = len(arrivals) // (len(starts) - 1)
    end = 0
    for row in range(len(starts) - 1):
        first = end
        for entry in range(row * width, (row + 1) * width):
            chance = chances[entry]
            if chance > 0.0:
                state = arrivals[entry]
                if place_of[state] >= first:
                    chances[place_of[state]] += chance
                else:
                    place_of[state] = end
                    arrivals[end] = state
                    chances[end] = chance
                    end += 1
        starts[row + 1] = end


def choices_of(evaluation: Evaluation, states: Ints, actions: Ints, count: int) -> Choices:
    """For some allowed pairs, and at least one. The model has so many states."""
    current().check()
    chances = np.ascontiguousarray(evaluation.chance.rows(states, actions))
    arrivals = np.empty(chances.shape, np.int32)
    cost = evaluation.cost.at(states, actions)
    gross = np.abs(cost)
    is_free = cost == 0
    for step in evaluation.steps:
        arrivals[:, step.place] = evaluation.arrivals(step, lambda lookup: lookup.rows(states, actions))
        if step.cost is not None:
            amounts = step.cost.rows(states, actions)
            shares = chances[:, step.place]
            cost += np.einsum("pk,pk->p", shares, amounts)
            gross += np.einsum("pk,pk->p", shares, np.abs(amounts))
            is_free[is_free] = ~((shares[is_free] > 0) & (amounts[is_free] != 0)).any(axis=1)
    relative_error = 2 * (chances.shape[1] + 8) * ROUNDOFF
    cost_error = relative_error * float((gross - np.abs(cost)).max())
    cost[(cost == 0) & ~is_free] = SMALLEST
    starts = np.zeros(len(states) + 1, np.int32)
    _merge(arrivals.ravel(), chances.ravel(), starts, np.full(count, -1))
    moves = pair_moves(chances.ravel()[: starts[-1]].copy(), arrivals.ravel()[: starts[-1]].copy(), starts, count)
    return Choices(cost, moves, relative_error, cost_error)


def distinct_pairs(evaluation: Evaluation) -> Iterator[tuple[Ints, Ints]]:
    """The allowed states and actions, in batches. Of actions that do the same, a large family keeps the first."""
    actions = len(evaluation.allowed.by_action)
    kinds = list[Lookup]()
    if actions > 1 and evaluation.states * actions * len(evaluation.chance.by_outcome) > _WORTH_MERGING:
        kinds = [_kinds(lookup) for lookup in evaluation.lookups if lookup.values.shape[1] > 1]
    counts = [int(kind.values.max()) + 1 for kind in kinds]
    for batch in evaluation.batches(1):
        current().check()
        kept = evaluation.allowed.by_pair(batch)
        if kinds and math.prod(counts) < 2**62:
            codes = np.zeros(kept.shape, np.int64)
            for kind, count in zip(kinds, counts, strict=True):
                codes = codes * count + kind.by_pair(batch)
            kept &= _is_first(np.where(kept, codes, -1))
        places, chosen = np.nonzero(kept)
        yield batch[places], ints(chosen)


def _kinds(lookup: Lookup) -> Lookup:
    """For each state, a number for each action that is the same where their rows are."""
    current().check()
    rows = lookup.values
    kinds = np.zeros(rows.shape[:2], np.int64)
    for outcome in range(rows.shape[2]):
        order = np.lexsort((rows[:, :, outcome], kinds), axis=1)
        before, own = (np.take_along_axis(keys, order, axis=1) for keys in (kinds, rows[:, :, outcome]))
        is_new = (np.diff(before, axis=1, prepend=before[:, :1]) != 0) | (np.diff(own, axis=1, prepend=own[:, :1]) != 0)
        np.put_along_axis(kinds, order, np.cumsum(is_new, axis=1), axis=1)
    return lookup._replace(values=kinds[:, :, None])


def _is_first(codes: Ints) -> Array:
    """Whether each entry is the first of its value in its row."""
    order = np.argsort(codes.astype(np.min_scalar_type(-int(codes.max()) - 2)), axis=1, kind="stable")
    result = np.empty(codes.shape, dtype=bool)
    np.put_along_axis(result, order, np.diff(np.take_along_axis(codes, order, axis=1), axis=1, prepend=-2) != 0, axis=1)
    return result
