"""What a POMDP's solve returns if a limit is reached before any engine has its first bounds.

The bounds come from the range of the costs, and may be infinite. The policy is the given one, or else it repeats one
action, and takes the first that is allowed where that one is not.
"""

import math
from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array, Floats, ints
from pldp.checker.crude import Range, totals, widths_about
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import Problem, discount_of
from pldp.solutions.stage import Incumbent, Stage
from pldp.values.baselines.policies import Acting, Baseline, Side, VectorPolicy
from pldp.values.vectors.alpha_vectors import AlphaVectors

CRUDE = "crude"
"""The hint that marks such a solution."""


def unsolved(problem: Problem, baseline: Baseline | None, terminal: Floats | None, status: str) -> Incumbent:
    """`terminal` has the vectors of the terminal costs."""
    baseline = baseline or _simplest_policy(problem)
    lower_bound = Side(np.zeros(len(problem.first.start)))
    function = Side(lower_bound.vector, opposite=lower_bound)
    stages = []
    for step, (low, high) in enumerate(crude_totals(problem, baseline, terminal)):
        acting = Acting(baseline, step, {CRUDE: np.zeros(1)})
        stages.append(Stage(function, acting, *widths_about(low, high), lower_bound))
    return Incumbent("search", stages, None if terminal is None else AlphaVectors.of(terminal), status=status)


def crude_totals(problem: Problem, baseline: Baseline, terminal: Floats | None) -> list[Range]:
    """For each step, bounds on the optimum and on this policy's cost. `verify` repeats this."""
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


def _simplest_policy(problem: Problem) -> VectorPolicy:
    def plans(model: POMDPData, _: float) -> AlphaVectors:
        action = 0 if model.deferred else int((model.costs[:, model.start > 0] @ model.start[model.start > 0]).argmin())
        return AlphaVectors.of(np.zeros((1, len(model.start))), ints([action]))

    steps = 1 if len(set(map(id, problem.models))) == 1 else len(problem.models)
    allowed: Sequence[Array | None] = problem.each(lambda model, _: np.isfinite(model.costs) if model.forbids else None)
    return VectorPolicy(problem.each(plans)[:steps], list(allowed[:steps]), len(problem.first.observation_names))
