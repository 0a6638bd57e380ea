"""Puts the solution of a process that ends to the checker, with a bound on its duration."""

import numpy as np

from pldp.checker import duration as durations
from pldp.checker.claims import Interval, ProvenBackup
from pldp.checker.outward import Process, exact
from pldp.engines.duration import DurationBound
from pldp.models.pomdp.tables import Reachable
from pldp.solutions.stage import Stage
from pldp.values.vectors.alpha_vectors import AlphaVectors


def until_the_end(
    part: Reachable, discount: float, found: DurationBound, backup: ProvenBackup, stage: Stage, plans: AlphaVectors
) -> Interval:
    """The backup has the residual of `plans`, and of the stage's lower bound if there is one."""
    limit = durations.duration(Process(part.tables, discount, 0.0), found.ends, found.weight, found.steps)
    for function in {plans, stage.function}:
        durations.check_ends(function, part.states[found.ends])
    if (lower_bound := stage.lower_bound) is None:
        largest = exact(plans.dense().max(axis=1).min())
        return durations.until_the_end(backup, limit, Interval(largest, largest))
    # A point's probabilities may sum to as little as 0.99, and a look-up rounds a plan's values up.
    lower = max(
        np.max(values, initial=0.0) for values in (lower_bound.informed, lower_bound.corners, lower_bound.point_value)
    )
    return durations.until_the_end(
        backup, limit, Interval(exact(1.02 * lower), exact(1.02 * max(plans.values.max(), 0)))
    )
