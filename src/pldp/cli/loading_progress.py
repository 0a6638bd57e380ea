"""Showing that a large model is being loaded: a live line on a terminal, and elsewhere one note."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from pldp.base.errors import printable
from pldp.base.loading import Loading
from pldp.cli.terminal import note

_LINE_AFTER = 0.3
"""Seconds before a line of progress is shown. It vanishes when the load is done."""
_NOTE_AFTER = 2.0
"""The same for a note. That stays in a log, so it is kept for a real wait."""
_POLL_SECONDS = 0.1


@contextlib.contextmanager
def show_loading(state: Loading) -> Iterator[None]:
    """A thread does the showing, because a reader can spend seconds in one call without a word."""
    from pldp.base.jit import clock  # Compiling has a note of its own, so its time does not count.

    started = clock()
    done = threading.Event()

    def watch() -> None:
        on_terminal = sys.stderr.isatty()
        while clock() - started < (_LINE_AFTER if on_terminal else _NOTE_AFTER):
            if done.wait(_POLL_SECONDS):
                return
        if on_terminal:
            _live_line(lambda: _describe(state, clock() - started), done)
        else:
            note(f"Loading {state.name}, which takes a while.")

    thread = threading.Thread(target=watch, name="pldp loading", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _describe(state: Loading, seconds: float) -> str:
    share = state.share  # Read once, as the loading thread changes it.
    return f"{seconds:.1f} s  loading {printable(state.name)}: {state.step}{'' if share is None else f' {share:.0%}'}"


def _live_line(text: Callable[[], str], done: threading.Event) -> None:
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(text())) as status:
        while not done.wait(_POLL_SECONDS):
            status.update(Text(text()))
