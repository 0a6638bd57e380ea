"""Rounding in the search: every backup is moved to the safe side by more than it can have erred.

So the bounds hold as they are stored, and rounding widens the gap only by what the start's own histories meet, and
not by the largest number in the model. A sum errs by a share of the sizes of its terms, which add up to the size of the
result plus twice the negative ones. The kernels allow for the result. The negative terms are allowed for here, once, in
the costs that each side is given.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats
from pldp.base.jit import inner
from pldp.engines.search.layout import Layout


@inner
def raised(layout: Layout, value: float) -> float:
    return value + layout.rounding * abs(value)


@inner
def lowered(layout: Layout, value: float) -> float:
    return value - layout.rounding * abs(value)


def with_margin(layout: Layout, least: Floats, side: int) -> Layout:
    """The layout for the policy (side 1) or for the lower bound (−1), if no value is below `least`."""
    moves = sparse.csr_array(layout.moves[::-1], (layout.costs.size, len(least)))
    negative = np.maximum(-layout.costs, 0.0) + (moves @ np.maximum(-least, 0.0)).reshape(layout.costs.shape)
    return layout._replace(costs=layout.costs + side * 2 * layout.rounding * negative.max(axis=0))


class Ranges(NamedTuple):
    """For each step, the level that is taken off its values, and the least and most that any policy then costs."""

    level: Floats
    least: Floats
    most: Floats


def ranges_of(
    layout: Layout,
    states: int,
    periods: Sequence[tuple[float, float]],
    offset: float,
    terminal: Floats | None,
    end: float,
) -> Ranges:
    """`periods` holds the extremes of each step's costs. The terminal vectors have had `end` taken off.

    A belief that is looked up may spread over all the model's `states`, so the margin here allows for a sum over those.
    """
    discount = layout.discount
    outward = 8 * (layout.rounding + 4 * states * ROUNDOFF) * np.array([0.0, -1.0, 1.0])
    steps = [np.array([offset, low - offset, high - offset]) for low, high in periods]
    if terminal is None:
        rows = [(steps[0] + outward * np.abs(steps[0][1:]).max() / (1 - discount)) / (1 - discount)]
    else:
        rows = [np.array([end, terminal.min(), terminal.max()]) + outward * np.abs(terminal).max()]
        for step in reversed(steps):
            rows.append(discount * rows[-1] + step + outward * (np.abs(rows[-1][1:]) + np.abs(step[1:])).max())
    return Ranges(*np.array(rows[::-1]).T)
