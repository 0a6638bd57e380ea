"""Solving the interpolation model: its values by policy iteration, and its occupancy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Rows, floats, ints, owners
from pldp.base.budget import Budget
from pldp.engines.search.interpolation.backups import back_up, refresh, spread
from pldp.engines.search.interpolation.grid import Grid
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Posteriors
from pldp.models.pomdp.duration_bound import DurationBound
from pldp.numerics.fixed_point.krylov import by_krylov

_TASKS = 8
_FEWEST_IN_TASK = 100
_MOST_PASSES = 20
_MOST_PRODUCTS = 150
_OCCUPANCY_SWEEPS = 10
_UNSETTLED = 0.005
"""The share of the gap that may be lost by ending policy iteration early."""
_ROUGHLY = 0.02
"""A policy that will surely change is followed only until this share of the residual is left."""
_FIRST_REACH = 30
"""The first policy is followed for about so many steps. A policy that is best for the present values can be very poor
for ever, and undoing that takes many passes."""
_FURTHER = 5
"""Each next policy is followed for so many times more steps."""
_WORTH_A_THREAD = 200_000
"""Entries of a matrix."""

Moves = Sequence[tuple[Ints, Rows]]
"""In parts, each with the points of its rows."""


class Settler(NamedTuple):
    layout: Layout
    informed: Floats
    layered: bool
    duration: DurationBound | None
    periods: float
    budget: Budget

    def back_up(self, grid: Grid, chosen: Ints, window: float, *, in_place: bool = False) -> tuple[Floats, Moves]:
        backups = grid.points.value.copy()

        def task(part: Ints) -> tuple[Ints, Rows]:
            room = Posteriors.room(self.layout)
            return part, self.budget.run(back_up, self.layout, grid, part, in_place, window, room, backups)

        tasks = 1 if in_place else min(_TASKS, len(chosen) // _FEWEST_IN_TASK + 1)
        return backups, self.budget.map(task, np.array_split(chosen, tasks))

    def take(self, grid: Grid, values: Floats) -> None:
        """No corner falls below the informed bound, which is true by itself."""
        corner = grid.points.corner
        grid.points.value[:] = np.where(corner < 0, values, np.maximum(values, self.informed.ravel()[corner]))
        refresh(grid, np.arange(grid.size))
        self.budget.add_work(8 * len(grid.beliefs.state))

    def settle(self, grid: Grid, gap: float, window: float) -> tuple[Floats, Moves]:
        """Returns values that a backup keeps, which are a little below the grid's, and the moves for the occupancy."""
        points = grid.points
        every = np.arange(grid.size)
        if self.layered:  # Blocks are in the order of their steps.
            order = ints(np.argsort(-points.run, kind="stable"))
            return points.value, self.back_up(grid, order, window, in_place=True)[1]
        self.take(grid, points.value)
        enough = _UNSETTLED * gap / self.periods
        whole = False
        most = 1 - 1 / (_FIRST_REACH * self.periods) if self.duration else 1.0  # A policy may never end.
        for turn in range(_MOST_PASSES):
            backups, moves = self.back_up(grid, every, 0.0)
            change = backups - points.value
            if whole and change.min() >= -enough:
                break
            damping = min((1 - 1 / (_FIRST_REACH * _FURTHER**turn)) / max(self.layout.discount, 1e-100), most)
            whole = damping == most
            tolerance = max(enough / 2, 0.0 if turn and whole else _ROUGHLY * np.abs(change).max())
            step = by_krylov(self._product(moves, grid.size, damping), change, tolerance, _MOST_PRODUCTS)
            self.take(grid, points.value + step)
        backups, moves = self.back_up(grid, every, window)
        fall = min(float((backups - points.value).min()), 0.0)
        beliefs = grid.beliefs
        if self.duration:
            steps = np.bincount(owners(beliefs.start), beliefs.weight * self.duration.steps[beliefs.state])
            return self.duration.moved(points.value, floats(steps), fall), moves
        return points.value + 1.001 * fall / max(1 - self.layout.discount - 2 * self.layout.rounding, 1e-100), moves

    def _product(self, moves: Moves, size: int, damping: float) -> Callable[[Floats], Floats]:
        parts = [sparse.csr_array((r.value, r.column, r.start.astype(np.int32)), (len(p), size)) for p, r in moves]
        entries = sum(part.nnz for part in parts)
        groups = np.array_split(
            np.arange(len(parts)), min(self.budget.threads, entries // _WORTH_A_THREAD + 1, len(parts))
        )
        blocks = [sparse.vstack([parts[n] for n in group], "csr") for group in groups]

        def product(x: Floats) -> Floats:
            self.budget.add_work(4 * entries + 30 * size + 100_000)
            self.budget.check()
            return damping * np.concatenate(self.budget.map(lambda block: block @ x, blocks))

        return product

    def occupancy(self, grid: Grid, moves: Moves, source: Floats) -> Floats:
        """Set each point's occupancy, from the last as a guess. Returns the occupancy to the corners that are not
        points."""
        occupancy = np.append(source, np.zeros(len(grid.at_corner)))
        for _ in range(1 if self.layered else _OCCUPANCY_SWEEPS):
            occupancy[: grid.size] = source
            occupancy[grid.size :] = 0.0
            for part, rows in moves:
                self.budget.run(spread, rows, part, occupancy if self.layered else grid.points.occupancy, occupancy)
            grid.points.occupancy[:] = occupancy[: grid.size]
        return occupancy[grid.size :]
