"""Print each dependency in pyproject.toml pinned to its declared minimum."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if ">=" in requirement:
        print(requirement.replace(">=", "==", 1))
    elif ";" not in requirement:  # One with a marker only adds an upper limit on some machines.
        raise SystemExit(f"{requirement} declares no minimum")
