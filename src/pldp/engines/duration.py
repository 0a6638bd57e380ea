"""Stochastic shortest paths: how long a policy can go on for what it costs, and one that is *proper*, or sure to end.

With no discount, an error in one backup counts once for each step that is taken. So what replaces 1/(1 − β) is a bound
on the expected number of steps. It comes from the MDP in which the state is seen, and the checker tests it.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, ints, owners
from pldp.base.budget import current
from pldp.base.errors import ModelError, quoted
from pldp.models.ends import ADVICE, check_has_ends
from pldp.models.pomdp.duration_bound import NEARLY_ONE, STEP, DurationBound, onward
from pldp.models.pomdp.tables import Reachable, Tables, distances, idle_among
from pldp.numerics.finite_mdp import FiniteMDP
from pldp.numerics.fixed_point.exact import fixed_point, is_quick_to_factor

_LONGEST = 1e9
"""Steps. Rounding would swamp the bounds for a longer process."""
_LEAK = 1e-14
_BYTES_OF_A_MOVE = 100
"""In all the copies that the cost of a cycle of actions needs."""
_WEIGHTS = 40
_MOST_POLICIES = 100
_MOST_VALUES = 5_000_000


class NoDuration(ModelError):
    """The process has ends, but its number of steps cannot be bounded. `brackets.py` may still bound its total."""


def duration_bound_of(part: Reachable, discount: float, state_names: Sequence[str]) -> DurationBound | None:
    """None if the discount serves as well. With discount 1, a total that cannot be bounded raises ModelError."""
    if discount <= NEARLY_ONE:
        return None
    try:
        found = _duration_bound(part.tables, discount, lambda state: quoted(state_names[part.states[state]]))
    except ModelError:
        if discount == 1:
            raise
        return None
    return found if found.periods(found.typical) * (1 - discount) < 0.1 else None


def _duration_bound(tables: Tables, discount: float, name: Callable[[int], str]) -> DurationBound:
    check_has_ends(ends := idle_among(tables.transitions, tables.costs), costs := tables.costs)
    moves = onward(tables.transitions, ends) * discount
    actions = _proper_actions(tables, ends, name)
    vectors = _cost_of_cycle(moves, costs, actions, ends)
    step = STEP * ~ends
    most = float(np.abs(costs).max())
    typical = float(-most_gain(moves, -costs, most=3, start=(int(actions[0]), vectors[0])).min())
    found: list[DurationBound] = []
    for weight in (0.0, *(1.01 * 2.0**n / most for n in range(_WEIGHTS if most else 0))):
        gains = step - weight * costs
        steps = most_gain(moves, gains)
        excess = (gains + (moves @ steps).reshape(costs.shape)).max(axis=0) - steps
        if steps.max() < _LONGEST and excess.max() < (STEP - 1) / 2:
            found.append(DurationBound(ends, weight, steps, actions, vectors, typical))
            if len(found) > 1 and found[-1].periods(typical) >= found[-2].periods(typical):
                break
        elif not weight:
            looping = int(steps.argmax())
    if not found:
        raise NoDuration(
            f"with discount 1 the total cannot be bounded: from the state {name(looping)}, a policy that saw "
            f"the state could go on for ever at no loss. Give every step a small cost, or {ADVICE}"
        )
    return min(found, key=lambda duration: duration.periods(typical))


def most_steps(tables: Tables, ends: Array) -> Floats:
    """A little more than any policy's expected number of steps from each state, if every policy ends."""
    return most_gain(onward(tables.transitions, ends), np.tile(STEP * ~ends, (len(tables.costs), 1)))


def _solved(moves: Sparse, constant: Floats) -> Floats:
    """x = constant + moves · x. The slight leak makes an endless cycle very large, rather than singular."""
    if not is_quick_to_factor(moves):  # An iteration would take long to find an endless cycle.
        leaks = moves.sum(axis=1) < 1 - 1 / _LONGEST**1.5
        if (endless := np.isinf(distances(sparse.csr_array(moves), np.ones(len(leaks), dtype=bool), leaks))).any():
            return np.asarray((endless / _LEAK * np.ones(constant.shape).T).T)
    return fixed_point(moves, constant, _LEAK)


def most_gain(
    moves: Sparse,
    gains: Floats,
    *,
    most: int = _MOST_POLICIES,
    start: tuple[int, Floats] | None = None,
    groups: Ints | None = None,
    enough: float = 1e-5,
) -> Floats:
    """For an agent who sees the state, and who may stop and earn nothing, after so many policies at most.

    The other arguments are those of `FiniteMDP.stopping_values`, so the `start` is in costs.
    """
    process = FiniteMDP(moves, -gains)
    policies = process.stopping_values(lambda chosen, costs: -_solved(chosen, -costs), enough, start, groups)
    values = next(policies)
    for values in itertools.islice(policies, most):
        if values.min() < -_LONGEST:
            break
    return 0.0 - values


def _proper_actions(tables: Tables, ends: Array, name: Callable[[int], str]) -> Ints:
    """A sequence that has some chance of ending the process from every state, so that repeating it is proper."""
    moves = tables.transitions
    count = len(ends)
    every = np.ones(tables.costs.shape, dtype=bool)
    if np.isinf(distance := distances(moves, every, ends)).any():
        raise NoDuration(
            f"with discount 1 the total cannot be bounded: from the state {name(int(distance.argmax()))}, no "
            f"actions can end the process. Make it an end, with a cost on the way in, or {ADVICE}"
        )
    for action in np.argsort(tables.costs.sum(axis=1)).tolist():
        current().check()
        if np.isfinite(distances(moves[action * count : (action + 1) * count], every[0], ends)).all():
            return ints([action])
    nearest = np.lexsort((-moves.data, distance[moves.indices], owners(moves.indptr)))[moves.indptr[:-1]]
    luckiest = moves.indices[nearest].reshape(-1, count)
    waiting = np.flatnonzero(~ends)
    actions = list[int]()
    while len(waiting):  # Each state is followed along its luckiest moves, and the nearest to an end chooses.
        current().require(_BYTES_OF_A_MOVE * len(actions) * moves.nnz / len(luckiest))
        actions.append(int(distance[luckiest[:, waiting[distance[waiting].argmin()]]].argmin()))
        waiting = np.unique(luckiest[actions[-1], waiting])
        waiting = waiting[~ends[waiting]]
        if len(actions) * count > _MOST_VALUES:
            raise ModelError(f"with discount 1, no short sequence of actions was found to end the process: {ADVICE}")
    return ints(actions)


def _cost_of_cycle(moves: Sparse, costs: Floats, actions: Ints, ends: Array) -> Floats:
    count = len(ends)
    length = len(actions)
    taken = moves[(actions[:, None] * count + np.arange(count)).ravel()]
    columns = taken.indices + (owners(taken.indptr) // count + 1) % length * count
    cycle = sparse.csr_array((taken.data, columns, taken.indptr), (length * count,) * 2)
    live = np.tile(~ends, length)
    values, steps = _solved(cycle, np.column_stack([costs[actions].ravel(), live])).T
    margin = 1e-10 * (np.abs(values).max() + np.abs(costs).max())
    values = (values + margin * steps) * live
    if not (steps.max() < _LONGEST and (costs[actions].ravel() + cycle @ values + margin / 2 * live <= values).all()):
        raise ModelError(
            f"with discount 1, the process was not found to end in a number of steps that can be counted: {ADVICE}"
        )
    return np.asarray(values.reshape(length, count))
