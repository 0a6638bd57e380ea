"""Actions that are not allowed, beside a penalty for them: python benchmarks/allowed.py STUDIES"""

import argparse
from pathlib import Path

from measure import duration, heading, row, warm
from search import interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path)
    built, screening = Path(__file__).with_name("built.py"), parser.parse_args().studies / "screening.py"
    columns = ["building", "bounds", "gap", "time"]
    heading("Forbidden actions", ["Model", *columns, *(f"penalty: {name}" for name in columns)])
    for file, call in ((built, "rock_sample(5, 5"), (built, "rock_sample(10, 7"), (screening, "capped(5")):
        cells = []
        for penalty in ("float('inf')", "1e4"):
            solve = warm(Path(f"{file.absolute()}:{call}, penalty={penalty})"), 1, time_limit=10, threads=1)[1]
            bounds = interval(*solve["bounds"]), f"{solve['error_bound']:.2g}"
            cells += [duration(solve["loading"]), *bounds, duration(solve["seconds"])]
        row(f"{call})", *cells)


if __name__ == "__main__":
    main()
