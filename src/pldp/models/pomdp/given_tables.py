"""A POMDP's tables as users give them: their forms, and whether their rows are distributions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Sparse, finite_array, owners
from pldp.base.errors import ModelError
from pldp.base.labels import Axis, aligned, axes_of, has_labels, is_series
from pldp.base.loading import warn
from pldp.models.checks import checked_names

SILENT_RESCALE = 1e-4
"""A distribution off by this much was only printed with few digits."""
LARGEST_RESCALE = 0.01
"""One that is off by more than this is a mistake."""
DECIMAL_SLACK = 1e-12
"""Three times 0.33 is off by 0.01 as written, and by a little more in binary."""
INFINITE = {"cost": np.inf, "reward": -np.inf}
"""The amount of an action that is not allowed."""


class RowError(ModelError):
    """A distribution that is not one. A reader uses `table` and `row` to find its line."""

    table = ""
    row = 0


class Given(NamedTuple):
    """A POMDP's arguments, without labels and in one order."""

    transitions: Any
    observations: Any
    amounts: Any
    start: Any
    names: dict[str, Sequence[str] | None]  # by kind: as given, or from the labels


def in_one_order(
    transitions: Any, observations: Any, amounts: Any, start: Any, sense: str, names: Mapping[str, Any]
) -> Given:
    """`names` has those of the states, the actions and the observations, or None for each."""
    axes = {}
    for kind, given in names.items():
        listed = given if given is None or isinstance(given, str) else list(given)
        axes[kind] = Axis(kind, None if listed is None else checked_names(listed, len(listed), kind))
    action = axes["action"]
    state = axes["state"]
    observation = axes["observation"]
    transitions = aligned(transitions, [action, state, state], "the transitions", chances=True)
    before = [state] * (has_labels(observations) and axes_of(observations) == 4)
    observations = aligned(observations, [action, *before, state, observation], "the observations", chances=True)
    amounts = aligned(amounts, [action, state, state, observation], f"the {sense}s")
    if is_series(start):
        start = aligned(start, [state], "the start", chances=True)
    return Given(transitions, observations, amounts, start, {kind: axis.names for kind, axis in axes.items()})


def _has_sparse(table: Any) -> bool:
    return isinstance(table, Sequence) and any(map(sparse.issparse, table))


def observation_tables(table: Any) -> list[Sparse] | Floats:
    """A matrix for each action, or else an array with four axes, which really varies along the second."""
    if table is None:
        raise ModelError("observations must be given; if the state is seen, give an identity matrix for each action")
    if isinstance(table, Iterable) and not sparse.issparse(table) and getattr(table, "ndim", 1) > 0:
        table = list(table)
        if table and not _has_sparse(table) and finite_array(table[0], "observations").ndim == 3:
            table = finite_array(table, "observations")
            if table.size and (table.shape[1] != table.shape[2] or (table != table[:, :1]).any()):
                return table
            table = table[:, 0] if table.size else []
    return matrices_of(table, "observations")


def amount_table(table: Any, sense: str) -> tuple[tuple[int, ...], Any]:
    """The shape of the costs or rewards, and the table with a row for each action and state."""
    if sparse.issparse(table):
        table = table.toarray()
    elif _has_sparse(table) and all(
        row.ndim == 1 or row.shape[0] == 1 < row.shape[1] for row in filter(sparse.issparse, table)
    ):
        table = [row.toarray().ravel() if sparse.issparse(row) else row for row in table]
    if _has_sparse(table):
        matrices = matrices_of(table, f"{sense}s", INFINITE[sense])
        return (len(matrices), *matrices[0].shape), sparse.vstack(matrices, format="csr")
    array = finite_array(table, f"{sense}s", INFINITE[sense])
    return array.shape, array.reshape(-1, *array.shape[2:]) if array.size else array


def without_infinities(amounts: Any) -> tuple[Any, Any]:
    """The amounts with 0 for each infinite one, and a table with 1 for those if there are any."""
    if not np.isinf(amounts.data if sparse.issparse(amounts) else amounts).any():
        return amounts, None
    if not sparse.issparse(amounts):
        return np.where(np.isinf(amounts), 0.0, amounts), 1.0 * np.isinf(amounts)
    pattern = amounts.indices, amounts.indptr
    finite, marks = (sparse.csr_array((data, *pattern), amounts.shape) for data in without_infinities(amounts.data))
    return finite, marks


def matrices_of(table: Any, name: str, infinity: float | None = None) -> list[Sparse]:
    """One sparse matrix for each action, all of one shape, with no stored zero."""
    problem = ModelError(f"{name} must hold one non-empty matrix for each action, all of one shape")
    if sparse.issparse(table) or not isinstance(table, Iterable) or getattr(table, "ndim", 1) == 0:
        raise problem
    result = []
    for entry in table:
        entry = entry if sparse.issparse(entry) else finite_array(entry, name, infinity)
        if entry.ndim != 2 or 0 in entry.shape:
            raise problem
        matrix = sparse.csr_array(entry, copy=True)
        matrix.data = finite_array(matrix.data, name, infinity)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        result.append(matrix)
    if len({matrix.shape for matrix in result}) != 1:
        raise problem
    return result


def normalise(matrix: Sparse, table: str, describe: Callable[[int], str]) -> tuple[float, str]:
    """Divide each row by its sum, in place. Returns the worst deviation, and that row in words."""
    rows = owners(matrix.indptr)
    sums = np.bincount(rows, matrix.data, minlength=matrix.shape[0])
    row = int(np.abs(sums - 1).argmax())
    worst = abs(float(sums[row]) - 1)
    remark = f"{describe(row)} sum to {sums[row]:.8g}"
    if matrix.nnz and matrix.data.min() < 0:
        row = int(rows[matrix.data.argmin()])
        error = RowError(f"{describe(row)} include a negative one, {matrix.data.min():g}")
    elif worst > LARGEST_RESCALE + DECIMAL_SLACK:
        error = RowError(f"{remark}, not 1")
    else:
        matrix.data /= sums[rows]
        return worst, remark
    error.table = table
    error.row = row
    raise error


def warn_of_rescaling(worst: float, remark: str) -> None:
    if worst > SILENT_RESCALE + DECIMAL_SLACK:
        warn(f"probabilities were rescaled to sum to 1; at worst, {remark}")
