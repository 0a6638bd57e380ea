"""Floating-point sums over a POMDP's tables, moved to the safe side.

A sum of n products errs by at most about n roundings times the sum of their sizes, in any order. `rounding_share`
doubles that, which also covers the rounding of the allowance itself. Underflow is covered by a constant.
"""

import copy
from typing import overload

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, Sparse, owners, runs
from pldp.checker.claims import InvalidCertificate
from pldp.checker.stored import ModelPart, ModelTables
from pldp.expressions.rationals import Rational

UNDERFLOW = 1e-250


@overload
def rounding_share(terms: int) -> float: ...
@overload
def rounding_share(terms: Array) -> Floats: ...
def rounding_share(terms: int | Array) -> float | Floats:
    return 2 * (terms + 2) * ROUNDOFF


@overload
def moved(values: float, share: float) -> float: ...
@overload
def moved(values: Floats, share: float | Floats) -> Floats: ...
def moved(values: float | Floats, share: float | Floats) -> float | Floats:
    """Up by a share of their size, or down for a negative share."""
    return values + share * np.abs(values)


def exact(value: float) -> Rational:
    if not np.isfinite(value):
        raise InvalidCertificate("its numbers are too large to be checked")
    return Rational(float(value))


def longest(matrix: Sparse) -> int:
    return int(np.diff(matrix.indptr).max(initial=0))


class Process:
    """A POMDP with `level` taken off each cost. The true probabilities are the doubles divided by their exact sums.

    Any level gives true results. One near the typical cost keeps the numbers, and so their rounding, small.
    """

    def __init__(self, tables: ModelTables, discount: float, level: float) -> None:
        self.discount = discount
        self.level = level
        self.costs = tables.costs - level
        self.actions, self.states = self.costs.shape
        self.width = tables.observations.shape[1]
        self._moves = tables.transitions
        self._observations = tables.observations
        self.most_observations = longest(self._observations)
        self.relative_error = rounding_share(4) + sum(
            float(np.abs(matrix.sum(axis=1) - 1).max()) + longest(matrix) * ROUNDOFF
            for matrix in (self._moves, self._observations)
        )
        """The relative error of a cost, and of a discounted probability of a next state with an observation."""
        self.part = np.arange(self.states)
        self.heard = np.arange(self.width)
        self.is_whole = True
        """The model's own number for each state and each observation."""
        self.cost_range = float(tables.costs.min()), float(tables.costs.max())

    @staticmethod
    def of_part(part: ModelPart, states: int, discount: float, level: float) -> "Process":
        """On some of the model's states, which nothing leads out of. The range of the costs is still that of all."""
        result = Process(part.tables, discount, level)
        result.part = part.states
        result.heard = part.observations
        result.cost_range = part.cost_range
        result.is_whole = len(part.states) == states
        return result

    def onward(self, ends: Array) -> "Process":
        """Without the moves into these states, after which nothing is paid."""
        result = copy.copy(self)
        result._moves = sparse.csr_array(self._moves @ sparse.diags_array(1.0 - ends))  # noqa: SLF001
        result._moves.eliminate_zeros()  # noqa: SLF001
        return result

    def moves(self, action: int, states: Ints) -> Sparse:
        """Discounted."""
        return self._moves[action * self.states + states] * self.discount

    def observation_rows(self, action: int, arrivals: Ints) -> Sparse:
        return self._observations[action * self.states + arrivals]

    def observed(self, action: int, predicted: Sparse) -> tuple[Sparse, Ints, Array]:
        """Each row split by the observation: the new rows, and the old row and the observation of each."""
        entry, source = runs(self._observations.indptr, action * self.states + predicted.indices)
        names = owners(predicted.indptr)[source] * self.width + self._observations.indices[entry]
        order = np.argsort(names, kind="stable")
        names = names[order]
        weights = (predicted.data[source] * self._observations.data[entry])[order]
        starts = np.append(np.flatnonzero(np.diff(names, prepend=-1)), len(names))
        rows = sparse.csr_array((weights, predicted.indices[source][order], starts), (len(starts) - 1, self.states))
        return rows, *np.divmod(names[starts[:-1]], self.width)

    def below(self, rows: Sparse, values: Floats, terms: int = 0) -> Floats:
        """No more than rows @ values, for rows of its probabilities that are each a sum of so many `terms`."""
        return rows @ moved(values, -self.relative_error - rounding_share(longest(rows) + terms)) - UNDERFLOW
