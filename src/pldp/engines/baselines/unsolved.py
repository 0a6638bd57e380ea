"""What a POMDP's solve returns if a limit is reached before any engine has its first bounds.

The bounds come from the range of the costs, and may be infinite. The policy is the given one, or else it repeats one
action, and takes the first that is allowed where that one is not.
"""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array, Floats, ints
from pldp.certify.crude import CRUDE, totals_of_baseline
from pldp.checker.crude import widths_about
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import POMDPProblem
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.stage import Stage
from pldp.values.baselines.policies import Baseline, VectorPolicy
from pldp.values.baselines.sides import Acting, Side
from pldp.values.vectors.alpha_vectors import AlphaVectors


def unsolved(problem: POMDPProblem, baseline: Baseline | None, terminal: Floats | None, status: str) -> Incumbent:
    """`terminal` has the vectors of the terminal costs."""
    baseline = baseline or _simplest_policy(problem)
    lower_bound = Side(np.zeros(len(problem.first.start)))
    function = Side(lower_bound.vector, opposite=lower_bound)
    stages = []
    for step, (low, high) in enumerate(totals_of_baseline(problem, baseline, terminal)):
        acting = Acting(baseline, step, {CRUDE: np.zeros(1)})
        stages.append(Stage(function, acting, *widths_about(low, high), lower_bound))
    return Incumbent("search", stages, None if terminal is None else AlphaVectors.of(terminal), status=status)


def _simplest_policy(problem: POMDPProblem) -> VectorPolicy:
    def plans(model: POMDPData, _: float) -> AlphaVectors:
        action = 0 if model.deferred else int((model.costs[:, model.start > 0] @ model.start[model.start > 0]).argmin())
        return AlphaVectors.of(np.zeros((1, len(model.start))), ints([action]))

    steps = 1 if len(set(map(id, problem.models))) == 1 else len(problem.models)
    allowed: Sequence[Array | None] = problem.each(lambda model, _: np.isfinite(model.costs) if model.forbids else None)
    return VectorPolicy(problem.each(plans)[:steps], list(allowed[:steps]), len(problem.first.observation_names))
