"""Processes that end. A residual is passed on once for each step, and the steps are bounded by the cost.

Suppose that h ≥ 0, and h(s) ≥ 1 − K·c(s, a) + β Σ P(t | s, a)·h(t) in every state but the ends. Then any policy that
costs v takes at most K·v + max h steps on average. So a residual r puts v within r·(K·v + max h) of the function.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Sparse, owners
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup
from pldp.checker.outward import UNDERFLOW, Process, exact, longest, moved, rounding_share
from pldp.checker.stored import StoredVectors
from pldp.expressions.rationals import ZERO, Rational


class Duration(NamedTuple):
    weight: Rational
    steps: Rational


def duration(process: Process, ends: Array, weight: float, steps: Floats) -> Duration:
    """Checks the prover's K and h, and that the ends are such. The process must have the level 0."""
    states = np.arange(process.states)
    if not (weight >= 0 and (steps >= 0).all() and (process.costs[:, ends] == 0).all()):
        raise InvalidCertificate("the process is not shown to end")
    for action in range(process.actions):
        moves = process.moves(action, states)
        share = process.relative_error + rounding_share(longest(moves) + 3)
        source = owners(moves.indptr)
        needed = moved(1 + moved(-weight * process.costs[action], share) + moved(moves @ steps, share), share) + 1e-9
        if not ends[moves.indices[ends[source]]].all() or not (needed <= steps)[~ends].all():
            raise InvalidCertificate("the process is not shown to end")
    return Duration(exact(weight), exact(steps.max()) + 1)


def check_least(moves: Sparse, costs: Floats, least: Floats) -> None:
    """That no policy's total is below `least`, even if it sees the state: no allowed action's backup is below it.

    Only differences are summed, so a free move between states of equal value passes without any margin.
    """
    costs = costs.ravel()
    row = owners(moves.indptr)
    rises = least[moves.indices] - least[row % len(least)]
    share = 2 * (rounding_share(longest(moves) + 4) + float(np.abs(moves.sum(axis=1) - 1).max()))
    ahead = np.bincount(row, moved(moves.data * rises, -share) - UNDERFLOW * (rises != 0), len(costs))
    allowed = np.isfinite(costs)
    if not ((least <= 0).all() and (moved(costs[allowed], -share) + ahead[allowed] >= 0).all()):
        raise InvalidCertificate("the optimistic side could not be confirmed: the total is not shown to have a floor")


def check_ends(plans: StoredVectors, ends: Array) -> None:
    """Every vector must be 0 at every end, so that the chance of having ended adds nothing and sways no choice."""
    if not np.isin(plans.idle, ends).all():
        raise InvalidCertificate("it takes the process to have ended where it has not")
    listed = np.setdiff1d(ends, plans.idle)  # These must be in every block.
    at_an_end = np.repeat(np.isin(plans.members, ends), np.diff(plans.plan_start)[owners(plans.member_start)])
    held = np.unique((owners(plans.member_start) * plans.states + plans.members)[np.isin(plans.members, listed)])
    if plans.values[at_an_end].any() or len(held) < len(listed) * (len(plans.member_start) - 1):
        raise InvalidCertificate("its vectors are not 0 where the process has ended")


def until_the_end(backup: ProvenBackup, limit: Duration, largest: Interval) -> Interval:
    """As `for_ever`. `largest` is no less than the functions of the two sides, anywhere."""
    assert backup.residual is not None
    low, high = min(backup.residual.low, ZERO), max(backup.residual.high, ZERO)
    if high * limit.weight >= 1:
        raise InvalidCertificate("its policy is not shown to end the process")
    below, above = (max(limit.weight * side, ZERO) + limit.steps for side in largest)
    return Interval(backup.value.low + low * below, backup.value.high + high * above / (1 - high * limit.weight))
