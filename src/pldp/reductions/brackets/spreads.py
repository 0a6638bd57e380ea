"""What the two halves of a bracket prove together. The solver and `verify` both ask the checker in this way."""

import math

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import Budget
from pldp.base.kinds import as_kind
from pldp.checker import ranges
from pldp.checker.envelopes import vectors_of
from pldp.checker.outward import exact
from pldp.expressions.cells import Cell, polyhedron
from pldp.expressions.rationals import as_written
from pldp.models.problem import AnyData
from pldp.models.program.data import ProgramData
from pldp.reductions.brackets.halves import Half
from pldp.reductions.protocol import MixtureProver
from pldp.solutions.result import Result
from pldp.solutions.stage import adding_error
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.vectors.alpha_vectors import AlphaVectors


def needs_fallback(model: ProgramData, half: Half) -> bool:
    """Where the costs have one sign, 0 bounds every total on that side."""
    return bool(model.cost_range[1] > 0 if half is Half.UPPER else model.cost_range[0] < 0)


def fallback_holds(model: ProgramData, half: Half, part: Result, fallback: float, budget: Budget) -> bool:
    """Whether all the part's values are strictly on the near side of its fallback. Its policy then ends, too."""
    if not fallback and not needs_fallback(model, half):
        return True
    stage = part.stages[0]
    if stage.gap == math.inf:
        return False
    if isinstance(stage.function, Boxes):
        low, high = ranges.of_boxes(stage.function)
    else:
        low, high = ranges.of_partition(
            _domain(model), as_kind(stage.function, CellTree).term, lambda _: budget.check()
        )
    if half is Half.UPPER:
        return bool(high + exact(stage.offset) + exact(stage.above) < as_written(fallback))
    return bool(low + exact(stage.offset) - exact(stage.below) > as_written(fallback))


def spread(model: AnyData, policy: Result, relaxed: Result, budget: Budget, mixtures: MixtureProver) -> float:
    """The most by which one's upper bound exceeds the other's lower. It is infinite if they cannot be compared."""
    high, low = policy.stages[0], relaxed.stages[0]
    upper, lower = high.function, low.function
    if "start" in (policy.scope, relaxed.scope) or policy.parts or relaxed.parts:
        return math.inf

    def tick(_: int) -> None:
        budget.check()

    def weights(kept: Floats, candidates: Floats, enough: float) -> tuple[Ints, Floats]:
        return mixtures(kept, candidates, enough, 0.01 * (high.gap + low.gap), budget)

    if isinstance(upper, AlphaVectors) and isinstance(lower, AlphaVectors):
        most = ranges.between_envelopes(vectors_of(upper), vectors_of(lower), weights, tick)
    elif isinstance(upper, CellTree) and isinstance(lower, CellTree):
        most = ranges.between_partitions(_domain(model), upper.term, lower.term, tick)
    elif isinstance(upper, Boxes) and isinstance(lower, Boxes) and upper.frame.same(lower.frame):
        most = ranges.between_boxes(upper, lower)
    else:
        return math.inf
    parts = float(most), high.offset, high.above, -low.offset, low.below
    sizes = (value for part in (policy, relaxed) for value in part.bounds())
    return max(math.fsum(parts), 0.0) + 8 * adding_error(*parts, *sizes)


def _domain(model: AnyData) -> Cell:
    return polyhedron(model.domain.inequalities, len(model.domain.variables))
