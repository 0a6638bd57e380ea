"""Confirming a solution that claims no more than the range of the costs shows, as one does that was stopped early."""

import math

from pldp.checker.claims import InvalidCertificate
from pldp.checker.crude import Range
from pldp.checker.envelopes import vectors_of
from pldp.engines.baselines import unsolved
from pldp.engines.boxes import unsolved as unsolved_boxes
from pldp.models.problem import Problem, discount_of
from pldp.models.program.data import ProgramData
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Acting
from pldp.values.boxes.boxes import Boxes


def crude_range(problem: Problem, solution: Result) -> Range | None:
    """The bounds at the first step, or None if the solution is of another kind."""
    policy = solution.stages[0].policy
    if isinstance(policy, Acting) and unsolved.CRUDE in policy.hints:
        sides = [side for stage in solution.stages for side in (stage.function, stage.lower_bound)]
        terminal = None if solution.previous is None else vectors_of(solution.previous)
        totals = unsolved.crude_totals(problem, policy.baseline, terminal)
        if any(side.vector.any() or side.start is not None for side in sides) or not _holds(problem, solution, totals):
            raise InvalidCertificate("it claims more than the range of the costs shows")
        return totals[0]
    if not isinstance(policy, Boxes) or not isinstance(problem.first, ProgramData):
        return None
    policies = [stage.policy for stage in solution.stages]
    terminal_costs = solution.previous
    if not policy.frame.fits(problem.first.domain) or not all(map(_is_blank, set(policies))):
        return None
    if terminal_costs is not None and terminal_costs.slopes.any():
        return None
    if not _holds(problem, solution, totals := unsolved_boxes.crude_totals(problem, policies, terminal_costs)):
        return None
    for model, conditions in dict.fromkeys(zip(problem.models, (each.conditions for each in policies), strict=True)):
        if totals[0][1] < math.inf:
            model.check_rule(conditions)
    return totals[0]


def _is_blank(boxes: Boxes) -> bool:
    return not (boxes.slopes.any() or boxes.lower.any() or boxes.upper.any() or boxes.least > -math.inf)


def _holds(problem: Problem, solution: Result, totals: list[Range]) -> bool:
    """Whether the stages' claims hold these ranges, with what the error of a terminal solution adds to them."""
    below, above = solution.terminal_error
    for model, stage, (low, high) in list(zip(problem.models, solution.stages, totals, strict=True))[::-1]:
        below, above = discount_of(model) * below, discount_of(model) * above
        if not (stage.offset - stage.below <= low - below and high + above <= stage.offset + stage.above):
            return False
    return not solution.previous_offset
