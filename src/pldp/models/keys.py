"""Errors that name the key of a program at which they arose, so that a reader can trace them to a line."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, printable, quoted, suggestion

Key = tuple[str | int, ...]


class KeyedError(ModelError):
    """An error in the entry at `key`, which a reader can trace to a line."""

    key: Key = ()


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Name the key in any ModelError raised inside, unless it has a longer one already."""
    try:
        yield
    except KeyedError:
        raise
    except (ModelError, Stopped) as error:
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)[1:]
        cause = "it has too many cells" if isinstance(error, Stopped) else error
        keyed = KeyedError(f"{printable(path)}: {cause}" if key else str(cause))
        keyed.key = key
        raise keyed from None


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
