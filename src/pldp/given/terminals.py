"""What users give as terminal values, in the forms that the solvers take."""

from typing import Any

import numpy as np

from pldp.base.errors import ModelError
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import Problem, sign_of, space_of
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.solutions.result import Result
from pldp.solutions.stage import adding_error
from pldp.values.baselines.policies import Side
from pldp.values.boxes.box_terms import upper_term
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.partitions.exact_planes import with_exact_planes


def is_a_function(terminal: Any) -> bool:
    """Whether a POMDP's terminal values need partitions, since they are not a number or vectors."""
    return isinstance(terminal, str | Pieces)


def as_terminal(problem: Problem, terminal: Any) -> Any:
    """A number, vectors or a function, in the model's own sense. A Solution stands for its value at step 0."""
    if terminal is None:
        own = problem.models[-1].terminal
        return 0.0 if own is None or not problem.horizon else unwrap(own)
    if not problem.horizon:
        raise ModelError("terminal values need a horizon")
    if not isinstance(terminal := unwrap(terminal), Result):
        return terminal
    model = problem.first
    stage = terminal.stages[0]
    if terminal.parts or _may_be_infinite(terminal):
        raise ModelError(
            "a solution with discount 1, with actions that are not allowed or with no bound yet may be infinite in "
            "places, so it cannot give the terminal values: give a number, vectors or a function"
        )
    own, theirs = terminal.space, space_of(model)
    if type(own) is not type(theirs) or own.variables != theirs.variables or terminal.sense != model.sense:
        raise ModelError("the terminal solution has other states than the model, or the other sense")
    if isinstance(own, Beliefs):
        if model.space.visible % own.visible:
            raise ModelError("the terminal solution sees variables that are hidden in the model")
    elif not own.covers(model.domain):
        raise ModelError(
            "the terminal solution has no value at some states of the model: its domain must hold them all"
        )
    function = stage.function
    if isinstance(function, Boxes):
        return terms.scaled(upper_term(function, stage.offset), int(sign_of(model.sense)), len(model.variables))
    if not isinstance(function, CellTree):
        return (function.dense() + stage.offset) * sign_of(model.sense)
    costs = with_exact_planes(model, [function])[0].function()
    return (costs + Pieces.steps(Mesh.whole(model.domain), stage.offset)) * sign_of(model.sense)


def _may_be_infinite(solution: Result) -> bool:
    stage = solution.stages[0]
    if isinstance(stage.function, Side) and stage.function.is_infinite:
        return True
    return getattr(stage.function, "outside", 0.0) == np.inf or (stage.gap == np.inf and not solution.imported)


def terminal_error(terminal: Any) -> tuple[float, float]:
    """How far below and above the terminal costs the truth may be, if they are another solution's values."""
    if not isinstance(terminal := unwrap(terminal), Result) or terminal.imported:
        return 0.0, 0.0
    stage = terminal.stages[0]
    if isinstance(stage.function, CellTree | Boxes):
        return stage.below + stage.apart, stage.above
    vectors = stage.function.dense()
    apart = 0.0
    if isinstance(stage.function, Side):
        apart = stage.apart
    elif (
        stage.lower_bound is not None
    ):  # The optimum is above its corners' values, and the value is below any one vector.
        corners = np.full(vectors.shape[1], stage.lower_bound.outside)
        own = stage.lower_bound.part < len(corners)  # The rest are copies of states.
        corners[stage.lower_bound.part[own]] = stage.lower_bound.corners[own]
        apart = max(float((vectors - corners).max(axis=1).min()), 0.0)
    rounding = adding_error(stage.offset, float(np.abs(vectors).max()), apart)
    return stage.below + apart + rounding, stage.above + rounding
