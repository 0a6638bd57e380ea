"""The check of two planes and an action on each box."""

import functools

import numpy as np

from pldp.base.kinds import as_kind
from pldp.certify.criteria import proven_bounds
from pldp.certify.stages import Backups, BackupStep, Check, ProvenBounds
from pldp.checker import boxes
from pldp.checker.claims import InvalidCertificate, ProvenBackup
from pldp.expressions.operations import UNDECIDED, Tape
from pldp.expressions.terms import Term
from pldp.models.problem import AnyData, discount_of
from pldp.models.program.data import ProgramData
from pldp.models.program.tape import tape_of
from pldp.polyhedra.frame import Frame
from pldp.values.boxes.boxes import Boxes


def check_boxes(check: Check) -> list[ProvenBounds]:
    return proven_bounds(check, _BoxBackups(check))


class _BoxBackups(Backups):
    """Many steps may hold the same boxes, so nothing is worked out twice."""

    def __init__(self, check: Check) -> None:
        self._check = check
        self._tape = functools.cache(_tape)
        self._check_rule = functools.cache(ProgramData.check_rule)
        self._cached_backup = functools.cache(self._backup)

    def backup(self, step: BackupStep) -> ProvenBackup:
        return self._cached_backup(step.model, as_kind(step.stage.function, Boxes), as_kind(step.later.function, Boxes))

    def _backup(self, model: AnyData, w: Boxes, y: Boxes) -> ProvenBackup:
        check = self._check
        if not isinstance(model, ProgramData) or not w.frame.fits(model.domain) or not w.frame.same(y.frame):
            raise InvalidCertificate("its boxes are not on the model's domain")
        if check.problem.is_undiscounted:
            raise InvalidCertificate("with discount 1 and no horizon, a solution of this kind proves nothing")
        if y.least > (model.least_total if check.is_endless else -np.inf) or w.least != y.least:
            raise InvalidCertificate(
                "the optimistic side could not be confirmed: the model can cost less than it allows for"
            )
        if (w.actions == UNDECIDED).any():
            self._check_rule(model, w.conditions)
        tape = self._tape(model, w.frame, w.conditions, w.halvings)
        prover = check.provers.planes(tape, y)
        return boxes.backup(tape, discount_of(model), w, y, check.solution.evaluates, prover, check.tick)


def _tape(model: ProgramData, frame: Frame, conditions: tuple[Term, ...], halvings: int) -> Tape:
    return tape_of(frame, model.terms, conditions, halvings)
