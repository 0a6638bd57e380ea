"""An MDP from the table of one of gymnasium's text environments."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import LARGEST, ints, offsets
from pldp.base.errors import ModelError, located, number, quoted, whole
from pldp.base.value_names import ValueNames
from pldp.models.mdp.assembly import assembled, plain_rows
from pldp.models.mdp.data import MDPData
from pldp.models.pomdp.data import start_belief


class _Outcome(NamedTuple):
    chance: float
    arrival: int
    reward: float
    is_last: bool


def from_environment(environment: Any, discount: float | None) -> MDPData:
    """An episode that terminates where the table goes on is led to one more state, "end"."""
    inner = getattr(environment, "unwrapped", environment)
    rows = _rows(getattr(inner, "P", None))
    count = 1 + max(state for state, _ in rows)
    goes_on = {state for (state, _), row in rows.items() if any(o.arrival != state or o.reward for o in row)}
    if has_end := any(o.is_last and o.arrival in goes_on for row in rows.values() for o in row):
        for pair, row in rows.items():
            rows[pair] = [o._replace(arrival=count) if o.is_last and o.arrival in goes_on else o for o in row]
    actions = 1 + max(action for _, action in rows)
    rows |= {(count, action): [_Outcome(1.0, count, 0.0, True)] for action in range(actions * has_end)}
    names = ValueNames([*range(count), *["end"] * has_end]), ValueNames(range(actions))
    state, action = ints(sorted(rows)).T
    listed = [rows[pair] for pair in sorted(rows)]
    chances = np.array([o.chance for row in listed for o in row])
    arrivals = ints([o.arrival for row in listed for o in row])
    moves = sparse.csr_array((chances, arrivals, offsets(list(map(len, listed)))), (len(listed), len(names[0])))
    cost = 0.0 - np.array(list(map(_mean_reward, listed)))
    first = offsets(np.bincount(state, minlength=len(names[0])))
    pairs = assembled([(plain_rows(moves), ints(range(len(listed))))], first, action.astype(np.int32), cost, names)
    start = np.ravel(getattr(inner, "initial_state_distrib", np.full(count, 1 / count)))
    return MDPData(
        pairs,
        sense="reward",
        discount=discount,
        start=start_belief(np.pad(start, (0, int(has_end))), names[0]),
        state_names=names[0],
        action_names=names[1],
    )


def _mean_reward(row: list[_Outcome]) -> float:
    """Averaging the differences from one of them keeps a constant reward exact."""
    base = max(row).reward if row else 0.0
    return base + sum(o.chance * (o.reward - base) for o in row) / (sum(o.chance for o in row) or 1.0)


def _items(table: Any, kind: str, most: int) -> list[tuple[int, Any]]:
    if not isinstance(table, Mapping | Sequence) or isinstance(table, str) or not table:
        raise ModelError(f"expected an entry for each {kind}, not {quoted(table)}")
    items = table.items() if isinstance(table, Mapping) else enumerate(table)
    return [(whole(key, f"the number of each {kind}", 0, most), entry) for key, entry in items]


def _rows(table: Any) -> dict[tuple[int, int], list[_Outcome]]:
    if not isinstance(table, Mapping | Sequence):
        raise ModelError("the environment has no table P of its transitions, as FrozenLake, Taxi and CliffWalking do")
    rows = {}
    with located("P"):
        states = _items(table, "state", len(table) - 1)
    for state, actions in states:
        with located(f"P[{state}]"):
            items = _items(actions, "action", 1_000_000)
        for action, outcomes in items:
            with located(f"P[{state}][{action}]"):
                rows[state, action] = [o for o in _outcomes(outcomes, len(table)) if o.chance]
    return rows


def _outcomes(given: Any, states: int) -> list[_Outcome]:
    if not isinstance(given, list | tuple) or not all(isinstance(o, list | tuple) and len(o) == 4 for o in given):
        raise ModelError(f"expected a list of (probability, next state, reward, terminated), not {quoted(given)}")
    return [
        _Outcome(
            number(chance, "a probability", 0),
            whole(arrival, "a next state", 0, states - 1),
            number(reward, "a reward", -LARGEST, LARGEST),
            bool(is_last),
        )
        for chance, arrival, reward, is_last in given
    ]
