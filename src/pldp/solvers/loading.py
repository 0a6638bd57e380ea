"""Read a solution: pldp's own, or another solver's vectors."""

import math
import os

from pldp.base.errors import ModelError, located
from pldp.formats.alpha import read_alpha
from pldp.formats.files import FilePath, read_text, suffix
from pldp.formats.policy import read_policy
from pldp.models.pomdp import POMDP
from pldp.models.problem import Models, Problem
from pldp.solvers.native import read_native
from pldp.solvers.report import solution_of
from pldp.solvers.solution import Solution
from pldp.solvers.stage import Outcome, Stage

FOREIGN_SUFFIXES = (".alpha", ".policy", ".policyx")


def load_solution(path: FilePath, model: Models | None = None) -> Solution:
    """Read a `.pldp` file, or with its model an `.alpha` or `.policy` file.

    Another solver's file claims no bound, so its `error_bound` is infinite; `verify` derives one.
    """
    with located(os.fspath(path)):
        if suffix(path) not in FOREIGN_SUFFIXES:
            solution = Solution(**read_native(path))
            solution._problem = None if model is None else problem_for(model, solution)
            return solution
        if not isinstance(model, POMDP):
            raise ModelError("this format has no names and no model, so the POMDP must be given too")
        plans = (read_alpha if suffix(path) == ".alpha" else read_policy)(read_text(path), model)
        outcome = Outcome("imported", [Stage(plans, plans, 0.0, math.inf, math.inf)], status="imported")
        return solution_of(Problem([model], None), outcome, None, 0.0, [])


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
