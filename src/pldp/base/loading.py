"""How far the loading of a model has come. The library prints nothing, so the command watches this.

Warnings take the name of the file from here too.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from pldp.base.errors import printable


@dataclass
class Loading:
    """One load under way. A watcher may read it from another thread."""

    name: str
    step: str = "reading the file"
    share: float | None = None
    """How much of the step is done, if that is known."""


Watcher = Callable[[Loading], contextlib.AbstractContextManager[object]]

_watchers: list[Watcher] = []  # Not a context variable, since a solver's thread may be the one that loads.
_current: ContextVar[Loading | None] = ContextVar("loading", default=None)


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Meanwhile, every load runs inside the context that `watcher` makes for it."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextlib.contextmanager
def loading(name: str) -> Iterator[None]:
    """Mark the work of loading the named file."""
    state = Loading(name)
    with contextlib.ExitStack() as stack:
        stack.callback(_current.reset, _current.set(state))
        for watcher in _watchers:
            stack.enter_context(watcher(state))
        yield


def advance(step: str, share: float | None = None) -> None:
    """Say what the present load is doing. Outside of one, this does nothing."""
    if state := _current.get():
        state.step = step
        state.share = share


def warn(cause: str, line: int | None = None) -> None:
    """Warn of something in a model. During a load, the warning names the file."""
    state = _current.get()
    file = f"{printable(state.name)}: " if state else ""
    warnings.warn(f"{file}{f'line {line}: ' if line else ''}{cause}", stacklevel=3)
