"""The MDP of an agent who sees a POMDP's state, from which the POMDP engines take their first bounds and durations.

Its Bellman operator is (T v)(s) = min over a of c(s, a) + Σ P(t | s, a) · v(t). Nothing here is certified. A model that
is finite itself goes to `engines/finite`.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, floats, ints
from pldp.base.budget import current


class FiniteMDP(NamedTuple):
    moves: Sparse  # [A·S, S] with any discount in them
    costs: Floats  # [A, S] infinite where the action is not allowed

    def action_values(self, values: Floats) -> Floats:
        """[A, S] the cost of each action, if these values follow it."""
        return floats(self.costs + (self.moves @ values).reshape(self.costs.shape))

    def bellman(self, values: Floats) -> Floats:
        """T v at each state."""
        return floats(self.action_values(values).min(axis=0))

    def stopping_values(
        self,
        cost_of: Callable[[Sparse, Floats], Floats],
        enough: float,
        start: tuple[int, Floats] | None,
        groups: Ints | None,
    ) -> Iterator[Floats]:
        """Howard's policy iteration, if the agent may also stop and pay nothing. It gives the values of each policy.

        It ends once no action gains `enough`. It starts by stopping, or else from one action and values that can be
        earned. `cost_of` solves x = b + P x, given P and b. The states of one of the `groups` can reach each other for
        free, so each may use the rows of all.
        """
        count = self.costs.shape[1]
        states = ints(np.arange(count))
        rows = np.full(count, -1) if start is None else start[0] * count + states
        values = np.zeros(count) if start is None else start[1]
        while True:
            yield values
            current().check()
            costs = self.action_values(values)
            best = costs.argmin(axis=0) * count + states
            if groups is not None:
                order = np.lexsort((costs.take(best), groups))
                best = best[order[np.searchsorted(groups[order], groups)]]
            improves = costs.take(best) < values - enough - 1e-12 * np.abs(values)
            if not improves.any():
                return
            rows = np.where(improves, best, rows)
            moves = sparse.diags_array(1.0 * (rows >= 0)) @ self.moves[np.maximum(rows, 0)]
            values = np.minimum(cost_of(moves, np.where(rows >= 0, self.costs.take(rows), 0.0)), values)
