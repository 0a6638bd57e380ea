"""What the check of any kind of value function is given, and what it shows about each stage."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from pldp.base.budget import Budget
from pldp.certify.provers import Provers
from pldp.checker import claims
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup, Tick
from pldp.expressions.rationals import Rational, as_written
from pldp.models.problem import AnyData, AnyProblem
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage


class ProvenBounds(NamedTuple):
    """For one stage, what to add to its function to bound the optimum and the policy, and how that meets its claim."""

    bounds: Interval
    misses: Interval
    lookup: Rational


class BackupStep(NamedTuple):
    """One Bellman backup to be checked."""

    model: AnyData
    stage: Stage
    later: Stage  # what it was backed up from: the next stage, the previous function, or after an endless search itself
    discount: float
    level: float  # about the cost that the solver took off


class Check(NamedTuple):
    """A solution with no parts, and the problem that it is said to solve."""

    problem: AnyProblem
    solution: Result
    provers: Provers
    budget: Budget
    tick: Tick

    @property
    def is_endless(self) -> bool:
        return self.problem.horizon is None

    def steps(self) -> Iterator[BackupStep]:
        """The last first."""
        solution = self.solution
        later = solution.stages[0] if solution.previous is None else solution.terminal_stage
        for model, stage in zip(self.problem.models[::-1], solution.stages[::-1], strict=True):
            ahead = stage if self.is_endless else later
            discount = self.problem.discount_of(model)
            level = stage.offset if self.problem.average else stage.offset - discount * ahead.offset
            yield BackupStep(model, stage, later, discount, level)
            later = stage


class Backups(ABC):
    """What a kind of value function can show about each backup. `criteria.py` turns that into bounds."""

    @abstractmethod
    def backup(self, step: BackupStep) -> ProvenBackup: ...

    def discount(self, step: BackupStep) -> Rational:
        """The number that the model's discount stands for."""
        return as_written(step.discount)

    def myopic(self, step: BackupStep) -> tuple[ProvenBackup, Interval] | None:
        """The step's backup of zero, and the range of the function that follows it, if a limit can leave it so."""
        return None

    def until_the_end(self, step: BackupStep, backup: ProvenBackup) -> Interval | None:
        """The bounds, if they rest on the process's duration rather than on its discount."""
        return None

    def in_the_long_run(self, step: BackupStep, backup: ProvenBackup) -> Interval:
        """The bounds on an average. The stage's function must be the relative value, which counts for nothing."""
        if not step.stage.is_relative or step.stage.lower_bound is not None:
            raise InvalidCertificate("a solution of this kind proves nothing about an average")
        return claims.on_average(backup)
