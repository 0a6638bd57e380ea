"""A policy as a dictionary: for each state an action, or the chance of each action."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import Ints, ints, offsets
from pldp.base.errors import ModelError, index_of, located, number, quoted
from pldp.base.kinds import as_kind
from pldp.base.labels import as_dictionary
from pldp.models.finite.chains import FAINTEST_CHOICE, TablePolicy
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.given_tables import normalise, warn_of_rescaling
from pldp.models.problem import AnyData, finite_of, space_of
from pldp.polyhedra.lattice import Lattice


class DictionaryPolicy:
    """A state that it leaves out has no action, unless there is nothing to choose there."""

    def __init__(self, model: AnyData, given: Mapping[Any, Any]) -> None:
        if (finite := model.finite) is None:
            raise ModelError("a dictionary is a policy for an MDP or a program of integers, whose states can be listed")
        with located("the policy"):
            states = _numbers(model, list(given))
            if len(twice := np.flatnonzero(np.bincount(states, minlength=1) > 1)):
                raise ModelError(f"{finite.words(int(twice[0]))} is there twice")
            places = {name: place for place, name in enumerate(model.action_names)}
            rows: list[dict[int, float]] = [{} for _ in range(finite.states)]
            for state, entry in zip(states.tolist(), given.values(), strict=True):
                try:
                    rows[state] = _chances(model, places, as_dictionary(entry))
                except ModelError as error:
                    raise ModelError(f"for {finite.words(state)}: {error}") from None
            is_plain = finite.allowed_counts == 1
            if isinstance(model, POMDPData):
                is_plain |= model.end_states
            first_allowed = finite.first_allowed
            for state in np.setdiff1d(np.flatnonzero(is_plain), states).tolist():
                rows[state] = {int(first_allowed[state]): 1.0}
            self.table = _table(rows, len(places), finite.words)


def _numbers(model: AnyData, keys: list[Any]) -> Ints:
    space = space_of(model)
    if isinstance(space, Beliefs):
        return ints(list(map(space.number_of, keys)))
    lattice = as_kind(finite_of(model).lattice, Lattice)
    return lattice.numbers_of(space.checked([np.atleast_1d(key) for key in keys])[0]) if keys else ints([])


def _chances(model: AnyData, places: Mapping[str, int], entry: object) -> dict[int, float]:
    def place(action: object) -> int:
        is_name = isinstance(action, str) and action in places
        return places[str(action)] if is_name else index_of(action, model.action_names, "action")

    if entry is None:
        return {}
    if not isinstance(entry, Mapping):
        return {place(entry): 1.0}
    chances = {place(action): number(chance, f"the chance of {quoted(action)}", 0) for action, chance in entry.items()}
    if len(chances) < len(entry):
        raise ModelError("an action is there twice")
    if any(0 < chance < FAINTEST_CHOICE for chance in chances.values()):
        raise ModelError(f"a chance must be 0 or at least {FAINTEST_CHOICE:g}")
    if not any(chances.values()):
        raise ModelError("the chances of its actions sum to 0, not 1")
    return {action: chance for action, chance in sorted(chances.items()) if chance}


def _table(rows: list[dict[int, float]], actions: int, words: Callable[[int], str]) -> TablePolicy:
    columns = ints([action for row in rows for action in row])
    chances = np.array([chance for row in rows for chance in row.values()], dtype=np.float64)
    mixture = sparse.csr_array((chances, columns, offsets(list(map(len, rows)))), (len(rows), actions))
    acting = np.flatnonzero(np.diff(mixture.indptr))
    if len(acting):
        own = mixture[acting]
        warn_of_rescaling(*normalise(own, "policy", lambda row: f"the chances for {words(int(acting[row]))}"))
        mixture.data = own.data
    likeliest = np.array([max(row, key=row.__getitem__, default=NO_ACTION) for row in rows], dtype=np.int32)
    return TablePolicy(likeliest, mixture if mixture.nnz > len(acting) else None)
