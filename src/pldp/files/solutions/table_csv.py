"""A solution's table as CSV."""

from collections.abc import Iterator, Mapping, Sequence

from pldp.base.arrays import Array
from pldp.base.csv_text import csv_line
from pldp.base.files import FilePath
from pldp.base.outputs import write_lines


def write_tables(path: FilePath, tables: Sequence[Mapping[str, Array]], horizon: int | None) -> None:
    """One for each step. With a horizon, a first column says which step a row is for."""
    label = "step" if "step" not in tables[0] else "decision.step"

    def lines() -> Iterator[str]:
        yield csv_line([*[label] * bool(horizon), *tables[0]])
        for step, table in enumerate(tables):
            for row in zip(*(column.tolist() for column in table.values()), strict=True):
                yield csv_line([*[step] * bool(horizon), *row])

    write_lines(path, lines())
