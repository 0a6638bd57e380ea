"""The tables of a POMDP that is given as functions, found by following them from the start."""

import math
import numbers
import sys
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import LARGEST, Ints, Sparse, ints
from pldp.base.errors import ModelError, printable, quoted
from pldp.base.labels import is_series
from pldp.base.value_names import ValueNames
from pldp.models.checks import checked_discount
from pldp.models.pomdp.arrivals import borrowed
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.given_tables import DECIMAL_SLACK, INFINITE, LARGEST_RESCALE, warn_of_rescaling

MOST_STATES = 1_000_000
"""Past this, the states are taken to be endless."""
MOST_OUTCOMES = 50_000_000
"""The same."""
MOST_STATE_BYTES = 500_000_000
"""This stops states that grow, such as histories."""
_ARGUMENTS = "state", "action", "next state", "observation"
_REAL = float, int, np.bool_, numbers.Real
"""The first two are there for speed."""


class _End:
    """What is seen in an end. It equals none of the user's observations."""

    def __str__(self) -> str:
        return "end"


def tabulated(
    *,
    start: Mapping[Any, float],
    actions: Iterable[Hashable],
    transition: Any,
    observation: Any,
    reward: Any,
    cost: Any,
    allowed: Any,
    ends: Any,
    discount: float | None,
    is_seen: bool = False,
) -> POMDPData:
    """If the state `is_seen`, there is no function of the observations, and the amounts do not depend on those."""
    if (reward is None) == (cost is None):
        raise ModelError("give either reward or cost, and not both")
    sense = "cost" if reward is None else "reward"
    discount = checked_discount(discount)
    functions = {"transition": transition, "observation": observation, sense: cost if reward is None else reward}
    if is_seen:
        del functions["observation"]
    functions |= {name: test for name, test in (("allowed", allowed), ("ends", ends)) if test is not None}
    walk = _Walk(functions, sense, _checked_actions(actions))
    first = walk.distribution(start, "start", ())
    for state, _ in first:
        walk.place(state, ())
    for state, has_ended in walk.found:  # It grows meanwhile.
        for action in walk.actions:
            walk.add_row(state, action, has_ended)
    warn_of_rescaling(*walk.worst)
    return walk.model([chance for _, chance in first], discount)


def _checked_actions(actions: Any) -> list[Hashable]:
    if isinstance(actions, str | set | frozenset) or not isinstance(actions, Iterable):
        raise ModelError(f"actions must be a list, not {quoted(actions)}")
    found: dict[Hashable, None] = {}
    for action in actions:
        try:
            if action in found:
                raise ModelError(f"the action {quoted(action)} is listed twice")
        except TypeError:
            raise ModelError(f"an action must be hashable, like text or a tuple, and {quoted(action)} is not") from None
        found[action] = None
    if not found:
        raise ModelError("there must be at least one action")
    return list(found)


