"""Assumption I as a protocol: what the solvers need from a class of functions that U_a preserves.

Costs are minimised. To keep rounding small, operators work with `offset` taken off every period's cost.
"""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from pldp.models.pomdp.duration_bound import DurationBound
from pldp.polyhedra.rule import Rule
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.vectors.alpha_vectors import AlphaVectors

F = TypeVar("F")
Frozen = AlphaVectors | CellTree
"""A function or a policy as a solution holds it."""


@dataclass(frozen=True)
class Backup(Generic[F]):
    """An approximation w of U_* y with a policy δ, and what is proven about them, rounding included:

        w − under  ≤  U_* y  ≤  U_δ y  ≤  w + over
        low  ≤  U_* y − y  ≤  U_δ y − y  ≤  high

    The second line holds at least on a set that contains every next state. The first holds on the whole
    domain unless `partial`, and then on that set.
    """

    function: F
    policy: F | Rule
    under: float
    over: float
    low: float = float("-inf")
    high: float = float("inf")
    partial: bool = False


class Operators(Protocol[F]):
    discount: float
    discount_error: float
    """How far the double is from the discount that the model means."""
    offset: float
    coarseness: float
    """The tolerance that pays best while the residual is far from small enough, as a share of its span."""
    duration: DurationBound | None
    """Given if the process ends, and its duration bounds the error. Every function is then 0 at the ends."""
    shifts: bool
    """Whether U(v + c) = U v + βc for constants c, as in every Markov model."""

    def function(self, given: object, name: str) -> F:
        """A function as the user gave it in the model's own sense, as costs."""

    def constant(self, level: float) -> F: ...

    def shifted(self, y: F, amount: float) -> F: ...

    def extremes(self, y: F) -> tuple[float, float]:
        """Numbers between which y lies."""

    def distance(self, u: F, v: F) -> float:
        """The sup norm of u − v."""

    def rounding(self, y: F) -> float:
        """The most that rounding can add to one backup of y."""

    def finest(self, y: F) -> float:
        """The tolerance that stands for "exact" in a backup of y."""

    def myopic(self) -> Backup[F]:
        """The backup of zero, with its residual. It is quick, and no limit stops it."""

    def proper_backup(self) -> Backup[F]:
        """With a `duration`: a backup whose policy is proper, which is to say sure to end the process."""

    def step(self, y: F, tolerance: float) -> Backup[F]:
        """A backup on the whole domain, without its residual."""

    def improve(self, y: F, tolerance: float) -> Backup[F]:
        """The paper's step (ii): a backup with its residual."""

    def follow(self, y: F, backup: Backup[F], k: float | None, tolerance: float) -> F:
        """The paper's step (i): k steps of the backup's policy from y. None asks for the fastest schedule."""

    def conclude(self, y: F, backup: Backup[F], allowance: float) -> Backup[F]:
        """The backup on the whole domain and small, with a certificate at most about `allowance` wider."""

    def frozen(self, y: F | Rule) -> Frozen:
        """A function or policy in the form that a solution holds."""


def leak(ops: Operators[F], y: F) -> float:
    """One over the number of periods in which an error in the backup of y counts."""
    if ops.duration:
        return 1 / ops.duration.periods(ops.extremes(y)[1])
    return 1 - ops.discount or 1.0  # In an average it counts once.


def passed_on(ops: Operators[F], low: float, high: float) -> tuple[float, float]:
    """If u − v lies between low and high, then U u − U v lies between β times these.

    Without `shifts`, a monotone contraction gives only U(v + c) ≤ U v + βc for c ≥ 0, and the reverse.
    """
    return (low, high) if ops.shifts else (min(low, 0.0), max(high, 0.0))


def frozen_pair(ops: Operators[F], backup: Backup[F]) -> tuple[Frozen, Frozen]:
    """A backup's function and policy as a solution holds them. An envelope is its own policy."""
    function = ops.frozen(backup.function)
    return function, function if backup.policy is backup.function else ops.frozen(backup.policy)
