"""The time that `verify` takes, beside that of the solve: python benchmarks/checking.py MODELS PROGRAMS"""

import argparse
import time
from pathlib import Path

from measure import duration, heading, row

import pldp
from pldp.cli.warm_up import warm_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("programs", type=Path)
    folders = parser.parse_args()
    cases = [
        (folders.models / "shuttle.95.pomdp", 0.01, "envelope"),
        (folders.programs / "market.toml", 1e-4, "partition"),
        (folders.models / "Hallway.pomdp", 1e-3, "search"),
        (folders.models / "TagAvoid.pomdp", 1e-3, "search"),
    ]
    list(warm_up())
    heading("Checking", ["Model", "method", "solve", "verify", "ratio", "bound claimed", "bound derived"])
    for path, epsilon, method in cases:
        model, start = pldp.load(path), time.perf_counter()
        solution = pldp.solve(model, epsilon, method=method, time_limit=30)
        solved = time.perf_counter()
        result = pldp.verify(model, solution)
        times = solved - start, time.perf_counter() - solved
        assert result.ok, result.message
        bounds = f"{solution.error_bound:.3g}", f"{result.error_bound:.3g}"
        row(path.stem, method, *map(duration, times), f"{times[1] / times[0]:.2g}", *bounds)


if __name__ == "__main__":
    main()
