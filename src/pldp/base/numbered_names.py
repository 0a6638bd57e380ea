"""The names "0", "1", ..., without listing them: there can be millions."""

import operator
from collections.abc import Iterator, Sequence
from typing import overload


class NumberedNames(Sequence[str]):
    """It stands for the tuple of its names, and equals it."""

    def __init__(self, count: int) -> None:
        self._numbers = range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[str]:
        return map(str, self._numbers)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[str, ...]: ...
    def __getitem__(self, index: int | slice) -> str | tuple[str, ...]:
        return tuple(map(str, self._numbers[index])) if isinstance(index, slice) else str(self._numbers[index])

    def __contains__(self, name: object) -> bool:
        if not (isinstance(name, str) and name.isascii() and name.isdigit() and len(name) < 19):
            return False
        return name == str(int(name)) and int(name) in self._numbers

    def index(self, name: object, start: int = 0, stop: int | None = None) -> int:
        if name not in self or int(str(name)) not in self._numbers[start:stop]:
            raise ValueError(f"{name!r} is not among the names")
        return int(str(name))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NumberedNames | tuple) or len(other) != len(self):
            return False
        return isinstance(other, NumberedNames) or all(map(operator.eq, self, other))

    def __hash__(self) -> int:
        return hash(tuple(self))
