"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable
from typing import Any

_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def csv_line(values: Iterable[Any]) -> str:
    """One record, without its line end. Text that could be taken for a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    cells = (value if value is None or isinstance(value, int | float) else _guarded(str(value)) for value in values)
    csv.writer(buffer).writerow(cells)
    return buffer.getvalue().removesuffix("\r\n")


def _guarded(text: str) -> str:
    return f"'{text}" if text.startswith(_ACTIVE) or text.lstrip().startswith(_ACTIVE) else text


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")
