"""The rounds of the search on boxes: bound, find where the gap comes from, and split there."""

import copy
import functools
from collections.abc import Generator

from pldp.base.budget import Budget, Stopped
from pldp.base.kinds import as_kind
from pldp.engines.boxes.choosing import chosen_boxes, occupancies_of
from pldp.engines.boxes.layer import Layer
from pldp.engines.boxes.local_errors import LocalErrors
from pldp.engines.boxes.refining import refine
from pldp.engines.boxes.results import Best, Widths, repeated, stage_of
from pldp.engines.boxes.steps import Step
from pldp.engines.boxes.task import Task
from pldp.engines.boxes.unsolved import unsolved
from pldp.expressions.operations import OUTSIDE
from pldp.models.problem import discount_of
from pldp.solutions.incumbent import Improving, Incumbent
from pldp.values.boxes.boxes import Boxes

_PASSES = 4
"""Of policy iteration, in a round."""
_PASSES_TO_PROVE = 40
"""The same before its bounds are reported."""
_WORK_OF_A_STEP = 4e6
"""What a round spends in Python on each layer."""
_REHEARSED = 10
"""A horizon of more than twice so many like steps begins with only its last ones, for as long as Python takes most of a
round. The earlier steps follow the policy of the first of those, and then start from its boxes."""
_UNSETTLED = 0.005
"""The share of the gap that may come from the offsets' not having settled."""
_MARGIN = 1e-9
"""The first bounds make no backup of the terminal values. This share of them is for the rounding of the checker's."""
_STEEPEST_FOR_JUMPS = 30
"""How far a plane may rise along an axis for the sake of jumps, as a multiple of the range of the values."""
_STEEPEST = 10_000
"""The same for any reason. Rounding grows with it."""
_USUAL_STEPS = 100
"""Where the process must end, this stands in for 1/(1 − β)."""
_OCCUPANCY_DISCOUNTS = (0.8, 0.9, 0.995)
"""There the occupancy has these discounts in turn. Without one, it would all collect in loops that are there only
because the boxes are coarse."""
_WORK_BETWEEN_PROOFS = 2.5
"""Bounds are proven whenever the work has grown by this factor."""
_HEADROOM = 1.25
"""They are also proven when so many times the next round would not fit in the time limit."""

Proofs = Generator[Incumbent, None, None]
"""A part of the search. It yields the incumbent after each proof of bounds."""


