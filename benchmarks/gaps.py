"""The search's gap beside an earlier release: python benchmarks/gaps.py MODELS STUDIES OLD_PYTHON"""

import argparse
from pathlib import Path
from typing import Any

from measure import heading, row, warm
from search import LARGE, interval

STUDIES = {
    "ecology.py:fishery(100)": {},
    "ecology.py:adaptive()": {},
    "screening.py:capped(5)": {},
    "screening.py:mammography()": {},
    "maintenance.py:fatigue()": {"horizon": 30},
}


def gap(solve: dict[str, Any]) -> float:
    return float(solve["bounds"][1] - solve["bounds"][0])


def second_thread(path: Path, one: dict[str, Any], seconds: float) -> str:
    """The time that two threads take to the gap that one has reached after so long, as a share of one's."""
    aim = [point for point in one["history"] if point[0] <= seconds][-1][3]
    two = warm(path, 1, time_limit=seconds, threads=2)[1]
    times = [next((point[0] for point in solve["history"] if point[3] <= aim), None) for solve in (one, two)]
    return f"{times[1] / times[0]:.2f}" if times[1] else "over 1"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path)
    parser.add_argument("studies", type=Path)
    parser.add_argument("old_python", type=Path, help="a Python in which the earlier release is installed")
    given = parser.parse_args()

    def both(path: Path, **options: Any) -> list[dict[str, Any]]:
        return [warm(path, 1, threads=1, **options, **python)[1] for python in ({"python": given.old_python}, {})]

    heading("Default options, 20 s", ["Model", "earlier", "now", "gap", "share of the earlier gap", "two threads"])
    for path in [*(given.models / name for name in LARGE), given.studies.absolute() / "maintenance.py:system(3)"]:
        old, new = both(path, time_limit=20)
        cells = (*(interval(*solve["bounds"]) for solve in (old, new)), f"{gap(new):.3g}", f"{gap(new) / gap(old):.3f}")
        row(path.name.split(":")[-1].split(".pomdp")[0], *cells, second_thread(path, new, 10))
    heading("Studies, default options, 10 s", ["Study", "earlier", "vectors", "now", "vectors", "gap", "scope"])
    for name, options in STUDIES.items():
        old, new = both(given.studies.absolute() / name, time_limit=10, **options)
        cells = [cell for solve in (old, new) for cell in (interval(*solve["bounds"]), solve["pieces"])]
        row(name.split(":")[1], *cells, f"{gap(new):.3g}", new["scope"])


if __name__ == "__main__":
    main()
