"""Starting, and large files beside SARSOP's reader: python benchmarks/overheads.py POMDPSOL"""

import argparse
import os
import random
import re
import sys
import tempfile
from pathlib import Path

from measure import command, duration, heading, row, run, warm


def write_model(path: Path, states: int, observations: int, signals: int) -> None:
    """Four actions, five successors and `signals` observations for each state, one statement a line."""
    chance = random.Random(0)
    with path.open("w") as file:
        file.write(f"discount: 0.9\nvalues: reward\nstates: {states}\nactions: 4\nobservations: {observations}\n")
        for a in range(4):
            for s in range(states):
                file.writelines(f"T: {a} : {s} : {t} 0.200000\n" for t in chance.sample(range(states), 5))
                file.writelines(
                    f"O: {a} : {s} : {z} {1 / signals:.6f}\n" for z in chance.sample(range(observations), signals)
                )
                file.write(f"R: {a} : {s} : * : * {chance.random():.6f}\n")


def reading(program: Path, path: Path) -> None:
    heading("Reading", ["File", "pldp info", "MB", "SARSOP's loading"])
    for states in (11_500, 105_000):
        write_model(path, states, 10, 2)
        ours = command("info", path)[0]
        theirs = run(
            "stdbuf", "-oL", program, path, "--timeout", 0.001, "--output", path.with_suffix(".policy"), limit=20
        )
        loading = re.findall(r"loading time : ([\d.]+)", theirs.output)
        size = f"{path.stat().st_size / 1e6:.0f} MB"
        row(
            size,
            duration(ours.seconds),
            f"{ours.megabytes:.0f}",
            duration(float(loading[0])) if loading else "not done in 20 s",
        )


def observations(path: Path) -> None:
    heading("200 states and 5,000 observations", ["Time limit", "gap", "MB"])
    write_model(path, 200, 5000, 250)
    for seconds in (3, 15):
        result, solve = warm(path, 1, time_limit=seconds)
        row(f"{seconds} s", f"{solve['error_bound']:.2g}", f"{result.megabytes:.0f}")


def starting(cache: Path) -> None:
    heading("Starting", ["Command", "first run, compiling", "later runs"])
    os.environ["NUMBA_CACHE_DIR"] = str(cache)
    for arguments in (
        "--help",
        "solve example:tiger",
        "solve example:tiger --method search",
        "solve example:reservoir",
    ):
        first, *later = (run(sys.executable, "-m", "pldp", *arguments.split()).seconds for _ in range(4))
        row(f"`pldp {arguments}`", duration(first), duration(min(later)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pomdpsol", type=Path)
    program = parser.parse_args().pomdpsol
    with tempfile.TemporaryDirectory() as folder:
        reading(program, Path(folder, "large.pomdp"))
        observations(Path(folder, "wide.pomdp"))
        starting(Path(folder, "cache"))


if __name__ == "__main__":
    main()
