"""What a kind of value function provides beyond its look-up. None of this is trusted."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

from pldp.base.arrays import Floats
from pldp.models.problem import AnyData
from pldp.polyhedra.rule import Rule
from pldp.representations.lines import LabelledLine
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.values.protocols import StagePolicy


class Representation(ABC):
    """Each method takes a stage, or a solution, whose function is of this kind."""

    @abstractmethod
    def as_terminal(self, model: AnyData, stage: Stage) -> object:
        """Its value, in the model's own sense and in a form that the engines take as terminal values."""

    def terminal_error(self, stage: Stage) -> tuple[float, float]:
        """How far below and above those terminal costs the optimum may be."""
        return stage.below + stage.apart, stage.above

    def may_be_infinite(self, stage: Stage) -> bool:
        return False

    @abstractmethod
    def action_values(self, model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
        """Bounds on the cost of each action at x, if the stage follows. They are infinite where it is not allowed."""

    @abstractmethod
    def lines(self, solution: Result, step: int, at: Mapping[int, float]) -> Iterator[LabelledLine]:
        """Nothing unless the state has one dimension beside its integer variables, or is one of those.

        There is a line for each of their values that agree with `at`.
        """

    @abstractmethod
    def as_rule(self, model: AnyData, policy: StagePolicy) -> Rule:
        """A stage's policy on partitions."""
