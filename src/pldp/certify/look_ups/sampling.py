"""The sampled part of `verify`: what a solution reports at some states, against the checker's own reading."""

import math
from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError, index_of, printable
from pldp.base.kinds import as_kind
from pldp.certify.look_ups import probes, readings
from pldp.certify.look_ups.answering import Answering
from pldp.certify.look_ups.readings import Probe, shifted
from pldp.certify.look_ups.tables import check_entries, holds_own_terminal_values
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.lookups import Reading
from pldp.expressions.points import value_at
from pldp.expressions.rationals import Rational
from pldp.expressions.thresholds import thresholds_of
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import AnyProblem, sign_of
from pldp.models.program.data import ProgramData
from pldp.solutions.result import Result, in_sense
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import AlphaVectors

_MOST_NUMBERS_FOR_TIES = 100_000
"""In a belief. Looking for a tie takes hundreds of look-ups."""
_TERMINAL_ROUNDING = 1e-9
"""The share by which stored terminal values may differ from their formula."""


def check_look_ups(problem: AnyProblem, result: Result, solution: Answering, tick: Tick) -> None:
    """At the first step, the last and one between. Raises Refused if a look-up does not give what is stored."""
    random = np.random.default_rng(0)
    last = len(result.stages) - 1
    for step in sorted({0, last // 2, last}):
        if isinstance(result.stages[step].function, StateTable):
            check_entries(problem, result, solution, step)
            continue
        sample = _Sample(result, solution, step, tick)
        chosen, near = _probes(problem, result, result.stages[step], random)
        acting = sample.check(chosen)
        if len(acting) > 1 and len(result.start) <= _MOST_NUMBERS_FOR_TIES:
            states = np.array([probe.given for probe in acting])
            tied = probes.at_ties(states, sample.actions(states), _kinds(result, states), sample.actions)
            sample.check(list(map(near, tied)))


def _probes(
    problem: AnyProblem, result: Result, stage: Stage, random: np.random.Generator
) -> tuple[list[Probe], Callable[[Floats], Probe]]:
    """Some probes, and what makes another from a state."""
    function = stage.function
    if isinstance(function, CellTree | Boxes):
        planes = [*problem.first.thresholds] if isinstance(problem.first, ProgramData) else []
        # A file from before version 5 lists no thresholds. One that lists any must respect all of the model's.
        domain = function.domain
        if domain.thresholds and len(domain.with_thresholds(planes).thresholds) > len(domain.thresholds):
            raise InvalidCertificate("its look-up does not respect all of the model's thresholds")
        if isinstance(function, Boxes) and len(function.frame.axes):
            planes += thresholds_of(function.conditions, function.domain.integers)
        points = probes.PointProbes(domain, planes, random)
        chosen = points.usual(result.start)
        if isinstance(result.space, Beliefs):
            chosen = [probe for probe in chosen if result.space.parts(probe.given[None])[0].shape[0] == 1]
        return chosen, points.near
    assert isinstance(result.space, Beliefs)
    supports = [ints(np.arange(len(result.start))), ints(np.flatnonzero(result.start))]
    if isinstance(function, AlphaVectors):
        blocks = random.permutation(len(function.member_start) - 1)[:4]
        supports += [members for block in blocks.tolist() if len(members := function.block(block)[0])]
    return probes.of_beliefs(result.space, result.start, supports, random), Probe


def _kinds(result: Result, states: Floats) -> Ints:
    """Every state between two of one kind is a state at which the policy acts."""
    if not isinstance(result.space, Beliefs):
        marks = states[:, list(result.space.integers)]
    elif result.space.visible > 1 or result.stages[0].mask:
        marks = np.sign(states)
    else:
        marks = states[:, :0]
    return ints([hash(row.tobytes()) for row in marks])


class _Sample:
    """It asks the solution as a user would."""

    def __init__(self, result: Result, solution: Answering, step: int, tick: Tick) -> None:
        self._solution = solution
        self._step = step
        self._tick = tick
        self._result = result
        self._stage = self._result.stages[step]

    def actions(self, states: Floats) -> Ints:
        self._tick(len(states))
        names = self._solution.action(states, self._step).tolist()
        return ints([index_of(name, self._result.action_names, "action") for name in names])

    def check(self, chosen: list[Probe]) -> list[Probe]:
        """Returns those at which the policy acts."""
        read = [(probe, readings.upper(self._stage, probe)) for probe in chosen]
        for probe, upper in read:
            if upper.least == math.inf:
                try:
                    self._check_bounds([(probe, upper)])
                except ModelError:  # It is a dead end, for which no number is given.
                    continue
        finite = [(probe, upper) for probe, upper in read if upper.least < math.inf]
        if not finite:
            return []
        try:
            self._check_bounds(finite)
        except ModelError:
            if self._stage.above < math.inf:
                raise
            return []  # Nothing is claimed for the policy, so some of the states may be dead ends.
        if self._step and self._result.remembers:
            return []
        acting = [probe for probe, _ in finite]
        for probe, action in zip(acting, self.actions(np.array([probe.given for probe in acting])), strict=True):
            if action not in (readings.actions(self._stage, probe, len(self._result.action_names)) or {action}):
                raise self._refusal("action", probe)
        return acting

    def _check_bounds(self, read: list[tuple[Probe, Reading]]) -> None:
        stage = self._stage
        sense = self._result.sense
        states = np.array([probe.given for probe, _ in read])
        lows, highs = in_sense(sense, *self._solution.bounds(states, self._step))
        values = sign_of(sense) * self._solution.value(states, self._step)
        for (probe, upper), low, high, value in zip(read, lows, highs, values, strict=True):
            self._tick(1)
            if not _is_within(high, shifted(upper, stage.offset, stage.above)):
                raise self._refusal("bound on the policy", probe)
            if not _is_within(low, shifted(readings.lower(stage, probe), stage.offset, -stage.below)):
                raise self._refusal("optimistic bound", probe)
            if not _is_within(value, shifted(upper, stage.offset if stage.above < math.inf else math.inf)):
                raise self._refusal("value", probe)

    def _refusal(self, what: str, probe: Probe) -> InvalidCertificate:
        names = self._result.space.variables
        shown = np.flatnonzero(probe.given)[:8].tolist() or [0]
        place = printable(", ".join(f"{names[n]} = {float(probe.given[n])!r}" for n in shown))
        when = f" and step {self._step}" if self._result.horizon else ""
        return InvalidCertificate(f"the {what} that it reports at {place}{when} is not the one that it holds")


def _is_within(reported: float | Rational, reading: Reading) -> bool:
    if not math.isfinite(reported):
        return bool(reading.least <= reported <= reading.most)
    exact = Rational(float(reported))
    error = Rational(min(reading.error, 1e300))
    return bool(reading.least <= exact + error and exact - error <= reading.most)


def has_own_terminal_values(problem: AnyProblem, result: Result) -> bool:
    """Whether the stored terminal values are the model's own, which are 0 if it has none, at the states tried."""
    model = problem.models[-1]
    if model.terminal is None:
        return not result.has_terminal_values
    if isinstance(result.previous, StateTable):
        return holds_own_terminal_values(problem, result)
    terminal = result.terminal_stage
    term = as_kind(model, ProgramData).function(model.terminal)
    for probe in _probes(problem, result, terminal, np.random.default_rng(0))[0]:
        assert probe.point is not None
        if probe.point.is_typed:
            own = int(sign_of(model.sense)) * value_at(term, probe.point.state)
            low, high = (shifted(read(terminal, probe), terminal.offset) for read in (readings.lower, readings.upper))
            error = low.error + high.error + _TERMINAL_ROUNDING * (abs(terminal.offset) + abs(float(own)))
            if not _is_within(own, Reading(low.least, high.most, error)):
                return False
    return True
