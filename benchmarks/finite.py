"""Finite MDPs beside QuantEcon and mdpsolver: python benchmarks/finite.py FINITE

FINITE is a folder with `families.py` and the programs that the second table names. Both peers must be importable.
"""

import argparse
import json
import runpy
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measure import duration, heading, row, run
from scipy import sparse

import pldp

EPSILON = 0.01
FAMILIES = ("scattered", "forest", "grid")
DISCOUNTS = (0.99, 0.9999)
STATES = 100_000
PROGRAMS = {
    "weekly-orders": {},
    "s-S": {"average": True},
    "gambler": {},
    "car-lots": {},
    "lead-time-4": {"average": True},
    "serial": {"average": True, "memory_limit": 4000},
    "three-stocks": None,
}
"""The options of each solve. The last is only loaded."""


def ours(moves: list[Any], rewards: Any, discount: float, threads: int = 1) -> Any:
    solution = pldp.solve(pldp.MDP(transitions=moves, rewards=rewards, discount=discount), EPSILON, threads=threads)
    assert solution.converged
    return solution


def quantecon(moves: list[Any], rewards: Any, discount: float) -> Any:
    """Its rows are given in the order that it needs, so that it does not sort them."""
    from quantecon.markov import DiscreteDP

    actions, states = rewards.shape
    state, action = np.divmod(np.arange(states * actions), actions)
    rows = sparse.vstack(moves, format="csr")[action * states + state]
    model = DiscreteDP(rewards.T.ravel(), rows, discount, state, action)
    return model.solve("modified_policy_iteration", epsilon=EPSILON, max_iter=10**6).v


def mdpsolver(chances: Any, columns: Any, rewards: Any, discount: float) -> Any:
    """It takes nested lists. Making those is not counted."""
    import mdpsolver

    model = mdpsolver.model()
    model.mdp(discount=discount, rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
    model.solve(algorithm="mpi", tolerance=EPSILON, parallel=False)
    return model.getValueVector()


def as_lists(moves: list[Any], part: str) -> list[Any]:
    return list(map(list, zip(*(getattr(sparse.lil_array(matrix), part).tolist() for matrix in moves), strict=True)))


def best_of(jobs: list[Callable[[], Any]], repeats: int) -> tuple[list[float], list[Any]]:
    """They take turns, so that a busy spell slows them all."""
    times = [float("inf")] * len(jobs)
    results = [None] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            began = time.perf_counter()
            results[number] = job()
            times[number] = min(times[number], time.perf_counter() - began)
    return times, results


def speeds(families: dict[str, Any]) -> None:
    columns = ["Family", "discount", "QuantEcon", "mdpsolver", "pldp, 1 thread", "pldp, 2", "speed-up, 1", "verify"]
    heading(f"{STATES:,} states", columns)
    for name in FAMILIES:
        ours(*families[name](1000), 0.9999)
    quantecon(*families["forest"](10), 0.9)
    ratios = []
    for name in FAMILIES:
        moves, rewards = families[name](STATES)
        lists = as_lists(moves, "data"), as_lists(moves, "rows"), rewards.T.tolist()
        for discount in DISCOUNTS:
            given = moves, rewards, discount
            jobs = [lambda g=given: quantecon(*g), lambda g=given: ours(*g), lambda g=given: ours(*g, 2)]
            (peer, one, two), (values, solution, _) = best_of(jobs, 5)
            (other,), _ = best_of([lambda g=(*lists, discount): mdpsolver(*g)], 1)
            assert np.abs(solution.table()["value"] - values).max() <= 2 * EPSILON
            model = pldp.MDP(transitions=moves, rewards=rewards, discount=discount)
            (checking,), (check,) = best_of([lambda m=model, s=solution: pldp.verify(m, s, threads=1)], 3)
            assert check.ok
            ratios.append(min(peer, other) / one)
            row(name, discount, *map(duration, (peer, other, one, two)), f"{ratios[-1]:.1f}×", duration(checking))
    row("geometric mean", *[""] * 5, f"{statistics.geometric_mean(ratios):.1f}×", "")


def sizes(folder: Path) -> None:
    heading("Ten times the states", ["Family", "time, 100,000", "1,000,000", "MB, 100,000", "1,000,000", "MB ratio"])
    for name in FAMILIES:
        small, large = (
            json.loads(run(sys.executable, Path(__file__), folder, "--one", name, n).output) for n in (10**5, 10**6)
        )
        megabytes = (f"{one['megabytes']:.0f}" for one in (small, large))
        ratio = f"{large['megabytes'] / small['megabytes']:.1f}"
        row(name, duration(small["seconds"]), duration(large["seconds"]), *megabytes, ratio)


def one_size(families: dict[str, Any], name: str, states: int) -> None:
    """The memory is the most that building and solving allocate, beside the caller's own arrays."""
    import tracemalloc

    ours(*families[name](1000), 0.9999)
    given = *families[name](states), DISCOUNTS[-1]
    (seconds,), _ = best_of([lambda: ours(*given)], 2)
    tracemalloc.start()
    ours(*given)
    print(json.dumps({"seconds": seconds, "megabytes": tracemalloc.get_traced_memory()[1] / 1e6}))


def programs(folder: Path) -> None:
    heading("Programs", ["Program", "criterion", "loading", "solving", "verify", "bounds"])
    pldp.solve(pldp.load(folder / "gambler.toml"))
    for name, options in PROGRAMS.items():
        (loading,), (model,) = best_of([lambda name=name: pldp.load(folder / f"{name}.toml")], 1)
        if options is None:
            row(name, "", duration(loading), "", "", "")
            continue
        (solving,), (solution,) = best_of([lambda m=model, o=options: pldp.solve(m, threads=1, **o)], 1)
        (checking,), (check,) = best_of([lambda m=model, s=solution: pldp.verify(m, s, threads=1)], 1)
        assert check.ok
        criterion = "average" if solution.average else "horizon" if solution.horizon else f"discount {model.discount:g}"
        row(
            name, criterion, *map(duration, (loading, solving, checking)), "[{:.7g}, {:.7g}]".format(*solution.bounds())
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    families = runpy.run_path(str(arguments.folder / "families.py"))
    if arguments.one:
        one_size(families, arguments.one[0], int(arguments.one[1]))
        return
    speeds(families)
    sizes(arguments.folder)
    programs(arguments.folder)


if __name__ == "__main__":
    main()
