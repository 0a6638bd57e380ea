"""What a solution holds: a policy and a value with proven bounds, in the model's own sense."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, ints
from pldp.base.errors import ModelError, whole
from pldp.base.rounding import rounded_up
from pldp.base.value_names import ValueNames
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import Problem, Space, sign_of, space_of
from pldp.models.public import Models
from pldp.polyhedra.chart import homogeneous
from pldp.solutions.stage import Incumbent, Progress, Stage
from pldp.values.boxes.boxes import Boxes, LowerPlanes
from pldp.values.vectors.alpha_vectors import AlphaVectors


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """Users see it as a `Solution`. A `.pldp` file holds all of it but the problem."""

    error_bound: float
    scope: str
    status: str
    epsilon: float | None
    horizon: int | None
    method: str
    iterations: int
    seconds: float
    sense: str
    start: Floats
    action_names: tuple[str, ...]
    history: list[Progress]
    space: Space
    observation_names: Sequence[str]
    ends: Ints
    """The states of a POMDP in which the process has ended, in order."""
    stages: list[Stage]
    previous: Any
    """The function that the last stage was backed up from, less `previous_offset`."""
    previous_offset: float
    terminal_error: tuple[float, float]
    """If the terminal values came from another solution, how far below and above them the truth may be."""
    fingerprint: str
    overrides: dict[str, Any]
    evaluates: bool = False
    """Whether the bounds are on a given policy's value, and say nothing of the optimum."""
    has_own_horizon: bool = False
    """Whether the horizon is known to be the program's own, and not one that was given to the solve."""
    own_terminal: str | None = None
    """If the terminal values are known to be the model's own, their fingerprint."""
    close_call: str = ""
    """As in an `Incumbent`. Files do not hold it."""
    problem: Problem | None = None
    parts: tuple["Result", ...] = ()
    inverse: Any = None
    """If the stages are derived from solutions of other models: see `restated.py`."""

    def value(self, x: Any = None, step: int = 0) -> Any:
        stage = self.stage(step)
        costs = summed(self.space, self.start if x is None else x, stage.checked_upper)
        if stage.above == math.inf and not self.imported:  # Nothing is known to be earned.
            costs = costs + math.inf
        return sign_of(self.sense) * (costs + stage.offset) + 0.0

    def bounds(self, x: Any = None, step: int = 0) -> tuple[Any, Any]:
        stage = self.stage(step)
        x = self.start if x is None else x
        if stage.mask:
            summed(self.space, x, stage.checked_upper)
        return in_sense(self.sense, *stage_bounds(stage, self.space, x))

    def action(self, x: Any = None, step: int = 0) -> Any:
        rows, single = self.space.checked(self.start if x is None else x)
        if isinstance(self.space, Beliefs) and self.space.visible > 1:  # Act on the likeliest visible value.
            parts, weights = self.space.parts(rows)
            rows = parts[weights.argmax(axis=1).ravel()]
        chosen = self.choose(rows, step)
        return self.action_names[chosen[0]] if single else np.array(self.action_names)[chosen]

    @property
    def converged(self) -> bool:
        return self.status == "converged" if self.epsilon is None else self.error_bound <= self.epsilon

    @property
    def pieces(self) -> int:
        return len(self.stages[0].function)

    @property
    def imported(self) -> bool:
        """Whether it is another solver's vectors, for which nothing is claimed."""
        first = self.stages[0]
        widths = self.error_bound, first.below, first.above
        return (
            self.status == "imported"
            and min(widths) == math.inf
            and isinstance(first.function, AlphaVectors)
            and not self.horizon
        )

    @property
    def live(self) -> Ints:
        """The states of a POMDP that are drawn and printed: all but the ends, if that leaves at least two."""
        states = np.arange(len(self.start))
        return ints(np.delete(states, self.ends) if len(states) - len(self.ends) > 1 else states)

    @property
    def terminal_stage(self) -> Stage:
        """What follows the last step."""
        lower_bound = LowerPlanes(self.previous) if isinstance(self.previous, Boxes) else None
        return Stage(self.previous, None, self.previous_offset, *self.terminal_error, lower_bound)

    @property
    def has_terminal_values(self) -> bool:
        if self.horizon is None:
            return False
        if isinstance(self.previous, Boxes):  # Planes for 0 are a margin for underflow away from it.
            values: Array = (
                np.abs(np.column_stack([self.previous.slopes, self.previous.lower, self.previous.upper])) > 1e-150
            )
        else:
            values = self.previous.values if isinstance(self.previous, AlphaVectors) else self.previous.rows
        return bool(self.previous_offset or values.any() or any(self.terminal_error))

    def has_other_start(self, problem: Problem) -> bool:
        return not np.allclose(self.start, problem.first.start, rtol=1e-12, atol=0)

    def stage(self, step: int) -> Stage:
        step = whole(step, "the step", 0, math.inf if self.horizon is None else self.horizon - 1)
        return self.stages[0 if self.horizon is None else step]

    def choose(self, rows: Any, step: int) -> Ints:
        return self.stage(step).choose(rows)

    def facts(self) -> dict[str, Any]:
        lower, upper = self.bounds()
        return {
            f"{self.sense} at the start": self.value(),
            "bounds": f"[{rounded_up(lower, 9, -1)}, {rounded_up(upper, 9)}]",
            "action": self.action(),
            "error bound": rounded_up(self.error_bound, 7),
            "scope": self.scope,
            "status": self.status,
            "horizon": self.horizon or "infinite",
            "pieces": self.pieces,
        }


