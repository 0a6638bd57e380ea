"""A solution: a policy and a value with proven bounds, in the model's own sense."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.display import Described
from pldp.base.errors import whole
from pldp.formats.files import FilePath
from pldp.functions.beliefs import Beliefs
from pldp.models.problem import Problem, Space, sign_of
from pldp.solvers import storage
from pldp.solvers.record import Record
from pldp.solvers.stage import Stage


@dataclass(repr=False, eq=False, kw_only=True)
class Solution(Record, Described):
    """What `solve`, `evaluate` and `load_solution` return.

    A state `x` is one state or a table with one a row, and by default the start. With a horizon, `step`
    counts the decisions already taken.
    """

    _problem: Problem | None = None

    def value(self, x: Any = None, step: int = 0) -> Any:
        """Within `error_bound` of the optimum throughout the scope. The policy does at least this well."""
        stage = self._stage(step)
        costs = summed(self._space, self.start if x is None else x, stage.function._evaluate)
        return sign_of(self.sense) * (costs + stage.offset) + 0.0

    def bounds(self, x: Any = None, step: int = 0) -> tuple[Any, Any]:
        """(lower, upper): the optimum lies between them, and so does the policy's value."""
        stage = self._stage(step)
        return in_sense(self.sense, *stage_bounds(stage, self._space, self.start if x is None else x))

    def action(self, x: Any = None, step: int = 0) -> Any:
        """The name of the action that the policy takes."""
        rows, single = self._space._states(self.start if x is None else x)
        if isinstance(self._space, Beliefs) and self._space.visible > 1:  # Act on the likeliest visible value.
            parts, weights = self._space.parts(rows)
            rows = parts[weights.argmax(axis=1).ravel()]
        chosen = self._choose(rows, step)
        return self.action_names[chosen[0]] if single else np.array(self.action_names)[chosen]

    def save(self, path: FilePath) -> None:
        """Write a file whole or not at all. The extension picks `.pldp`, `.alpha`, `.pg` or `.policy`."""
        storage.save(self, self._problem, path)

    @property
    def converged(self) -> bool:
        """Whether `error_bound <= epsilon`; for an exact solve, whether it was finished."""
        return self.status == "converged" if self.epsilon is None else self.error_bound <= self.epsilon

    @property
    def pieces(self) -> int:
        """How many vectors or cells the first step's value has."""
        return len(self._stages[0].function)

    def _stage(self, step: int) -> Stage:
        step = whole(step, "the step", 0, math.inf if self.horizon is None else self.horizon - 1)
        return self._stages[0 if self.horizon is None else step]

    def _choose(self, rows: Any, step: int) -> Ints:
        return self._stage(step).policy._choose(rows)

    def _facts(self) -> dict[str, Any]:
        lower, upper = self.bounds()
        return {
            f"{self.sense} at the start": self.value(),
            "bounds": f"[{lower:.9g}, {upper:.9g}]",
            "action": self.action(),
            "error bound": self.error_bound,
            "scope": self.scope,
            "status": self.status,
            "horizon": self.horizon or "infinite",
            "pieces": self.pieces,
        }


def in_sense(sense: str, low: Any, high: Any) -> tuple[Any, Any]:
    """An interval of costs as one of the model's values."""
    return (low, high) if sense == "cost" else (0.0 - high, 0.0 - low)


def stage_bounds(stage: Stage, space: Space, x: Any) -> tuple[Any, Any]:
    """In costs."""
    upper = summed(space, x, stage.function._evaluate)
    lower = upper if stage.floor is None else summed(space, x, stage.floor._evaluate)
    return lower - stage.below + stage.offset, upper + stage.above + stage.offset


def summed(space: Space, x: Any, function: Any) -> float | Array:
    """A function of states, averaged over the visible variables where a belief leaves them open."""
    rows, single = space._states(x)
    values: Floats
    if isinstance(space, Beliefs) and space.visible > 1:
        parts, weights = space.parts(rows)
        values = weights @ function(parts)
    else:
        values = function(rows)
    return float(values[0]) if single else values
