"""Putting each stage of a solution to the checker, together with a prover for its kind."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pldp.base.budget import Budget
from pldp.certify.duration import until_the_end
from pldp.checker import claims, envelopes, partitions, plans, ranges
from pldp.checker.claims import Interval, ProvenBackup, Tick
from pldp.checker.lower_bounds import LowerBound
from pldp.checker.outward import Process, exact
from pldp.engines.boxes.prover import BoxVerifier
from pldp.engines.duration import NEARLY_ONE, DurationBound, duration_bound_of
from pldp.engines.envelopes.prover import EnvelopeProver
from pldp.engines.search.prover import lower_bound_residual
from pldp.expressions.cells import polyhedron
from pldp.expressions.rationals import as_written
from pldp.expressions.terms import Stored, Term
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData, reachable_of
from pldp.models.pomdp.tables import Reachable, reachable_parts
from pldp.models.problem import Problem, discount_of
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces, StoredTree
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.partitions.exact_planes import with_exact_planes
from pldp.values.vectors.alpha_vectors import AlphaVectors

_FINENESS = [0.3 * 25.0**-n for n in range(10)]
"""The prover's pruning loses something, so a true claim on envelopes is confirmed by pruning ever more finely."""
ROUGH = "this file of version 1 holds its boundaries only roughly, so solve the model again"


class ProvenBounds(NamedTuple):
    """For one stage, what to add to its function to bound the optimum and the policy, and how that meets its claim."""

    bounds: Interval
    misses: Interval
    lookup: Any


class _Step(NamedTuple):
    model: Any
    stage: Stage
    later: Stage  # what it was backed up from: the next stage, the previous function, or after an endless search itself
    level: float  # about the cost that the solver took off


