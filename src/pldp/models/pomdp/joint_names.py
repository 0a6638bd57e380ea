"""The names of the joint values of several variables, without listing them: there can be millions."""

import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload


def joint_names(factors: Iterable[Iterable[str]]) -> Sequence[str]:
    """One value of each variable joined by "_", the last variable fastest. If two names clash, all get their number."""
    values = tuple(map(tuple, factors))
    if values and all(map(_ends_are_clear, values[:-1])):
        return JointNames(values)
    names = tuple("_".join(choice) or "none" for choice in itertools.product(*values))
    return names if len(set(names)) == len(names) else tuple(f"{name}_{n}" for n, name in enumerate(names))


def _ends_are_clear(values: Sequence[str]) -> bool:
    """Whether one can tell where such a value ends within a name. With "low" and "low_tide" one cannot."""
    ordered = sorted(f"{value}_" for value in values)
    return not any(later.startswith(earlier) for earlier, later in itertools.pairwise(ordered))


class JointNames(Sequence[str]):
    """It stands for the tuple of its names, and equals it. `joint_names` builds it, if a name can be read one way."""

    def __init__(self, factors: tuple[tuple[str, ...], ...]) -> None:
        self.factors = factors
        """The names of each variable's values."""
        self._digits = [{value: digit for digit, value in enumerate(values)} for values in factors]
        self._count = math.prod(map(len, factors))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return map("_".join, itertools.product(*self.factors))

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[str, ...]: ...
    def __getitem__(self, index: int | slice) -> str | tuple[str, ...]:
        if isinstance(index, slice):
            return tuple(self[place] for place in range(self._count)[index])
        place = range(self._count)[index]
        words = []
        for values in reversed(self.factors):
            place, digit = divmod(place, len(values))
            words.append(values[digit])
        return "_".join(reversed(words))

    def __contains__(self, name: object) -> bool:
        return self._place(name) is not None

    def index(self, name: Any, start: int = 0, stop: int | None = None) -> int:
        if (place := self._place(name)) is None or place not in range(self._count)[start:stop]:
            raise ValueError(f"{name!r} is not among the names")
        return place

    def _place(self, name: object) -> int | None:
        if not isinstance(name, str):
            return None
        place = first = 0
        for digits in self._digits[:-1]:
            end = name.find("_", first)
            while end >= 0 and name[first:end] not in digits:
                end = name.find("_", end + 1)
            if end < 0:
                return None
            place = place * len(digits) + digits[name[first:end]]
            first = end + 1
        last = self._digits[-1]
        return place * len(last) + last[name[first:]] if name[first:] in last else None

    def __eq__(self, other: object) -> bool:
        if isinstance(other, JointNames) and other.factors == self.factors:
            return True
        return isinstance(other, tuple | JointNames) and len(other) == len(self) and all(map(operator.eq, self, other))

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"<{self._count:,} names, from {self[0]!r} to {self[-1]!r}>"
