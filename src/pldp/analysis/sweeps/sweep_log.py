"""The CSV file of a sweep: each row goes to disk when it is finished, and a rerun finds it there."""

import csv
import io
import os
from typing import Any

from pldp.base.csv_text import csv_line, unguarded
from pldp.base.errors import ModelError, located, printable
from pldp.base.files import FilePath, read_text
from pldp.base.outputs import GrowingFile
from pldp.base.streams import is_stream

Row = dict[str, Any]

RESULTS: dict[str, Any] = {
    "value": float,
    "lower": float,
    "upper": float,
    "error_bound": float,
    "action": unguarded,
    "converged": lambda text: {"true": True, "false": False}[text.lower()],
    "scope": str,
    "pieces": int,
    "seconds": float,
    "error": unguarded,
}
"""The columns after the parameters, and how to read each."""


class SweepLog:
    def __init__(self, path: FilePath, parameters: list[str], cases: set[str]) -> None:
        """Rows of these cases that failed are dropped, to be tried again, and so is a last line that was cut off."""
        self._columns = [*parameters, *RESULTS, "case"]
        self.finished: dict[str, Row] = {}
        lines = [csv_line(self._columns)]
        if not is_stream(path) and os.path.isfile(path) and os.path.getsize(path):
            with located(os.fspath(path)):
                lines += self._read(read_text(path), cases)
        self._file = GrowingFile(path, lines)

    def _read(self, text: str, cases: set[str]) -> list[str]:
        reader, kept = csv.reader(io.StringIO(text)), []
        try:
            if [unguarded(name) for name in next(reader)] != self._columns:
                raise ModelError("the file has other columns than this sweep; choose another file")
            records = [(reader.line_num, cells) for cells in reader if any(cells)]
        except csv.Error as error:
            raise ModelError(f"line {reader.line_num}: {printable(error)}") from None
        for n, (line, cells) in enumerate(records):
            try:
                row = dict(zip(self._columns, cells, strict=True))
                results = {name: read(row[name]) if row[name] else None for name, read in RESULTS.items()}
                if not row["case"].endswith("."):
                    raise ValueError
            except (ValueError, KeyError):
                if n + 1 == len(records):
                    break
                raise ModelError(f"line {line}: this is not a row of the sweep") from None
            if results["error"] is None or row["case"] not in cases:
                self.finished[row["case"]] = results
                csv.writer(buffer := io.StringIO()).writerow(cells)
                kept.append(buffer.getvalue().removesuffix("\r\n"))
        return kept

    def add(self, case: str, row: Row) -> None:
        self._file.add(csv_line(case if name == "case" else row.get(name) for name in self._columns))

    def close(self) -> None:
        self._file.close()
