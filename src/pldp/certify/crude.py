"""Bounds from the range of the costs alone, as a solve has that was stopped before its first backup.

The engines take these bounds from here, so they are computed by the trusted code itself.
"""

import math

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.base.kinds import as_kind
from pldp.certify.kinds.tables import check_allowed, check_terminal_table, model_of
from pldp.checker.claims import InvalidCertificate
from pldp.checker.crude import Range, totals
from pldp.checker.envelopes import vectors_of
from pldp.expressions.operations import UNDECIDED
from pldp.expressions.rationals import Rational
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyProblem, POMDPProblem, ProgramProblem, discount_of, finite_of, is_pomdp, is_program
from pldp.solutions.result import Result
from pldp.values.baselines.policies import Baseline
from pldp.values.baselines.sides import Acting, Side
from pldp.values.boxes.boxes import Boxes
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import AlphaVectors

CRUDE = "crude"
"""The hint that marks such a solution."""


def totals_of_baseline(problem: POMDPProblem, baseline: Baseline, terminal: Floats | None) -> list[Range]:
    """For each step, bounds on the optimum and on this policy's cost."""
    ranges = problem.each(lambda model, _: _cost_range(model))
    if problem.forbids:
        for step in range(len(ranges)):
            if not _keeps_to_the_rules(problem.models[step], baseline.allowed_at(step)):
                ranges[step] = ranges[step][0], math.inf
    terminal_costs = None if terminal is None else (float(terminal.min()), float(terminal.max(axis=1).min()))
    found = totals(ranges, list(map(discount_of, problem.models)), terminal_costs)
    unsafe = max((step for step, (_, most) in enumerate(ranges) if most == math.inf), default=-1)
    return [(low, math.inf if step <= unsafe else high) for step, (low, high) in enumerate(found)]


def _cost_range(model: POMDPData) -> Range:
    if model.deferred:
        return model.deferred.part.cost_range
    allowed = model.costs[np.isfinite(model.costs)]
    return (float(allowed.min()), float(allowed.max())) if len(allowed) else (0.0, 0.0)


def _keeps_to_the_rules(model: POMDPData, allowed: Array | None) -> bool:
    """Whether a policy that is held to these actions always has one, and takes none that the model forbids."""
    if not model.forbids:
        return True
    return allowed is not None and bool(allowed.all(axis=1).any() and np.isfinite(model.costs[allowed]).all())


def totals_of_boxes(problem: ProgramProblem, policies: list[Boxes], terminal_boxes: Boxes | None) -> list[Range]:
    """For each step, bounds on the optimum and on the policy's cost.

    The boxes' conditions must be known to give an action that is allowed. Nothing is claimed for other actions.
    """
    costs = problem.each(lambda model, _: outward_range(*model.cost_range))
    terminal = (
        None if terminal_boxes is None else (float(terminal_boxes.lower.min()), float(terminal_boxes.upper.max()))
    )
    if terminal and any(model.ends for model in problem.models):
        terminal = min(terminal[0], 0.0), max(terminal[1], 0.0)
        costs = [(min(low, 0.0), max(high, 0.0)) for low, high in costs]
    found = totals(costs, list(map(discount_of, problem.models)), terminal)
    is_safe = all((boxes.actions == UNDECIDED).all() for boxes in set(policies))
    return [(low, high if is_safe else math.inf) for low, high in found]


def totals_of_tables(problem: AnyProblem, terminal: StateTable | None) -> list[Range]:
    """For each step of a finite model with no dead end, bounds on the cost of every policy."""
    costs = problem.each(lambda model, _: finite_of(model).cost_range)
    if problem.average:
        return costs
    terminal_costs = None if terminal is None else (float(terminal.lower.min()), float(terminal.upper.max()))
    return totals(costs, problem.discounts, terminal_costs)


def outward_range(low: Rational, high: Rational) -> Range:
    return math.nextafter(float(low), -math.inf), math.nextafter(float(high), math.inf)


def crude_range(problem: AnyProblem, solution: Result) -> Range | None:
    """The bounds at the first step, or None if the solution is of another kind."""
    policy = solution.stages[0].policy
    if problem.average and not isinstance(policy, StateTable):
        return None
    if is_pomdp(problem) and isinstance(policy, Acting) and CRUDE in policy.hints:
        return _of_baseline(problem, solution, policy.baseline)
    if is_program(problem) and isinstance(policy, Boxes) and policy.frame.fits(problem.first.domain):
        return _of_boxes(problem, solution)
    if isinstance(policy, StateTable) and policy.is_crude:
        return _of_tables(problem, solution)
    return None


def _of_baseline(problem: POMDPProblem, solution: Result, baseline: Baseline) -> Range:
    sides = [as_kind(side, Side) for stage in solution.stages for side in (stage.function, stage.lower_bound)]
    terminal = None if solution.previous is None else vectors_of(as_kind(solution.previous, AlphaVectors))
    found = totals_of_baseline(problem, baseline, terminal)
    if not all(side.is_zero for side in sides) or not _holds(problem, solution, found):
        raise InvalidCertificate("it claims more than the range of the costs shows")
    return found[0]


def _of_boxes(problem: ProgramProblem, solution: Result) -> Range | None:
    policies = [as_kind(stage.policy, Boxes) for stage in solution.stages]
    terminal = None if solution.previous is None else as_kind(solution.previous, Boxes)
    if not all(map(_is_blank, set(policies))) or (terminal is not None and terminal.slopes.any()):
        return None
    found = totals_of_boxes(problem, policies, terminal)
    if not _holds(problem, solution, found):
        return None
    if found[0][1] < math.inf:
        rules = zip(problem.models, (boxes.conditions for boxes in policies), strict=True)
        for model, conditions in dict.fromkeys(rules):
            model.check_rule(conditions)
    return found[0]


def _of_tables(problem: AnyProblem, solution: Result) -> Range:
    tables = [as_kind(stage.function, StateTable) for stage in solution.stages]
    terminal = None if solution.previous is None else as_kind(solution.previous, StateTable)
    for model, table in dict.fromkeys(zip(problem.models, tables, strict=True)):
        check_allowed(model_of(model, table), table)
        if not table.is_zero or (table.policy.actions == NO_ACTION).any():
            raise InvalidCertificate("it claims more than the range of the costs shows")
    check_terminal_table(problem, solution)
    if not _holds(problem, solution, found := totals_of_tables(problem, terminal)):
        raise InvalidCertificate("it claims more than the range of the costs shows")
    return found[0]


def _is_blank(boxes: Boxes) -> bool:
    return not (boxes.slopes.any() or boxes.lower.any() or boxes.upper.any() or boxes.least > -math.inf)


def _holds(problem: AnyProblem, solution: Result, ranges: list[Range]) -> bool:
    """Whether the stages' claims hold these ranges, with what the error of a terminal solution adds to them."""
    below, above = solution.terminal_error
    for model, stage, (low, high) in list(zip(problem.models, solution.stages, ranges, strict=True))[::-1]:
        below, above = discount_of(model) * below, discount_of(model) * above
        if not (stage.offset - stage.below <= low - below and high + above <= stage.offset + stage.above):
            return False
    return not solution.previous_offset
