"""The provers that `verify` passes to the trusted code, each from its engine. `certify/provers.py` describes them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, floats
from pldp.base.budget import Budget, Stopped
from pldp.base.turns import Turns
from pldp.certify.imported import NEAR, WORTHWHILE
from pldp.checker.images import Met
from pldp.checker.lower_bounds import LowerBound
from pldp.checker.outward import Process
from pldp.engines.boxes.prover import planes_for
from pldp.engines.duration import duration_bound_of, most_steps
from pldp.engines.envelopes.envelope import Envelope
from pldp.engines.envelopes.mixtures import mixtures
from pldp.engines.envelopes.operators import EnvelopeOperators, fits_envelopes
from pldp.engines.envelopes.prover import EnvelopeProver
from pldp.engines.search.prover import SawtoothProver
from pldp.engines.search.run import Search
from pldp.engines.search.setting import Setting
from pldp.expressions.operations import Tape
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.duration_bound import DurationBound
from pldp.models.pomdp.tables import Reachable, Tables
from pldp.models.problem import discount_of
from pldp.solutions.progress import Standing
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes
from pldp.values.vectors.alpha_vectors import AlphaVectors

_MULTIPLES = (1.0, 30.0, 1000.0)
"""Of the other vectors' excess over one, that are tried in bounding its residual."""


class EngineProvers:
    def envelopes(
        self, model: POMDPData, process: Process, w: AlphaVectors, y: Floats, loss: float, budget: Budget
    ) -> EnvelopeProver:
        return EnvelopeProver(model, process, w, y, loss, budget)

    def mixtures(
        self, kept: Floats, candidates: Floats, enough: float, tolerance: float, budget: Budget, /
    ) -> tuple[Ints, Floats]:
        return budget.run(mixtures, floats(kept), floats(candidates), enough, tolerance)

    def sawtooth(self, later: LowerBound, budget: Budget) -> SawtoothProver:
        return SawtoothProver(later, budget)

    def planes(self, tape: Tape, later: Boxes) -> Callable[[Met, int], Floats]:
        return planes_for(tape, later)

    def duration(self, part: Reachable, discount: float, state_names: Sequence[str]) -> DurationBound | None:
        return duration_bound_of(part, discount, state_names)

    def most_steps(self, tables: Tables, ends: Array) -> Floats:
        return most_steps(tables, ends)

    def backups(self, model: POMDPData, vectors: AlphaVectors, budget: Budget) -> tuple[Ints, Ints, Floats]:
        if not fits_envelopes(model):
            raise Stopped("memory limit")
        y = Envelope.thawed(vectors, len(model.observation_names))
        operators = EnvelopeOperators(model, discount_of(model), budget, whole=True)
        backed_up = operators.at_points(y, operators.witnesses(y), y.actions)
        return backed_up.links, *_multiples(y.vectors, backed_up.vectors - y.vectors, budget)

    def search(self, model: POMDPData, earned: float, budget: Budget) -> Stage:
        def watch(standing: Standing) -> None:
            if standing.gap <= WORTHWHILE * (earned - standing.lower):
                budget.stop("close enough")

        search = Search(Setting([model], discount_of(model), None, 0.1 * NEAR, budget))
        turns = Turns(search.run(watch))
        for standing in turns:
            watch(standing)
        return turns.result.stages[0]


def _multiples(vectors: Floats, rises: Floats, budget: Budget) -> tuple[Ints, Floats]:
    """For each vector, the multiples of others that bring its rise down most."""
    chosen, weights = (np.zeros((len(vectors), vectors.shape[1] + 1), kind) for kind in (np.int64, np.float64))
    worst = -math.inf
    for n, (vector, rise) in enumerate(zip(vectors, rises, strict=True)):
        bound = float(rise.max())
        for multiple in _MULTIPLES:
            if bound > worst:
                (others,), (shares,) = budget.run(mixtures, vectors, (vector - rise / multiple)[None], -math.inf, 0.0)
                if (found := float((rise + multiple * shares @ (vectors[others] - vector)).max())) < bound:
                    bound = found
                    chosen[n] = others
                    weights[n] = multiple * shares
        worst = max(worst, bound)
    return chosen, weights
