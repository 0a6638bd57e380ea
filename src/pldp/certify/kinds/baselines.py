"""Putting the evaluation of a baseline to the checker, which derives its bounds again from the stored policy."""

import math

import numpy as np

from pldp.base.kinds import as_kind
from pldp.certify.derivation import Derivation
from pldp.certify.stages import Check, ProvenBounds
from pldp.checker.baselines import Sides
from pldp.checker.claims import Interval, InvalidCertificate
from pldp.checker.envelopes import lookup_rounding, vectors_of
from pldp.checker.outward import exact, moved, rounding_share
from pldp.expressions.rationals import ZERO
from pldp.models.problem import discount_of, is_pomdp
from pldp.solutions.stage import Stage
from pldp.values.baselines.sides import Acting, Side
from pldp.values.vectors.alpha_vectors import AlphaVectors


def check_baseline(check: Check) -> list[ProvenBounds]:
    problem = check.problem
    solution = check.solution
    terminal = None if solution.previous is None else vectors_of(as_kind(solution.previous, AlphaVectors))
    has_offsets = solution.previous_offset or any(stage.offset for stage in solution.stages)
    if not is_pomdp(problem) or not solution.evaluates or has_offsets or (terminal is not None and len(terminal) > 1):
        raise InvalidCertificate("it holds the value of a given policy, but is not in the form of one")
    policy = as_kind(solution.stages[0].policy, Acting)
    own_start = as_kind(solution.stages[0].function, Side).start
    start = solution.start if own_start is None else own_start
    vector = None if terminal is None else terminal[0]
    derivation = Derivation(problem, policy.baseline, vector, start, check.provers.most_steps)
    sides, at_start = derivation.shown(policy.hints, check.tick)
    if (at_start is None) != (own_start is None) or (at_start and solution.scope != "start"):
        raise InvalidCertificate("the solution's scope does not fit what it holds")
    carried = np.array(solution.terminal_error)
    result = []
    for step in reversed(range(len(solution.stages))):
        stage = solution.stages[step]
        under, over = _overreach(stage, sides[step], None if step else at_start)
        carried = moved(discount_of(problem.models[step]) * carried, rounding_share(0))
        misses = Interval(exact(max(under, carried[0] - stage.below)), exact(max(over, carried[1] - stage.above)))
        bounds = Interval(-exact(stage.below) - max(misses.low, ZERO), exact(stage.above) + max(misses.high, ZERO))
        result.append(ProvenBounds(bounds, misses, ZERO))
    return result[::-1]


def _overreach(stage: Stage, derived: Sides, at_start: tuple[float, float] | None) -> tuple[float, float]:
    """How far each of the stage's two sides claims more than was derived."""
    lower = as_kind(stage.lower_bound, Side)
    upper = as_kind(stage.function, Side)
    share = lookup_rounding(len(upper.vector))
    under = over = -math.inf
    if not (lower.is_infinite and upper.is_infinite):
        under = (lower.vector - moved(derived[0], -share)).max()
        over = (moved(derived[1], share) - upper.vector).max()
    if at_start:
        under = max(under, lower.at_start - moved(at_start[0], -share))
        over = max(over, moved(at_start[1], share) - upper.at_start)
    return under, over
