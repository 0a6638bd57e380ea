"""The check of a POMDP's alpha vectors: an envelope, or the two bounds of a search."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from pldp.base.arrays import Ints
from pldp.base.budget import Budget
from pldp.base.kinds import as_kind
from pldp.certify.criteria import proven_bounds
from pldp.certify.provers import Provers
from pldp.certify.stages import Backups, BackupStep, Check, ProvenBounds
from pldp.checker import claims, duration, envelopes, lower_bounds, mixtures, plans
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup, Tick
from pldp.checker.lower_bounds import LowerBound
from pldp.checker.outward import Process, exact
from pldp.expressions.rationals import Rational
from pldp.models.pomdp.data import POMDPData, reachable_of
from pldp.models.pomdp.duration_bound import NEARLY_ONE, DurationBound
from pldp.models.pomdp.tables import Reachable, reachable_parts
from pldp.models.problem import POMDPProblem, discount_of, is_pomdp
from pldp.solutions.stage import Stage
from pldp.values.protocols import NoPolicy
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.interpolation import InterpolationBound
from pldp.values.vectors.search_bound import SearchBound

_FINENESS = [0.3 * 25.0**-n for n in range(10)]
"""The prover's pruning loses something, so a true claim on envelopes is confirmed by pruning ever more finely."""


def check_vectors(check: Check) -> list[ProvenBounds]:
    problem = check.problem
    if not is_pomdp(problem):
        raise InvalidCertificate("it holds vectors, which are for a POMDP")
    if check.solution.stages[0].lower_bound is not None:
        return proven_bounds(check, _SearchBackups(check, problem))
    backups = _EnvelopeBackups(check, problem)
    for backups.fineness in _FINENESS:
        shown = proven_bounds(check, backups)
        miss = max(max(stage.misses) for stage in shown)
        if miss <= 0 or miss > 4 * backups.fineness * check.solution.error_bound:
            break
    return shown


def _vectors(stage: Stage) -> AlphaVectors:
    return as_kind(stage.function, AlphaVectors)


class _VectorBackups(Backups):
    """What the two have in common."""

    def __init__(self, check: Check, problem: POMDPProblem) -> None:
        self._check = check
        self._problem = problem

    def discount(self, step: BackupStep) -> Rational:
        return exact(step.discount)

    @property
    @abstractmethod
    def _part(self) -> Reachable:
        """The states at which the first stage makes a claim."""

    @abstractmethod
    def _has_the_form_for_a_duration(self) -> bool:
        """Whether the solver seems to have gone by the duration, where the discount is a little below 1."""

    @abstractmethod
    def _largest(self, step: BackupStep) -> Interval:
        """No less than the function of each side, anywhere."""

    @cached_property
    def _duration(self) -> DurationBound | None:
        model = self._problem.first
        discount = discount_of(model)
        if self._problem.horizon or self._problem.average or discount <= NEARLY_ONE:
            return None
        if discount < 1 and not self._has_the_form_for_a_duration():
            return None
        return self._check.provers.duration(self._part, discount, model.state_names)

    def until_the_end(self, step: BackupStep, backup: ProvenBackup) -> Interval | None:
        if (found := self._duration) is None:
            return None
        process = Process(self._part.tables, step.discount, 0.0)
        limit = duration.duration(process, found.ends, found.weight, found.steps)
        for function in {_vectors(step.later), _vectors(step.stage)}:
            duration.check_ends(function, self._part.states[found.ends])
        return duration.until_the_end(backup, limit, self._largest(step))


