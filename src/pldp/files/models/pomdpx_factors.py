"""A POMDPX model as its factors, and multiplying them out: on all states, or on those that the start can reach.

Both go through the same arithmetic, row by row, so a part's numbers are exactly those of the whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, distinct, finite_array, ints
from pldp.base.errors import located
from pldp.base.loading import advance
from pldp.files.models.pomdpx_tables import ROW, Conditional, Outcomes, Variable, cells_of
from pldp.files.models.wildcard_table import Frozen, check_entries
from pldp.models.checks import fingerprint
from pldp.models.pomdp.given_tables import normalise
from pldp.models.pomdp.rewards import expected_range, expected_rewards
from pldp.models.pomdp.tables import Reachable, Tables

_ROWS_AT_ONCE = 1 << 15
"""Enough to outweigh the cost of calling NumPy, and few enough for the work arrays to stay in the processor's cache."""
_SMALL_PART = 1 / 8
"""Exploring ends beyond this share of the states. It is then wasted, and a larger part would save little anyway."""
_DEPTH = 100
"""It also ends at this depth."""
_ROWS_PER_LEVEL = 8000
"""In a large model it has one level for so many rows, since even a level of one state takes a pass over all factors."""


class Section(NamedTuple):
    """The distributions that one section of the file gives, parents first."""

    line: int
    factors: list[Conditional]

    def extend(self, outcomes: Outcomes) -> tuple[Outcomes, Floats]:
        """Split each outcome by the values of all the section's variables. Returns their probabilities too."""
        weights = np.ones(len(outcomes[ROW]))
        with located(f"line {self.line}"):
            for factor in self.factors:
                outcomes, weights = factor.extend(outcomes, weights)
        if not weights.all():  # A product can underflow.
            possible = weights > 0
            return (outcomes[0][possible], outcomes[1][possible], outcomes[2][possible]), weights[possible]
        return outcomes, weights


class Reward(NamedTuple):
    """One term of the reward."""

    parents: list[Variable]
    table: Frozen

    @property
    def depth(self) -> int:
        return max((parent.axis for parent in self.parents), default=ROW)

    def expected(self, moves: Sparse, sensed: Sparse, numbers: Outcomes) -> Floats:
        """For each row of the matrices. `numbers` holds the model's number for each row, state and observation."""

        def value(row: Ints, arrival: Ints, sensor: Ints) -> Floats:
            outcomes = numbers[0][row], numbers[1][arrival], numbers[2][sensor]
            return self.table.lookup(cells_of(self.parents, outcomes))[0]

        return expected_rewards(moves, sensed, self.depth, value)


