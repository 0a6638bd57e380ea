"""Programs of published sizes, beside an earlier release: python benchmarks/programs.py PROGRAMS OLD_PYTHON"""

import argparse
import csv
import tempfile
from pathlib import Path
from typing import Any

from flatten import flattened
from measure import Run, duration, heading, row, warm

EPSILONS = {
    **dict.fromkeys(("ordering", "battery", "lost-sales-units", "lost-sales", "joint", "economy3"), 0.01),
    "rover": 0.1,
    "cascade": 1,
    "economy4": 0.3,
    "switched3": 0.3,
    "economy6": 3,
}
LIMITS = {"threads": 1, "time_limit": 10}


def cells(result: Run, solve: dict[str, Any]) -> list[str]:
    lower, upper = solve["bounds"]
    return [f"{upper - lower:.3g}", duration(solve["seconds"]), f"{result.megabytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path)
    parser.add_argument("old_python", type=Path, help="a Python in which the earlier release is installed")
    given = parser.parse_args()
    rows = csv.DictReader((given.programs / "REFERENCE.tsv").read_text().splitlines(), delimiter="\t")
    references = {entry["file"]: (float(entry["low"]), float(entry["high"])) for entry in rows}
    columns = ["gap", "time", "MB"]
    heading(
        "Programs",
        ["Program", "epsilon", *columns, "scope", *(f"search: {name}" for name in columns)]
        + [f"earlier: {name}" for name in columns],
    )
    for name, epsilon in EPSILONS.items():
        path, earlier = given.programs / f"{name}.toml", ["cannot be written", "", ""]
        runs = [warm(path, 3, epsilon=epsilon, method=m, memory_limit=1000, **LIMITS) for m in ("auto", "search")]
        low, high = references[path.name]
        assert all(s["bounds"][0] <= high * (1 + 1e-5) and low * (1 - 1e-5) <= s["bounds"][1] for _, s in runs), name
        if text := flattened(path):
            with tempfile.TemporaryDirectory() as folder:
                (flat := Path(folder, path.name)).write_text(text)
                earlier = cells(*warm(flat, 3, python=given.old_python, epsilon=epsilon, **LIMITS))
        row(name, epsilon, *cells(*runs[0]), runs[0][1]["scope"], *cells(*runs[1]), *earlier)


if __name__ == "__main__":
    main()
