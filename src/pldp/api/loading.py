"""Read a solution: pldp's own, or another solver's vectors."""

import math
import os
import warnings
from dataclasses import replace

from pldp.api.solution import Solution
from pldp.base.errors import ModelError, located
from pldp.base.files import FilePath, read_text, suffix
from pldp.base.wrapper import unwrap, wrap
from pldp.files.models.kinds import is_archive, kind_of
from pldp.files.solutions.alpha import read_alpha
from pldp.files.solutions.pldp_file import read_pldp
from pldp.files.solutions.sarsop import read_policy
from pldp.files.solutions.zmdp import read_zmdp
from pldp.models.problem import Problem
from pldp.models.public import POMDP, Models
from pldp.solutions.incumbent import Incumbent, result_of
from pldp.solutions.matching import attach_model
from pldp.solutions.stage import Stage
from pldp.values.vectors.alpha_vectors import TIE

_READERS = {"alpha": read_alpha, "sarsop": read_policy, "zmdp": read_zmdp}
_REFUSALS = {
    "graph": "a policy graph (.pg) holds no values; give the .alpha file that was written with it, or a .pldp file",
    "model": "this is a model, where a solution is needed",
    "unknown": "not a solution: expected a .pldp file, pomdp-solve's .alpha, or a policy of SARSOP or ZMDP",
}


def load_solution(path: FilePath, model: Models | None = None) -> Solution:
    """Read a solution from a file, pldp's own or another solver's.

    Args:
        path: A `.pldp` file, pomdp-solve's `.alpha`, or a policy of SARSOP or ZMDP. The content tells the format,
            so the file may have any name.
        model: The model that was solved. Another solver's file needs it. A `.pldp` file does not, but is refused
            if it was made for another model than the one given.

    Returns:
        A `Solution`. Another solver's file claims no bound, so its `error_bound` is infinite; `verify` derives one.

    Example:
        >>> tiger = pldp.load(pldp.example("tiger"))
        >>> pldp.solve(tiger).save("tiger.alpha")
        >>> imported = pldp.load_solution("tiger.alpha", tiger)
        >>> imported.action(), imported.error_bound
        ('listen', inf)
    """
    with located(os.fspath(path)):
        if is_pldp(path):
            solution = read_pldp(path)
            if model is not None:
                attach_model(model, solution)
            return wrap(Solution, solution)
        text = read_text(path)
        if (kind := kind_of(text, path)) in _REFUSALS:
            raise ModelError(_REFUSALS[kind])
        if not isinstance(model, POMDP):
            raise ModelError("this format has no names and no model, so the POMDP must be given too")
        problem = Problem([unwrap(model)], None).unseen_at_first()
        plans = _READERS[kind](text, unwrap(model))
        plans = replace(plans, tie=TIE * plans.typical_size(unwrap(model).start))
        incumbent = Incumbent("imported", [Stage(plans, plans, 0.0, math.inf, math.inf)], status="imported")
        return wrap(Solution, result_of(problem, incumbent, None, 0.0, []))


def is_pldp(path: FilePath) -> bool:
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
