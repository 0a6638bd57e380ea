"""Names that remember the values that they were made from."""

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np


class ValueNames(tuple[str, ...]):
    """The tuple of the names of a user's own states, actions or observations. It finds each by its value too."""

    values: tuple[Hashable, ...]
    has_numbers: bool
    """If so, an integer is one of the values and never an index."""
    _places: dict[Hashable, int]

    def __new__(cls, values: Iterable[Hashable], has_numbers: bool = False) -> Self:
        values = tuple(values)
        self = super().__new__(cls, _distinct_texts(values))
        self.values = values
        self.has_numbers = has_numbers or any(isinstance(v, numbers.Number) for v in values)
        self._places = {key: place for keys in (self, values) for place, key in enumerate(keys)}
        return self

    def __reduce__(self) -> tuple[Hashable, ...]:
        return ValueNames, (self.values, self.has_numbers)

    def place(self, key: object) -> int | None:
        """The position of a value or of a name."""
        try:
            return self._places.get(key)
        except TypeError:
            return None


def as_given(names: Sequence[str], chosen: Any) -> Any:
    """One of the names, or an array of them, as the values that the user gave."""
    if not isinstance(names, ValueNames) or all(type(value) is str for value in names.values):
        return chosen
    if isinstance(chosen, str):
        return names.values[names.index(chosen)]
    return np.fromiter(map(dict(zip(names, names.values, strict=True)).get, chosen), object, len(chosen))


def _distinct_texts(values: Sequence[Hashable]) -> list[str]:
    """Values that print alike are all numbered, so that their shared text names none of them."""
    texts = list(map(str, values))
    counts = Counter(texts)
    last = Counter[str]()
    for place, text in enumerate(texts):
        while counts[texts[place]] > (texts[place] == text):
            last[text] += 1
            texts[place] = f"{text}#{last[text]}"
    return texts
