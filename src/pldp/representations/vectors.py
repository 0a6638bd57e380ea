"""Alpha vectors, as a `Representation`."""

from collections.abc import Iterator, Mapping

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.engines.partitions.operators import least_vector
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, sign_of
from pldp.polyhedra.rule import Rule
from pldp.representations.beliefs import action_values_at_belief
from pldp.representations.lines import LabelledLine, between_beliefs, live_ends
from pldp.representations.protocol import Representation
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage, adding_error
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.protocols import StagePolicy
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.search_bound import SearchBound


class VectorRepresentation(Representation):
    def as_terminal(self, model: AnyData, stage: Stage) -> Floats:
        return (as_kind(stage.function, AlphaVectors).dense() + stage.offset) * sign_of(model.sense)

    def terminal_error(self, stage: Stage) -> tuple[float, float]:
        """After a search, the optimum is above its corners' values, and the value is below any one vector."""
        vectors = as_kind(stage.function, AlphaVectors).dense()
        apart = 0.0
        if stage.spread is not None:
            apart = stage.spread
        elif stage.lower_bound is not None:
            bound = as_kind(stage.lower_bound, SearchBound)
            corners = np.full(vectors.shape[1], bound.outside)
            own = bound.part < len(corners)  # The rest are copies of states.
            corners[bound.part[own]] = bound.corner_values[own]
            apart = max(float((vectors - corners).max(axis=1).min()), 0.0)
        return error_of_vectors(stage, vectors, apart)

    def may_be_infinite(self, stage: Stage) -> bool:
        return as_kind(stage.function, AlphaVectors).outside == np.inf

    def action_values(self, model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
        return action_values_at_belief(as_kind(model, POMDPData), following, x)

    def lines(self, solution: Result, step: int, at: Mapping[int, float]) -> Iterator[LabelledLine]:
        if (ends := live_ends(solution)) is not None:
            vectors = as_kind(solution.stage(step).policy, AlphaVectors)
            yield between_beliefs(solution, changes_of_vector(vectors, solution.live), ends)

    def as_rule(self, model: AnyData, policy: StagePolicy) -> Rule:
        vectors = as_kind(policy, AlphaVectors)
        if vectors.outside == np.inf:
            raise ModelError(
                "a solution with discount 1, or with actions that are not allowed, cannot be followed on partitions: "
                "its terminal values must be a number or a single vector"
            )
        function, least = least_vector(model.domain, vectors.ranked.dense())
        return CellTree.of(Rule(function.mesh, vectors.actions[least], model.action_names)).policy(model.action_names)


def error_of_vectors(stage: Stage, vectors: Floats, apart: float) -> tuple[float, float]:
    """As terminal values, if the stage's lower bound may be `apart` below them."""
    rounding = adding_error(stage.offset, float(np.abs(vectors).max()), apart)
    return stage.below + apart + rounding, stage.above + rounding


def changes_of_vector(vectors: AlphaVectors, live: Ints) -> Floats:
    """Where the least vector changes, as the first live state's probability goes from 0 to 1."""
    return _crossings(np.array([vector[live] for _, vector in vectors.finite().in_full()]))


def _crossings(vectors: Floats) -> Floats:
    """Where the least of some lines changes, as the first state's probability goes from 0 to 1."""
    base = vectors[:, 1]
    slope = vectors[:, 0] - vectors[:, 1]
    cuts = [0.0]
    current = np.lexsort((slope, base))[0]
    while (steeper := np.flatnonzero(slope < slope[current])).size:
        meets = (base[steeper] - base[current]) / (slope[current] - slope[steeper])
        if meets.min() >= 1 - 1e-12:
            break
        current = steeper[meets.argmin()]
        if meets.min() > cuts[-1] + 1e-12:
            cuts.append(float(meets.min()))
    return np.array([*cuts, 1.0])
