"""One action of Model 1 in the form that the operators use, and U_a."""

import functools
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, Sparse, floats, ints
from pldp.expressions.rationals import ZERO, distributions
from pldp.expressions.terms import Affine, Term, chosen, constant
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.chart import Chart
from pldp.polyhedra.cutting import Maps, graft
from pldp.polyhedra.formula import worked_out
from pldp.polyhedra.maps import add_pulled
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.region import Region
from pldp.polyhedra.volume import mean

_UNDERFLOW = 1e-290
"""More than the products of chances that are too small for floating point can add up to."""


class Uniform(NamedTuple):
    """A polyhedron from which the next state is drawn, as a cell in the domain's chart."""

    chart: Chart
    cell: Cells
    free: Ints  # the coordinates of the chart that determine the others there

    def mean(self, y: Pieces) -> tuple[float, float]:
        """With a bound on its error."""
        cut = graft(self.cell, self.chart.table, y.mesh.tree, ints([y.mesh.tree.root]))
        return mean(cut.cells, y.rows[cut.target], self.free, self.chart.table)


class Outcome(NamedTuple):
    maps: Maps  # one for each cell; with `uniform`, only the last row counts: the probability
    uniform: Uniform | None = None


class Action:
    """On each cell of the partition, the cost is affine and each outcome is one matrix."""

    def __init__(self, mesh: Mesh, costs: Floats, allowed: Array, outcomes: list[Outcome], error: float = 0.0) -> None:
        """`error` is what the costs may be off by, beyond having been rounded."""
        self.mesh = mesh
        self.costs = costs
        self.allowed = allowed
        self.outcomes = outcomes
        self._terms = len(outcomes) * costs.shape[1] + 4
        self._cost_error = error + self._terms * ROUNDOFF * float(np.abs(costs[allowed]).sum(axis=1).max(initial=0.0))
        self._share_of_error = sum(outcome.maps.rounding(self._terms) for outcome in outcomes)

    def apply(self, y: Pieces, discount: float, offset: float, base: Mesh, marked: Array) -> tuple[Pieces, Ints]:
        """U_a y − offset on the marked cells of `base`, and the cell of `base` that holds each of its own.

        It is infinite on the other cells, and where the action is not allowed. `base` must share the action's chart.
        """
        mesh, origin, cell = base.overlay(self.mesh, marked)
        active = marked[origin] & self.allowed[cell]
        rows = self.costs[cell]
        tree = y.mesh.tree
        rows[:, -1] -= offset
        error = self._cost_error + self._terms * ROUNDOFF * abs(offset) + y.error + y.size * self._share_of_error
        for outcome in self.outcomes:
            if outcome.uniform is not None:
                level, doubt = outcome.uniform.mean(y)
                rows = rows + discount * level * outcome.maps.matrices[cell, -1]
                error = error + doubt
                continue
            mesh, source, target = mesh.refine(tree, np.where(active, tree.root, ~0), outcome.maps, cell)
            rows = rows.take(source, 0)
            cell = cell[source]
            origin = origin[source]
            active = active[source]
            add_pulled(rows, discount, y.rows, target, outcome.maps.matrices, cell)
        rows[~active] = np.append(np.zeros(rows.shape[1] - 1), np.inf)
        return Pieces(mesh, rows, error), origin


def within_faces(faces: Array) -> Term:
    """The condition that the states which a belief leaves possible are all marked in one of these rows."""
    size = faces.shape[1]
    result: Term = constant(0, size)
    for face in faces.tolist():
        result = chosen([Affine((*(ZERO + (not held) for held in face), ZERO))], result, constant(1, size))
    return result


def bayes_actions(
    domain: Region, costs: Floats, allowed: list[Term], tables: tuple[list[Sparse], list[Sparse]], origins: Ints
) -> list[Action]:
    """Model 2 as a case of Model 1: each observation is an outcome, with the paper's matrix P^a(θ).

    The moves lead to copies of the states, as in `Arrivals`.
    """
    chart = domain.chart
    actions = []
    for cost, condition, moves, observations in zip(costs, allowed, *tables, strict=True):
        region = worked_out(condition, domain)
        cells = np.zeros(len(region.mesh), np.int64)
        outcomes = []
        before = moves.T @ chart.embedding[:-1]
        sizes = moves.T @ np.abs(chart.embedding[:-1])
        for z in np.unique(observations.indices):
            chances = observations[:, [z]].toarray()
            matrix = chart.projection @ np.vstack([_summed(before * chances, origins), (before * chances).sum(axis=0)])
            # The exact probabilities are a few roundings from the doubles, and the largest of a row takes up all those.
            error = 32 * (len(origins) + observations.shape[1]) * ROUNDOFF * float((sizes * chances).sum())
            error += _UNDERFLOW
            number = chart.table.map_number(functools.partial(_bayes_matrix, chart, moves, observations, origins, z))
            outcomes.append(Outcome(Maps(floats(matrix[None]), floats([error]), ints([number])).take(cells)))
        error = 2 * len(cost) * ROUNDOFF * float(np.abs(cost).max())
        rows = (cost @ chart.embedding[:-1])[None][cells]
        actions.append(Action(region.mesh, rows, region.rows[:, -1] > 0, outcomes, error))
    return actions


def _summed(rows: Array, origins: Ints) -> Array:
    """The row of each copy added to that of its state."""
    states = origins.max() + 1
    result = rows[:states].copy()
    np.add.at(result, origins[states:], rows[states:])
    return result


def _bayes_matrix(chart: Chart, moves: Sparse, observations: Sparse, origins: Ints, z: int) -> Array:
    joint = _summed((distributions(moves) * distributions(observations)[:, z]).T, origins)
    rows = np.vstack([joint[:-1], joint.sum(axis=0)])
    return np.column_stack([rows[:, :-1] - rows[:, -1:], rows[:, -1]]).reshape(chart.size, chart.size)
