"""General programs beside value iteration on a grid: python benchmarks/partitions.py PROGRAMS"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from measure import duration, heading, row, warm
from scipy import sparse

import pldp
from pldp.base.wrapper import unwrap


class Grid:
    """A regular grid on an interval or a simplex, with linear interpolation on Freudenthal's triangulation."""

    def __init__(self, dimension: int, steps: int) -> None:
        self.steps, self.shape = steps, (steps + 1,) * dimension
        sums = np.indices(self.shape).reshape(dimension, -1).T  # Running sums of the chart's coordinates.
        inside = (np.diff(sums, axis=1) >= 0).all(axis=1)
        self.number = np.cumsum(inside) - 1
        self.points = np.column_stack([np.diff(sums[inside], axis=1, prepend=0) / steps, np.ones(inside.sum())])

    def weights(self, points: np.ndarray) -> Any:
        sums = np.clip(np.cumsum(np.maximum(points[:, :-1], 0), axis=1), 0, 1 - 1e-12) * self.steps
        corner, rows = sums.astype(int), np.arange(len(points))
        order = np.argsort(corner - sums, axis=1)
        shares = -np.diff(np.take_along_axis(sums - corner, order, axis=1), axis=1, prepend=1, append=0)
        columns = [self.number[np.ravel_multi_index(corner.T, self.shape)]]
        for axis in order.T:
            corner[rows, axis] += 1
            columns.append(self.number[np.ravel_multi_index(corner.T, self.shape)])
        entries = shares.ravel(), np.column_stack(columns).ravel(), np.arange(len(points) + 1) * len(columns)
        return sparse.csr_array(entries, (len(points), len(self.points)))


def on_grid(model: Any, steps: int, epsilon: float) -> tuple[Grid, np.ndarray]:
    """Value iteration with the same two-sided stopping rule."""
    grid, costs, moves = Grid(model.domain.chart.size - 1, steps), [], []
    for action in model.actions:
        cell = action.mesh.locate(model.domain.chart.outward(grid.points))
        costs.append(np.where(action.allowed[cell], (action.costs[cell] * grid.points).sum(axis=1), np.inf))
        images = [np.einsum("nrc,nc->nr", outcome.maps.matrices[cell], grid.points) for outcome in action.outcomes]
        # An outcome has no next state where it cannot happen.
        states = [np.divide(image, image[:, -1:], np.zeros_like(image), where=image[:, -1:] > 0) for image in images]
        chances = (sparse.diags_array(image[:, -1]) for image in images)
        moves.append(sum(chance @ grid.weights(state) for chance, state in zip(chances, states, strict=True)))
    values, ahead = np.zeros(len(grid.points)), model.discount / (1 - model.discount)
    while True:
        new = np.min([cost + model.discount * (move @ values) for cost, move in zip(costs, moves, strict=True)], axis=0)
        change, values = new - values, new
        if ahead * np.ptp(change) <= epsilon:
            return grid, values + ahead * (change.min() + change.max()) / 2


def grid_errors(path: Path, epsilon: float, seconds: float) -> tuple[int, float, float]:
    """The finest grid that takes no longer, its worst error at random states, and the share that miss epsilon."""
    model, steps = pldp.load(path), 8
    while True:
        start = time.perf_counter()
        attempt = on_grid(unwrap(model), steps, epsilon)
        if time.perf_counter() - start > seconds and steps > 8:
            break
        (grid, values), steps = attempt, int(steps * 1.5 ** (1 / len(attempt[0].shape))) + 1
    chart = unwrap(model).domain.chart
    points = np.random.default_rng(0).dirichlet(np.ones(chart.size), 1_000_000)
    points[:, -1] = 1
    lower, upper = pldp.solve(model, epsilon / 3, method="partition").bounds(chart.outward(points))
    guess = grid.weights(points) @ values
    errors = np.maximum(np.maximum(lower - guess, guess - upper), 0)
    return len(values), float(errors.max()), float((errors > epsilon).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path)
    folder = parser.parse_args().programs
    cases = [
        (folder / "market.toml", 1e-3),
        (folder / "market.toml", 1e-4),
        (folder / "inventory.toml", 1e-4),
        (pldp.example("economy"), 1e-2),
    ]
    heading(
        "General programs",
        [
            "Program",
            "epsilon",
            "1 thread",
            "2 threads",
            "MB",
            "cells",
            "grid points",
            "grid's worst error",
            "states off by more than epsilon",
        ],
    )
    for path, epsilon in cases:
        runs, solves = zip(
            *(warm(path, 3, epsilon=epsilon, method="partition", threads=n) for n in (1, 2)), strict=True
        )
        assert all(solve["converged"] for solve in solves)
        points, worst, share = grid_errors(path, epsilon, solves[0]["seconds"])
        times = (duration(solve["seconds"]) for solve in solves)
        row(
            path.stem,
            f"{epsilon:g}",
            *times,
            f"{runs[1].megabytes:.0f}",
            solves[0]["pieces"],
            f"{points:,}",
            f"{worst:.2g}",
            f"{share:.2%}",
        )


if __name__ == "__main__":
    main()
