"""Whether a solution was made for a model."""

import functools
from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.base.errors import ModelError
from pldp.base.value_names import ValueNames
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyProblem, Problem, Space, is_pomdp, space_of
from pldp.models.public import Models
from pldp.polyhedra.chart import homogeneous
from pldp.solutions.result import Result


def ends_of(problem: AnyProblem) -> Ints:
    """The states that are ends at every step. Of a deferred model, only those that the start can reach are found."""
    if not is_pomdp(problem):
        return ints([])

    def ends(model: POMDPData) -> Array:
        if model.deferred:
            return model.deferred.part.states[model.deferred.part.tables.ends]
        return np.flatnonzero(model.end_states)

    return ints(functools.reduce(np.intersect1d, map(ends, {id(model): model for model in problem.models}.values())))


def problem_for(model: Models, solution: Result) -> AnyProblem:
    """The problem that a solution is for, if this is its model."""
    mismatch = ModelError("the solution was made for another model")
    try:
        problem = Problem.of(model, solution.horizon, solution.average)
    except ModelError:
        if solution.imported:
            raise
        raise mismatch from None
    if isinstance(solution.space, Beliefs) and not solution.space.is_seen:
        problem = problem.unseen_at_first()
    if not solves(problem, solution):
        raise mismatch
    if solution.has_own_horizon and problem.first.horizon != solution.horizon:
        now = problem.first.horizon or "infinite"
        raise ModelError(f"the program's horizon was {solution.horizon} when it was solved, and is now {now}")
    if solution.own_terminal not in (None, problem.models[-1].terminal_fingerprint):
        raise ModelError("the program's terminal values have changed since it was solved")
    return problem


def solves(problem: AnyProblem, solution: Result) -> bool:
    """Whether the solution was made for this problem, from whatever start."""
    first = problem.first
    sizes = len(first.start), len(first.observation_names)
    stored_sizes = len(solution.start), len(solution.observation_names)
    if (first.sense, first.action_names, sizes) != (solution.sense, solution.action_names, stored_sizes):
        return False
    if problem.average != solution.average:
        return False
    return problem.has_fingerprint(solution.fingerprint) and _same_states(solution.space, space_of(first))


def attach_model(model: Models, solution: Result) -> None:
    """Give a solution that was read from a file its model back, and with it the ends, which older files lack."""
    solution.problem = problem_for(model, solution)
    solution.ends = ends_of(solution.problem)
    first = solution.problem.first
    if isinstance(first.action_names, ValueNames):  # A file holds only their text.
        solution.action_names = first.action_names
        if solution.space == space_of(first):
            solution.space = space_of(first)


def first_moved(own: Sequence[str], theirs: Sequence[str]) -> int | None:
    """The place of the first name that has another place among theirs."""
    places = {} if own is theirs or own == theirs else {name: place for place, name in enumerate(theirs)}
    return next((place for place, name in enumerate(own if places else ()) if places.get(name, place) != place), None)


def _same_states(own: Space, theirs: Space) -> bool:
    """Names may have been changed, as converting a file can do, but none may have come to mean another state."""
    if own is theirs:
        return True
    if first_moved(own.variables, theirs.variables) is not None:
        return False
    if isinstance(own, Beliefs) or isinstance(theirs, Beliefs):
        return isinstance(own, Beliefs) and isinstance(theirs, Beliefs) and own.visible == theirs.visible
    return (own.variables, own.integers) == (theirs.variables, theirs.integers) and bool(
        (homogeneous(own.vertices) @ theirs.rows.T <= 1e-12 * theirs.reach).all()
    )
