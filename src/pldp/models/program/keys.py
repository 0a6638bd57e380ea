"""Errors that name the key of a program at which they arose, so that a reader can trace them to a line."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, printable, quoted, suggestion
from pldp.expressions.rationals import spelt

Key = tuple[str | int, ...]


class KeyedError(ModelError):
    """An error in the entry at `key`, which a reader can trace to a line."""

    key: Key = ()
    values: Mapping[str, Any] = MappingProxyType({})
    cause = ""

    @staticmethod
    def of(key: Key, values: Mapping[str, Any], cause: str) -> "KeyedError":
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)[1:]
        given = ", ".join(f"{name} = {spelt(value)[:60]}" for name, value in values.items())
        place = printable(f"{path}, with {given}" if values else path)
        error = KeyedError(f"{place}: {cause}" if key else cause)
        error.key = key
        error.values = values
        error.cause = cause
        return error


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Name the key in any ModelError raised inside, unless it has a longer one already."""
    try:
        yield
    except KeyedError as error:
        raise KeyedError.of(error.key or key, error.values, error.cause) from None
    except (ModelError, Stopped) as error:
        raise KeyedError.of(key, {}, "it has too many cells" if isinstance(error, Stopped) else str(error)) from None


@contextmanager
def member(values: Mapping[str, Any]) -> Iterator[None]:
    """Name the values of a family's `for` names in any ModelError raised inside."""
    try:
        with at():
            yield
    except KeyedError as error:
        raise KeyedError.of(error.key, {**values, **error.values}, error.cause) from None


def checked_table(
    table: Any, key: Key, known: Sequence[str] | None = None, required: Sequence[str] = ()
) -> Mapping[str, Any]:
    with at(*key):
        if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
            raise ModelError(f"expected a table of names and values, not {quoted(table)}")
        for name in table:
            if known is not None and name not in known:
                with at(*key, name):
                    raise ModelError(f"unknown key {quoted(name)}{suggestion(name, known)}")
        for name in required:
            if name not in table:
                raise ModelError(f"the key '{name}' is missing")
    return table
