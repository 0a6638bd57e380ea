"""A CSV file that a spreadsheet may have saved again: its separator, its title rows and its spelling of values."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from pldp.base.csv_text import unguarded
from pldp.base.errors import ModelError, printable
from pldp.base.files import with_minus_signs

_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 20
_DIGITS_OF_A_DOUBLE = 16
"""A spreadsheet keeps 15 at most, so a number with this many has not been rounded by one."""
_NUMBER = re.compile(r"[-+]?(inf|([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,3})?)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_TRUE = {"true", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant", "sand", "prawda", "истина"}
_FALSE = {"false", "0", "falsch", "faux", "falso", "onwaar", "falskt", "falsk", "fałsz", "ложь"}


class Record(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Sheet:
    separator: str
    titles: list[list[str]]  # the rows above the header
    header: list[str]
    records: list[Record]

    def place_of(self, column: str) -> int:
        """Raises ValueError if there is no such column. Capitals count only where they tell two apart."""
        names = [unguarded(cell.strip()).strip() for cell in self.header]
        if column.strip() in names:
            return names.index(column.strip())
        return [name.casefold() for name in names].index(column.strip().casefold())


def sheet_with(columns: Collection[str], text: str) -> Sheet | None:
    """The table whose header has these columns, in any order and among others. None if there is no such header."""
    for separator in _SEPARATORS:
        reader = csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=text.count(f"{separator} case") > 0
        )
        titles: list[list[str]] = []
        has_header = False
        try:
            for cells in reader:
                if has_header := _folded(columns) <= _folded(map(unguarded, cells)):
                    records = [Record(reader.line_num, row) for row in reader]
                    return Sheet(separator, titles, cells, [record for record in records if any(record.cells)])
                if len(titles) == _MOST_TITLE_ROWS:
                    break
                titles.append(cells)
        except csv.Error as error:
            if has_header:
                raise ModelError(f"line {reader.line_num}: {printable(error)}") from None
    return None


def _folded(names: Iterable[str]) -> set[str]:
    return {name.strip().casefold() for name in names}


def truth_in(cell: str) -> bool:
    """Raises ValueError if it is neither, in any of the usual languages."""
    word = cell.strip().lower()
    if word not in _TRUE | _FALSE:
        raise ValueError(word)
    return word in _TRUE


def with_decimal_points(cells: list[str]) -> list[str]:
    """The numbers of one row. Raises ValueError unless they are all plain, and none may have its thousands marked."""
    joined = " ".join(cells)
    numbers = [with_minus_signs(cell.strip().replace(",", ".")) for cell in cells]
    is_doubtful = "," in joined and "." in joined and any(map(_THOUSANDS.fullmatch, numbers))
    if is_doubtful or not all(map(_NUMBER.fullmatch, numbers)):
        raise ValueError(joined)
    return numbers


def unrounded(number: str, direction: int) -> float:
    """The furthest, up for 1 and down for -1, that the number may have been before a spreadsheet rounded it."""
    shown = Decimal(number)
    _, digits, exponent = shown.as_tuple()
    if not isinstance(exponent, int) or len(digits) >= _DIGITS_OF_A_DOUBLE:
        return float(shown)
    # A spreadsheet rounds twice, to its 15 digits and then for display, so half a unit is not quite enough.
    return math.nextafter(float(shown) + direction * float(f"0.56e{exponent}"), direction * math.inf)
