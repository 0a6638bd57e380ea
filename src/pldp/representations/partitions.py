"""Functions on partitions, as a `Representation`."""

from collections.abc import Iterator, Mapping

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.kinds import as_kind
from pldp.engines.partitions.operators import PartitionOperators
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, discount_of, sign_of
from pldp.polyhedra.chart import Chart
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.region import Region
from pldp.polyhedra.rule import Rule
from pldp.representations.beliefs import action_values_at_belief
from pldp.representations.lines import LabelledLine, Line, between_beliefs, live_ends
from pldp.representations.protocol import Representation
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.partitions.exact_planes import with_exact_planes
from pldp.values.protocols import StagePolicy


class PartitionRepresentation(Representation):
    def as_terminal(self, model: AnyData, stage: Stage) -> Pieces:
        costs = with_exact_planes(model, [as_kind(stage.function, CellTree)])[0].function()
        return (costs + Pieces.steps(Mesh.whole(model.domain), stage.offset)) * sign_of(model.sense)

    def action_values(self, model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
        if isinstance(model, POMDPData):
            return action_values_at_belief(model, following, x)
        function = as_kind(following.function, CellTree)
        ops = PartitionOperators(model, discount_of(model), whole=True)
        domain = model.domain.with_thresholds(function.domain.thresholds)  # So that x is read as the solution does.
        y = with_exact_planes(model, [function])[0].function()
        result = []
        low = ops.shifted(y, following.offset - following.below)
        high = ops.shifted(y, following.offset + following.above)
        for action in range(len(model.action_names)):
            least, most = ops.of_action(action, low), ops.of_action(action, high)
            error = max(least.error, most.error) + ops.rounding(most)
            low_value, high_value = (CellTree.of(side).on(domain).evaluate(x[None])[0] for side in (least, most))
            result.append((float(low_value) - error, float(high_value) + error))
        return result

    def lines(self, solution: Result, step: int, at: Mapping[int, float]) -> Iterator[LabelledLine]:
        stage = solution.stage(step)
        function = as_kind(stage.function, CellTree)
        planes = np.vstack([function.tree.planes.rows, as_kind(stage.policy, CellTree).tree.planes.rows])
        if not isinstance(solution.space, Beliefs):
            if line := _across(function.domain, planes):
                yield {}, line
        elif (ends := live_ends(solution)) is not None:
            yield between_beliefs(solution, _crossings(function.domain.chart, planes, ends), ends)

    def as_rule(self, model: AnyData, policy: StagePolicy) -> Rule:
        return with_exact_planes(model, [as_kind(policy, CellTree)])[0].policy(model.action_names)


def _crossings(chart: Chart, planes: Floats, ends: Floats) -> Floats:
    """Where the planes cross the line between two beliefs, as shares of the way, with 0 and 1."""
    first, last = chart.inward(ends) @ planes.T
    crossing = first * last < 0
    near = 2 * chart.tolerance
    inner = np.sort(first[crossing] / (first - last)[crossing])
    return np.array([0.0, *inner[(np.diff(inner, prepend=0.0) > near) & (inner < 1 - near)], 1.0])


def _across(domain: Region, planes: Floats) -> Line | None:
    """None unless the domain has one dimension."""
    chart = domain.chart
    if chart.size != 2:
        return None
    corners = chart.cell.vertices
    ends = corners[np.argsort(corners[:, 0])[[0, -1]]]
    inner = np.sort(-planes[planes[:, 0] != 0, 1] / planes[planes[:, 0] != 0, 0])
    inner = inner[
        (np.diff(inner, prepend=ends[0, 0]) > 2 * chart.tolerance)
        & (inner > ends[0, 0])
        & (inner < ends[1, 0] - 2 * chart.tolerance)
    ]
    cuts = chart.low[0] + chart.width[0] * np.concatenate([ends[:1, 0], inner, ends[1:, 0]])
    states = chart.outward(ends)
    closed = not domain.strict.any() or states[0] in domain, not domain.strict.any() or states[1] in domain
    return Line(domain.variables[chart.free[0]], cuts, states, closed)
