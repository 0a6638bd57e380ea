"""Driving a *run*: a generator that yields its best so far, and returns its final result.

Whoever drives a run may do anything between two of its turns, such as report progress or give another run a turn.
"""

from collections.abc import Callable, Generator, Iterator
from typing import Generic, TypeVar

from pldp.base.budget import Budget

Interim = TypeVar("Interim")
Final = TypeVar("Final")


class Turns(Generic[Interim, Final]):
    """Iterate over this to drive the run. Afterwards `result` holds what it returned."""

    result: Final

    def __init__(self, run: Generator[Interim, None, Final], budget: Budget | None = None) -> None:
        """If a budget is given, it is the `current` one during each turn, and not between them."""
        self._run = run
        self._budget = budget

    def __iter__(self) -> Iterator[Interim]:
        while True:
            try:
                interim = self._budget.under(self._run.__next__) if self._budget else next(self._run)
            except StopIteration as end:
                self.result = end.value
                return
            yield interim


def at_once(job: Callable[[], Final]) -> Generator[Interim, None, Final]:
    """A run that has nothing to show before its end."""
    yield from ()
    return job()
