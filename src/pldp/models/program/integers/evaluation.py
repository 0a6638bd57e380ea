"""A family's formulas on some states: what it allows, costs and leads to, and where that makes no sense."""

import functools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import LARGEST, Array, Ints, ints, offsets
from pldp.expressions import terms
from pldp.expressions.exact_arrays import Exact, on_one_scale
from pldp.expressions.terms import Affine, Product, Sum, Term
from pldp.models.program.integers.families import Family, Outcomes
from pldp.models.program.integers.grids import Axis, Grid, Lookup, View
from pldp.polyhedra.lattice import Lattice

AT_ONCE = 1_000_000
"""Entries of an array that is made on the way."""


class Step(NamedTuple):
    """What some outcomes cost and lead to."""

    place: slice  # among all of the family's
    cost: Lookup | None
    moves: list[Lookup] | None  # for each variable, what it adds to the next state's place in the lattice's box


def _wall_terms(outcomes: Outcomes, lattice: Lattice) -> Iterator[tuple[Term, bool]]:
    """For each inequality of the domain, its height at the next state and whether it is strict."""
    for row, strict in lattice.domain.inequalities if outcomes.moves else ():
        parts = [
            Product(Affine((entry,)), move) for entry, move in zip(row, outcomes.moves or (), strict=False) if entry
        ]
        yield Sum((Affine(row[-1:]), *parts)), strict


def _chance_variables(family: Family, lattice: Lattice) -> list[set[int]]:
    """For each entry. The chances are divided by their sum, so each depends on the state and the action as all do."""
    of_pair = len(lattice.lows) + family.table.shape[1]
    own = [terms.variables_of(outcomes.chance) for outcomes in family.outcomes]
    shared = {place for places in own for place in places if place < of_pair}
    return [shared | places for places in own]


def shapes_of(family: Family, lattice: Lattice, states: Axis) -> Iterator[tuple[int, ...]]:
    """Those of the arrays that evaluating and checking the family on these states takes."""
    actions = Axis(family.table)
    grid = Grid(states, actions, Axis(np.zeros((1, 0), np.int64)))
    yield from (grid.view_of(term).shape for term in (family.allowed, family.cost))
    count = sum(len(outcomes.table) for outcomes in family.outcomes)
    for outcomes, places in zip(family.outcomes, _chance_variables(family, lattice), strict=True):
        grid = Grid(states, actions, Axis(outcomes.table))
        yield (*grid.view(places).shape[:2], count)
        formulas = [outcomes.cost, *(outcomes.moves or ()), *(term for term, _ in _wall_terms(outcomes, lattice))]
        yield from (grid.view_of(term).shape for term in formulas if term)


