"""The bounds on a POMDP's given policy, as a `Representation`."""

from collections.abc import Iterator, Mapping

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.kinds import as_kind
from pldp.expressions.cells import extremes, simplex
from pldp.expressions.pieces import View
from pldp.expressions.rationals import ONE, ZERO
from pldp.expressions.terms import Affine, substituted
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, sign_of
from pldp.polyhedra.rule import Rule
from pldp.representations.beliefs import action_values_at_belief
from pldp.representations.lines import LabelledLine, between_beliefs, live_ends
from pldp.representations.protocol import Representation
from pldp.representations.vectors import changes_of_vector, error_of_vectors
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.baselines.policies import Baseline
from pldp.values.baselines.sides import Acting, Side
from pldp.values.protocols import StagePolicy
from pldp.values.vectors.alpha_vectors import AlphaVectors


class BaselineRepresentation(Representation):
    def as_terminal(self, model: AnyData, stage: Stage) -> Floats:
        return (as_kind(stage.function, Side).dense() + stage.offset) * sign_of(model.sense)

    def terminal_error(self, stage: Stage) -> tuple[float, float]:
        return error_of_vectors(stage, as_kind(stage.function, Side).dense(), stage.apart)

    def may_be_infinite(self, stage: Stage) -> bool:
        return as_kind(stage.function, Side).is_infinite

    def action_values(self, model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
        return action_values_at_belief(as_kind(model, POMDPData), following, x)

    def lines(self, solution: Result, step: int, at: Mapping[int, float]) -> Iterator[LabelledLine]:
        if not solution.remembers and (ends := live_ends(solution)) is not None:
            baseline = as_kind(solution.stage(step).policy, Acting).baseline
            yield between_beliefs(solution, _changes(baseline, step, solution.live), ends)

    def as_rule(self, model: AnyData, policy: StagePolicy) -> Rule:
        raise TypeError("the policy of a baseline is taken as it was given")


def _changes(baseline: Baseline, step: int, live: Ints) -> Floats:
    """Where its action may change, as the first live state's probability goes from 0 to 1."""
    if baseline.fixed(step)[0] >= 0:
        return np.array([0.0, 1.0])
    rule = baseline.rule(step, 0)
    if isinstance(rule, AlphaVectors):
        return changes_of_vector(rule, live)
    chances = {int(live[0]): (ONE, ZERO), int(live[1]): (-ONE, ONE)}
    along = substituted(rule.term, [Affine(chances.get(place, (ZERO, ZERO))) for place in rule.places.tolist()], 1)
    cells = View().pieces(along, simplex([(0, 1), (1, 1)]))
    return np.unique([float(end) for cell, _ in cells for end in extremes(cell, (ONE, ZERO))])
