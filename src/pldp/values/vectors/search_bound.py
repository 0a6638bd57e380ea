"""What the lower bounds of a POMDP's search have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pldp.base.arrays import Array, Floats, Ints, Sparse


@dataclass(frozen=True, eq=False)
class SearchBound(ABC):
    """It is stored on the states of `part`, numbered anew. Every other state has the value `outside`."""

    part: Ints  # ascending
    outside: float
    informed: Floats  # [part, A] the fast informed bound (Hauskrecht, 2000)
    point_start: Ints  # the points, as sparse rows
    point_state: Array
    point_weight: Floats
    point_value: Floats

    @property
    @abstractmethod
    def corner_values(self) -> Floats:
        """[part] at the beliefs that are certain of one state."""

    @abstractmethod
    def evaluate(self, beliefs: Floats | Sparse, /) -> Floats:
        """The bound at each row, rounded down."""
