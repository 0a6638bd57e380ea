"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable

_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def csv_line(values: Iterable[object]) -> str:
    """One record, without its line end."""
    return joined(map(cell_of, values))


def cell_of(value: object, decimal_mark: str = ".") -> str:
    """Text that could be taken for a formula gets a leading apostrophe."""
    if isinstance(value, float):
        return repr(float(value)).replace(".", decimal_mark)
    if value is None:
        return ""
    return str(value) if isinstance(value, int) else _guarded(str(value))


def joined(cells: Iterable[str], separator: str = ",") -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerow(cells)
    return buffer.getvalue().removesuffix("\r\n")


def _guarded(text: str) -> str:
    return f"'{text}" if text.startswith(_ACTIVE) or text.lstrip().startswith(_ACTIVE) else text


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")