class Verifier:
    def __init__(self, problem: Problem, solution: Result, budget: Budget, tick: Tick) -> None:
        self._problem = problem
        self._solution = solution
        self._budget = budget
        self._tick = tick
        self._endless = problem.horizon is None
        self._first = solution.stages[0]
        self._exact: dict[CellTree, CellTree] = {}

    def stages(self) -> list[ProvenBounds]:
        if isinstance(self._first.function, CellTree):
            return self._shown(
                self._partition, as_written, None if self._first.function.rounded else self._partition_alone
            )
        if isinstance(self._first.function, Boxes):
            check = functools.cache(BoxVerifier(self._endless, self._solution.evaluates, self._tick).backup)
            return self._shown(lambda step: check(step.model, step.stage.function, step.later.function), as_written)
        if self._first.lower_bound is not None:
            return self._shown(self._search, exact)
        for fineness in _FINENESS:
            shown = self._shown(functools.partial(self._envelope, fineness=fineness), exact, self._envelope_alone)
            miss = max(max(stage.misses) for stage in shown)
            if miss <= 0 or miss > 4 * fineness * self._solution.error_bound:
                break
        return shown

    def _steps(self) -> Iterator[_Step]:
        """The last first."""
        solution = self._solution
        later = self._first if solution.previous is None else solution.terminal_stage
        for model, stage in zip(self._problem.models[::-1], solution.stages[::-1], strict=True):
            yield _Step(
                model, stage, later, stage.offset - discount_of(model) * (stage if self._endless else later).offset
            )
            later = stage

    def _shown(
        self,
        backup_of: Callable[[_Step], ProvenBackup],
        number: Callable[[float], Any],
        alone: Callable[[_Step], tuple[ProvenBackup, Interval]] | None = None,
    ) -> list[ProvenBounds]:
        """`alone` gives a step's backup of zero, and the range of the function that follows it."""
        terminal = self._solution.terminal_stage
        result = []
        bounds = Interval(
            exact(terminal.offset) - exact(terminal.below), exact(terminal.offset) + exact(terminal.above)
        )
        for step in self._steps():
            backup = backup_of(step)
            discount = number(discount_of(step.model))
            if self._duration:
                found = self._part_that_ends, float(discount), self._duration
                bounds = until_the_end(*found, backup, step.stage, step.later.function)
            elif self._endless:
                bounds = claims.for_ever(backup, discount)
            else:
                later = bounds
                bounds = claims.one_step(backup, discount, bounds)
                if alone and max(claims.misses(step.stage, bounds, backup.lookup)) > 0:
                    # A step that a limit left undone knows only the range of what follows it.
                    bounds = claims.narrower(bounds, claims.from_range(*alone(step), discount, later))
            result.append(ProvenBounds(bounds, claims.misses(step.stage, bounds, backup.lookup), backup.lookup))
        return result[::-1]

    def _envelope(self, step: _Step, fineness: float) -> ProvenBackup:
        model, stage, later, level = step
        discount = discount_of(model)
        process = Process(model.tables, discount, level)
        w = envelopes.vectors_of(stage.function)
        y = envelopes.vectors_of(later.function)
        leak = 1 / self._duration.periods(y.max(axis=1).min()) if self._duration else 1 - discount
        added = min(stage.gap, 1e100) * leak if self._endless else stage.gap - discount * later.gap
        prover = EnvelopeProver(model, process, stage.function, y, fineness * max(added, 0.0), self._budget)
        domains = model.domains or [np.arange(process.states)]
        shown = envelopes.backup(process, domains, w, stage.function.actions, y, self._endless, prover, self._tick)
        return claims.with_tie(shown, exact(stage.function.tie))

    def _envelope_alone(self, step: _Step) -> tuple[ProvenBackup, Interval]:
        plans = step.stage.function
        y = envelopes.vectors_of(step.later.function)
        level = float(np.median(step.model.costs[plans.actions] - envelopes.vectors_of(plans)))
        nothing = Stage(AlphaVectors.of(np.zeros((1, y.shape[1]))), None, 0.0, 0.0, 0.0)
        backup = self._envelope(step._replace(later=nothing, level=level), 0.0)
        return backup, Interval(exact(y.min()), exact(y.max(axis=1).min()))

    def _search(self, step: _Step) -> ProvenBackup:
        model, stage, later, level = step
        process = Process.of_part(self._parts[id(model)], len(model.start), discount_of(model), level)
        if len(stage.function.idle) and not self._duration:
            raise claims.InvalidCertificate("it takes the process to have ended where it has not")
        process = process.onward(self._duration.ends) if self._duration else process
        high = plans.shortfall(process, stage.function, later.function, self._tick)
        lower_bound = LowerBound.of(stage.lower_bound, process)
        if later.lower_bound is None:
            ahead = LowerBound.of_vectors(envelopes.vectors_of(later.function), process)
        else:
            ahead = lower_bound if later is stage else LowerBound.of(later.lower_bound, process)
        if later.lower_bound is not None and type(later.lower_bound) is not type(stage.lower_bound):
            raise claims.InvalidCertificate("its steps have optimistic bounds of different kinds")
        shown = Interval(
            lower_bound_residual(
                process, stage.lower_bound, lower_bound, later.lower_bound, ahead, self._budget, self._tick
            ),
            high,
        )
        return claims.with_tie(ProvenBackup(shown, shown), exact(stage.function.tie))

    @functools.cached_property
    def _part_that_ends(self) -> Reachable:
        model = self._problem.first
        return Reachable.whole(model.tables) if self._first.lower_bound is None else self._parts[id(model)]

    @functools.cached_property
    def _duration(self) -> DurationBound | None:
        """Given if the bounds rest on the process's duration, rather than on its discount."""
        model = self._problem.first
        function = self._first.function
        if not self._endless or discount_of(model) <= NEARLY_ONE:
            return None
        if not isinstance(function, AlphaVectors):
            if model.discount == 1:
                raise claims.InvalidCertificate(
                    "with discount 1 and no horizon, a solution of this kind proves nothing"
                )
        elif model.discount == 1 or (function.outside == np.inf if self._first.lower_bound else self._has_free_ends()):
            return duration_bound_of(self._part_that_ends, model.discount, model.state_names)
        return None

    def _has_free_ends(self) -> bool:
        ends = self._problem.first.end_states
        return not envelopes.vectors_of(self._solution.previous)[:, ends].any() and self._solution.previous.values.any()

    @functools.cached_property
    def _parts(self) -> dict[int, Reachable]:
        """For each model, the part that the search worked on: what the start that was solved for reaches."""
        solution = self._solution
        problem = self._problem.from_start(solution.start)
        models = problem.models
        # The factors of a large model give a wider range of costs than its tables, so use whichever the search had.
        as_solved = solution.fingerprint == problem.fingerprint
        parts = reachable_of(models) if as_solved else reachable_parts([model.tables for model in models])
        if not all(
            np.array_equal(stage.lower_bound.part, parts[0].states)
            and np.isin(stage.function.members, parts[0].states).all()
            for stage in solution.stages
        ):
            parts = [Reachable.whole(model.tables) for model in models]
        return dict(zip(map(id, self._problem.models), parts, strict=True))

    def _partition(self, step: _Step) -> ProvenBackup:
        model, stage, later, _ = step
        lookups = [stage.function, stage.policy, later.function]
        if stage.function.rounded:
            lookups = self._repaired(step)
        w, policy, y = lookups
        return partitions.backup(
            _program(model, y),
            w=StoredTree(w.domain.chart, w.tree, w.rows),
            policy=policy.policy_term(len(model.action_names)),
            y=StoredTree(y.domain.chart, y.tree, y.rows),
            endless=self._endless,
            evaluates=self._solution.evaluates,
            tick=self._tick,
        )

    def _partition_alone(self, step: _Step) -> tuple[ProvenBackup, Interval]:
        y = step.later.function
        zero = CellTree.of(Pieces.steps(Mesh.whole(y.domain), 0.0))
        backup = self._partition(step._replace(later=Stage(zero, None, 0.0, 0.0, 0.0)))
        whole = _program(step.model, y).domain
        return backup, ranges.extremes_of(whole, StoredTree(y.domain.chart, y.tree, y.rows), self._tick)

    def _repaired(self, step: _Step) -> list[CellTree]:
        """Every tree of a version 1 file is given its exact planes at once, so that they agree with each other."""
        if not self._exact:
            stored = [
                self._solution.previous,
                *(part for s in self._solution.stages for part in (s.function, s.policy)),
            ]
            model = self._problem.first
            self._exact = dict(zip(stored, with_exact_planes(model, stored), strict=True))
            states = np.vstack([model.start, self._solution.start, model.domain.vertices])
            if not all(_stands_for(rounded, self._exact[rounded], states) for rounded in stored[1:]):
                raise claims.InvalidCertificate(f"neither side could be confirmed: {ROUGH}")
        return [self._exact[part] for part in (step.stage.function, step.stage.policy, step.later.function)]


