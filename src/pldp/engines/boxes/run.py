"""The rounds of the search on boxes: bound, find where the gap comes from, and cut there."""

import copy
import functools
from collections.abc import Callable

from pldp.base.budget import Budget, Stopped
from pldp.engines.boxes.blame import Blame
from pldp.engines.boxes.choosing import chosen_boxes, flows_of
from pldp.engines.boxes.finite_run import solve_finite
from pldp.engines.boxes.layer import Layer
from pldp.engines.boxes.refining import refine
from pldp.engines.boxes.results import Best, Widths, repeated, stage_of
from pldp.engines.boxes.steps import Step
from pldp.engines.boxes.task import Task
from pldp.engines.boxes.unsolved import unsolved
from pldp.expressions.operations import OUTSIDE
from pldp.solutions.stage import Outcome

_PASSES, _PASSES_TO_PROVE = 4, 40
"""Of policy iteration: in a round, and before its bounds are reported."""
_WORK_OF_A_STEP = 4e6
"""What a round spends in Python on each layer."""
_REHEARSED = 10
"""A horizon of more than twice so many like steps begins with only its last ones, for as long as Python takes most of a
round. The earlier steps follow the policy of the first of those, and then start from its boxes."""
_UNSETTLED = 0.005
"""The share of the gap that may come from the offsets' not having settled."""
_MARGIN = 1e-9
"""The first bounds make no backup of the terminal values. This share of them is for the rounding of the checker's."""
_STEEPEST_FOR_JUMPS, _STEEPEST = 30, 10_000
"""How far a plane may rise along an axis, as a multiple of the range of the values. Rounding grows with it."""
_USUAL_STEPS, _FLOW_DISCOUNTS = 100, (0.8, 0.9, 0.995)
"""Where the process must end: what stands in for 1/(1 − β), and the discounts that the flow has in turn. Without one,
it would all collect in loops that are there only because the boxes are coarse."""
_WORK_BETWEEN_PROOFS, _HEADROOM = 2.5, 1.25
"""Bounds are proven whenever the work has grown so, and when so many times the next round would not fit."""


