"""POMDPs that end, with no discount: python benchmarks/ending.py MODELS STUDIES"""

import argparse
from pathlib import Path

from measure import duration, heading, row, warm
from search import interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("studies", type=Path)
    given = parser.parse_args()
    sequential = given.studies.absolute() / "sequential.py"
    cases = {
        Path(f"{sequential}:wald()"): 0.01,
        Path(f"{sequential}:wald(discount=0.999999)"): 0.01,
        Path(f"{sequential}:shiryaev()"): 0.001,
        given.models / "Hallway-goal.pomdp": 1,
    }
    heading("Processes that end", ["Model", "epsilon", "bounds", "scope", "time"])
    for path, epsilon in cases.items():
        solve = warm(path, 1, epsilon=epsilon, time_limit=20, threads=1)[1]
        row(path.name.split(":")[-1], epsilon, interval(*solve["bounds"]), solve["scope"], duration(solve["seconds"]))


if __name__ == "__main__":
    main()
