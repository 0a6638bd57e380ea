"""An MDP from tables by action and state, or from a row for each pair."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Sparse, finite_array, ints, offsets
from pldp.base.errors import ModelError, quoted
from pldp.base.labels import Axis, aligned_rows, is_frame
from pldp.base.numbered_names import NumberedNames
from pldp.base.value_names import ValueNames
from pldp.models.checks import checked_names
from pldp.models.mdp.assembly import assembled, pairs_by_action, plain_rows
from pldp.models.mdp.data import MDPData
from pldp.models.pomdp.data import POMDPData, start_belief
from pldp.models.pomdp.given_tables import INFINITE, amount_table, in_one_order, matrices_of
from pldp.models.pomdp.shapes import check_shapes

Names = Iterable[Any] | None


def _sense_and_amounts(rewards: Any, costs: Any) -> tuple[str, Any]:
    if (rewards is None) == (costs is None):
        raise ModelError("give either rewards or costs, and not both")
    return ("cost", costs) if rewards is None else ("reward", rewards)


def _state_names(names: Names, count: int) -> Sequence[str]:
    return NumberedNames(count) if names is None else checked_names(names, count, "state")


def _matrices(transitions: Any) -> list[Sparse]:
    """Sparse matrices are left as they are, since `assembled` copies them."""
    is_list = isinstance(transitions, list | tuple) and all(map(sparse.issparse, transitions))
    if is_list and len(shapes := {matrix.shape for matrix in transitions}) == 1:
        (shape,) = shapes
        if len(shape) == 2 and 0 not in shape:
            return list(transitions)
    return matrices_of(transitions, "transitions")


def from_tables(
    transitions: Any, rewards: Any, costs: Any, discount: float | None, start: Any, states: Names, actions: Names
) -> MDPData:
    sense, amounts = _sense_and_amounts(rewards, costs)
    given = in_one_order(
        transitions, None, amounts, start, sense, {"state": states, "action": actions, "observation": None}
    )
    matrices = _matrices(given.transitions)
    shape, table = amount_table(given.amounts, sense)
    counts = {kind: len(listed) for kind, listed in given.names.items() if listed is not None}
    check_shapes((len(matrices), *matrices[0].shape), None, shape, sense, counts)
    state_names = _state_names(given.names["state"], matrices[0].shape[0])
    action_names = checked_names(given.names["action"], len(matrices), "action")
    if len(shape) == 2:
        expected = table.reshape(shape) if sense == "cost" else 0.0 - table.reshape(shape)
    else:  # A POMDP averages them over the next state.
        blind = POMDPData(
            transitions=matrices,
            observations=np.ones((*shape[:2], 1)),
            state_names=state_names,
            action_names=action_names,
            **{f"{sense}s": given.amounts},
        )
        matrices = blind.by_action()[0]
        expected = blind.costs
    return MDPData(
        pairs_by_action(matrices, expected, state_names, action_names),
        sense=sense,
        discount=discount,
        start=start_belief(given.start, state_names),
        state_names=state_names,
        action_names=action_names,
    )


def from_pairs(
    pairs: tuple[Any, Any],
    transitions: Any,
    rewards: Any,
    costs: Any,
    discount: float | None,
    start: Any,
    states: Names,
    actions: Names,
) -> MDPData:
    """`pairs` has the state of each row, and its action."""
    sense, amounts = _sense_and_amounts(rewards, costs)
    listed = None if states is None else list(states) if not isinstance(states, str) else states
    axis = Axis("state", None if listed is None else checked_names(listed, len(listed), "state"))
    if is_frame(transitions):
        transitions = aligned_rows(transitions, axis, "the transitions", chances=True)
    if not sparse.issparse(transitions):
        transitions = finite_array(transitions, "transitions")
    if transitions.ndim != 2 or 0 in transitions.shape:
        raise ModelError(
            f"transitions must have a row for each pair and a column for each state, not the shape {transitions.shape}"
        )
    rows, count = transitions.shape
    state_names = _state_names(axis.names, count)
    state = _numbers(_column(pairs[0], "states", rows), state_names, "state")
    chosen = _column(pairs[1], "actions", rows)
    action_names = _action_names(chosen, actions)
    action = _numbers(chosen, action_names, "action")
    cost = _costs(amounts, sense, rows)
    order = np.lexsort((action, state))
    if (twice := (np.diff(state[order]) == 0) & (np.diff(action[order]) == 0)).any():
        row = order[twice.argmax()]
        pair = f"the state {quoted(state_names[state[row]])} with the action {quoted(action_names[action[row]])}"
        raise ModelError(f"{pair} is listed twice, in the rows {row} and {order[twice.argmax() + 1]}")
    order = order[np.isfinite(cost[order])]
    pair_of_row = np.full(rows, -1)
    pair_of_row[order] = np.arange(len(order))
    first = offsets(np.bincount(state[order], minlength=count))
    sources = [(plain_rows(transitions), pair_of_row)]
    return MDPData(
        assembled(sources, first, action[order].astype(np.int32), cost[order], (state_names, action_names)),
        sense=sense,
        discount=discount,
        start=start_belief(start, state_names),
        state_names=state_names,
        action_names=action_names,
    )


def _column(given: Any, name: str, rows: int) -> Ints | list[Any]:
    """An array if they are all whole numbers."""
    items: Ints | list[Any]
    if isinstance(given, np.ndarray) and given.dtype.kind in "iu" and given.ndim == 1:
        items = ints(given)
    elif isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0:
        items = [item.item() if isinstance(item, np.generic) else item for item in given]
        if all(type(item) is int and abs(item) < 2**62 for item in items):
            items = ints(items)
    else:
        raise ModelError(f"{name} must be a list with an entry for each pair, not {quoted(given)}")
    if len(items) != rows:
        raise ModelError(f"transitions has {rows} rows, one for each pair, but {name} has {len(items)} entries")
    return items


def _action_names(chosen: Ints | list[Any], names: Names) -> tuple[str, ...]:
    """Without names, numbers from 0 are indices, and anything else stands for itself."""
    if names is not None:
        listed = names if isinstance(names, str) else list(names)
        return checked_names(listed, len(listed), "action")
    if isinstance(chosen, np.ndarray) and chosen.min() >= 0 and chosen.max() < max(len(chosen), 10_000):
        return checked_names(None, int(chosen.max()) + 1, "action")
    try:
        values = list(dict.fromkeys(chosen.tolist() if isinstance(chosen, np.ndarray) else chosen))
    except TypeError:
        raise ModelError("an action must be hashable, like a number, text or a tuple") from None
    return ValueNames(sorted(values) if all(isinstance(value, numbers.Real) for value in values) else values)


def _numbers(column: Ints | list[Any], names: Sequence[str], kind: str) -> Ints:
    if isinstance(column, np.ndarray) and not isinstance(names, ValueNames):
        for row in np.flatnonzero((column < 0) | (column >= len(names)))[:1]:
            raise ModelError(f"row {row} has the {kind} {column[row]}, but they are numbered 0 to {len(names) - 1}")
        return column
    axis = Axis(kind, names)
    result = []
    for row, item in enumerate(column):
        if (place := axis.place(item)) is None:
            raise ModelError(f"row {row} has the {kind} {quoted(item)}, which is not among the {kind}_names")
        result.append(place)
    return ints(result)


def _costs(amounts: Any, sense: str, rows: int) -> Floats:
    values = finite_array(amounts, f"{sense}s", INFINITE[sense])
    if values.shape != (rows,):
        raise ModelError(f"{sense}s must hold {rows} numbers, one for each pair, not the shape {values.shape}")
    return values if sense == "cost" else 0.0 - values