def _stands_for(rounded: CellTree, exact: CellTree, states: np.ndarray) -> bool:
    """Whether a look-up in the rounded tree is one in the exact tree, but for the tolerance that a user's state has."""
    drift = np.abs(rounded.on(exact.domain).tree.planes.rows - exact.tree.planes.rows).sum(axis=1)
    near = (drift <= exact.domain.chart.tolerance / 2).all()
    return bool(near and np.array_equal(rounded.choose(states), exact.choose(states)))


def _program(model: Any, y: CellTree) -> partitions.ExactProgram:
    discount = as_written(discount_of(model))
    if isinstance(model, POMDPData):
        return partitions.program_of(*model.on_regions, model.arrivals, discount)
    if model.domain.integers:
        raise claims.InvalidCertificate("partitions take no integer variables")
    walls = model.domain.inequalities
    domain = polyhedron(walls, len(model.variables))
    if not isinstance(model, ContractionData):
        return partitions.ExactProgram(domain, walls, discount, model.terms)

    def loss(action: int) -> Callable[[Stored], Term]:
        """The user's function is called to learn its formula. The numbers that it computes are not used."""
        return lambda term: model.apply(action, y.on(model.domain).function().meaning(term)).term

    return partitions.ExactProgram(domain, walls, discount, [loss(a) for a in range(len(model.action_names))])
