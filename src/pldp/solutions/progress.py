"""Where a solve stands while it runs."""

from typing import NamedTuple


class Progress(NamedTuple):
    """Where a solve stands. The `progress` function of `solve` gets these, and `Solution.history` keeps them.

    Attributes:
        seconds: The time so far, without compiling or loading kernels.
        iterations: How many backups, or rounds of the search, have been made.
        pieces: How many vectors or cells the value has.
        error_bound: The bound reached so far.
        lower, upper: The bounds on the value at the start. They are NaN until they are known.
        method: The method that is running.

    Example:
        >>> reports = []
        >>> solution = pldp.solve(pldp.load(pldp.example("tiger")), 0.01, progress=reports.append)
        >>> reports[-1].error_bound <= 0.01
        True
    """

    seconds: float
    iterations: int
    pieces: int
    error_bound: float
    lower: float
    upper: float
    method: str


class Standing(NamedTuple):
    """What an engine tells of its best so far. The bounds are at the start and in costs, or NaN."""

    iterations: int
    pieces: int
    gap: float
    lower: float
    upper: float
    method: str
