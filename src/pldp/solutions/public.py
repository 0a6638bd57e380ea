"""A solution as users see it."""

from typing import Any

from pldp.base.arrays import Floats
from pldp.base.display import Described
from pldp.base.files import FilePath
from pldp.base.wrapper import forwarded
from pldp.solutions.files.save_solution import save
from pldp.solutions.result import Result
from pldp.solutions.stage import Progress


def _field(name: str, doc: str) -> Any:
    return forwarded(name, doc, settable=True)


class Solution(Described[Result]):
    """What `solve`, `evaluate` and `load_solution` return.

    A state `x` is one state or a table with one a row, and by default the start. With a horizon, `step`
    counts the decisions already taken.
    """

    error_bound: float = _field(
        "error_bound", "Bounds the error of `value` and the policy's loss, throughout the scope."
    )
    scope: str = _field("scope", 'Where `error_bound` holds: "everywhere", or at the "start" after a search.')
    status: str = _field(
        "status",
        'Why it ended: "converged", "time limit", "memory limit", "cell limit", "precision" or "interrupted". '
        'Another solver\'s file is "imported".',
    )
    converged: bool = forwarded("converged", "Whether `error_bound <= epsilon`; for an exact solve, whether it ended.")
    epsilon: float | None = _field("epsilon", "The bound that was asked for, or None for an exact solve.")
    horizon: int | None = _field("horizon", "The number of decisions, or None if they never end.")
    method: str = _field("method", 'The method that found it: "envelope", "partition" or "search".')
    iterations: int = _field("iterations", "How many backups, or rounds of the search, were made.")
    seconds: float = _field("seconds", "How long the solve took, without compiling or loading kernels.")
    pieces: int = forwarded("pieces", "How many vectors or cells the first step's value has.")
    sense: str = _field("sense", 'Whether the values are of the kind "cost" or "reward".')
    start: Floats = _field("start", "The model's start when it was solved.")
    action_names: tuple[str, ...] = _field("action_names", "The names of the model's actions.")
    history: list[Progress] = _field("history", "The course of the solve.")

    def value(self, x: Any = None, step: int = 0) -> Any:
        """Within `error_bound` of the optimum throughout the scope. The policy does at least this well."""
        return self._inner.value(x, step)

    def bounds(self, x: Any = None, step: int = 0) -> tuple[Any, Any]:
        """(lower, upper): the optimum lies between them, and so does the policy's value."""
        return self._inner.bounds(x, step)

    def action(self, x: Any = None, step: int = 0) -> Any:
        """The name of the action that the policy takes."""
        return self._inner.action(x, step)

    def save(self, path: FilePath) -> None:
        """Write a file whole or not at all. The extension picks `.pldp`, `.alpha`, `.pg` or `.policy`."""
        save(self._inner, path)
