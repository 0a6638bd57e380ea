"""Validation that every kind of model shares."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Protocol, TypedDict

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.errors import ModelError, number, quoted
from pldp.models.finite.protocol import FiniteModel

LONGEST_HORIZON = 100_000


class Overrides(TypedDict, total=False):
    """What `load` was told to change in the file."""

    discount: float
    parameters: dict[str, object]


class ModelData:
    """What every kind of model has inside. It is checked and fingerprinted when it is built, and never changes."""

    overrides: Overrides = {}  # noqa: RUF012 - It is replaced, and never changed.
    parameters: Mapping[str, Any] = MappingProxyType({})
    names: Mapping[str, Any] = MappingProxyType({})
    """What expressions may use beside the variables: the parameters and the definitions."""
    horizon: int | None = None
    terminal: object = None
    """The defaults for these two options."""
    terminal_fingerprint = ""
    """Of its own terminal values, which its `fingerprint` leaves out."""
    observation_names: Sequence[str] = ()

    stands_for_an_mdp = False
    """Whether it is an MDP but for its first decision, which is made before the state is seen."""
    average = False
    """Whether it asks for the average cost by default."""

    @property
    def finite(self) -> FiniteModel | None:
        """Given if it has finitely many states, and they are in plain view."""
        return None

    @property
    def forbids(self) -> bool:
        """Whether it has infinite costs, which no engine takes."""
        return False

    @property
    def factor_fingerprint(self) -> str | None:
        """A stand-in for the fingerprint of a model that has not been multiplied out."""
        return None


def checked_names(names: Iterable[object] | None, count: int, kind: str) -> tuple[str, ...]:
    """Distinct names for `count` items. By default they are "0", "1", ..."""
    if isinstance(names, str):
        raise ModelError(f"the {kind} names must be a list, not one string")
    result = tuple(map(str, range(count) if names is None else names))
    if len(result) != count:
        raise ModelError(f"there are {count} {kind}s but {len(result)} {kind} names")
    if len(set(result)) != count:
        raise ModelError(f"the {kind} name {quoted(Counter(result).most_common(1)[0][0])} is used twice")
    return result


def checked_discount(discount: object) -> float | None:
    return None if discount is None else number(discount, "the discount", 0, 1)


def fingerprint(*parts: object) -> str:
    """A digest of text and arrays. Stored solutions hold it, so it must never change.

    Floats count to 32 bits of mantissa, so that the order of a summation does not alter it.
    """
    digest = hashlib.sha256()
    for part in parts:
        if not isinstance(part, np.ndarray):
            digest.update(ascii(part).encode())
        elif part.dtype.kind == "f":
            mantissa, exponent = np.frexp(part)
            rounded = np.ldexp(np.rint(mantissa * 2.0**32), exponent - 32) + 0.0
            digest.update(rounded.astype("<f8").tobytes())
        else:
            digest.update(part.astype("<i8").tobytes())
    return digest.hexdigest()


class States(Protocol):
    def checked(self, states: Any, /) -> tuple[Floats, bool]:
        """A user's states as rows, and whether a single one was given."""


def one_state(space: States, x: object) -> Floats:
    """A single checked belief or point."""
    rows, single = space.checked(x)
    if not single:
        raise ModelError("give one state here, not a table of them")
    return rows[0]
