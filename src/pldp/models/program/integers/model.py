"""The families of a program of integers, as a `FiniteModel`."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Ints, ints, offsets
from pldp.base.budget import Stopped, current
from pldp.base.loading import advance
from pldp.models.finite.pairs import NO_ACTION, Pairs, pair_moves
from pldp.models.finite.protocol import Choices, FiniteModel
from pldp.models.program.integers.evaluation import AT_ONCE, Evaluation, shapes_of
from pldp.models.program.integers.families import Family
from pldp.models.program.integers.grids import Axis
from pldp.models.program.integers.rows import choices_of, distinct_pairs
from pldp.polyhedra.lattice import Lattice

_LARGEST_ARRAY = 8_000_000
"""A family that needs more entries in one is evaluated on some of the states at a time."""
_MOST_KEPT = 30_000_000
"""Entries of all the evaluations that are kept for later."""
_COPIES = 2
"""While the rows are put in order, they can be in memory so many times."""


class Part(NamedTuple):
    """Those of some pairs that one evaluation serves."""

    places: Ints  # among the pairs
    evaluation: Evaluation
    states: Ints
    actions: Ints  # these two as the evaluation numbers them


class IntegerProgram(FiniteModel):
    lattice: Lattice

    def __init__(self, lattice: Lattice, families: Sequence[Family]) -> None:
        self.lattice = lattice
        self.states = len(lattice) + 1
        self._families = families
        self._every_state = Axis(lattice.points)
        actions = np.concatenate([family.actions for family in families])
        order = np.argsort(actions)
        self._family_of = np.repeat(np.arange(len(families)), [len(family.actions) for family in families])[order]
        self._place_of = np.concatenate([np.arange(len(family.actions)) for family in families])[order]
        self._kept: dict[int, Evaluation] = {}
        self._kept_entries = 0
        self._outcome_names: dict[int, tuple[str, ...]] = {}

    @cached_property
    def _shapes(self) -> list[list[tuple[int, ...]]]:
        return [list(shapes_of(family, self.lattice, self._every_state)) for family in self._families]

    @cached_property
    def entries(self) -> list[int]:
        """For each family, about how many numbers its evaluation takes."""
        return [sum(map(math.prod, shapes)) for shapes in self._shapes]

    @property
    def ends(self) -> bool:
        return any(outcomes.moves is None for family in self._families for outcomes in family.outcomes)

    def _evaluations(self, number: int, states: Ints) -> Iterator[tuple[Ints, Evaluation]]:
        """Of one family, each with its own states. Together they hold these, which must be in order."""
        family = self._families[number]
        shapes = self._shapes[number]
        if max(map(math.prod, shapes)) <= _LARGEST_ARRAY:
            evaluation = self._kept.get(number) or Evaluation(family, self.lattice, self._every_state)
            if number not in self._kept and self._kept_entries + self.entries[number] <= _MOST_KEPT:
                self._kept[number] = evaluation
                self._kept_entries += self.entries[number]
            yield np.arange(len(self.lattice)), evaluation
            return
        size = max(_LARGEST_ARRAY // max(math.prod(shape[1:]) * (shape[0] > 1) + 1 for shape in shapes), 1)
        for first in range(0, len(states), size):
            current().check()
            own = states[first : first + size]
            yield own, Evaluation(family, self.lattice, Axis(self.lattice.points[own]))

    def _everywhere(self, activity: str = "") -> Iterator[tuple[Family, Ints, Evaluation]]:
        for number, family in enumerate(self._families):
            for states, evaluation in self._evaluations(number, np.arange(len(self.lattice))):
                yield family, states, evaluation
                if activity:
                    advance(activity, (number + (states[-1] + 1) / len(self.lattice)) / len(self._families))

    def parts(self, states: Ints, actions: Ints) -> Iterator[Part]:
        """The end is in none of them."""
        families = np.where(states < len(self.lattice), self._family_of[actions], -1)
        for number in np.flatnonzero(np.bincount(families + 1)[1:]).tolist():
            places = np.flatnonzero(families == number)
            for own, evaluation in self._evaluations(number, np.unique(states[places])):
                held = places[(states[places] >= own[0]) & (states[places] <= own[-1])]
                yield Part(held, evaluation, np.searchsorted(own, states[held]), self._place_of[actions[held]])

    def outcome_names(self, action: int) -> tuple[str, ...]:
        if (number := int(self._family_of[action])) not in self._outcome_names:
            entries = self._families[number].outcomes
            self._outcome_names[number] = tuple(name for outcomes in entries for name in outcomes.names.spelt())
        return self._outcome_names[number]

    def faulty_action(self) -> int | None:
        """One that is not valid at some state, if there is any."""
        for family, _, evaluation in self._everywhere("checking the actions"):
            if (place := evaluation.faulty_action()) is not None:
                return int(family.actions[place])
        return None

    @cached_property
    def _allowed(self) -> tuple[Ints, Ints]:
        counts = np.zeros(self.states, np.int64)
        first = np.full(self.states, len(self._family_of))
        for family, states, evaluation in self._everywhere():
            allowed = evaluation.allowed
            table = allowed.values[:, :, 0]
            counts[states] += (table @ np.bincount(allowed.by_action))[allowed.by_state]
            earliest = family.actions[np.unique(allowed.by_action, return_index=True)[1]]
            own = np.where(table, earliest, len(self._family_of)).min(axis=1)
            first[states] = np.minimum(first[states], own[allowed.by_state])
        counts[-1] = 1
        first[-1] = 0
        return counts, np.where(counts > 0, first, NO_ACTION)

    @property
    def allowed_counts(self) -> Ints:
        return self._allowed[0]

    @property
    def first_allowed(self) -> Ints:
        return self._allowed[1]

    @cached_property
    def cost_range(self) -> tuple[float, float]:
        """The end's own cost counts only if an outcome leads there."""
        low, high = (0.0, 0.0) if self.ends else (math.inf, -math.inf)
        for _, _, evaluation in self._everywhere():
            own = evaluation.cost.values
            paid = [np.zeros(1) if step.cost is None else step.cost.values for step in evaluation.steps]
            least = own.min(), min(values.min() for values in paid)
            most = own.max(), max(values.max() for values in paid)
            low = min(low, float(sum(least) - 8 * ROUNDOFF * np.abs(least).sum()))
            high = max(high, float(sum(most) + 8 * ROUNDOFF * np.abs(most).sum()))
        return low, high

    def allows(self, states: Ints, actions: Ints) -> Array:
        result = np.asarray(actions == 0)
        for part in self.parts(states, actions):
            result[part.places] = part.evaluation.allowed.at(part.states, part.actions)
        return result

    def choices(self, states: Ints, actions: Ints) -> Choices:
        pieces = [(ended, self._staying(len(ended)))] if len(ended := np.flatnonzero(states == self.states - 1)) else []
        for part in self.parts(states, actions):
            for some, choices in self._in_batches(part.evaluation, part.states, part.actions):
                pieces.append((part.places[some], choices))
        return _joined(pieces)[1]

    @cached_property
    def pairs(self) -> Pairs:
        count = len(self._family_of)
        pieces = [(ints([len(self.lattice) * count]), self._staying(1))]
        for family, own, evaluation in self._everywhere():
            for states, actions in distinct_pairs(evaluation):
                keys = own[states] * count + family.actions[actions]
                pieces += [(keys[some], choices) for some, choices in self._in_batches(evaluation, states, actions)]
        keys, choices = _joined(pieces)
        first = offsets(np.bincount(keys // count, minlength=self.states))
        return Pairs(first, (keys % count).astype(np.int32), *choices)

    def _staying(self, count: int) -> Choices:
        moves = pair_moves(np.ones(count), np.full(count, self.states - 1), np.arange(count + 1), self.states)
        return Choices(np.zeros(count), moves, 0.0, 0.0)

    def _in_batches(self, evaluation: Evaluation, states: Ints, actions: Ints) -> Iterator[tuple[slice, Choices]]:
        size = max(AT_ONCE // len(evaluation.chance.by_outcome), 1)
        for first in range(0, len(states), size):
            some = slice(first, first + size)
            choices = choices_of(evaluation, states[some], actions[some], self.states)
            current().hold(choices.cost, _COPIES * (12 * choices.moves.nnz + 24 * len(choices.cost)))
            yield some, choices

    def words(self, state: int) -> str:
        return self.lattice.words(state) if state < len(self.lattice) else "the end"


def _joined(pieces: list[tuple[Ints, Choices]]) -> tuple[Ints, Choices]:
    """The keys of all the rows in order, and the rows in that order. Each piece is let go once it has been copied."""
    keys = np.concatenate([own for own, _ in pieces])
    order = np.argsort(keys, kind="stable")
    cost = np.concatenate([choices.cost for _, choices in pieces])[order]
    starts = offsets(np.concatenate([np.diff(choices.moves.indptr) for _, choices in pieces])[order])
    if starts[-1] >= 2**31:
        raise Stopped("memory limit")
    relative_error = max(choices.relative_error for _, choices in pieces)
    cost_error = max(choices.cost_error for _, choices in pieces)
    states = pieces[0][1].moves.shape[1]
    places = np.argsort(order, kind="stable")
    columns = np.empty(starts[-1], np.int32)
    chances = np.empty(starts[-1])
    while pieces:
        current().check()
        moves = pieces.pop()[1].moves
        places, own = np.split(places, [len(places) - moves.shape[0]])
        entries = np.repeat(starts[own] - moves.indptr[:-1], np.diff(moves.indptr)) + np.arange(moves.nnz)
        columns[entries] = moves.indices
        chances[entries] = moves.data
    return keys[order], Choices(cost, pair_moves(chances, columns, starts, states), relative_error, cost_error)
