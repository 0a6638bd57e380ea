"""The inverse data of a bracket, which takes each side of the bounds from the solution of one half."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats, Sparse
from pldp.models.pomdp.beliefs import Beliefs
from pldp.reductions.protocol import incumbent_like
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage


class Bracket(NamedTuple):
    """The parts solve the two models of `reductions/brackets/halves.py`, and bound the policy's cost and the
    optimum."""

    rates: Floats  # [2] of each model
    high: float  # for a program, its fallbacks
    low: Floats  # [1], or for a POMDP one for each state
    proven: Array  # [2] whether each part's bound holds for the user's model
    spread: float  # the most by which the bounds differ at any state, or infinite

    def invert(self, parts: Sequence[Result]) -> Incumbent:
        policy, relaxed = (part.stages[0] for part in parts)
        stage = replace(
            policy,
            lower_bound=BorrowedBound(
                relaxed, policy.offset, self.low if isinstance(parts[0].space, Beliefs) else None
            ),
            below=0.0 if self.proven[1] else np.inf,
            above=policy.above if self.proven[0] else np.inf,
            spread=self.spread,
        )
        like = incumbent_like(parts[0], self, parts)
        return replace(like, stages=[stage], previous=None, at_start=self.spread == np.inf, everywhere=True)


class BorrowedBound(NamedTuple):
    """Another stage's lower bound, less the offset of the stage that borrows it."""

    stage: Stage
    offset: float
    least: Floats | None  # for a POMDP, a vector that is not positive and is such a bound too

    def evaluate(self, states: Floats | Sparse) -> Floats:
        level = self.stage.offset - self.stage.below
        values = self.stage.lower(states)
        sizes = np.abs(np.where(np.isfinite(values), values, 0.0)) + abs(level) + abs(self.offset)
        values = values + level - 16 * ROUNDOFF * sizes
        if self.least is not None:
            plain = (states @ self.least) * (1 + 4 * ROUNDOFF * (len(self.least) + 8))
            values = np.maximum(values, plain - 16 * ROUNDOFF * abs(self.offset))
        return np.asarray(values - self.offset)
