"""Live progress on a terminal."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pldp.cli.summary import interval
from pldp.cli.terminal import note
from pldp.solutions.progress import Progress

_SEARCH_NOTE = "Searching until the bounds at the start meet. Ctrl-C or --time-limit stops and keeps the result."


@contextlib.contextmanager
def progress(endless: bool) -> Iterator[Callable[[Progress], None]]:
    """A listener for a solve or a check. `endless` says that no time limit will end a search."""
    with contextlib.ExitStack() as stack:
        status: Any = None
        told = False

        def listen(point: Progress) -> None:
            nonlocal status, endless, told
            if endless and point.method == "search" and point.seconds > 2:
                note(_SEARCH_NOTE)
                endless = False
            if point.method == "verify" and point.seconds > 2 and not told and not sys.stderr.isatty():
                note("Still checking. Ctrl-C or --time-limit stops.")
                told = True
            if not sys.stderr.isatty() or point.seconds < 0.3:
                return
            if status is None:
                from rich.console import Console

                status = stack.enter_context(Console(stderr=True, markup=False).status(""))
            bounds = (
                ""
                if math.isnan(point.lower)
                else f"  at the start {interval(point.lower, point.upper)}".replace("[", "\\[")
            )
            stand = f"{point.seconds:.1f} s  {point.method} {point.iterations}  {point.pieces:,} pieces"
            if math.isnan(point.error_bound):
                status.update(f"{point.seconds:.1f} s  {point.iterations:,} inequalities checked")
            else:
                status.update(f"{stand}  gap {point.error_bound:.3g}{bounds}")

        yield listen