@dataclass(frozen=True, kw_only=True)
class Factors:
    """The observation is the fully observed variables followed by the observation variables."""

    states: int
    actions: int
    visible: int  # the joint values of the fully observed variables
    sensed: int  # those of the observation variables
    start: Floats
    moves: Section
    sensing: Section
    rewards: list[Reward]

    def whole(self) -> Tables:
        """The tables on all states."""
        states = np.arange(self.states)
        observations = np.arange(self.visible * self.sensed)
        rows = self._rows(states)
        return self._tables(self._transitions(rows), self._observations(rows), (rows, states, observations))

    def small_part(self) -> Reachable | None:
        """What the start can reach, unless that is too much of the model to be worth keeping apart."""
        if (states := self._explore()) is None:
            return None
        rows = self._rows(states)
        moves = self._transitions(rows)
        sensed = self._observations(rows)
        observations = ints(distinct(sensed.indices))
        tables = self._tables(_on(moves, states), _on(sensed, observations), (rows, states, observations))
        return Reachable(tables=tables, states=states, observations=observations, cost_range=self.cost_range())

    def cost_range(self) -> tuple[float, float]:
        """Bounds on every cost of the whole model. They are added up as the costs are, so rounding keeps the order."""
        low = high = 0.0
        for reward in self.rewards:
            least, most = expected_range(*reward.table.extremes(), reward.depth)
            low, high = low + least, high + most
        return 0.0 - high, 0.0 - low

    def digest(self) -> str:
        """A fingerprint of all that decides the transitions, observations and rewards."""
        parts: list[object] = [(self.states, self.actions, self.visible, self.sensed)]
        for variable, parents, rows, _ in (*self.moves.factors, *self.sensing.factors):
            parts += [variable.digit, [parent.digit for parent in parents], rows.indptr, rows.indices, rows.data]
        for reward in self.rewards:
            parts += [[parent.digit for parent in reward.parents], *reward.table.contents()]
        return fingerprint(*parts)

    def _explore(self) -> Ints | None:
        """The states that the start can reach, found breadth first, or None on giving up."""
        reached = self.start > 0
        frontier = np.flatnonzero(reached)
        count = len(frontier)
        most = _SMALL_PART * self.states
        if count > most:
            return None
        for _ in range(max(_DEPTH, self.actions * self.states // _ROWS_PER_LEVEL)):
            advance(f"exploring from the start, {count:,} states so far")
            found = []
            for rows in _batches(self._rows(frontier)):
                (_, arrival, _), _ = self.moves.extend((rows, rows * 0, rows * 0))
                found.append(distinct(arrival[~reached[arrival]]))
                reached[found[-1]] = True
                if (count := count + len(found[-1])) > most:
                    return None
            if not len(frontier := np.concatenate(found)):
                return ints(np.flatnonzero(reached))
        return None

    def _rows(self, states: Array) -> Array:
        return (np.arange(self.actions, dtype=np.int32)[:, None] * self.states + states.astype(np.int32)).ravel()

    def _transitions(self, rows: Array) -> Sparse:
        def matrix(batch: Array) -> Sparse:
            (row, arrival, _), weights = self.moves.extend((batch, batch * 0, batch * 0))
            return _matrix(batch, row, arrival, weights, self.states)

        return _stacked(map(matrix, _batches(rows)), len(rows), "transitions", self.moves.line)

    def _observations(self, rows: Array) -> Sparse:
        def matrix(batch: Array) -> Sparse:
            (row, arrival, sensor), weights = self.sensing.extend((batch, batch % self.states, batch * 0))
            seen = arrival // (self.states // self.visible)
            return _matrix(batch, row, seen * self.sensed + sensor, weights, self.visible * self.sensed)

        return _stacked(map(matrix, _batches(rows)), len(rows), "observations", self.sensing.line)

    def _tables(self, moves: Sparse, sensed: Sparse, numbers: Outcomes) -> Tables:
        total = sum((reward.expected(moves, sensed, numbers) for reward in self.rewards), np.zeros(moves.shape[0]))
        costs = 0.0 - finite_array(total, "the rewards").reshape(self.actions, -1)
        return Tables(transitions=moves, observations=sensed, costs=costs, start=self.start[numbers[1]])


def _batches(rows: Array) -> Iterator[Array]:
    return (rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE))


def _matrix(batch: Array, row: Array, column: Array, weights: Floats, width: int) -> Sparse:
    """One row for each of `batch`, which is ascending."""
    return sparse.csr_array((weights, (np.searchsorted(batch, row).astype(np.int32), column)), (len(batch), width))


def _stacked(matrices: Iterator[Sparse], count: int, name: str, line: int) -> Sparse:
    """The matrices one below the other, `count` rows in all, each divided by its sum."""
    parts = []
    rows = 0
    entries = 0
    for matrix in matrices:
        rows = rows + matrix.shape[0]
        entries = entries + matrix.nnz
        with located(f"line {line}"):
            check_entries(entries)
        normalise(matrix, name, str)  # The factors were checked, so the sums are off only by rounding.
        parts.append(matrix)
        advance(f"multiplying out the {name}", rows / count)
    return sparse.vstack(parts, format="csr")


def _on(matrix: Sparse, columns: Ints) -> Sparse:
    """The matrix with only these columns, which are ascending and hold all its entries."""
    renumbered = np.searchsorted(columns, matrix.indices)
    return sparse.csr_array((matrix.data, renumbered, matrix.indptr), (matrix.shape[0], len(columns)))
