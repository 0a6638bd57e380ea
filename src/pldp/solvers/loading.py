"""Read a solution: pldp's own, or another solver's vectors."""

import math
import os
import warnings

from pldp.base.errors import ModelError, located
from pldp.formats.alpha import read_alpha
from pldp.formats.files import FilePath, read_text, suffix
from pldp.formats.kinds import is_archive, kind_of
from pldp.formats.policy import read_policy
from pldp.formats.zmdp import read_zmdp
from pldp.models.pomdp import POMDP
from pldp.models.problem import Models, Problem
from pldp.solvers.native import read_native
from pldp.solvers.report import solution_of
from pldp.solvers.solution import Solution
from pldp.solvers.stage import Outcome, Stage

_READERS = {"alpha": read_alpha, "sarsop": read_policy, "zmdp": read_zmdp}
_REFUSALS = {
    "graph": "a policy graph (.pg) holds no values; give the .alpha file that was written with it, or a .pldp file",
    "model": "this is a model, where a solution is needed",
    "unknown": "not a solution: expected a .pldp file, pomdp-solve's .alpha, or a policy of SARSOP or ZMDP",
}


def load_solution(path: FilePath, model: Models | None = None) -> Solution:
    """Read a `.pldp` file, or with its model pomdp-solve's `.alpha` or a policy of SARSOP or ZMDP.

    The content tells the format, so the file may have any name.
    Another solver's file claims no bound, so its `error_bound` is infinite; `verify` derives one.
    """
    with located(os.fspath(path)):
        if is_native(path):
            solution = Solution(**read_native(path))
            solution._problem = None if model is None else problem_for(model, solution)
            return solution
        text = read_text(path)
        if (kind := kind_of(text, path)) in _REFUSALS:
            raise ModelError(_REFUSALS[kind])
        if not isinstance(model, POMDP):
            raise ModelError("this format has no names and no model, so the POMDP must be given too")
        plans = _READERS[kind](text, model)
        outcome = Outcome("imported", [Stage(plans, plans, 0.0, math.inf, math.inf)], status="imported")
        return solution_of(Problem([model], None), outcome, None, 0.0, [])


def is_native(path: FilePath) -> bool:
    """Whether a solution file is pldp's own. One named `.pldp` that is nothing else is taken for a damaged one."""
    if is_archive(path):
        return True
    if suffix(path) != ".pldp":
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            return not os.path.isfile(path) or kind_of(read_text(path), path) == "unknown"
    except ModelError:
        return True


def problem_for(model: Models, solution: Solution) -> Problem:
    """The problem that a solution is for, if this is its model."""
    mismatch = ModelError("the solution was made for another model")
    try:
        problem = Problem.of(model, solution.horizon)
    except ModelError:
        if solution.status == "imported":
            raise
        raise mismatch from None
    first = problem.first
    sizes = len(first.start), len(getattr(first, "observation_names", ()))
    stored_sizes = len(solution.start), len(solution._observation_names)
    stored = solution._fingerprint, solution.sense, solution.action_names, stored_sizes
    if (problem.fingerprint, first.sense, first.action_names, sizes) != stored:
        raise mismatch
    return problem
