"""A finite Markov decision process, as a list of state-action pairs (Puterman, 1994).

Its Bellman operator is (T v)(s) = min over the pairs (s, a) of c(s, a) + β Σ P(t | s, a) · v(t).
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Rows, Sparse, floats, ints
from pldp.base.budget import current
from pldp.numerics.fixed_point.sweeps import by_sweeps

_SWEEPS = 200
"""Each policy's cost is found in so many sweeps. It gets more while the residual makes no progress, since exact policy
iteration is sure to end."""
_GAIN = 0.02
"""The sweeps end sooner once it is found to this share of the mean residual."""


class FiniteMDP(NamedTuple):
    """The pairs of a state follow one another. A column of `moves` that is not one of the `states` has the value 0."""

    states: Ints
    first: Ints  # the first pair of each state
    action: Ints  # [pairs]
    cost: Floats  # [pairs] infinite where the action is not allowed
    error: Floats | float  # of each cost
    moves: Sparse  # [pairs, columns]
    discount: float
    relative_error: float  # the error of an expected value, as a share of the largest value

    @staticmethod
    def of_tables(moves: Sparse, costs: Floats) -> "FiniteMDP":
        """From [A·S, S] moves that have the discount in them, and [A, S] costs. It claims no bound on its errors."""
        actions, count = costs.shape
        states = ints(np.arange(count))
        rows = (states[:, None] + count * np.arange(actions)).ravel()
        return FiniteMDP(states, actions * states, rows // count, costs.ravel()[rows], 0.0, moves[rows], 1.0, 0.0)

    def action_values(self, values: Floats) -> Floats:
        """The cost of each pair, if these values follow it."""
        return floats(self.cost + self.discount * (self.moves @ values))

    def bellman(self, values: Floats) -> Floats:
        """T v at each state."""
        return np.minimum.reduceat(self.action_values(values), self.first)

    def _first_least(self, costs: Floats) -> Ints:
        """For each state, the first of its pairs with the least of these costs."""
        least = np.minimum.reduceat(costs, self.first)
        places = np.flatnonzero(costs == np.repeat(least, np.diff(self.first, append=len(costs))))
        return ints(places[np.searchsorted(places, self.first)])

    def back_up(self, values: Floats) -> tuple[Floats, Ints, float]:
        """The least cost at each state, its pair, and a bound on the error. `values` has a last 0 for the end."""
        current().check()
        costs = self.action_values(values)
        best = self._first_least(costs + self.error)
        least = (costs + self.error)[best]
        error = (least - np.minimum.reduceat(costs - self.error, self.first)).max()
        error += self.relative_error * (np.abs(values).max() + np.abs(least).max())
        return costs[best], best, float(error) + 1e-200

    def policies(self, start: Floats | None = None) -> Iterator[tuple[Floats, Ints, Floats, float]]:
        """Modified policy iteration. It gives each function, its greedy actions, its residual and that one's error."""
        values = np.zeros(self.moves.shape[1]) if start is None else start
        least = math.inf
        effort = 1
        while True:
            costs, best, error = self.back_up(values)
            residual = costs - values[self.states]
            yield values, self.action[best], residual, error
            rows = Rows.of(self.moves[best])
            change = np.zeros(len(values) - 1)
            starts = rows.start[np.searchsorted(self.states, np.arange(len(values)))]
            change[self.states] = residual
            size = np.abs(residual).mean()
            effort = 1 if size < least else effort + 1
            least = min(least, size)
            tolerance = np.full(len(change), max(_GAIN * size / effort**2, error / 16))
            step = by_sweeps(rows._replace(start=starts), self.discount, change, tolerance, _SWEEPS * effort)
            values = values + np.append(step, 0.0)

    def stopping_values(
        self,
        cost_of: Callable[[Sparse, Floats], Floats],
        enough: float,
        start: tuple[int, Floats] | None,
        groups: Ints | None,
    ) -> Iterator[Floats]:
        """Howard's policy iteration, if the agent may also stop and pay nothing. It gives the values of each policy.

        It ends once no pair gains `enough`. It starts by stopping, or else from one action and values that can be
        earned. `cost_of` solves x = b + P x, given P and b. The states of one of the `groups` can reach each other for
        free, so each may use the pairs of all.
        """
        pairs = np.full(len(self.states), -1) if start is None else self.first + start[0]
        values = np.zeros(len(self.states)) if start is None else start[1]
        while True:
            yield values
            current().check()
            costs = self.action_values(values)
            best = self._first_least(costs)
            if groups is not None:
                order = np.lexsort((costs[best], groups))
                best = best[order[np.searchsorted(groups[order], groups)]]
            improves = costs[best] < values - enough - 1e-12 * np.abs(values)
            if not improves.any():
                return
            pairs = np.where(improves, best, pairs)
            moves = sparse.diags_array(self.discount * (pairs >= 0)) @ self.moves[np.maximum(pairs, 0)]
            values = np.minimum(cost_of(moves, np.where(pairs >= 0, self.cost[pairs], 0.0)), values)
