"""What the search starts from: plans that repeat one action, the informed bound, and what an exact solve found."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import Budget, Stopped
from pldp.engines.search.informed import informed_bound, observed_cost, repeated_rows
from pldp.engines.search.layout import Layout
from pldp.engines.search.margins import Ranges, with_margin
from pldp.engines.search.upper_bounder import FiniteStateController
from pldp.models.pomdp.duration_bound import DurationBound

_START_WORK = 4_000_000_000
"""For each of the starting bounds. A model too large to finish them in that goes on with what they reached."""
_MOST_SEED_VALUES = 10_000_000
"""Every vector of a seed is copied onto every block, which beyond this size takes too much memory for a head start."""


class Seed(NamedTuple):
    """The controller that an exact solve had when it gave up, in costs less `level`."""

    controller: FiniteStateController
    level: float


class StartingBounds(NamedTuple):
    controller: FiniteStateController  # the plans that repeat one action for ever, or that make a proper policy
    informed: Floats  # [N, A]
    least: Floats  # [N] no later value on either side is below this


def starting_bounds(
    layout: Layout,
    ranges: Ranges,
    step: Ints,
    layered: bool,
    duration: DurationBound | None,
    enough: float,
    budget: Budget,
) -> StartingBounds:
    """The `duration` is on the layout's states."""
    choices = len(layout.costs)
    blind = np.tile(ranges.most[step], (choices, 1))
    observed = ranges.least[step]
    observed = duration.least(layout.costs) if duration else observed
    enough = math.inf if layered else enough  # Steps are solved backward, in one sweep.
    with contextlib.suppress(Stopped):
        for _ in range(2):  # The first pass shows how small the margins of the second may be.
            below = with_margin(layout, observed, -1)
            budget.run(observed_cost, below, 0, choices, -1.0, observed, enough, _START_WORK // 4)
        above = with_margin(layout, observed, 1)
        budget.map(
            lambda a: budget.run(observed_cost, above, a, a + 1, 1.0, blind[a], enough, _START_WORK // choices),
            range(0 if duration else choices),
        )
    informed = np.repeat(observed[:, None], choices, axis=1)
    with contextlib.suppress(Stopped):
        budget.run(
            informed_bound,
            with_margin(layout, observed, -1),
            repeated_rows(layout),
            informed,
            layered,
            enough,
            _START_WORK,
        )
    actions = following = np.arange(choices, dtype=np.int64)
    if duration:
        blind = duration.vectors
        actions = duration.actions
        following = np.roll(np.arange(len(duration.actions)), -1)
    links = np.repeat(following[:, None], layout.width, axis=1)
    return StartingBounds(
        controller=FiniteStateController(vectors=blind, actions=actions, links=links),
        informed=informed,
        least=informed.min(axis=1),
    )


def joined(
    controller: FiniteStateController, seed: Seed, states: Ints, observations: Ints, ranges: Ranges
) -> FiniteStateController:
    """The controller with the one that was handed over, unless that is too large to be worth copying."""
    handed = seed.controller
    if len(handed.actions) * len(states) > _MOST_SEED_VALUES:
        return controller
    vectors = np.minimum(handed.vectors[:, states] + (seed.level - ranges.level[0]), ranges.most[0])
    links = handed.links[:, observations] + len(controller.actions)
    return FiniteStateController._make(
        np.concatenate(pair) for pair in zip(controller, (vectors, handed.actions, links), strict=True)
    )
