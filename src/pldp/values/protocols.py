"""What every kind of value function and policy provides. Each method takes a table with one state in each row."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from pldp.base.arrays import Floats, Ints


class Bound(Protocol):
    def evaluate(self, states: Floats, /) -> Floats: ...


class StagePolicy(Protocol):
    def choose(self, states: Floats, /) -> Ints:
        """The number of the action at each state."""


class ValueFunction(ABC):
    """A function of the state, in costs, that bounds a policy's cost once a stage's offset is added."""

    has_both_sides: ClassVar[bool] = False
    """Whether it holds a lower bound too, with a `widest` gap to it that is known at every state."""

    takes_forbidden_actions: ClassVar[bool] = False
    """Whether its check deals with those itself. Any other needs a reduction first."""

    @abstractmethod
    def evaluate(self, states: Floats, /) -> Floats: ...

    @abstractmethod
    def __len__(self) -> int:
        """The number of its pieces."""

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @property
    @abstractmethod
    def is_zero(self) -> bool:
        """Whether it is 0 at every state, as terminal values are by default."""

    @property
    def widest(self) -> float:
        """The most by which it exceeds its own lower side."""
        return 0.0

    @property
    def lower_side(self) -> Bound | None:
        return None


class NoPolicy:
    """For what follows the last step."""

    def choose(self, states: Floats, /) -> Ints:
        raise TypeError("nothing is chosen after the last step")
