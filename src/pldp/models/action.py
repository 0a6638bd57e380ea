"""One action of Model 1 in the form that the operators use, and U_a."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, floats, ints
from pldp.base.errors import ModelError, quoted
from pldp.models.pomdp_data import POMDPData
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.maps import add_pulled
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import graft
from pldp.polyhedra.volume import moments


class Uniform(NamedTuple):
    """A polyhedron from which the next state is drawn, and the same as a cell in the domain's chart."""

    polyhedron: Region
    cell: Cells

    def mean(self, y: Pieces) -> float:
        tree = y.mesh.tree
        cut = graft(self.cell, tree, ints([tree.root]), y.domain.chart.tolerance)
        integrals = moments(cut.cells, self.polyhedron.chart.size - 1)
        return float((integrals * y.rows[cut.target]).sum() / integrals[:, -1].sum())


class Outcome(NamedTuple):
    name: str
    maps: Floats  # [cells, D, D]; with `uniform`, only the last row counts: the probability
    uniform: Uniform | None = None


class Action(NamedTuple):
    """On each cell of the partition, the cost is affine and each outcome is one matrix."""

    mesh: Mesh
    costs: Floats  # [cells, D]
    allowed: Array  # [cells]
    outcomes: list[Outcome]

    def cells_at(self, points: Floats, name: str) -> Ints:
        """The cell of each point of the chart, where the action must be allowed."""
        cells = self.mesh.locate(points)
        if not self.allowed[cells].all():
            place = self.mesh.domain.place(points[self.allowed[cells].argmin()])
            raise ModelError(f"the action {quoted(name)} is not allowed at {place}")
        return cells

    def apply(self, y: Pieces, discount: float, offset: float, base: Mesh, marked: Array) -> tuple[Pieces, Ints]:
        """U_a y − offset on the marked cells of `base`, and the cell of `base` that holds each of its own.

        It is infinite on the other cells, and where the action is not allowed.
        """
        mesh, origin, cell = base.overlay(self.mesh, marked)
        active = marked[origin] & self.allowed[cell]
        rows, tree = self.costs[cell], y.mesh.tree
        rows[:, -1] -= offset
        for outcome in self.outcomes:
            if outcome.uniform is not None:
                rows += discount * outcome.uniform.mean(y) * outcome.maps[cell, -1]
                continue
            mesh, source, target = mesh.refine(tree, np.where(active, tree.root, ~0), outcome.maps, cell)
            rows, cell, origin, active = rows.take(source, 0), cell[source], origin[source], active[source]
            add_pulled(rows, discount, y.rows, target, outcome.maps, cell)
        rows[~active] = np.append(np.zeros(rows.shape[1] - 1), np.inf)
        return Pieces(mesh, rows), origin


def bayes_actions(model: POMDPData) -> list[Action]:
    """Model 2 as a case of Model 1: each observation is an outcome, with the paper's matrix P^a(θ)."""
    domain, actions = model.domain, []
    chart, whole = domain.chart, Mesh.whole(domain)
    for costs, moves, signals in zip(model.costs, *model.by_action(), strict=True):
        outcomes, before = [], moves.T @ chart.embedding[:-1]
        for z in np.unique(signals.indices):
            joint = before * signals[:, [z]].toarray()
            matrix = chart.projection @ np.vstack([joint, joint.sum(axis=0)])
            outcomes.append(Outcome(model.observation_names[z], floats(matrix[None])))
        actions.append(Action(whole, (costs @ chart.embedding[:-1])[None], np.ones(1, dtype=bool), outcomes))
    return actions
