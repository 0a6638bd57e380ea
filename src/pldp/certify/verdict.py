"""What `verify` reports, and its wording."""

import math
from dataclasses import dataclass

from pldp.base.rounding import rounded_up
from pldp.certify.kinds.partitions import ROUGH
from pldp.certify.stages import ProvenBounds
from pldp.models.problem import AnyProblem
from pldp.solutions.result import Result
from pldp.values.partitions.cell_tree import CellTree


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes:
        ok: Whether every bound, value and action that the solution reports is confirmed for this model.
        message: What was confirmed, or which side of the bounds could not be.
        error_bound: The bound that the checker derived, throughout the solution's scope.
        lower, upper: The bounds that it derived at the model's start. A figure that was not derived is infinite.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> check = pldp.verify(tiger, pldp.solve(tiger))
        >>> check.ok, round(check.lower, 1)
        (True, 19.4)
    """

    ok: bool
    message: str
    error_bound: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf


def failure(solution: Result, shown: list[ProvenBounds]) -> str:
    optimistic, policy = (float(max(stage.misses[side] for stage in shown)) for side in (0, 1))
    faults = []
    if any(stage.misses.high > 0 for stage in shown):
        faults.append(f"the policy is not shown to earn the value claimed for it: it may miss by {policy:.3g}")
    if any(stage.misses.low > 0 for stage in shown):
        faults.append(f"the optimistic side could not be confirmed: it may be overstated by {optimistic:.3g}")
    function = solution.stages[0].function
    if faults and isinstance(function, CellTree) and function.rounded:
        faults.append(ROUGH)
    return "; ".join(faults)


def success(problem: AnyProblem, solution: Result, bound: float) -> str:
    subject = "the policy's value is known to" if solution.evaluates else "the value and the policy are optimal to"
    if solution.average:
        subject = subject.replace("value", "average")
    where = "at every state" if solution.scope == "everywhere" else "at the start"
    if solution.scope == "start" and solution.has_other_start(problem):
        where = (
            "at the start that was solved for, which is not the model's; at the model's, the bounds are true but wider"
        )
    claimed = rounded_up(solution.error_bound, 3)
    derived = rounded_up(bound, 3)
    return f"{subject} within {derived} {where}; {claimed} was claimed"
