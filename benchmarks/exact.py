"""The exact solver beside pomdp-solve: python benchmarks/exact.py MODELS POMDP_SOLVE"""

import argparse
import math
import statistics
import tempfile
from pathlib import Path
from typing import Any

from measure import Run, command, duration, heading, row, run, warm

import pldp

EPSILON = 0.01
SMALL = ["tiger.95", "cheese.95", "parr95.95", "paint.95", "4x4.95", "mini-hall2", "marking", "voicemail"]
HARD = ["network", "web-ad", "shuttle.95", "4x3.95", "replacement"]
FRONTIER = ["saci-s12-a6-z5.95", "query.s2", "4x5x2.95"]
HORIZONS = [("shuttle.95", 9), ("network", 15), ("4x3.95", 8), ("tiger.95", 30)]
SETTINGS = [[], ["-epsilon", "1e-5"]]


def peer(
    program: Path, path: Path, ours: dict[str, Any], horizon: int | None, limit: float
) -> tuple[Run, float | None, str]:
    """Its best run, its time less that of starting and reading, and a remark. The time is None unless it is right."""
    model = pldp.load(path)
    stop = (
        ["-horizon", horizon]
        if horizon
        else ["-stop_criteria", "bellman", "-stop_delta", 2 * (model.discount or 1) * EPSILON]
    )
    slack, right, remark = 1e-6 * abs(ours["value"]) if horizon else EPSILON, [], ""
    with tempfile.TemporaryDirectory() as folder:
        base = [program, "-pomdp", path, "-o", Path(folder, "out")]
        overhead = min(run(*base, "-horizon", 1).seconds for _ in range(3))
        for setting in SETTINGS[: 1 if horizon else 2]:
            result = run(*base, *stop, *setting, limit=limit)
            if not result.finished:
                remark = f"not done in {duration(limit)}"
                continue
            value = pldp.load_solution(Path(folder, "out.alpha"), model).value()
            if not ours["bounds"][0] - slack <= value <= ours["bounds"][1] + slack:
                remark = f"wrong: {value:.6g}"
                continue
            right += [result, *(run(*base, *stop, *setting) for _ in range(2 if result.seconds < 3 else 0))]
    return (min(right), min(right).seconds - overhead, "") if right else (result, None, remark)


def compare(
    title: str, cases: list[tuple[str, int | None]], models: Path, program: Path, patience: float | None
) -> None:
    columns = "pomdp-solve", "warm, 1 thread", "warm, 2", "speed-up, 1", "speed-up, 2", "process, 1", "process, 2"
    heading(title, ["Model", *columns, "MB: peer, 1, 2", "vectors"])
    ratios = []
    for name, horizon in cases:
        path, flags = models / f"{name}.pomdp", ["--horizon", horizon] if horizon else []
        solves = [warm(path, 20, horizon=horizon, threads=n)[1] for n in (1, 2)]
        assert all(solve["converged"] and solve["scope"] == "everywhere" for solve in solves)
        whole = [min(command("solve", path, "--threads", n, *flags)[0] for _ in range(2)) for n in (1, 2)]
        theirs, seconds, remark = peer(
            program, path, solves[0], horizon, patience * solves[0]["seconds"] if patience else 120
        )
        ratios.append([(seconds or math.nan) / solve["seconds"] for solve in solves])
        row(
            f"{name}, {horizon} steps" if horizon else name,
            duration(seconds) if seconds else remark,
            *(duration(solve["seconds"]) for solve in solves),
            *(f"{ratio:.0f}×" if seconds else "" for ratio in ratios[-1]),
            *(duration(result.seconds) for result in whole),
            ", ".join(f"{result.megabytes:.0f}" for result in (theirs, *whole)),
            solves[0]["pieces"],
        )
    if not patience:
        row(
            "geometric mean",
            "",
            "",
            "",
            *(f"{statistics.geometric_mean(column):.0f}×" for column in zip(*ratios, strict=True)),
            *[""] * 4,
        )


def frontier(models: Path, program: Path) -> None:
    heading("The frontier", ["Model", "pomdp-solve", "1 thread", "bound", "2 threads", "bound", "MB: 1, 2", "vectors"])
    for name in FRONTIER:
        path = models / f"{name}.pomdp"
        runs, solves = zip(*(warm(path, 1, method="envelope", time_limit=120, threads=n) for n in (1, 2)), strict=True)
        _, seconds, remark = peer(program, path, solves[1], None, min(solves[1]["seconds"], 20))
        figures = [text for solve in solves for text in (duration(solve["seconds"]), f"{solve['error_bound']:.2g}")]
        row(
            name,
            duration(seconds) if seconds else remark,
            *figures,
            ", ".join(f"{r.megabytes:.0f}" for r in runs),
            solves[1]["pieces"],
        )


def schedules(models: Path) -> None:
    heading("Policy steps", ["Model", "k = 1", "k = 5", "k = ∞", "auto"])
    for name in ("tiger.95", "network", "4x3.95"):
        solves = [warm(models / f"{name}.pomdp", k=k, threads=1)[1] for k in (1, 5, math.inf, "auto")]
        row(name, *(f"{solve['iterations']} in {duration(solve['seconds'])}" for solve in solves))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("pomdp_solve", type=Path)
    parser.add_argument("--quick", action="store_true", help="leave out the frontier")
    given = parser.parse_args()
    compare("Small models", [(name, None) for name in SMALL], given.models, given.pomdp_solve, None)
    compare("Harder models", [(name, None) for name in HARD], given.models, given.pomdp_solve, 100)
    compare("Finite horizons", list(HORIZONS), given.models, given.pomdp_solve, None)
    schedules(given.models)
    if not given.quick:
        frontier(given.models, given.pomdp_solve)


if __name__ == "__main__":
    main()
