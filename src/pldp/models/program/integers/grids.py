"""The grid of states, actions and outcomes, on which a formula takes only the room that it needs."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.expressions import terms
from pldp.expressions.exact_arrays import Column, Exact, values_of
from pldp.expressions.terms import Term


class Lookup(NamedTuple):
    """A value for each state, action and outcome. Those that a formula cannot tell apart share an entry."""

    values: Array  # with three axes
    by_state: Ints
    by_action: Ints
    by_outcome: Ints

    def rows(self, states: Ints, actions: Ints) -> Array:
        """[pairs, outcomes]"""
        return self.values[self.by_state[states], self.by_action[actions]].take(self.by_outcome, axis=1)

    def at(self, states: Ints, actions: Ints, outcomes: Ints | int = 0) -> Array:
        return self.values[self.by_state[states], self.by_action[actions], self.by_outcome[outcomes]]

    def by_pair(self, states: Ints) -> Array:
        """[states, actions] of one that is the same for every outcome."""
        return self.values[self.by_state[states], :, 0].take(self.by_action, axis=1)


class Axis:
    """The states, the actions or the outcomes, as a table with a column for each of their variables."""

    def __init__(self, table: Ints) -> None:
        self.table = table
        self._known: dict[tuple[int, ...], tuple[Ints, Ints]] = {}

    def distinct(self, columns: tuple[int, ...]) -> tuple[Ints, Ints]:
        """One row for each combination of values in these columns, and which of those each row has."""
        if columns not in self._known:
            kinds = np.zeros(len(self.table), np.int64)
            first = kinds[:1]
            for column in self.table[:, list(columns)].T:
                codes = kinds * (np.ptp(column) + 1) + (column - column.min())
                _, first, kinds = np.unique(codes, return_index=True, return_inverse=True)
            self._known[columns] = self.table[first], ints(kinds)
        return self._known[columns]


class View(NamedTuple):
    """The grid as some variables see it."""

    columns: list[Column]
    shape: tuple[int, ...]
    kinds: tuple[Ints, ...]

    def values(self, term: Term) -> Exact:
        return values_of(term, self.columns, 3)

    def lookup(self, values: Array) -> Lookup:
        return Lookup(np.broadcast_to(values, self.shape), *self.kinds)


class Grid(NamedTuple):
    states: Axis
    actions: Axis
    outcomes: Axis

    def view(self, places: set[int]) -> View:
        columns = list[Column]()
        shape = []
        kinds = []
        for number, axis in enumerate(self):
            first = len(columns)
            rows, own = axis.distinct(tuple(n for n in range(axis.table.shape[1]) if first + n in places))
            columns += [Column(number, column) for column in rows.T]
            shape.append(len(rows))
            kinds.append(own)
        return View(columns, tuple(shape), tuple(kinds))

    def view_of(self, term: Term) -> View:
        return self.view(terms.variables_of(term))
