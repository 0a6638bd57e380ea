"""Putting the evaluation of a baseline to the checker, which derives its bounds again from the stored policy."""

import math

import numpy as np

from pldp.certify.stages import Shown
from pldp.checker.claims import Interval, Refused, Tick
from pldp.checker.envelopes import lookup_slack, vectors_of
from pldp.checker.outward import exact, moved, slack
from pldp.engines.baselines.run import Derivation
from pldp.models.problem import Problem, discount_of
from pldp.solutions.result import Result


def baseline_stages(problem: Problem, solution: Result, tick: Tick) -> list[Shown]:
    first, share = solution.stages[0], lookup_slack(len(solution.start))
    terminal = None if solution.basis is None else vectors_of(solution.basis)
    offsets = solution.basis_offset or any(stage.offset for stage in solution.stages)
    if not solution.evaluates or offsets or (terminal is not None and len(terminal) > 1):
        raise Refused("it holds the value of a given policy, but is not in the form of one")
    ending, policy = None if terminal is None else terminal[0], first.policy
    start = solution.start if first.function.start is None else first.function.start
    sides, at_start = Derivation(problem, policy.baseline, ending, start).shown(policy.hints, tick)
    if (at_start is None) != (first.function.start is None) or (at_start and solution.scope != "start"):
        raise Refused("the solution's scope does not fit what it holds")
    carried, result = np.array(solution.basis_error), []
    for model, stage, (low, high) in list(zip(problem.models, solution.stages, sides, strict=True))[::-1]:
        under = over = -math.inf
        if not (stage.floor.is_infinite and stage.function.is_infinite):
            under = (stage.floor.vector - moved(low, -share)).max()
            over = (moved(high, share) - stage.function.vector).max()
        if at_start and stage is first:
            under = max(under, stage.floor.at_start - moved(at_start[0], -share))
            over = max(over, moved(at_start[1], share) - stage.function.at_start)
        carried = moved(discount_of(model) * carried, slack(0))
        misses = Interval(exact(max(under, carried[0] - stage.below)), exact(max(over, carried[1] - stage.above)))
        bounds = Interval(-exact(stage.below) - max(misses.low, 0), exact(stage.above) + max(misses.high, 0))
        result.append(Shown(bounds, misses, exact(0)))
    return result[::-1]
