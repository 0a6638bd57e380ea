"""Telling a user, once, that a solution is asked about a state where it is little more than a guess."""

import math
import warnings

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.errors import ModelError
from pldp.base.rounding import rounded_up
from pldp.solutions.result import Result

_FAR = 10
"""A gap is far above epsilon if it is more than this multiple."""


def _limit(solution: Result) -> float:
    """Infinite if there is nothing to warn of."""
    if solution.has_warned or solution.epsilon is None:
        return math.inf
    is_settled = solution.scope == "everywhere" and solution.error_bound <= _FAR * solution.epsilon
    return math.inf if is_settled else _FAR * solution.epsilon


def warn_of_a_wide_gap(solution: Result, x: object, step: int) -> None:
    """The gap at the start is the solution's own `error_bound`, so that needs no warning."""
    if x is None or _limit(solution) == math.inf:
        return
    try:
        with warnings.catch_warnings(action="ignore"):  # Whatever reading x gives rise to has been said.
            lower, upper = solution.bounds(x, step)
    except ModelError:
        return
    warn_of_wide_gaps(solution, np.atleast_1d(lower), np.atleast_1d(upper), 4)


def warn_of_wide_gaps(solution: Result, lower: Floats, upper: Floats, stacklevel: int = 3) -> None:
    differs = lower != upper
    if (gap := float((upper[differs] - lower[differs]).max(initial=0.0))) <= _limit(solution):
        return
    solution.has_warned = True
    cause = f"the solve ended with the status '{solution.status}'"
    if solution.scope == "start" and gap > solution.error_bound * (1 + 1e-9):
        cause = "the error bound holds at the start only; solve from this state for a better answer"
    width = rounded_up(gap, 3) if gap < math.inf else "infinitely far"
    warnings.warn(
        f"at a state that was asked about, the bounds are {width} apart, far above epsilon "
        f"{solution.epsilon:g}, so the value and the action may be poor there: {cause}",
        stacklevel=stacklevel,
    )
