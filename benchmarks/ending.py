"""Processes that end, with no discount: python benchmarks/ending.py MODELS STUDIES PROGRAMS"""

import argparse
from pathlib import Path

from measure import duration, heading, row, warm
from search import interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("studies", type=Path)
    parser.add_argument("programs", type=Path)
    given = parser.parse_args()
    sequential, built = given.studies.absolute() / "sequential.py", Path(__file__).absolute().with_name("built.py")
    hallway, rover = given.models.absolute() / "Hallway-goal.pomdp", given.programs.absolute() / "rover.toml"
    cases = {
        "wald()": (f"{sequential}:wald()", 0.01),
        "wald(discount=0.999999)": (f"{sequential}:wald(discount=0.999999)", 0.01),
        "shiryaev()": (f"{sequential}:shiryaev()", 0.001),
        "Hallway-goal": (hallway, 1),
        "Hallway-goal, the chance of the goal": (f"{built}:chance_of_ending({str(hallway)!r})", 0.01),
        "rover, without its horizon": (f"{built}:without_horizon({str(rover)!r})", 0.01),
    }
    heading("Processes that end", ["Model", "epsilon", "bounds", "scope", "time"])
    for name, (path, epsilon) in cases.items():
        solve = warm(Path(path), 1, epsilon=epsilon, time_limit=20, threads=1)[1]
        row(name, epsilon, interval(*solve["bounds"]), solve["scope"], duration(solve["seconds"]))


if __name__ == "__main__":
    main()
