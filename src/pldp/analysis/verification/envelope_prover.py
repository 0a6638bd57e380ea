"""Finds the certificate of an envelope's backup, with the envelope engine's LP. None of this is trusted."""

import numpy as np

from pldp.base.arrays import Floats, Ints, floats
from pldp.base.budget import DONE, LIMIT, Budget
from pldp.base.jit import kernel
from pldp.checker.envelopes import followed
from pldp.checker.outward import Process
from pldp.models.pomdp_data import POMDPData
from pldp.solutions.plans import Plans
from pldp.solvers.envelopes.branches import branches_of, next_faces
from pldp.solvers.envelopes.lp import advantage, workspace
from pldp.solvers.envelopes.pruning import columns, prune_sums

_PRECISION = 0.01
"""The share of its tolerance that the LP may ignore while it pivots."""


class EnvelopeProver:
    def __init__(self, model: POMDPData, process: Process, w: Plans, y: Floats, loss: float, budget: Budget) -> None:
        """All the pruning in one action's backup may lose about `loss`."""
        self._model, self._process, self._w, self._y, self._budget = model, process, w, y, budget
        self._tolerance = loss / (2 * process.width + 1)

    def faces(self) -> list[Ints]:
        return next_faces(branches_of(self._model, 1.0, 0.0))

    def links(self) -> Ints:
        """Steps that a limit left undone have no links. Their claim rests on the vector with the least maximum."""
        w, y = self._w, self._y
        stored = np.minimum(w.links(self._process.width), len(y) - 1)
        options = stored, np.full_like(stored, y.max(axis=1).argmin())
        rises = [(followed(self._process, w.actions, links, y) - w.dense()).max(axis=1) for links in options]
        return np.where((rises[0] <= rises[1])[:, None], *options)

    def kept(self, left: Floats, right: Floats) -> Floats:
        nothing, tolerance = np.zeros((0, left.shape[1])), self._tolerance / 2
        pairs = self._budget.run(prune_sums, floats(left), floats(right), nothing, nothing, tolerance)[0]
        return left[pairs[:, 0]] + right[pairs[:, 1]]

    def mixtures(self, kept: Floats, candidates: Floats, enough: float) -> tuple[Ints, Floats]:
        return self._budget.run(mixtures, floats(kept), floats(candidates), enough, self._tolerance)


@kernel
def mixtures(kept: Floats, candidates: Floats, enough: float, slack: float, meter: Ints) -> tuple[Ints, Floats]:
    """For each candidate, the mixture of kept vectors that exceeds it least, or by no more than another's does."""
    size, table = kept.shape[1], columns(kept, len(kept))
    work = workspace(size, len(kept))
    chosen, weights = np.zeros((len(candidates), size + 1), np.int64), np.zeros((len(candidates), size + 1))
    for n in range(len(candidates) if meter[DONE] <= meter[LIMIT] else 0):
        goal = enough + slack
        bound = advantage(table, len(kept), candidates[n], goal, _PRECISION * slack, np.inf, work, meter)
        total = 0.0
        for r in range(size + 1):
            if work.basis[r] >= 0 and 0.0 < work.inverse[size, r] < 2.0:
                chosen[n, r], weights[n, r] = work.basis[r], work.inverse[size, r]
                total += weights[n, r]
        if bound > goal:  # The LP can stall where vectors nearly coincide, and then one of them alone may do better.
            for j in range(len(kept)):
                excess = -np.inf
                for s in range(size):
                    excess = max(excess, kept[j, s] - candidates[n, s])
                if excess < bound or not total > 0.6:
                    for r in range(size + 1):
                        chosen[n, r], weights[n, r] = j, 1.0 if r == 0 else 0.0
                    bound, total = excess, 1.0
            enough = max(enough, bound)
    return chosen, weights