class _EnvelopeBackups(_VectorBackups):
    fineness = 0.0
    """The share of what a backup adds to the gap that the prover's pruning may lose."""

    def backup(self, step: BackupStep) -> ProvenBackup:
        return self._backup(step, self.fineness)

    def _backup(self, step: BackupStep, fineness: float) -> ProvenBackup:
        check = self._check
        model = as_kind(step.model, POMDPData)
        discount = step.discount
        process = Process(model.tables, discount, step.level)
        function = _vectors(step.stage)
        w = envelopes.vectors_of(function)
        y = envelopes.vectors_of(_vectors(step.later))
        if self._problem.average:
            added = min(step.stage.gap, 1e100)
        elif check.is_endless:
            leak = 1 / self._duration.periods(y.max(axis=1).min()) if self._duration else 1 - discount
            added = min(step.stage.gap, 1e100) * leak
        else:
            added = step.stage.gap - discount * step.later.gap
        prover = check.provers.envelopes(model, process, function, y, fineness * max(added, 0.0), check.budget)
        domains = model.domains or [np.arange(process.states)]
        shown = envelopes.backup(process, domains, w, function.actions, y, check.is_endless, prover, check.tick)
        return claims.with_tie(shown, exact(function.tie))

    def myopic(self, step: BackupStep) -> tuple[ProvenBackup, Interval]:
        function = _vectors(step.stage)
        y = envelopes.vectors_of(_vectors(step.later))
        costs = as_kind(step.model, POMDPData).costs
        level = float(np.median(costs[function.actions] - envelopes.vectors_of(function)))
        nothing = Stage(AlphaVectors.of(np.zeros((1, y.shape[1]))), NoPolicy(), 0.0, 0.0, 0.0)
        backup = self._backup(step._replace(later=nothing, level=level), 0.0)
        return backup, Interval(exact(y.min()), exact(y.max(axis=1).min()))

    @cached_property
    def _part(self) -> Reachable:
        return Reachable.whole(self._problem.first.tables)

    def _has_the_form_for_a_duration(self) -> bool:
        previous = _vectors(self._check.solution.terminal_stage)
        at_the_ends = envelopes.vectors_of(previous)[:, self._problem.first.end_states]
        return not at_the_ends.any() and not previous.is_zero

    def _largest(self, step: BackupStep) -> Interval:
        largest = exact(_vectors(step.later).dense().max(axis=1).min())
        return Interval(largest, largest)


class _SearchBackups(_VectorBackups):
    def backup(self, step: BackupStep) -> ProvenBackup:
        check = self._check
        function = _vectors(step.stage)
        part = self._parts[id(step.model)]
        process = Process.of_part(part, len(step.model.start), step.discount, step.level)
        if self._duration:
            process = process.onward(self._duration.ends)
        elif len(function.idle):
            raise InvalidCertificate("it takes the process to have ended where it has not")
        high = plans.shortfall(process, function, _vectors(step.later), check.tick)
        low = lower_bound_residual(process, step.stage, step.later, check.provers, check.budget, check.tick)
        shown = Interval(low, high)
        return claims.with_tie(ProvenBackup(shown, shown), exact(function.tie))

    @cached_property
    def _parts(self) -> dict[int, Reachable]:
        """For each model, the part that the search worked on: what the start that was solved for reaches."""
        solution = self._check.solution
        problem = self._problem.from_start(solution.start)
        models = problem.models
        # The factors of a large model give a wider range of costs than its tables, so use whichever the search had.
        as_solved = solution.fingerprint == problem.fingerprint
        parts = reachable_of(models) if as_solved else reachable_parts([model.tables for model in models])
        if not all(_lies_on(stage, parts[0].states) for stage in solution.stages):
            parts = [Reachable.whole(model.tables) for model in models]
        return dict(zip(map(id, self._problem.models), parts, strict=True))

    @property
    def _part(self) -> Reachable:
        return self._parts[id(self._problem.first)]

    def _has_the_form_for_a_duration(self) -> bool:
        return _vectors(self._check.solution.stages[0]).outside == np.inf

    def _largest(self, step: BackupStep) -> Interval:
        """A point's probabilities may sum to as little as 0.99, and a look-up rounds a plan's values up."""
        bound = as_kind(step.stage.lower_bound, SearchBound)
        lower = max(np.max(values, initial=0.0) for values in (bound.informed, bound.corner_values, bound.point_value))
        return Interval(exact(1.02 * lower), exact(1.02 * max(_vectors(step.later).values.max(), 0)))


def _lies_on(stage: Stage, states: Ints) -> bool:
    part = as_kind(stage.lower_bound, SearchBound).part
    return np.array_equal(part, states) and bool(np.isin(_vectors(stage).members, states).all())


def lower_bound_residual(
    process: Process, stage: Stage, later: Stage, provers: Provers, budget: Budget, tick: Tick
) -> Rational:
    """What can be added to a search's lower bound, and leave it below the backup of the one that follows."""
    stored = as_kind(stage.lower_bound, SearchBound)
    bound = LowerBound.of(stored, process)
    if later.lower_bound is None:
        ahead = LowerBound.of_vectors(envelopes.vectors_of(_vectors(later)), process)
    elif type(later.lower_bound) is not type(stored):
        raise InvalidCertificate("its steps have optimistic bounds of different kinds")
    else:
        ahead = bound if later is stage else LowerBound.of(as_kind(later.lower_bound, SearchBound), process)

    def of_points(informed: float) -> float:
        if isinstance(stored, InterpolationBound):  # It brings its own weights.
            stored_later = later.lower_bound if isinstance(later.lower_bound, InterpolationBound) else None
            return mixtures.least_margin(process, bound, stored, ahead, stored_later, tick)
        return lower_bounds.least_margin(process, bound, ahead, provers.sawtooth(ahead, budget), tick, informed)

    return lower_bounds.residual(process, bound, ahead, of_points, tick)
