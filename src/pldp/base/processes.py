"""Killing a process with those that it started. It needs no other package, and on Linux no other program."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path


def kill_with_descendants(process: int) -> None:
    """The process itself is killed even if its descendants cannot be found."""
    if sys.platform == "win32":
        _output_of("taskkill", "/F", "/T", "/PID", str(process))
        doomed = [process]
        number = signal.SIGTERM
    else:
        doomed = _family(process)
        number = signal.SIGKILL
    for each in doomed:
        with contextlib.suppress(OSError):
            os.kill(each, number)


def _family(process: int) -> list[int]:
    parents = _parents()
    family = [process]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member and child not in family]
    return family


def _parents() -> dict[int, int]:
    """Of every process that can be seen."""
    parents = {}
    for name in filter(str.isdecimal, os.listdir("/proc") if os.path.isdir("/proc") else []):
        with contextlib.suppress(OSError, ValueError, IndexError):  # It has ended meanwhile.
            after_the_name = Path("/proc", name, "stat").read_bytes().rpartition(b")")[2]
            parents[int(name)] = int(after_the_name.split()[1])
    if parents:
        return parents
    lines = (line.split() for line in _output_of("/bin/ps", "-A", "-o", "pid=", "-o", "ppid=").splitlines())
    return {int(words[0]): int(words[1]) for words in lines if len(words) == 2 and b"".join(words).isdigit()}


def _output_of(*command: str) -> bytes:
    try:
        return subprocess.run(command, capture_output=True, check=False).stdout
    except OSError:
        return b""
