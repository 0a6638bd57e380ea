"""Finds the certificate of an envelope's backup, with the envelope engine's LP. None of this is trusted."""

import numpy as np

from pldp.base.arrays import Floats, Ints, floats
from pldp.base.budget import Budget
from pldp.checker.envelopes import followed
from pldp.checker.outward import Process
from pldp.engines.envelopes.branches import branches_of, next_faces
from pldp.engines.envelopes.mixtures import mixtures
from pldp.engines.envelopes.pruning import prune_sums
from pldp.models.pomdp.data import POMDPData
from pldp.values.vectors.alpha_vectors import AlphaVectors


class EnvelopeProver:
    def __init__(
        self, model: POMDPData, process: Process, w: AlphaVectors, y: Floats, loss: float, budget: Budget
    ) -> None:
        """All the pruning in one action's backup may lose about `loss`."""
        self._model = model
        self._process = process
        self._w = w
        self._y = y
        self._budget = budget
        self._tolerance = loss / (2 * process.width + 1)

    def faces(self) -> list[Ints]:
        return next_faces(branches_of(self._model, 1.0, 0.0), self._model.domains)

    def links(self) -> Ints:
        """Steps that a limit left undone have no links. Their claim rests on the vector with the least maximum."""
        w = self._w
        y = self._y
        stored = np.minimum(w.links(self._process.width), len(y) - 1)
        options = stored, np.full_like(stored, y.max(axis=1).argmin())
        rises = [(followed(self._process, w.actions, links, y) - w.dense()).max(axis=1) for links in options]
        return np.where((rises[0] <= rises[1])[:, None], *options)

    def kept(self, left: Floats, right: Floats) -> Floats:
        nothing = np.zeros((0, left.shape[1]))
        tolerance = self._tolerance / 2
        pairs = self._budget.run(prune_sums, floats(left), floats(right), nothing, nothing, tolerance)[0]
        return left[pairs[:, 0]] + right[pairs[:, 1]]

    def mixtures(self, kept: Floats, candidates: Floats, enough: float) -> tuple[Ints, Floats]:
        return self._budget.run(mixtures, floats(kept), floats(candidates), enough, self._tolerance)
