"""The CSV file of a sweep: each row goes to disk when it is finished, and a rerun finds it there."""

import os
import re
import warnings
from typing import Any

from pldp.analysis.sweeps.sheet import Sheet, sheet_with, truth_in, unrounded, with_decimal_points
from pldp.base.csv_text import cell_of, joined, unguarded
from pldp.base.errors import ModelError, located, printable, quoted
from pldp.base.files import FilePath, read_as_typed
from pldp.base.outputs import GrowingFile
from pldp.base.streams import is_stream

Row = dict[str, Any]

RESULTS = ("value", "lower", "upper", "error_bound", "action", "converged", "scope", "pieces", "seconds", "error")
"""The columns after the parameters."""
_FLOATS = ("value", "lower", "upper", "error_bound", "seconds")
_SAFE_SIDES = {"lower": -1, "upper": 1, "error_bound": 1}
"""The direction in which each bound stays true."""
_KEY = re.compile(r"c[0-9a-f]{16}\.")
_START_OF_A_KEY = re.compile(r"c[0-9a-f]{0,16}")
_OTHER_COLUMNS = "the file has other columns than this sweep; choose another file"


class SweepLog:
    """Whatever the user added to the file stays, and new rows are written in its layout."""

    def __init__(self, path: FilePath, parameters: list[str], cases: set[str]) -> None:
        """Rows of these cases that failed are to be tried again. A last line that was cut off is dropped."""
        self.finished: dict[str, Row] = {}
        self._path = path
        self._own = [*parameters, *RESULTS, "case"]
        self._separator = ","
        self._decimal_mark = "."
        self._mark = ""
        self._places = {name: place for place, name in enumerate(self._own)}
        self._rows = [[cell_of(name) for name in self._own]]
        self._width = len(self._own)
        self._with_notes: dict[str, list[str]] = {}
        """The rows that wait for their cases to be tried again. Until then they hold the notes in the file."""
        if not is_stream(path) and os.path.isfile(path) and os.path.getsize(path):
            with located(os.fspath(path)):
                self._read(cases)
        self._file = self._written()

    def _read(self, cases: set[str]) -> None:
        text, is_plain_utf8 = read_as_typed(self._path)
        if (sheet := sheet_with(self._own, text)) is None:
            raise ModelError(_OTHER_COLUMNS)
        self._mark = "" if is_plain_utf8 else "\ufeff"  # Without it, a spreadsheet misreads accented letters.
        self._separator = sheet.separator
        self._width = len(sheet.header)
        self._rows = [*sheet.titles, sheet.header]
        self._places = {name: sheet.place_of(name) for name in self._own}
        if len(set(self._places.values())) < len(self._own):
            raise ModelError(_OTHER_COLUMNS)
        if sheet.records and not text.endswith("\n") and self._is_cut_off(sheet.records[-1].cells):
            sheet.records.pop()
        for _, cells in sheet.records:
            cells += [""] * (self._width - len(cells))
        if self._has_other_parameters(sheet, cases):
            raise ModelError(_OTHER_COLUMNS)
        for line, cells in sheet.records:
            self._take(line, cells, cases)

    def _case(self, cells: list[str]) -> str:
        place = self._places["case"]
        return cells[place].strip() if place < len(cells) else ""

    def _is_cut_off(self, cells: list[str]) -> bool:
        if _KEY.fullmatch(self._case(cells)):
            return len(cells) <= max(self._places.values())
        ends_early = 1 < len(cells) <= self._places["case"]
        return ends_early or bool(_START_OF_A_KEY.fullmatch(self._case(cells))) or self._lacks_only_its_key(cells)

    def _lacks_only_its_key(self, cells: list[str]) -> bool:
        if len(cells) != self._places["case"] + 1 or self._case(cells):
            return False
        return any(cells[place] for place in (self._places["seconds"], self._places["error"]) if place < len(cells))

    def _has_other_parameters(self, sheet: Sheet, cases: set[str]) -> bool:
        """A further column among the parameters is no note if every row fills it, and no row is of this sweep."""
        rows = [cells for _, cells in sheet.records if self._case(cells)]
        if not rows or any(self._case(cells) in cases for cells in rows):
            return False
        further = set(range(self._places["value"])) - set(self._places.values())
        return any(sheet.header[place] and all(cells[place] for cells in rows) for place in further)

    def _take(self, line: int, cells: list[str], cases: set[str]) -> None:
        case = self._case(cells)
        if case and not _KEY.fullmatch(case):
            raise ModelError(
                f"line {line}: this is not a row of the sweep: its case {quoted(case)} is not one of pldp's"
            )
        row = {name: cells[place] for name, place in self._places.items()}
        if case and "," in row["seconds"]:
            self._decimal_mark = ","
        if case in cases and not row["error"].strip():
            try:
                self.finished[case] = _results(row)
            except ValueError:
                place = f"{printable(os.fspath(self._path))}: line {line}"
                warnings.warn(f"{place}: the results cannot be read, so the case is solved again", stacklevel=5)
        if case not in cases or case in self.finished:
            self._rows.append(cells)
        elif any(cell for place, cell in enumerate(cells) if place not in self._places.values()):
            self._rows.append(cells)
            self._with_notes[case] = cells

    def _written(self) -> GrowingFile:
        lines = [joined(cells, self._separator) for cells in self._rows]
        return GrowingFile(self._path, [self._mark + lines[0], *lines[1:]])

    def add(self, case: str, row: Row) -> None:
        cells = self._with_notes.get(case) or [""] * self._width
        for name, place in self._places.items():
            cells[place] = cell_of(case if name == "case" else row.get(name), self._decimal_mark)
        if self._with_notes.pop(case, None):
            self._file = self._written()
        else:
            self._rows += [cells] if self._with_notes else []
            self._file.add(joined(cells, self._separator))

    def close(self) -> None:
        self._file.close()


def _results(row: dict[str, str]) -> Row:
    """Of a case that was solved. Bounds that a spreadsheet has rounded are widened, so that they stay true."""
    numbers = dict(zip(_FLOATS, with_decimal_points([row[name] for name in _FLOATS]), strict=True))
    results: Row = {name: float(text) for name, text in numbers.items()}
    is_untouched = row["converged"] in ("True", "False") and all(repr(results[n]) == numbers[n] for n in _FLOATS)
    if not is_untouched:
        results |= {name: unrounded(numbers[name], side) for name, side in _SAFE_SIDES.items()}
    pieces = float(with_decimal_points([row["pieces"]])[0])
    if results["lower"] > results["upper"] or not pieces.is_integer():
        raise ValueError(row)
    results |= {"action": unguarded(row["action"]) or None, "converged": truth_in(row["converged"])}
    results |= {"scope": row["scope"], "pieces": int(pieces), "error": None}
    return {name: results[name] for name in RESULTS}