class BoxSearch:
    """After Stopped it cannot go on, unless the reason is "precision"."""

    def __init__(
        self, task: Task, epsilon: float, widest: float, budget: Budget, report: Callable[[Outcome], None]
    ) -> None:
        """It brings every gap down to `widest` before it turns to the start."""
        self._task, self.epsilon, self._budget, self.is_finite = task, epsilon, budget, not len(task.frame.axes)
        self._problem, start = task.problem, task.problem.first.start[None]
        self._start = task.frame.point_of(start), task.frame.exact_positions(start[0])[None]
        self._layers: list[Layer] = []
        self._blames: list[Blame] = []
        self._step: Step | None = None
        steps = len(task.problem.models)
        self._skipped = steps - _REHEARSED if steps > 2 * _REHEARSED and task.is_stationary else 0
        """The first steps, which have no layers yet."""
        self._proven, self._proof = True, (0.0, 0.0, 1)  # The work up to the last proof, its seconds and its boxes.
        self.work, self.best = 0.0, Best(task.problem, epsilon, widest, report)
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
        task, steps, ending, last = self._task, len(self._problem.models), None, Widths()
        if self._problem.horizon:
            boxes, last = task.myopic(steps)
            ending, margin = boxes.flat(*last), _MARGIN * max(map(abs, last))
            last = Widths(last.low - margin, last.high + margin)
        stages = repeated(self._problem, steps, task.myopic, last)
        size = max(*map(abs, last), *(abs(stage.offset) + stage.gap for stage in stages))
        if task.must_end:
            size = min(size, _USUAL_STEPS * float(max(map(abs, self._problem.first.cost_range)))) or size
        task.steepest = min(_STEEPEST_FOR_JUMPS * size, 1e9 * self.epsilon), _STEEPEST * size
        self.best.offer(stages, ending)
        if not self._problem.horizon:
            layer, first = task.blank(0), stages[0]
            layer.actions, layer.bounds = first.policy.actions, layer.bounds.copy()
            layer.bounds[:-1] = first.offset - first.below, first.offset
            layer.least = self._problem.first.least_total
            self._layers = [layer]

    def run(self) -> Outcome:
        """Until the gap at the start is within epsilon, or the budget stops it."""
        try:
            while not self.best.has_start:
                self.advance(everywhere=False)
        except (Stopped, MemoryError) as stop:
            self.best.outcome.status = self._budget.status(stop)
        return self.best.outcome

    def advance(self, everywhere: bool) -> None:
        """One round, for the gap at the start or for the widest."""
        if self._stop:
            raise self._stop
        budget, outcome = self._budget, self.best.outcome
        everywhere = everywhere or max(self.gaps[1], self.best.gaps[1]) > self.best.widest
        work, began, boxes = budget.work, budget.elapsed, self.boxes
        if outcome.iterations:
            self._cut(everywhere or bool(self._skipped))
        elif self.is_finite and solve_finite(self._task, self.epsilon, self.best):
            self.gaps = self.best.gaps
            return
        self._task.make_room(self.boxes // (len(self._problem.models) - self._skipped))
        self._bound(self.gaps[everywhere], final=not self._layers)
        outcome.iterations += 1
        self.work += budget.work - work + _WORK_OF_A_STEP * len(self._layers)
        proving = self._proof[1] * self.boxes / self._proof[2]
        coming = (budget.elapsed - began + 2 * proving) * self.boxes / (boxes or self.boxes)
        is_heavy = 3 * (budget.work - work) > _WORK_OF_A_STEP * len(self._layers)
        if self._skipped and (is_heavy or self.gaps[1] <= self.epsilon):
            self._take_all_steps()
            return
        is_late = budget.elapsed + _HEADROOM * coming > budget.seconds
        if is_late or self.gaps[everywhere] <= self.epsilon or self.work > _WORK_BETWEEN_PROOFS * self._proof[0]:
            self.prove(everywhere)

    def _take_all_steps(self) -> None:
        self.prove(True)
        self._layers = [*(copy.copy(self._layers[0]) for _ in range(self._skipped)), *self._layers]
        self._skipped, self._proven = 0, False
        self.prove(True)

    def prove(self, everywhere: bool) -> None:
        """Turn the last round into a result."""
        if not self._proven:
            work, began = self._budget.work, self._budget.elapsed
            self._bound(self.gaps[everywhere], final=True)
            self.work += self._budget.work - work
            self._proof = self.work, self._budget.elapsed - began, self.boxes

    def _bound(self, gap: float, *, final: bool) -> None:
        if self._problem.horizon:
            self._backward(final)
        else:
            self._settle(gap, final)
        first = self._layers[0]
        widest = max(float(layer.gaps[:-1].max(initial=0.0, where=layer.actions != OUTSIDE)) for layer in self._layers)
        self.gaps, self._proven = (float(first.gaps[first.forest.find(*self._start)[0]]), widest), final

    def _settle(self, gap: float, final: bool) -> None:
        task, layer = self._task, self._layers[0]
        if self._step is None:
            self._step = task.step(0, layer, layer)
            self._step.link()
        step, discount = self._step, self._step.linker.discount
        tolerance = max(_UNSETTLED * (1 - discount) * max(gap, self.epsilon), step.rounding() / 16)
        settle = functools.partial(step.settle, tolerance + task.must_end * step.rounding(), strictly=task.must_end)
        excess = settle(_PASSES_TO_PROVE if final else _PASSES)
        if final:
            while not task.policies and step.recall_losers():
                step.link()
                excess = settle(_PASSES_TO_PROVE)
            low, high = excess.tolist()
            self.best.offer(
                repeated(self._problem, 1, lambda _: (task.frozen(0, layer), Widths(-low, high)), Widths()), None
            )

    def _backward(self, final: bool) -> None:
        """Backward induction. Only the blame of a step's links is kept."""
        task, layers = self._task, list[Layer]()
        self._blames = []
        try:
            for index in range(len(self._problem.models), self._skipped - 1, -1):
                layer = self._layers[index - self._skipped] if self._layers else task.blank(index)
                if final and not task.policies:
                    layer.sources = layer.sources._replace(active=layer.sources.active | True)
                step = task.step(index, layer, layers[-1] if layers else layer)
                step.link()
                step.take_backup()
                self._blames.append(step.blame())
                if not task.policies:
                    step.drop_losers()
                self._budget.hold(layer.bounds, layer.nbytes + self._blames[-1].nbytes)
                layers.append(layer)
        except (Stopped, MemoryError):
            if final and len(layers) > 1 and task.is_stationary:
                self._offer(layers[::-1])
            raise
        self._layers, self._blames = layers[::-1], self._blames[::-1]
        if final:
            self._offer(self._layers)

    def _offer(self, layers: list[Layer]) -> None:
        """Steps before the first layer take its planes, and the policy that is best against those."""
        missing = len(self._problem.models) + 1 - len(layers)
        backup = functools.cache(lambda: self._task.self_backup(0, layers[0], moves=True))
        earlier = repeated(self._problem, missing, lambda _: backup(), Widths())
        *steps, ending = (self._task.frozen(step, layer) for step, layer in enumerate(layers, missing))
        self.best.offer([*earlier, *(stage_of(boxes, Widths()) for boxes in steps)], ending)

    def _without_cutting(self, everywhere: bool) -> None:
        """No cut can help, but the offsets may still have some way to settle."""
        if self._skipped:
            self._take_all_steps()
            return
        before, self._proven = self.gaps[everywhere], False
        self.prove(everywhere)
        if not self.gaps[everywhere] < before / 2:
            raise Stopped("precision")

    def _cut(self, everywhere: bool) -> None:
        task, layers = self._task, self._layers
        if self.is_finite:
            raise Stopped("precision")
        periods = self._problem.horizon or (_USUAL_STEPS if task.must_end else 1 / (1 - self._problem.first.discount))
        rounding = max(layer.rounding for layer in layers) * periods
        if self.gaps[everywhere] < 4 * rounding + 8 * self.best.outcome.stages[0].above:
            self._without_cutting(everywhere)
            return
        if self._step is not None:
            self._blames = [self._step.blame()]
        following = [*layers[1:], layers[-1]]
        steps = [task.step(n, *pair) for n, pair in enumerate(zip(layers, following, strict=True), self._skipped)]
        reach = _FLOW_DISCOUNTS[self.best.outcome.iterations % len(_FLOW_DISCOUNTS)] if task.must_end else 1.0
        pins = flows_of(steps, self._blames, None if everywhere else self._start, self.epsilon, reach)
        if not (chosen := chosen_boxes(layers, self._blames, everywhere)):
            self._without_cutting(everywhere)
            return
        if self._step is not None:
            if not task.policies:
                self._step.drop_losers()
            self._step.estimate(self._blames[0].moves)
        self._step, self._proven = None, False
        for step, boxes, blame, arriving in zip(steps, chosen, self._blames, pins, strict=True):
            refine(step, boxes, blame, arriving)
