"""What the two halves of a bracket prove together. The solver and `verify` both ask the checker in this way."""

import math
from types import SimpleNamespace
from typing import Any

from pldp.base.arrays import Floats, floats
from pldp.base.budget import Budget
from pldp.checker import ranges
from pldp.checker.envelopes import vectors_of
from pldp.checker.outward import exact
from pldp.engines.envelopes.mixtures import mixtures
from pldp.expressions.cells import polyhedron
from pldp.expressions.rationals import as_written
from pldp.models.program.data import ProgramData
from pldp.polyhedra.pieces import StoredTree
from pldp.solutions.result import Result
from pldp.solutions.stage import adding_error
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.vectors.alpha_vectors import AlphaVectors

POLICY, OPTIMIST = range(2)
"""The halves."""


def needs_fallback(model: ProgramData, half: int) -> bool:
    """Where the costs have one sign, 0 bounds every total on that side."""
    return bool(model.cost_range[1] > 0 if half == POLICY else model.cost_range[0] < 0)


def fallback_holds(model: ProgramData, half: int, part: Result, fallback: float, budget: Budget) -> bool:
    """Whether all the part's values are strictly on the near side of its fallback. Its policy then ends, too."""
    if not fallback and not needs_fallback(model, half):
        return True
    stage = part.stages[0]
    if stage.gap == math.inf:
        return False
    if isinstance(stage.function, Boxes):
        low, high = ranges.of_boxes(stage.function)
    else:
        low, high = ranges.of_partition(_domain(model), _stored(stage.function), lambda _: budget.check())
    if half == POLICY:
        return bool(high + exact(stage.offset) + exact(stage.above) < as_written(fallback))
    return bool(low + exact(stage.offset) - exact(stage.below) > as_written(fallback))


def spread(model: Any, policy: Result, optimist: Result, budget: Budget) -> float:
    """The most by which one's upper bound exceeds the other's lower. It is infinite if they cannot be compared."""
    high, low = policy.stages[0], optimist.stages[0]
    upper, lower = high.function, low.function
    if "start" in (policy.scope, optimist.scope) or policy.parts or optimist.parts or type(upper) is not type(lower):
        return math.inf

    def tick(_: int) -> None:
        budget.check()

    def weights(kept: Floats, candidates: Floats, enough: float) -> Any:
        return budget.run(mixtures, floats(kept), floats(candidates), enough, 0.01 * (high.gap + low.gap))

    if isinstance(upper, AlphaVectors):
        most = ranges.between_envelopes(vectors_of(upper), vectors_of(lower), SimpleNamespace(mixtures=weights), tick)
    elif isinstance(upper, CellTree):
        most = ranges.between_partitions(_domain(model), _stored(upper), _stored(lower), tick)
    elif upper.frame.same(lower.frame):
        most = ranges.between_boxes(upper, lower)
    else:
        return math.inf
    parts = float(most), high.offset, high.above, -low.offset, low.below
    sizes = (value for part in (policy, optimist) for value in part.bounds())
    return max(math.fsum(parts), 0.0) + 8 * adding_error(*parts, *sizes)


def _domain(model: ProgramData) -> Any:
    return polyhedron(model.domain.inequalities, len(model.variables))


def _stored(function: CellTree) -> StoredTree:
    return StoredTree(function.domain.chart, function.tree, function.rows)
