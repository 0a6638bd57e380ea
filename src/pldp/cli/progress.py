"""Live progress on a terminal."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pldp.cli.summary import interval
from pldp.cli.terminal import note
from pldp.solutions.stage import Progress

_SEARCH_NOTE = "Searching until the bounds at the start meet. Ctrl-C or --time-limit stops and keeps the result."


@contextlib.contextmanager
def progress(endless: bool) -> Iterator[Callable[[Progress], None]]:
    """A listener for a solve. `endless` says that no time limit will end a search."""
    with contextlib.ExitStack() as stack:
        status: Any = None

        def listen(point: Progress) -> None:
            nonlocal status, endless
            if endless and point.method == "search" and point.seconds > 2:
                note(_SEARCH_NOTE)
                endless = False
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
            status.update(f"{stand}  gap {point.error_bound:.3g}{bounds}")

        yield listen
