"""Everything that a solution knows, and so everything that a `.pldp` file holds."""

from dataclasses import dataclass
from typing import Any

from pldp.base.arrays import Floats
from pldp.models.problem import Space
from pldp.solvers.stage import Progress, Stage


@dataclass(repr=False, eq=False, kw_only=True)
class Record:
    error_bound: float
    """Bounds the error of `value` and the policy's loss, throughout the scope."""
    scope: str
    """"everywhere", or "start" for the search."""
    status: str
    """Why it ended: "converged", "time limit", "memory limit", "cell limit", "precision" or "interrupted".
    Another solver's file is "imported"."""
    epsilon: float | None
    horizon: int | None
    method: str
    iterations: int
    seconds: float
    sense: str
    start: Floats
    action_names: tuple[str, ...]
    history: list[Progress]
    _space: Space
    _observation_names: tuple[str, ...]
    _stages: list[Stage]
    _basis: Any
    """The function that the last stage was backed up from, less `_basis_offset`."""
    _basis_offset: float
    _fingerprint: str
    _overrides: dict[str, Any]
    _evaluates: bool = False
    """Whether the bounds are on a given policy's value, and say nothing of the optimum."""
