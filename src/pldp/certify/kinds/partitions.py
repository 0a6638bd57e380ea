"""The check of a function and a policy on partitions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.kinds import as_kind
from pldp.certify.criteria import proven_bounds
from pldp.certify.stages import Backups, BackupStep, Check, ProvenBounds
from pldp.checker import partitions, ranges
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup
from pldp.expressions.cells import polyhedron
from pldp.expressions.rationals import as_written
from pldp.expressions.terms import Stored, Term
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.solutions.stage import Stage
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.partitions.exact_planes import with_exact_planes
from pldp.values.protocols import NoPolicy

ROUGH = "this file of version 1 holds its boundaries only roughly, so solve the model again"


def check_partitions(check: Check) -> list[ProvenBounds]:
    return proven_bounds(check, _PartitionBackups(check))


class _PartitionBackups(Backups):
    def __init__(self, check: Check) -> None:
        self._check = check

    def backup(self, step: BackupStep) -> ProvenBackup:
        stored = (step.stage.function, step.stage.policy, step.later.function)
        w, policy, y = (as_kind(tree, CellTree) for tree in stored)
        if w.rounded:
            w, policy, y = (self._repaired[tree] for tree in (w, policy, y))
        return partitions.backup(
            _program(step, y),
            w=w.term,
            policy=policy.policy_term(len(step.model.action_names)),
            y=y.term,
            endless=self._check.is_endless,
            evaluates=self._check.solution.evaluates,
            tick=self._check.tick,
        )

    def myopic(self, step: BackupStep) -> tuple[ProvenBackup, Interval] | None:
        if as_kind(step.stage.function, CellTree).rounded:
            return None
        y = as_kind(step.later.function, CellTree)
        zero = CellTree.of(Pieces.steps(Mesh.whole(y.domain), 0.0))
        backup = self.backup(step._replace(later=Stage(zero, NoPolicy(), 0.0, 0.0, 0.0)))
        return backup, ranges.extremes_of(_program(step, y).domain, y.term, self._check.tick)

    @cached_property
    def _repaired(self) -> dict[CellTree, CellTree]:
        """Every tree of a version 1 file is given its exact planes at once, so that they agree with each other."""
        solution = self._check.solution
        model = self._check.problem.first
        of_stages = (tree for stage in solution.stages for tree in (stage.function, stage.policy))
        stored = [as_kind(tree, CellTree) for tree in (solution.previous, *of_stages)]
        repaired = dict(zip(stored, with_exact_planes(model, stored), strict=True))
        states = np.vstack([model.start, solution.start, model.domain.vertices])
        if not all(_stands_for(rounded, repaired[rounded], states) for rounded in stored[1:]):
            raise InvalidCertificate(f"neither side could be confirmed: {ROUGH}")
        return repaired


def _stands_for(rounded: CellTree, exact: CellTree, states: Floats) -> bool:
    """Whether a look-up in the rounded tree is one in the exact tree, but for the tolerance that a user's state has."""
    drift = np.abs(rounded.on(exact.domain).tree.planes.rows - exact.tree.planes.rows).sum(axis=1)
    near = (drift <= exact.domain.chart.tolerance / 2).all()
    return bool(near and np.array_equal(rounded.choose(states), exact.choose(states)))


def _program(step: BackupStep, y: CellTree) -> partitions.ExactProgram:
    model = step.model
    discount = as_written(step.discount)
    if isinstance(model, POMDPData):
        return partitions.program_of(*model.on_regions, model.arrivals, discount)
    if model.domain.integers:
        raise InvalidCertificate("partitions take no integer variables")
    walls = model.domain.inequalities
    domain = polyhedron(walls, len(model.variables))
    if not isinstance(model, ContractionData):
        return partitions.ExactProgram(domain, walls, discount, model.terms)

    def loss(action: int) -> Callable[[Stored], Term]:
        """The user's function is called to learn its formula. The numbers that it computes are not used."""
        return lambda term: model.apply(action, y.on(model.domain).function().meaning(term)).term

    return partitions.ExactProgram(domain, walls, discount, [loss(a) for a in range(len(model.action_names))])
