"""What the search on boxes is asked, and what it builds once from that."""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.budget import current
from pldp.base.errors import ModelError, quoted
from pldp.engines.boxes.framing import frame_for
from pldp.engines.boxes.layer import JUMP_WEIGHT, Layer, middles
from pldp.engines.boxes.results import Widths
from pldp.engines.boxes.steps import Step
from pldp.engines.boxes.transitions import TransitionFinder
from pldp.expressions import terms
from pldp.expressions.operations import OUTSIDE, UNDECIDED
from pldp.expressions.rationals import ONE
from pldp.expressions.terms import ActionTerms, Term
from pldp.models.problem import ProgramProblem, discount_of
from pldp.models.program.tape import tape_of
from pldp.polyhedra.frame import Frame
from pldp.polyhedra.region import Region
from pldp.values.boxes.boxes import MOST_HALVINGS, Boxes

BoxPolicy = Boxes | tuple[Term, ...]
"""Another solution's, or a condition for each action."""

_FEWEST_HALVINGS = 4
"""Of the region of a uniform outcome. They grow with the number of boxes."""
_NEARLY_ONE = 0.99


class Task:
    def __init__(
        self, problem: ProgramProblem, domain: Region, terminal: Term, policies: Sequence[BoxPolicy] | None
    ) -> None:
        """`domain` is the models', with the thresholds that a look-up is to respect."""
        self.problem = problem
        self.policies = policies
        model = problem.first
        self.conditions = problem.each(lambda step, _: tuple(action.allowed for action in step.terms))
        if policies:
            self.conditions = [given.conditions if isinstance(given, Boxes) else given for given in policies]
        actions = [action for step in dict.fromkeys(problem.models) for action in step.terms]
        if policies and isinstance(policies[0], Boxes):
            self.frame = Frame(domain, policies[0].frame.axes)
        else:
            tests = (terms.Choice((t,), t, t) for row in dict.fromkeys(self.conditions) for t in row)
            self.frame = frame_for(domain, model.start, actions, [terminal, *tests])
        self.terminal = terminal
        self._draws = any(outcome.uniform for action in actions for outcome in action.outcomes)
        self._finders: dict[object, TransitionFinder] = {}
        self._blank: dict[object, Layer] = {}
        self._myopic: dict[object, tuple[Boxes, Widths]] = {}
        self.halvings = _FEWEST_HALVINGS * self._draws
        self.steepest = (1.0, 1.0)
        """The most by which a plane may rise along an axis: for the sake of jumps, and at all."""

    @functools.cached_property
    def _terminal_finder(self) -> TransitionFinder:
        one = terms.constant(ONE, len(self.frame.domain.variables))
        return TransitionFinder(tape_of(self.frame, [ActionTerms(self.terminal, one, ())], [one], 0), 1.0, False)

    def kind_of(self, step: int) -> object:
        """The same for steps that differ in nothing."""
        if step == len(self.problem.models):
            return None
        return id(self.problem.models[step]), self.policies and id(self.policies[step])

    @property
    def must_end(self) -> bool:
        """Whether the discount is so near 1 that only the ends keep the totals in range.

        A residual would then count too often, so the bounds are made to hold with room to spare.
        """
        return not self.problem.horizon and self.problem.first.ends and discount_of(self.problem.first) > _NEARLY_ONE

    @property
    def is_stationary(self) -> bool:
        return len(set(map(self.kind_of, range(len(self.problem.models))))) == 1

    def make_room(self, boxes: int) -> None:
        halvings = self._draws * min(_FEWEST_HALVINGS + boxes.bit_length() // 2, MOST_HALVINGS)
        if halvings != self.halvings:
            self.halvings = halvings
            self._finders = {}

    def finder(self, step: int, *, moves: bool = True) -> TransitionFinder:
        """The step past the last pays the terminal values. Without `moves`, only one period's cost is seen."""
        if step == len(self.problem.models):
            return self._terminal_finder
        model = self.problem.models[step]
        conditions = self.conditions[step]
        if (key := (id(model), id(conditions), moves)) not in self._finders:
            whole = self._finders.get((*key[:2], True))
            tape = whole.tape if whole else tape_of(self.frame, model.terms, conditions, self.halvings, moves=moves)
            tape = tape if moves else tape._replace(outcome_start=0 * tape.outcome_start)
            self._finders[key] = TransitionFinder(tape, discount_of(model), bool(self.policies))
        return self._finders[key]

    def step(self, step: int, layer: Layer, later: Layer, *, moves: bool = True) -> Step:
        return Step(self.finder(step, moves=moves), layer, later, *self.steepest)

    def blank(self, step: int) -> Layer:
        """A layer whose planes are 0. It has one box for each point, or those of the policy that is given."""
        ends = step == len(self.problem.models)
        given = self.policies[step] if self.policies and not ends else None
        if (key := given if isinstance(given, Boxes) else ends) not in self._blank:
            count = 1 if ends else len(self.problem.first.action_names)
            self._blank[key] = layer = Layer.of(self.frame, given.forest if isinstance(given, Boxes) else None, count)
            if isinstance(given, Boxes):
                layer.sources.active[:] = (given.actions[:, None] == np.arange(count)) | (given.actions[:, None] < 0)
                layer.actions = given.actions
        return copy.copy(self._blank[key])

    def myopic(self, step: int) -> tuple[Boxes, Widths]:
        """Planes that are 0, the best policy for one period, and the range of its costs."""
        if (key := self.kind_of(step)) not in self._myopic:
            self._myopic[key] = self.self_backup(step, self.blank(step), moves=False)
            if key and self.policies:
                self._check_policy(step, self.policies[step], self._myopic[key][0])
        return self._myopic[key]

    def _check_policy(self, step: int, given: BoxPolicy, found: Boxes) -> None:
        """A policy of boxes may come from another model, so its actions need not be allowed in this one."""
        if isinstance(given, Boxes) and (wrong := (given.actions >= 0) & (found.actions == UNDECIDED)).any():
            box = int(wrong.argmax())
            model = self.problem.models[step]
            layer = self.blank(step)
            state = self.frame.states(middles(layer.sources)[[box]], layer.sources.point[[box]])[0]
            name = quoted(model.action_names[given.actions[box]])
            place = model.domain.words(state)
            raise ModelError(f"the policy takes {name} around {place}, where it is not allowed throughout")

    def self_backup(self, step: int, layer: Layer, *, moves: bool) -> tuple[Boxes, Widths]:
        """The layer's planes with the policy that is best against them, and their residuals.

        This counts as setting up.
        """

        def job() -> tuple[Boxes, Widths]:
            own = copy.copy(layer)
            own.sources = own.sources if self.policies else own.sources._replace(active=own.sources.active | True)
            backup = self.step(step, own, layer, moves=moves)
            backup.find_transitions()
            residual: Floats = backup.back_up(own.slopes) - own.bounds[:-1]
            backup.take_policy()
            residual = residual[backup.has_pairs()]
            error = backup.rounding()
            return self.frozen(step, own), Widths(
                float(residual[:, 0].min()) - error, float(residual[:, 1].max()) + error
            )

        return current().setting_up().under(job)

    def frozen(self, step: int, layer: Layer) -> Boxes:
        ends = step == len(self.problem.models)
        return Boxes(
            frame=self.frame,
            forest=layer.forest,
            slopes=layer.slopes,
            lower=layer.bounds[:-1, 0].copy(),
            upper=layer.bounds[:-1, 1].copy(),
            actions=np.where(layer.actions == OUTSIDE, OUTSIDE, UNDECIDED) if ends else layer.actions,
            conditions=() if ends else self.conditions[step],
            guide=layer.guide,
            steepest=self.steepest[0],
            jump_weight=JUMP_WEIGHT,
            least=layer.least,
            halvings=self.halvings,
        )
