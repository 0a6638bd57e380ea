"""The search beside SARSOP: python benchmarks/search.py MODELS POMDPSOL [--plot FILE]"""

import argparse
import csv
import re
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from measure import Run, duration, heading, row, run, warm

LARGE = [
    "Hallway.pomdp",
    "Hallway2.pomdp",
    "TagAvoid.pomdp",
    "mit.pomdp",
    "aloha-10max.pomdp",
    "machine.pomdp",
    "query.s3.pomdp",
    "RockSample_7_8.pomdpx",
]
Trace = list[tuple[float, float, float]]
"""Seconds, lower bound and upper bound."""


def sarsop(program: Path, path: Path, seconds: float) -> tuple[Run, Trace]:
    with tempfile.TemporaryDirectory() as folder:
        result = run(program, path, "--precision", 0.001, "--timeout", seconds, "--output", Path(folder, "out.policy"))
    lines = [line.split() for line in result.output.splitlines() if re.fullmatch(r"(\s+[-+.e\d]+){8}\s*", line)]
    return result, [(float(words[0]), float(words[3]), float(words[4])) for words in lines]


def search(path: Path, seconds: float, threads: int) -> tuple[Run, dict[str, Any]]:
    """It fails if the interval misses the reference, which would be a false bound."""
    result, solve = warm(path, 1, method="search", epsilon=0.001, time_limit=seconds, threads=threads)
    reference = references(path.parent)[path.name]
    assert solve["bounds"][0] <= reference[1] + 1e-5 * abs(reference[1]), path
    assert solve["bounds"][1] >= reference[0] - 1e-5 * abs(reference[0]), path
    return result, solve


def references(models: Path) -> dict[str, tuple[float, float]]:
    rows = csv.DictReader((models / "REFERENCE.tsv").read_text().splitlines(), delimiter="\t")
    return {entry["file"]: (float(entry["low"]), float(entry["high"])) for entry in rows if entry["horizon"] == "inf"}


def interval(lower: float, upper: float) -> str:
    return f"[{lower:.5g}, {upper:.5g}]"


def large(models: Path, program: Path, seconds: float, picture: Path | None) -> None:
    print(f"\nPython with the kernels loaded takes {search(models / 'tiger.95.pomdp', 1, 2)[0].megabytes:.0f} MB.")
    columns = ["SARSOP", "pldp, 1 thread", "pldp, 2", "time to its gap, 1", "time to its gap, 2", "MB: SARSOP, 1, 2"]
    heading(f"Bounds after {seconds:g} s", ["Model", *columns])
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    for name, ax in zip(LARGE, figure.subplots(2, 4).ravel(), strict=True):
        theirs, trace = sarsop(program, models / name, seconds)
        runs, solves = zip(*(search(models / name, seconds, threads) for threads in (1, 2)), strict=True)
        traces = [trace, *([(point[0], point[4], point[5]) for point in solve["history"]] for solve in solves)]
        reached = [
            next((t for t, low, high in ours if high - low <= trace[-1][2] - trace[-1][1]), None) for ours in traces[1:]
        ]
        times = ["never" if t is None else f"{duration(t)} ({trace[-1][0] / t:.0f}×)" for t in reached]
        memory = ", ".join(f"{result.megabytes:.0f}" for result in (theirs, *runs))
        row(Path(name).stem, *(interval(*points[-1][1:]) for points in traces), *times, memory)
        for points, label, colour in zip(
            traces, ("SARSOP", "pldp, 1 thread", "pldp, 2 threads"), ("#D55E00", "#56B4E9", "#0072B2"), strict=True
        ):
            ax.step(
                [max(t, 0.01) for t, _, _ in points],
                [high - low for _, low, high in points],
                where="post",
                label=label,
                color=colour,
            )
        ax.set(title=Path(name).stem, xscale="log", xlim=(0.01, 1.2 * seconds), yscale="log")
    figure.supxlabel("seconds")
    figure.supylabel("gap at the start belief")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    if picture:
        figure.savefig(picture, dpi=90)


def small(models: Path, program: Path) -> None:
    heading("Models that SARSOP closes to 0.001 within a second", ["Model", "SARSOP", "pldp, 1 thread", "pldp, 2"])
    for name, (low, high) in references(models).items():
        if high - low < 0.002 and name not in (
            "sawaki.pomdp",
            "replacement.pomdp",
        ):  # SARSOP would maximise their costs.
            theirs, trace = sarsop(program, models / name, 1)
            if theirs.finished and trace and trace[-1][0] < 1 and "precision reached" in theirs.output:
                solves = [search(models / name, 5, threads)[1] for threads in (1, 2)]
                row(
                    name,
                    duration(theirs.seconds),
                    *(duration(s["seconds"]) if s["converged"] else "not in 5 s" for s in solves),
                )


def huge(models: Path, program: Path, seconds: float) -> None:
    heading("RockSample_11_11", ["Solver", "loading", f"bounds after {seconds:g} s", "MB"])
    theirs, trace = sarsop(program, models / "RockSample_11_11.pomdpx", seconds)
    loading = float(re.findall(r"loading time : ([\d.]+)", theirs.output)[0])
    row("SARSOP", duration(loading), interval(*trace[-1][1:]), f"{theirs.megabytes:.0f}")
    ours, solve = search(models / "RockSample_11_11.pomdpx", seconds, 2)
    row("pldp, 2 threads", duration(solve["loading"]), interval(*solve["bounds"]), f"{ours.megabytes:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("pomdpsol", type=Path)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--plot", type=Path, help="where to draw the gaps against time")
    given = parser.parse_args()
    small(given.models, given.pomdpsol)
    large(given.models, given.pomdpsol, given.seconds, given.plot)
    huge(given.models, given.pomdpsol, given.seconds)


if __name__ == "__main__":
    main()