class Evaluation:
    """States and actions are given by their places in the `states` and in the family."""

    def __init__(self, family: Family, lattice: Lattice, states: Axis) -> None:
        self._family = family
        self._lattice = lattice
        self.states = len(states.table)
        self._faults: list[Lookup] = []
        """Each marks pairs that must not be allowed."""
        self._outcome_faults: list[tuple[slice, Lookup]] = []
        """Each marks outcomes that must not be possible."""
        actions = Axis(family.table)
        grid = Grid(states, actions, Axis(np.zeros((1, 0), np.int64)))
        view = grid.view_of(family.allowed)
        allowed = view.values(family.allowed)
        self.allowed = view.lookup((allowed.scaled > 0) | allowed.undefined)
        self._faults.append(view.lookup(allowed.undefined))
        self.cost, fault = _amounts(grid, family.cost)
        self._faults.append(fault)
        self._grids = [Grid(states, actions, Axis(outcomes.table)) for outcomes in family.outcomes]
        self.chance = self._chances()
        bounds = offsets([len(outcomes.table) for outcomes in family.outcomes]).tolist()
        self.steps = list(map(self._step, family.outcomes, self._grids, map(slice, bounds, bounds[1:])))

    def _chances(self) -> Lookup:
        family = self._family
        views = list(map(Grid.view, self._grids, _chance_variables(family, self._lattice)))
        parts = [view.values(outcomes.chance) for view, outcomes in zip(views, family.outcomes, strict=True)]
        count = sum(len(outcomes.table) for outcomes in family.outcomes)
        entries, scale, size = on_one_scale(parts, count)
        weights = Exact(_side_by_side(views, entries), scale, size)
        total = weights._replace(scaled=weights.scaled.sum(axis=2, keepdims=True))
        is_wrong = _side_by_side(views, [part.undefined for part in parts]) | (weights.scaled < 0) | (total.scaled <= 0)
        if not family.is_weighted:
            is_wrong |= np.abs(total.floats() - 1) > self._lattice.domain.chart.tolerance / 2
        by_state, by_action, _ = views[0].kinds
        self._faults.append(Lookup(np.asarray(is_wrong.any(axis=2, keepdims=True)), by_state, by_action, ints([0])))
        return Lookup(weights.over(total), by_state, by_action, ints(np.arange(count)))

    def _step(self, outcomes: Outcomes, grid: Grid, place: slice) -> Step:
        cost = None
        if outcomes.cost is not None:
            cost, fault = _amounts(grid, outcomes.cost)
            self._outcome_faults.append((place, fault))
        if outcomes.moves is None:
            return Step(place, cost, None)
        lattice = self._lattice
        moves = []
        for term, low, high, stride in zip(outcomes.moves, lattice.lows, lattice.highs, lattice.strides, strict=True):
            view = grid.view_of(term)
            value = view.values(term)
            if (is_wrong := value.undefined | value.is_fractional()).any():
                self._outcome_faults.append((place, view.lookup(is_wrong)))
            whole = np.clip(np.rint(value.floats()), low, high)
            moves.append(view.lookup(((whole - low) * stride).astype(np.int32)))
        return Step(place, cost, moves)

    @property
    def lookups(self) -> list[Lookup]:
        """All that tells two allowed actions apart."""
        of_steps = (lookup for step in self.steps for lookup in (step.cost, *(step.moves or ())) if lookup)
        return [self.cost, self.chance, *of_steps]

    @cached_property
    def cumulative_chances(self) -> Lookup:
        return self.chance._replace(values=np.cumsum(self.chance.values, axis=2))

    def batches(self, width: int) -> Iterator[Ints]:
        """The states, so few at a time that each of their pairs can have so many entries."""
        size = max(AT_ONCE // (width * len(self._family.actions)), 1)
        return (np.arange(first, min(first + size, self.states)) for first in range(0, self.states, size))

    def arrivals(self, step: Step, read: Callable[[Lookup], Array]) -> Array | int:
        """The numbers of the next states of the possible outcomes, with `read` picking the entries."""
        if step.moves is None:
            return len(self._lattice)
        return self._lattice.numbers.take(functools.reduce(np.add, map(read, step.moves)))

    def faulty_action(self) -> int | None:
        """One that is not valid at some state, if there is any."""
        faults = [fault for fault in self._faults if fault.values.any()]
        outcome_faults = [pair for pair in (*self._outcome_faults, *self._escapes()) if pair[1].values.any()]
        for batch in self.batches(len(self.chance.by_outcome)) if faults or outcome_faults else ():
            places, actions = np.nonzero(self.allowed.by_pair(batch))
            states = batch[places]
            is_wrong = np.zeros(len(states), dtype=bool)
            for fault in faults:
                is_wrong |= fault.at(states, actions)
            for place, fault in outcome_faults:
                is_wrong |= (fault.rows(states, actions) & (self.chance.rows(states, actions)[:, place] > 0)).any(
                    axis=1
                )
            if is_wrong.any():
                return int(actions[is_wrong].min())
        return None

    def _escapes(self) -> Iterator[tuple[slice, Lookup]]:
        for outcomes, grid, step in zip(self._family.outcomes, self._grids, self.steps, strict=True):
            for term, strict in _wall_terms(outcomes, self._lattice):
                view = grid.view_of(term)
                heights = view.values(term).scaled
                yield step.place, view.lookup((heights >= 0) if strict else (heights > 0))


def _amounts(grid: Grid, term: Term) -> tuple[Lookup, Lookup]:
    """As doubles, and where they have no value of a usable size."""
    view = grid.view_of(term)
    exact = view.values(term)
    values = exact.floats()
    is_wrong = exact.undefined | (np.abs(values) > LARGEST)
    return view.lookup(values), view.lookup(is_wrong)


def _side_by_side(views: list[View], parts: list[Array]) -> Array:
    """With every outcome along the last axis."""
    pairs = zip(views, parts, strict=True)
    return np.concatenate(
        [np.broadcast_to(part, view.shape).take(view.kinds[2], axis=2) for view, part in pairs], axis=2
    )
