"""Putting rows of transitions into the order of their states, checked and rescaled, in one pass over them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, Sparse, finite_array, floats, ints, offsets
from pldp.base.errors import ModelError, quoted
from pldp.base.jit import inner, leaf
from pldp.models.finite.pairs import Pairs, pair_moves
from pldp.models.pomdp.given_tables import DECIMAL_SLACK, LARGEST_RESCALE, warn_of_rescaling

_MOST_ENTRIES = 2**31 - 1


@leaf
def _copy_rows(
    starts: Array,
    columns: Array,
    chances: Floats,
    pair_of_row: Ints,
    new_starts: Array,
    new_columns: Array,
    new_chances: Floats,
    sums: Floats,
) -> None:
    """Each row is divided by its sum. The indices are unsigned, which saves a test on each."""
    for row in range(len(pair_of_row)):
        pair = pair_of_row[row]
        if pair < 0:
            continue
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += chances[entry]
        sums[pair] = total
        place = np.uint64(new_starts[pair])
        for entry in range(starts[row], starts[row + 1]):
            new_columns[place] = columns[entry]
            new_chances[place] = chances[entry] / total
            place += np.uint64(1)


def _unsigned(indices: Array) -> Array:
    return np.require(indices, np.int32, ["C", "W"]).view(np.uint32)


def plain_rows(matrix: Floats | Sparse) -> Sparse:
    """Compressed rows of doubles, with no 0 and no entry twice. A matrix that is so already is not copied."""
    if not sparse.issparse(matrix):
        return sparse.csr_array(finite_array(matrix, "transitions"))
    rows = sparse.csr_array(matrix)
    if rows.nnz and not 0 <= rows.indices.min() <= rows.indices.max() < rows.shape[1]:
        raise ModelError("transitions has an entry outside its own shape")
    if rows.dtype == np.float64 and rows.has_canonical_format and rows.data.min(initial=1.0) > 0:
        return rows
    rows = sparse.csr_array(
        (finite_array(rows.data, "transitions"), rows.indices.copy(), rows.indptr.copy()), rows.shape
    )
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def assembled(
    sources: Sequence[tuple[Sparse, Ints]],
    first: Ints,
    action: Array,
    cost: Floats,
    names: tuple[Sequence[str], Sequence[str]],
) -> Pairs:
    """Each source has `plain_rows`, and the pair that each row is or −1. The `names` are of the states and actions."""

    def describe(pair: int) -> str:
        state = names[0][int(np.searchsorted(first, pair, side="right")) - 1]
        return f"the transition probabilities for action {quoted(names[1][action[pair]])} and state {quoted(state)}"

    lengths = np.zeros(len(cost) + 1, np.int64)
    for matrix, pair_of_row in sources:
        lengths[pair_of_row] = np.diff(matrix.indptr)
        if matrix.data.min(initial=0.0) < 0:
            entries = np.flatnonzero(matrix.data < 0)
            pairs = pair_of_row[np.searchsorted(matrix.indptr, entries, side="right") - 1]
            for entry, pair in zip(entries[pairs >= 0], pairs[pairs >= 0], strict=True):
                raise ModelError(f"{describe(pair)} include a negative one, {matrix.data[entry]:g}")
    starts = offsets(lengths[:-1])
    if max(starts[-1], *(matrix.nnz for matrix, _ in sources)) > _MOST_ENTRIES:
        raise ModelError(f"an MDP may have at most {_MOST_ENTRIES:,} possible transitions")
    starts = _unsigned(starts)
    columns = np.empty(starts[-1], np.uint32)
    chances = np.empty(starts[-1])
    sums = np.ones(len(cost) + 1)
    for matrix, pair_of_row in sources:
        is_long = matrix.indices.dtype == np.int64  # Shortening them here would take a pass of its own.
        given = (
            np.require(matrix.indices, requirements=["C", "W"]).view(np.uint64)
            if is_long
            else _unsigned(matrix.indices)
        )
        rows = _unsigned(matrix.indptr), given, np.require(matrix.data, requirements=["C", "W"])
        _copy_rows(*rows, ints(pair_of_row), starts, columns, chances, sums)
    worst = max(int(sums.argmin()), int(sums.argmax()), key=lambda pair: abs(sums[pair] - 1))
    if (deviation := abs(sums[worst] - 1)) > 0:
        remark = f"{describe(worst)} sum to {sums[worst]:.8g}"
        if deviation > LARGEST_RESCALE + DECIMAL_SLACK:
            raise ModelError(f"{remark}, not 1")
        warn_of_rescaling(deviation, remark)
    moves = pair_moves(chances, columns.view(np.int32), starts.view(np.int32), len(first) - 1)
    return Pairs(first, action, floats(cost), moves, 2 * (int(lengths[:-1].max(initial=0)) + 2) * ROUNDOFF)


def pairs_by_action(
    matrices: Sequence[Sparse], costs: Floats, state_names: Sequence[str], action_names: Sequence[str]
) -> Pairs:
    """From an [S, S] matrix for each action, and [A, S] costs that are infinite where it is not allowed."""
    actions, states = costs.shape
    cost = costs.T.flatten()
    action = np.tile(np.arange(actions, dtype=np.int32), states)
    if (allowed := np.isfinite(cost)).all():
        first = np.arange(0, len(cost) + 1, actions)
        pairs = [first[:-1] + a for a in range(actions)]
    else:
        before = offsets(allowed)
        first = before[::actions]
        pairs = list(np.where(allowed, before[:-1], -1).reshape(states, actions).T)
        action = action[allowed]
        cost = cost[allowed]
    sources = [(plain_rows(matrix), own) for matrix, own in zip(matrices, pairs, strict=True)]
    return assembled(sources, ints(first), action, cost, (state_names, action_names))


@inner
def _mixed(word: np.uint64, place: int) -> np.uint64:
    product = (word + np.uint64(place) * np.uint64(0xD6E8FEB86659FD93)) * np.uint64(0x9E3779B97F4A7C15)
    product = (product ^ (product >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return product ^ (product >> np.uint64(29))


@leaf
def _digest(doubles: Array, indices: Array) -> tuple[np.uint64, np.uint64]:
    """`doubles` has their bits. As in any fingerprint, they count to 32 bits of mantissa."""
    one = np.uint64(0)
    other = np.uint64(0)
    for n in range(len(doubles)):
        one += _mixed((doubles[n] + np.uint64(1 << 20)) >> np.uint64(21), n)
    for n in range(len(indices)):
        other += _mixed(np.uint64(indices[n]), n)
    return one, other


def digest_of(pairs: Pairs) -> str:
    """It tells models apart, and is far quicker than a cryptographic one. Stored solutions hold it: never change it."""
    moves = pairs.moves
    parts = [(moves.data, moves.indices), (pairs.cost + 0.0, pairs.action), (floats(pairs.first), moves.indptr)]
    return " ".join(
        f"{word:x}" for doubles, indices in parts for word in _digest(doubles.view(np.uint64), _unsigned(indices))
    )
