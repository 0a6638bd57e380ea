"""What it takes to store a kind of value function."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pldp.base.arrays import Array
from pldp.files.solutions.packing import Unpacker
from pldp.models.pomdp.beliefs import Beliefs
from pldp.polyhedra.region import Region
from pldp.solutions.result import Result
from pldp.values.protocols import Bound, StagePolicy, ValueFunction

Header = dict[str, Any]
"""Raw JSON."""
Arrays = dict[str, Array]


class StoredSolution(NamedTuple):
    """A solution with no parts as it is in a file of the present version, with the names that have been checked."""

    header: Header
    arrays: Arrays
    variables: Sequence[str]
    actions: Sequence[str]
    observations: Sequence[str]
    beliefs: Beliefs | None  # for a POMDP

    @property
    def steps(self) -> int:
        return len(self.header["stages"])

    @property
    def has_previous(self) -> bool:
        return any(name.startswith("basis/") for name in self.arrays)

    def part(self, name: str) -> Unpacker:
        return Unpacker(self.arrays, name)


class Held(NamedTuple):
    """What one stage holds beside its three numbers."""

    function: ValueFunction
    policy: StagePolicy
    lower_bound: Bound | None = None


class Contents(NamedTuple):
    stages: list[Held]
    previous: ValueFunction | None
    domain: Region | None = None  # for a model that is no POMDP


class Codec(NamedTuple):
    tag: str
    """The header's `representation`."""
    kind: type[ValueFunction]
    pack: Callable[[Result], tuple[Header, Arrays]]
    """Its own entries of the header, and its arrays."""
    unpack: Callable[[StoredSolution], Contents]
    """Raises ValueError or KeyError on anything that does not fit. Kernels do not check indices, so this must."""