def error_bound_of(problem: Problem, incumbent: Incumbent) -> float:
    if incumbent.scope == "everywhere":
        return float(max(stage.widest for stage in incumbent.stages))
    low, high = stage_bounds(incumbent.stages[0], space_of(problem.first), problem.first.start)
    return max(high - low, incumbent.stages[0].gap)


def ends_of(problem: Problem) -> Ints:
    """The states that are ends at every step. Of a deferred model, only those that the start can reach are found."""
    if not isinstance(problem.first, POMDPData):
        return ints([])

    def ends(model: POMDPData) -> Array:
        if model.deferred:
            return model.deferred.part.states[model.deferred.part.tables.ends]
        return np.flatnonzero(model.end_states)

    return ints(functools.reduce(np.intersect1d, map(ends, {id(model): model for model in problem.models}.values())))


def result_of(
    problem: Problem, incumbent: Incumbent, epsilon: float | None, seconds: float, history: list[Progress]
) -> Result:
    model = problem.first
    bound = error_bound_of(problem, incumbent)
    status = incumbent.status
    if epsilon is not None:
        status = "converged" if bound <= epsilon else "precision" if status == "converged" else status
    return Result(
        error_bound=bound,
        scope=incumbent.scope,
        status=status,
        epsilon=epsilon,
        horizon=problem.horizon,
        method=incumbent.method,
        iterations=incumbent.iterations,
        seconds=seconds,
        sense=model.sense,
        start=model.start,
        action_names=model.action_names,
        history=history,
        space=space_of(model),
        observation_names=getattr(model, "observation_names", ()),
        ends=ends_of(problem),
        stages=incumbent.stages,
        previous=incumbent.previous,
        previous_offset=incumbent.previous_offset,
        terminal_error=incumbent.terminal_error,
        fingerprint=problem.fingerprint,
        overrides=dict(model.overrides),
        problem=problem,
        close_call=incumbent.close_call,
        parts=incumbent.parts,
        inverse=incumbent.inverse,
    )


def problem_for(model: Models, solution: Result) -> Problem:
    """The problem that a solution is for, if this is its model."""
    mismatch = ModelError("the solution was made for another model")
    try:
        problem = Problem.of(model, solution.horizon)
    except ModelError:
        if solution.imported:
            raise
        raise mismatch from None
    if not solves(problem, solution):
        raise mismatch
    if solution.has_own_horizon and problem.first.horizon != solution.horizon:
        now = problem.first.horizon or "infinite"
        raise ModelError(f"the program's horizon was {solution.horizon} when it was solved, and is now {now}")
    if solution.own_terminal not in (None, problem.models[-1].terminal_fingerprint):
        raise ModelError("the program's terminal values have changed since it was solved")
    return problem


def solves(problem: Problem, solution: Result) -> bool:
    """Whether the solution was made for this problem, from whatever start."""
    first = problem.first
    sizes = len(first.start), len(getattr(first, "observation_names", ()))
    stored_sizes = len(solution.start), len(solution.observation_names)
    if (first.sense, first.action_names, sizes) != (solution.sense, solution.action_names, stored_sizes):
        return False
    return problem.has_fingerprint(solution.fingerprint) and _same_states(solution.space, space_of(first))


def attach_model(model: Models, solution: Result) -> None:
    """Give a solution that was read from a file its model back, and with it the ends, which older files lack."""
    solution.problem = problem_for(model, solution)
    solution.ends = ends_of(solution.problem)
    first = solution.problem.first
    if isinstance(first.action_names, ValueNames):  # A file holds only their text.
        solution.action_names = first.action_names
        solution.space = first.space if solution.space == first.space else solution.space


def first_moved(own: Sequence[str], theirs: Sequence[str]) -> int | None:
    """The place of the first name that has another place among theirs."""
    places = {} if own is theirs or own == theirs else {name: place for place, name in enumerate(theirs)}
    return next((place for place, name in enumerate(own if places else ()) if places.get(name, place) != place), None)


def _same_states(own: Space, theirs: Space) -> bool:
    """Names may have been changed, as converting a file can do, but none may have come to mean another state."""
    if own is theirs:
        return True
    if first_moved(own.variables, theirs.variables) is not None:
        return False
    if isinstance(own, Beliefs) or isinstance(theirs, Beliefs):
        return isinstance(own, Beliefs) and isinstance(theirs, Beliefs) and own.visible == theirs.visible
    return (own.variables, own.integers) == (theirs.variables, theirs.integers) and bool(
        (homogeneous(own.vertices) @ theirs.rows.T <= 1e-12 * theirs.reach).all()
    )


def in_sense(sense: str, low: Any, high: Any) -> tuple[Any, Any]:
    """An interval of costs as one of the model's values."""
    return (low, high) if sense == "cost" else (0.0 - high, 0.0 - low)


def stage_bounds(stage: Stage, space: Space, x: Any) -> tuple[Any, Any]:
    """In costs."""
    upper = summed(space, x, stage.upper)
    lower = upper if stage.lower_bound is None else summed(space, x, stage.lower)
    return lower - stage.below + stage.offset, upper + stage.above + stage.offset


def summed(space: Space, x: Any, function: Any) -> float | Array:
    """A function of states, averaged over the visible variables where a belief leaves them open."""
    rows, single = space.checked(x)
    values: Floats
    if isinstance(space, Beliefs) and space.visible > 1:
        parts, weights = space.parts(rows)
        values = weights @ function(parts)
    else:
        values = function(rows)
    return float(values[0]) if single else values
