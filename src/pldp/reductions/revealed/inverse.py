"""The vectors that follow from an MDP's solution."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints, ints, offsets
from pldp.base.kinds import as_kind
from pldp.checker.tables import largest
from pldp.reductions.protocol import incumbent_like
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.action_mask import ActionMask
from pldp.values.vectors.alpha_vectors import AlphaVectors


class Revealed(NamedTuple):
    """Bounds on each action's cost in each state, with room for the rounding of a look-up. A dead end makes both +∞."""

    lower: Floats  # [steps, A, S]
    upper: Floats  # [steps, A, S] its least in each state is at the MDP's action
    links: Ints  # [steps, A, Z] the next action, after each action and observation

    def invert(self, parts: Sequence[Result]) -> Incumbent:
        (part,) = parts
        incumbent = incumbent_like(part, self, parts)
        later = [*range(1, len(self.upper)), len(self.upper) - 1]
        incumbent.stages = [self._stage(step, following) for step, following in enumerate(later)]
        if part.previous is not None:
            incumbent.previous = AlphaVectors.of(as_kind(part.previous, StateTable).upper[None])
        incumbent.obstacle = part.obstacle
        return incumbent

    def _stage(self, step: int, following: int) -> Stage:
        lower = self.lower[step]
        is_allowed = lower < np.inf
        upper, has_upper = self._upper(step)
        has_lower = not (lower == -np.inf).any()
        plans = _plans(upper, _plan_numbers(self._upper(following)[0])[self.links[step]])
        floor = _plans(np.where(lower == -np.inf, 0.0, lower), self.links[step, :, :0])
        spread = float((upper[is_allowed] - lower[is_allowed]).max()) + 2 * lookup_share(lower.shape[1]) * max(
            largest(lower), largest(upper)
        )
        return Stage(
            function=plans,
            policy=plans,
            offset=0.0,
            below=0.0 if has_lower else math.inf,
            above=0.0 if has_upper else math.inf,
            lower_bound=floor,
            mask=None if is_allowed.all() else ActionMask(is_allowed),
            spread=spread * (1 + 4 * ROUNDOFF) if has_upper else math.inf,
        )

    def _upper(self, step: int) -> tuple[Floats, bool]:
        """The vectors, and whether they are bounds. They are not if some state has none and is no dead end."""
        is_allowed = self.lower[step] < np.inf
        if (np.isfinite(self.upper[step]).any(axis=0) == is_allowed.any(axis=0)).all():
            return self.upper[step], True
        return np.where(is_allowed, 0.0, np.inf), False


def lookup_share(states: int) -> float:
    """The error of a vector's product with a belief, as a share of its entries."""
    return 4 * (states + 4) * ROUNDOFF


def _plan_numbers(vectors: Floats) -> Ints:
    """For each action. One that is infinite everywhere has no plan."""
    return ints(np.maximum(np.cumsum(np.isfinite(vectors).any(axis=1)) - 1, 0))


def _plans(vectors: Floats, links: Ints) -> AlphaVectors:
    """If some entries are infinite, each plan is a block of its own."""
    is_finite = np.isfinite(vectors)
    actions = ints(np.flatnonzero(is_finite.any(axis=1)))
    plans = AlphaVectors.of(vectors[actions], actions, ints(links[actions]))
    if is_finite[actions].all():
        return plans
    return replace(
        plans,
        member_start=offsets(is_finite[actions].sum(axis=1)),
        members=ints(np.nonzero(is_finite)[1]),
        plan_start=ints(np.arange(len(actions) + 1)),
        values=vectors[is_finite],
        outside=math.inf,
    )