class BoxSearch:
    """After Stopped it cannot go on, unless the reason is "precision"."""

    def __init__(self, task: Task, epsilon: float, widest: float, budget: Budget) -> None:
        """It brings every gap down to `widest` before it turns to the start."""
        self._task = task
        self.epsilon = epsilon
        self._budget = budget
        self._problem = task.problem
        start = task.problem.first.start[None]
        self._start = task.frame.point_of(start), task.frame.exact_positions(start[0])[None]
        self._layers: list[Layer] = []
        self._local_errors: list[LocalErrors] = []
        self._step: Step | None = None
        steps = len(task.problem.models)
        self._skipped = steps - _REHEARSED if steps > 2 * _REHEARSED and task.is_stationary else 0
        """The first steps, which have no layers yet."""
        self._proven = True
        self._proof = (0.0, 0.0, 1)  # The work up to the last proof, its seconds and its boxes.
        self.work = 0.0
        self.best = Best(task.problem, epsilon, widest)
        self._stop: Stopped | MemoryError | None = None
        """What kept it from its first bounds, if anything did."""
        try:
            budget.setting_up().under(self._begin)
        except (Stopped, MemoryError) as stop:
            self._stop = stop
            self.best.settle_for(*unsolved(task))
        self.gaps = self.best.gaps
        """At the start and the widest, in the last round, which may not be proven."""

    @property
    def boxes(self) -> int:
        return sum(map(len, self._layers))

    def _begin(self) -> None:
        """Bounds from one period's costs alone."""
        task = self._task
        steps = len(self._problem.models)
        terminal_boxes = None
        last = Widths()
        if self._problem.horizon:
            boxes, last = task.myopic(steps)
            terminal_boxes = boxes.flat(*last)
            margin = _MARGIN * max(map(abs, last))
            last = Widths(last.low - margin, last.high + margin)
        stages = repeated(self._problem, steps, task.myopic, last)
        size = max(*map(abs, last), *(abs(stage.offset) + stage.gap for stage in stages))
        if task.must_end:
            size = min(size, _USUAL_STEPS * float(max(map(abs, self._problem.first.cost_range)))) or size
        task.steepest = min(_STEEPEST_FOR_JUMPS * size, 1e9 * self.epsilon), _STEEPEST * size
        self.best.offer(stages, terminal_boxes)
        if not self._problem.horizon:
            layer = task.blank(0)
            first = stages[0]
            layer.bounds = layer.bounds.copy()
            layer.actions = as_kind(first.policy, Boxes).actions
            layer.bounds[:-1] = first.offset - first.below, first.offset
            layer.least = self._problem.first.least_total
            self._layers = [layer]

    def first_bounds(self) -> Proofs:
        """It has them from the beginning, unless a limit came first."""
        if not self._stop:
            yield self.best.incumbent

    def run(self) -> Improving:
        """Until the gap at the start is within epsilon, or the budget stops it."""
        yield from self.first_bounds()
        try:
            while not self.best.has_start:
                yield from self.advance(everywhere=False)
        except (Stopped, MemoryError) as stop:
            self.best.incumbent.status = self._budget.status(stop)
        return self.best.incumbent

    def advance(self, everywhere: bool) -> Proofs:
        """One round, for the gap at the start or for the widest."""
        if self._stop:
            raise self._stop
        budget = self._budget
        incumbent = self.best.incumbent
        everywhere = everywhere or max(self.gaps[1], self.best.gaps[1]) > self.best.widest
        work = budget.work
        began = budget.elapsed
        boxes = self.boxes
        if incumbent.iterations:
            yield from self._split(everywhere or bool(self._skipped))
        self._task.make_room(self.boxes // (len(self._problem.models) - self._skipped))
        yield from self._bound(self.gaps[everywhere], final=not self._layers)
        incumbent.iterations += 1
        self.work += budget.work - work + _WORK_OF_A_STEP * len(self._layers)
        proving = self._proof[1] * self.boxes / self._proof[2]
        coming = (budget.elapsed - began + 2 * proving) * self.boxes / (boxes or self.boxes)
        is_heavy = 3 * (budget.work - work) > _WORK_OF_A_STEP * len(self._layers)
        if self._skipped and (is_heavy or self.gaps[1] <= self.epsilon):
            yield from self._take_all_steps()
            return
        is_late = budget.elapsed + _HEADROOM * coming > budget.seconds
        if is_late or self.gaps[everywhere] <= self.epsilon or self.work > _WORK_BETWEEN_PROOFS * self._proof[0]:
            yield from self.prove(everywhere)

    def _take_all_steps(self) -> Proofs:
        yield from self.prove(True)
        self._layers = [*(copy.copy(self._layers[0]) for _ in range(self._skipped)), *self._layers]
        self._skipped = 0
        self._proven = False
        yield from self.prove(True)

    def prove(self, everywhere: bool) -> Proofs:
        """Turn the last round into a result."""
        if not self._proven:
            work = self._budget.work
            began = self._budget.elapsed
            yield from self._bound(self.gaps[everywhere], final=True)
            self.work += self._budget.work - work
            self._proof = self.work, self._budget.elapsed - began, self.boxes

    def _bound(self, gap: float, *, final: bool) -> Proofs:
        if self._problem.horizon:
            self._backward(final)
        else:
            self._settle(gap, final)
        if final:
            yield self.best.incumbent
        first = self._layers[0]
        widest = max(float(layer.gaps[:-1].max(initial=0.0, where=layer.actions != OUTSIDE)) for layer in self._layers)
        self.gaps = (float(first.gaps[first.forest.find(*self._start)[0]]), widest)
        self._proven = final

    def _settle(self, gap: float, final: bool) -> None:
        task = self._task
        layer = self._layers[0]
        if self._step is None:
            self._step = task.step(0, layer, layer)
            self._step.find_transitions()
        step = self._step
        discount = self._step.finder.discount
        tolerance = max(_UNSETTLED * (1 - discount) * max(gap, self.epsilon), step.rounding() / 16)
        settle = functools.partial(step.settle, tolerance + task.must_end * step.rounding(), strictly=task.must_end)
        excess = settle(_PASSES_TO_PROVE if final else _PASSES)
        if final:
            while not task.policies and step.restore_actions():
                step.find_transitions()
                excess = settle(_PASSES_TO_PROVE)
            low, high = excess.tolist()
            self.best.offer(
                repeated(self._problem, 1, lambda _: (task.frozen(0, layer), Widths(-low, high)), Widths()), None
            )

    def _backward(self, final: bool) -> None:
        """Backward induction. Only the local errors of a step's transitions are kept."""
        task = self._task
        layers = list[Layer]()
        self._local_errors = []
        try:
            for index in range(len(self._problem.models), self._skipped - 1, -1):
                layer = self._layers[index - self._skipped] if self._layers else task.blank(index)
                if final and not task.policies:
                    layer.sources = layer.sources._replace(active=layer.sources.active | True)
                step = task.step(index, layer, layers[-1] if layers else layer)
                step.find_transitions()
                step.take_backup()
                self._local_errors.append(step.local_errors())
                if not task.policies:
                    step.eliminate_actions()
                self._budget.hold(layer.bounds, layer.nbytes + self._local_errors[-1].nbytes)
                layers.append(layer)
        except (Stopped, MemoryError):
            if final and len(layers) > 1 and task.is_stationary:
                self._offer(layers[::-1])
            raise
        self._layers = layers[::-1]
        self._local_errors = self._local_errors[::-1]
        if final:
            self._offer(self._layers)

    def _offer(self, layers: list[Layer]) -> None:
        """Steps before the first layer take its planes, and the policy that is best against those."""
        missing = len(self._problem.models) + 1 - len(layers)
        backup = functools.cache(lambda: self._task.self_backup(0, layers[0], moves=True))
        earlier = repeated(self._problem, missing, lambda _: backup(), Widths())
        *steps, terminal_boxes = (self._task.frozen(step, layer) for step, layer in enumerate(layers, missing))
        self.best.offer([*earlier, *(stage_of(boxes, Widths()) for boxes in steps)], terminal_boxes)

    def _without_splitting(self, everywhere: bool) -> Proofs:
        """No split can help, but the offsets may still have some way to settle."""
        if self._skipped:
            yield from self._take_all_steps()
            return
        before = self.gaps[everywhere]
        self._proven = False
        yield from self.prove(everywhere)
        if not self.gaps[everywhere] < before / 2:
            raise Stopped("precision")

    def _split(self, everywhere: bool) -> Proofs:
        task = self._task
        layers = self._layers
        periods = self._problem.horizon or (
            _USUAL_STEPS if task.must_end else 1 / (1 - discount_of(self._problem.first))
        )
        rounding = max(layer.rounding for layer in layers) * periods
        if self.gaps[everywhere] < 4 * rounding + 8 * self.best.incumbent.stages[0].above:
            yield from self._without_splitting(everywhere)
            return
        if self._step is not None:
            self._local_errors = [self._step.local_errors()]
        following = [*layers[1:], layers[-1]]
        steps = [task.step(n, *pair) for n, pair in enumerate(zip(layers, following, strict=True), self._skipped)]
        reach = (
            _OCCUPANCY_DISCOUNTS[self.best.incumbent.iterations % len(_OCCUPANCY_DISCOUNTS)] if task.must_end else 1.0
        )
        pins = occupancies_of(steps, self._local_errors, None if everywhere else self._start, self.epsilon, reach)
        if not (chosen := chosen_boxes(layers, self._local_errors, everywhere)):
            yield from self._without_splitting(everywhere)
            return
        if self._step is not None:
            if not task.policies:
                self._step.eliminate_actions()
            self._step.estimate(self._local_errors[0].moves)
        self._step = None
        self._proven = False
        for step, boxes, local_errors, arriving in zip(steps, chosen, self._local_errors, pins, strict=True):
            refine(step, boxes, local_errors, arriving)