class _Walk:
    """A row is a state with an action, and a move is a row with a next state. All are numbered as they are met."""

    def __init__(self, functions: dict[str, Callable[..., Any]], sense: str, actions: list[Hashable]) -> None:
        for name, function in functions.items():
            if not callable(function):
                raise ModelError(
                    f"{name} must be a function, not {quoted(function)}; pldp.POMDP and pldp.MDP take arrays"
                )
        self._functions = functions
        self._sense = sense
        self.actions = actions
        self.found: list[tuple[Hashable, bool]] = []
        """Each state, and whether it is an end."""
        self.worst = 0.0, ""
        """The sum that was furthest from 1, as `warn_of_rescaling` takes it."""
        self._states = dict[Hashable, int]()
        self._observations = dict[Hashable, int]()
        self._bytes = 0
        self._infinity = INFINITE[sense]
        self._moves = _Table()
        self._seen = _Table()
        self._values = array("d")
        self._end = _End()

    def place(self, state: Hashable, row: tuple[Any, ...]) -> int:
        if (place := self._states.get(state)) is None:
            place = self._states[state] = len(self.found)
            self._bytes += sys.getsizeof(state)
            if row and (place >= MOST_STATES or self._bytes > MOST_STATE_BYTES):
                raise ModelError(
                    f"{_where('transition', row)} leads to yet another state, after {place:,} were found. The states "
                    "must be finitely many: cap any count in them, or stop the process with ends"
                )
            self.found.append((state, self._holds("ends", (state,), False)))
        return place

    def _holds(self, name: str, arguments: tuple[Any, ...], default: bool) -> bool:
        answer = self._call(name, arguments) if name in self._functions else default
        if not isinstance(answer, bool | numbers.Integral | np.bool_):
            raise ModelError(f"{_where(name, arguments)} must give True or False, not {quoted(answer)}")
        return bool(answer)

    def add_row(self, state: Hashable, action: Hashable, has_ended: bool) -> None:
        row = (state, action)
        paid = list[tuple[float, float]]()
        if not has_ended and not self._holds("allowed", row, True):
            self._moves.add(self._states[state], 1.0)  # Nothing is asked about it, and `model` fills in what is seen.
            self._seen.end_row()
            self._moves.end_row()
            self._values.append(self._infinity)
            return
        for arrival, chance in [(state, 1.0)] if has_ended else self._asked("transition", row):
            if not chance:
                continue
            place = self.place(arrival, row)
            move = (state, action, arrival)
            observations: list[tuple[Hashable, float]] = [(self._end, 1.0)]
            if "observation" in self._functions and not has_ended:
                observations = self._asked("observation", move)
                paid += [(chance * share, self._amount((*move, seen))) for seen, share in observations if share]
            elif not has_ended:
                paid.append((chance, self._amount(move)))
            for observation, share in [(self._end, 1.0)] if self.found[place][1] else observations:
                self._seen.add(self._observations.setdefault(observation, len(self._observations)), share)
            self._seen.end_row()
            self._moves.add(place, chance)
        self._moves.end_row()
        # Averaging the differences from the likeliest amount keeps a constant one exact.
        base = max(paid)[1] if paid else 0.0
        mean = base + sum([weight * (amount - base) for weight, amount in paid])
        self._values.append(mean if math.isfinite(mean) else self._infinity)
        if len(self._seen.chances) > MOST_OUTCOMES:
            raise ModelError(
                f"{_where('transition', row)} takes the model past {MOST_OUTCOMES:,} outcomes, with "
                f"{len(self.found):,} states found. If they are finitely many, give sparse matrices instead"
            )

    def distribution(self, given: Any, name: str, arguments: tuple[Any, ...]) -> list[tuple[Hashable, float]]:
        """The items of a mapping to probabilities, checked and rescaled."""
        if not isinstance(given, dict | Mapping) and not is_series(given):
            raise ModelError(
                f"{_where(name, arguments)} must give a dictionary of probabilities, such as {{x: 1}} if x is "
                f"certain, not {quoted(given)}"
            )
        items = []
        total = 0.0
        for key, value in given.items():
            if not (chance := _real(value)) >= 0:
                raise ModelError(
                    f"{_where(name, arguments)} gives {quoted(key)} the probability {quoted(value)}, which is not a "
                    "number between 0 and 1"
                )
            items.append((key, chance))
            total += chance
        if total == 1:
            return items
        if abs(total - 1) > self.worst[0]:
            self.worst = abs(total - 1), f"the probabilities of {_where(name, arguments)} sum to {total:.8g}"
            if self.worst[0] > LARGEST_RESCALE + DECIMAL_SLACK:
                hint = ". A key that is written twice in a dictionary counts only once" if 0 < total < 1 else ""
                raise ModelError(f"{self.worst[1]}, not 1{hint}")
        return [(key, chance / total) for key, chance in items]

    def _call(self, name: str, arguments: tuple[Any, ...]) -> Any:
        try:
            return self._functions[name](*arguments)
        except MemoryError:
            raise
        except Exception as error:
            raise ModelError(f"{_where(name, arguments)} raised {type(error).__name__}: {printable(error)}") from error

    def _asked(self, name: str, arguments: tuple[Any, ...]) -> list[tuple[Hashable, float]]:
        return self.distribution(self._call(name, arguments), name, arguments)

    def _amount(self, outcome: tuple[Any, ...]) -> float:
        amount = _real(given := self._call(self._sense, outcome))
        if not (abs(amount) <= LARGEST or amount == self._infinity):
            raise ModelError(
                f"{_where(self._sense, outcome)} must give a finite number, not {quoted(given)}; only "
                f"{self._infinity} has a meaning, which is that the action is not allowed"
            )
        return amount

    def model(self, first: list[float], discount: float | None) -> POMDPData:
        if not self._observations:
            raise ModelError(f"no action is allowed at the start, as in the state {quoted(self.found[0][0])}")
        states, order = _arranged(self._states)
        observations, columns = _arranged(self._observations)
        rows = (order * len(self.actions) + np.arange(len(self.actions))[:, None]).ravel()
        # Each move carries its number through the sorting, so that its chance and observations can follow it.
        moves = self._moves.matrix(np.arange(1, len(self._moves.chances) + 1), order)[rows]
        moves.sort_indices()
        seen = self._seen.matrix(self._seen.chances, columns)[moves.data - 1]
        seen.eliminate_zeros()
        seen.sort_indices()
        moves.data = np.asarray(self._moves.chances)[moves.data - 1]
        model = POMDPData.of(
            None,
            sense=self._sense,
            discount=discount,
            start=np.pad(first, (0, len(states) - len(first)))[order],
            space=Beliefs(states),
            action_names=ValueNames(self.actions),
            observation_names=observations,
        )
        model.transitions = moves
        model.start.flags.writeable = False
        model.set_values(np.asarray(self._values)[rows])
        model.set_move_observations(borrowed(moves, seen, np.isinf(model.costs)) if model.forbids else seen)
        return model


class _Table:
    """A sparse matrix that is filled one row at a time."""

    def __init__(self) -> None:
        self._starts = array("q", [0])
        self._columns = array("q")
        self.chances = array("d")

    def add(self, column: int, chance: float) -> None:
        self._columns.append(column)
        self.chances.append(chance)

    def end_row(self) -> None:
        self._starts.append(len(self._columns))

    def matrix(self, entries: Any, order: Ints) -> Sparse:
        """With these entries, and its columns in this order."""
        columns = np.argsort(order)[np.asarray(self._columns)]
        return sparse.csr_array(
            (np.asarray(entries), columns, np.asarray(self._starts)), (len(self._starts) - 1, len(order))
        )


def _arranged(found: Iterable[Any]) -> tuple[ValueNames, Ints]:
    """Numbers come first and ascend, the rest stay as they were met, and the observation of an end is last."""
    values = list(found)
    keys = [(0, v) if isinstance(v, numbers.Real) else (1 + isinstance(v, _End), 0) for v in values]
    order = sorted(range(len(values)), key=keys.__getitem__)
    return ValueNames(values[n] for n in order), ints(order)


def _real(value: Any) -> float:
    """NaN for anything but a real number."""
    try:
        return float(value) if isinstance(value, _REAL) else math.nan
    except OverflowError:
        return math.nan


def _where(name: str, arguments: tuple[Any, ...]) -> str:
    if not arguments:
        return name
    return f"{name}({', '.join(f'{kind} {quoted(value)}' for kind, value in zip(_ARGUMENTS, arguments, strict=False))})"
