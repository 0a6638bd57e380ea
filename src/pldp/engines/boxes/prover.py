"""Handing boxes to the checker, with the planes that the search assumed."""

import functools

import numpy as np

from pldp.base.arrays import Floats, ints, owners
from pldp.checker import boxes
from pldp.checker.claims import InvalidCertificate, ProvenBackup, Tick
from pldp.checker.images import Met
from pldp.engines.boxes.images import Ahead
from pldp.engines.boxes.layer import extents, in_parts
from pldp.engines.boxes.links import Linker, Sources
from pldp.expressions.operations import UNDECIDED, Tape
from pldp.models.problem import discount_of
from pldp.models.program.data import ProgramData
from pldp.models.program.tape import tape_of
from pldp.values.boxes.boxes import Boxes


class BoxVerifier:
    def __init__(self, endless: bool, evaluates: bool, tick: Tick) -> None:
        self._endless = endless
        self._evaluates = evaluates
        self._tick = tick
        self._tape = functools.cache(_tape)
        self._check_rule = functools.cache(ProgramData.check_rule)

    def backup(self, model: object, w: Boxes, y: Boxes) -> ProvenBackup:
        if not isinstance(model, ProgramData) or not w.frame.fits(model.domain) or not w.frame.same(y.frame):
            raise InvalidCertificate("its boxes are not on the model's domain")
        if y.least > (model.least_total if self._endless else -np.inf) or w.least != y.least:
            raise InvalidCertificate(
                "the optimistic side could not be confirmed: the model can cost less than it allows for"
            )
        if (w.actions == UNDECIDED).any():
            self._check_rule(model, w.conditions)
        tape = self._tape(model, w.frame, w.conditions, w.halvings)
        prover = functools.partial(_assumed, tape, _ahead(y) if y.slopes.any() or y.guide.any() else None)
        return boxes.backup(tape, discount_of(model), w, y, self._evaluates, prover, self._tick)


def _tape(model: ProgramData, *rest: object) -> Tape:
    return tape_of(rest[0], model.terms, *rest[1:])  # type: ignore[arg-type]


def _ahead(y: Boxes) -> Ahead:
    low, high, _ = extents(y.frame, y.forest)
    return Ahead(y.forest, low, high, y.slopes, y.guide, y.actions, y.steepest / y.frame.reach[: low.shape[1]], y.least)


def _assumed(tape: Tape, ahead: Ahead | None, some: Met, action: int) -> Floats:
    first, end = tape.outcome_start[action : action + 2]
    planes = np.zeros((len(some.box), end - first, some.low.shape[1] + 1))
    if ahead:
        active = np.zeros((len(some.box), len(tape.cost)), np.bool_)
        active[:, action] = True
        sources = Sources(ints(some.low), ints(some.high), ints(some.query), active)
        for links, part in in_parts(Linker(tape, 1.0, False).link(sources, ahead, planes=True)):
            planes[part][owners(links.pair_start)[owners(links.row_start)], links.outcome - first] = links.planes
    return planes
