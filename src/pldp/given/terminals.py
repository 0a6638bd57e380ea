"""What users give as terminal values, in the forms that the solvers take."""

import math

from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.base.wrapper import unwrap
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import AnyProblem, space_of
from pldp.polyhedra.pieces import Pieces
from pldp.reductions.revealed.inverse import Revealed
from pldp.reductions.revealed.seen_states import with_vectors
from pldp.representations.registry import representation_of
from pldp.solutions.result import Result


def is_a_function(terminal: object) -> bool:
    """Whether a POMDP's terminal values need partitions, since they are not a number or vectors."""
    return isinstance(terminal, str | Pieces)


def as_terminal(problem: AnyProblem, terminal: object) -> object:
    """A number, vectors or a function, in the model's own sense. A Solution stands for its value at step 0."""
    if terminal is None:
        own = problem.models[-1].terminal
        return 0.0 if own is None or not problem.horizon else unwrap(own)
    if not problem.horizon:
        raise ModelError("terminal values need a horizon")
    if not isinstance(terminal := unwrap(terminal), Result):
        return terminal
    model = problem.first
    if terminal.average:
        raise ModelError("an average is no total, so it cannot give the terminal values")
    if not problem.is_finite:
        terminal = with_vectors(terminal)
    stage = terminal.stages[0]
    representation = representation_of(stage.function)
    has_no_bound = stage.gap + (stage.spread or 0) == math.inf and not terminal.imported
    if (
        (terminal.parts and not isinstance(terminal.inverse, Revealed))
        or has_no_bound
        or representation.may_be_infinite(stage)
    ):
        raise ModelError(
            "a solution with discount 1, with actions that are not allowed or with no bound yet may be infinite in "
            "places, so it cannot give the terminal values: give a number, vectors or a function"
        )
    own, theirs = terminal.space, space_of(model)
    if type(own) is not type(theirs) or own.variables != theirs.variables or terminal.sense != model.sense:
        raise ModelError("the terminal solution has other states than the model, or the other sense")
    if isinstance(own, Beliefs):
        if as_kind(theirs, Beliefs).visible % own.visible:
            raise ModelError("the terminal solution sees variables that are hidden in the model")
    elif not own.covers(model.domain):
        raise ModelError(
            "the terminal solution has no value at some states of the model: its domain must hold them all"
        )
    return representation.as_terminal(model, stage)


def terminal_error(problem: AnyProblem, terminal: object) -> tuple[float, float]:
    """How far below and above the terminal costs the truth may be, if they are another solution's values."""
    if not isinstance(terminal := unwrap(terminal), Result) or terminal.imported:
        return 0.0, 0.0
    stage = (terminal if problem.is_finite else with_vectors(terminal)).stages[0]
    return representation_of(stage.function).terminal_error(stage)
