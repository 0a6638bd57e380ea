"""A solution written out: a row for each state, or its vectors."""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array, Floats, ints
from pldp.base.errors import ModelError
from pldp.base.value_names import ValueNames
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import Space, sign_of
from pldp.polyhedra.lattice import Lattice, is_finite
from pldp.solutions.result import Result, in_sense
from pldp.values.tables.state_table import StateTable
from pldp.values.vectors.alpha_vectors import AlphaVectors

RESULTS = ("action", "value", "lower", "upper")


def check_can_list(space: Space) -> None:
    if not isinstance(space, Beliefs) and not is_finite(space):
        raise ModelError("a table needs finitely many states: those of an MDP or a POMDP, or a program of integers")


def table_of(solution: Result, step: int) -> dict[str, Array]:
    """A POMDP's rows are for certainty of each state. A dead end has the action None."""
    space = solution.space
    check_can_list(space)
    stage = solution.stage(step)
    if isinstance(space, Beliefs):
        rows = space.certain(ints(np.arange(len(space.variables))))
        names = space.variables
        columns = {"state": _objects(names.values if isinstance(names, ValueNames) else names)}
    else:
        points = Lattice(space).points
        rows = points.astype(np.float64)
        labels = (f"state.{name}" if name in RESULTS else name for name in space.variables)
        columns = dict(zip(labels, points.T.copy(), strict=True))
    upper = stage.upper(rows)
    low = (upper if stage.lower_bound is None else stage.lower(rows)) - stage.below + stage.offset
    lower, higher = in_sense(solution.sense, np.where(np.isnan(low), -np.inf, low), upper + stage.above + stage.offset)
    earned = upper + stage.offset + (np.inf if stage.above == np.inf and not solution.imported else 0.0)
    actions = np.full(rows.shape[0], NO_ACTION)
    if isinstance(stage.policy, StateTable):
        actions = stage.policy.policy.actions[: len(actions)]
    elif len(acting := np.flatnonzero(~stage.mask.stuck(rows, upper)) if stage.mask else np.arange(len(actions))):
        actions[acting] = solution.choose(rows[acting], step)
    values = sign_of(solution.sense) * earned + 0.0
    return columns | dict(zip(RESULTS, (_given_actions(solution, actions), values, lower, higher), strict=True))


def vectors_of(solution: Result, step: int) -> tuple[Floats, Array]:
    stage = solution.stage(step)
    if not isinstance(plans := stage.function, AlphaVectors):
        raise ModelError("only a POMDP that was solved with vectors has them; a finite model has a `table`")
    offset = 0.0 if stage.is_relative else stage.offset
    return sign_of(solution.sense) * (plans.dense() + offset) + 0.0, _given_actions(solution, plans.actions)


def _given_actions(solution: Result, actions: Array) -> Array:
    names = solution.action_names
    return _objects([*(names.values if isinstance(names, ValueNames) else names), None])[actions]


def _objects(items: Sequence[object]) -> Array:
    """A tuple stays one entry."""
    return np.fromiter(items, object, len(items))
