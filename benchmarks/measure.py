"""Running a program for its time and memory, and printing tables. Needs GNU time and timeout."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple


class Run(NamedTuple):
    seconds: float
    megabytes: float
    finished: bool
    output: str


def run(*command: object, limit: float = 3600) -> Run:
    """It runs in a scratch folder, since the peers leave files wherever they are started."""
    words = [word.absolute() if isinstance(word, Path) and word.exists() else word for word in command]
    with tempfile.TemporaryDirectory() as folder:
        watch = [
            "time",
            "-f",
            "%M",
            "-o",
            Path(folder, "peak"),
            "timeout",
            "--foreground",
            "-s",
            "KILL",
            f"{limit:.3f}",
        ]
        start = time.perf_counter()
        result = subprocess.run(
            [*map(str, [*watch, *words])], cwd=folder, capture_output=True, text=True, errors="replace"
        )
        seconds = time.perf_counter() - start
        return Run(
            seconds, int(Path(folder, "peak").read_text().split()[-1]) / 1000, result.returncode == 0, result.stdout
        )


def command(*arguments: object) -> tuple[Run, dict[str, Any]]:
    """A whole `pldp` process, and what it printed."""
    result = run(sys.executable, "-m", "pldp", *arguments, "--json")
    return result, json.loads(result.output)


def warm(
    model: Path, repeats: int = 5, python: Path = Path(sys.executable), **options: Any
) -> tuple[Run, dict[str, Any]]:
    """The best of a few solves in a process whose kernels are loaded."""
    result = run(python, Path(__file__).with_name("worker.py"), model, repeats, json.dumps(options))
    return result, json.loads(result.output)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, columns: Iterable[str]) -> None:
    names = list(columns)
    print(f"\n### {title}\n")
    row(*names)
    print("|" + "---|" * len(names))
