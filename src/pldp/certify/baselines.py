"""Putting the evaluation of a baseline to the checker, which derives its bounds again from the stored policy."""

import math

import numpy as np

from pldp.certify.stages import ProvenBounds
from pldp.checker.claims import Interval, InvalidCertificate, Tick
from pldp.checker.envelopes import lookup_rounding, vectors_of
from pldp.checker.outward import exact, moved, rounding_share
from pldp.engines.baselines.run import Derivation
from pldp.models.problem import Problem, discount_of
from pldp.solutions.result import Result


def baseline_stages(problem: Problem, solution: Result, tick: Tick) -> list[ProvenBounds]:
    first = solution.stages[0]
    share = lookup_rounding(len(solution.start))
    terminal = None if solution.previous is None else vectors_of(solution.previous)
    offsets = solution.previous_offset or any(stage.offset for stage in solution.stages)
    if not solution.evaluates or offsets or (terminal is not None and len(terminal) > 1):
        raise InvalidCertificate("it holds the value of a given policy, but is not in the form of one")
    terminal_costs = None if terminal is None else terminal[0]
    policy = first.policy
    start = solution.start if first.function.start is None else first.function.start
    sides, at_start = Derivation(problem, policy.baseline, terminal_costs, start).shown(policy.hints, tick)
    if (at_start is None) != (first.function.start is None) or (at_start and solution.scope != "start"):
        raise InvalidCertificate("the solution's scope does not fit what it holds")
    carried = np.array(solution.terminal_error)
    result = []
    for model, stage, (low, high) in list(zip(problem.models, solution.stages, sides, strict=True))[::-1]:
        under = over = -math.inf
        if not (stage.lower_bound.is_infinite and stage.function.is_infinite):
            under = (stage.lower_bound.vector - moved(low, -share)).max()
            over = (moved(high, share) - stage.function.vector).max()
        if at_start and stage is first:
            under = max(under, stage.lower_bound.at_start - moved(at_start[0], -share))
            over = max(over, moved(at_start[1], share) - stage.function.at_start)
        carried = moved(discount_of(model) * carried, rounding_share(0))
        misses = Interval(exact(max(under, carried[0] - stage.below)), exact(max(over, carried[1] - stage.above)))
        bounds = Interval(-exact(stage.below) - max(misses.low, 0), exact(stage.above) + max(misses.high, 0))
        result.append(ProvenBounds(bounds, misses, exact(0)))
    return result[::-1]
