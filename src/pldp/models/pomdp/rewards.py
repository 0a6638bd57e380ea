"""Expected rewards, from rewards that depend on the next state and the observation."""

from collections.abc import Callable

import numpy as np

from pldp.base.arrays import ROUNDOFF, SMALLEST, Floats, Ints, Sparse, offsets, runs
from pldp.base.errors import ModelError
from pldp.base.loading import advance

_CHUNK = 1 << 20
_MOST_TERMS = 2_000_000_000


def expected_rewards(
    transitions: Sparse, observations: Sparse, depth: int, reward: Callable[[Ints, Ints, Ints], Floats]
) -> Floats:
    """Average `reward(row, next state, observation)` for each row a·S + s of the stacked matrices.

    `depth` is 0 if it depends on the row alone, 1 if on the next state too, and 2 if on all three.
    Only outcomes that can happen are visited, a chunk at a time.
    """
    count, states = transitions.shape
    result = np.zeros(count)
    width = int(np.diff(observations.indptr).max()) if depth == 2 else 1
    terms = offsets(np.diff(transitions.indptr).astype(np.int64) * width if depth else np.ones(count, dtype=np.int64))
    if terms[-1] > _MOST_TERMS:
        raise ModelError(f"the rewards range over {terms[-1]:,} outcomes; the limit is {_MOST_TERMS:,}")
    cuts = np.unique(np.searchsorted(terms, np.arange(0, terms[-1], _CHUNK)))
    for rows in np.split(np.arange(count, dtype=np.int64), cuts[cuts < count][1:]):
        advance("averaging the rewards", rows[0] / count)
        if depth == 0:
            result[rows] = reward(rows, rows * 0, rows * 0)
            continue
        entry, local = runs(transitions.indptr, rows)
        arrival = transitions.indices[entry].astype(np.int64)
        weight = transitions.data[entry]
        observation = arrival * 0
        if depth == 2:
            entry, source = runs(observations.indptr, rows[local] // states * states + arrival)
            local = local[source]
            arrival = arrival[source]
            observation = observations.indices[entry]
            weight = np.maximum(weight[source] * observations.data[entry], SMALLEST)
        values = reward(rows[local], arrival, observation)
        # Averaging the differences from one of a row's values keeps a constant row exact.
        base = np.zeros(len(rows))
        likeliest = np.argsort(weight, kind="stable")
        base[local[likeliest]] = values[likeliest]
        result[rows] = base + np.bincount(local, weight * (values - base[local]), minlength=len(rows))
    return result


def expected_range(low: float, high: float, depth: int) -> tuple[float, float]:
    """Bounds on what `expected_rewards` returns, its rounding included, if every reward lies between low and high."""
    margin = 8 * ROUNDOFF * _MOST_TERMS * (high - low) if depth else 0.0
    return low - margin, high + margin
