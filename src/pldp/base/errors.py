"""The error for bad input, and the wording that its messages share."""

import difflib
import itertools
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from pldp.base.value_names import ValueNames

_NUMPY_SCALAR = re.compile(r"np\.\w++\(([^()]*+)\)")


class ModelError(ValueError):
    """Bad input: a model, file or argument that pldp cannot accept. The message says where and why.

    Example:
        >>> try:
        ...     pldp.load(pldp.example("tiger"), discount=1.5)
        ... except pldp.ModelError as error:
        ...     print(error)
        the discount must be between 0 and 1, not 1.5
    """


def printable(text: object) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def quoted(text: object) -> str:
    """A user's word as a message shows it: quoted, printable and not too long."""
    word = str(text)
    return f"'{printable(word[:60])}{'...' if len(word) > 60 else ''}'"


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else a few of them."""
    names = list(itertools.islice(known, 5000))
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(str(word)[:100].casefold(), folded, n=1)
    if close:
        return f"; did you mean {quoted(folded[close[0]])}?"
    if not names:
        return ""
    return f"; expected one of {', '.join(map(quoted, names[:8]))}{', ...' if len(names) > 8 else ''}"


def index_of(name: object, names: Sequence[str], kind: str) -> int:
    """The position of an item given by its index, its name, or the value that the name was made from."""
    if isinstance(names, ValueNames) and (place := names.place(name)) is not None:
        return place
    if isinstance(name, str) and name in names:
        return names.index(name)
    takes_indices = not (isinstance(names, ValueNames) and names.has_numbers)
    if takes_indices and isinstance(name, numbers.Integral) and not (isinstance(name, bool) and str(name) in names):
        if 0 <= int(name) < len(names):
            return int(name)
        if str(name) in names and _shadows_an_index(names):
            raise ModelError(f"there is no {kind} with the index {name}; for the one with that name, write '{name}'")
    if (place := place_of(name, names)) is None:
        raise ModelError(f"unknown {kind} {quoted(name)}{suggestion(name, names)}")
    return place


def place_of(value: object, names: Sequence[str]) -> int | None:
    """The position of the name that was made from a value such as a tuple, if there is one."""
    text = str(value)
    if isinstance(names, ValueNames) and (place := names.place(value)) is not None:
        return place
    if text in names:
        return names.index(text)
    if isinstance(value, tuple):  # Inside a tuple, NumPy's numbers print as np.int64(1), though they equal 1.
        text = _NUMPY_SCALAR.sub(r"\1", text)
        return next((place for place, name in enumerate(names) if _NUMPY_SCALAR.sub(r"\1", name) == text), None)
    return None


def _shadows_an_index(names: Sequence[str]) -> bool:
    """Whether an integer names one item and is the index of another, as among the names 1, 2 and 3."""
    indices = set(map(str, range(len(names))))
    return any(name in indices and name != str(place) for place, name in enumerate(names))


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number within [low, high]."""
    # NumPy would cast the limits to a narrow float, and they would overflow.
    plain = float(value) if isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational) else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e300 <= cast(float, plain) <= 1e300:
        raise ModelError(f"{name} must be a finite number, not {quoted(value)}")
    if not low <= float(value) <= high:
        span = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ModelError(f"{name} must be {span}, not {float(value):g}")
    return float(value)


def whole(value: Any, name: str, low: int, high: float = math.inf) -> int:
    """A whole number within [low, high]."""
    if number(value, name, low, high) % 1:
        raise ModelError(f"{name} must be a whole number, not {value}")
    return int(value)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file name or a key in front of any ModelError raised inside."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{printable(where)}: {error}") from None
