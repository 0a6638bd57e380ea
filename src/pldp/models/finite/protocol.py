"""What a model with finitely many states, all in plain view, provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from pldp.base.arrays import Array, Floats, Ints, Sparse
from pldp.models.finite.pairs import Pairs
from pldp.polyhedra.lattice import Lattice


class Choices(NamedTuple):
    """Some pairs in any order. The fields are those of `Pairs`."""

    cost: Floats
    moves: Sparse
    relative_error: float
    cost_error: float


class FiniteModel(ABC):
    lattice: Lattice | None = None
    """A program's states. An MDP's are numbered already."""
    states: int
    """Their number. A program has one more than its lattice: the end, in which action 0 stays for free."""

    @property
    @abstractmethod
    def pairs(self) -> Pairs:
        """Of a state's actions that cost and move alike, all but the first may be left out. It may raise Stopped."""

    @abstractmethod
    def allows(self, states: Ints, actions: Ints) -> Array:
        """Whether each state allows its action."""

    @abstractmethod
    def choices(self, states: Ints, actions: Ints) -> Choices:
        """Each state with its action, which must be allowed. It may raise Stopped."""

    @property
    @abstractmethod
    def first_allowed(self) -> Ints:
        """For each state, an action that it allows, if there is one."""

    @property
    @abstractmethod
    def allowed_counts(self) -> Ints:
        """For each state, how many actions it allows."""

    @property
    @abstractmethod
    def cost_range(self) -> tuple[float, float]:
        """Numbers between which the true cost of every period lies."""

    @abstractmethod
    def words(self, state: int) -> str:
        """A state as a message names it."""
