"""Putting labelled input into the model's order: pandas objects, and dictionaries where a table is wanted.

pandas is never imported. Whoever holds one of its objects has done that already.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from pldp.base.errors import ModelError, place_of, quoted, suggestion


class Axis:
    """What the entries along one axis of a table stand for. Without names, the first labels that it meets give them."""

    def __init__(self, kind: str, names: Sequence[str] | None) -> None:
        self.kind = kind
        self.names = names
        self._places: dict[str, int] | None = None

    def place(self, label: Hashable) -> int | None:
        assert self.names is not None
        if type(self.names) is tuple:  # Looking each of many labels up in a tuple would take quadratic time.
            self._places = self._places or {name: place for place, name in enumerate(self.names)}
            if (place := self._places.get(str(label))) is not None:
                return place
        if (place := place_of(label, self.names)) is None and isinstance(label, float) and label.is_integer():
            return place_of(int(label), self.names)
        return place

    def knows(self, labels: Sequence[Hashable]) -> bool:
        return self.names is not None and all(self.place(label) is not None for label in labels)

    def places(self, index: Any, what: str, *, complete: bool = True) -> list[int] | None:
        """The place of each label, or None if they are only positions. Unless `complete`, names may be left out."""
        labels = index.tolist() if hasattr(index, "tolist") else list(index)
        if self._is_positional(index, labels, what):
            return None
        if self.names is None:
            self.names = tuple(map(str, labels))
        places = []
        for label in labels:
            if (place := self.place(label)) is None:
                hint = suggestion(label, self.names)
                raise ModelError(f"the label {quoted(label)} of {what} is no {self.kind} of the model{hint}")
            places.append(place)
        if len(set(places)) < len(places):
            twice = self.names[Counter(places).most_common(1)[0][0]]
            raise ModelError(f"the label {quoted(twice)} of {what} is there twice")
        if complete and len(places) < len(self.names):
            missing = self.names[min(set(range(len(self.names))) - set(places))]
            raise ModelError(f"there is nothing for the {self.kind} {quoted(missing)} in {what}")
        return places

    def _is_positional(self, index: Any, labels: list[Hashable], what: str) -> bool:
        """The labels 0, 1, ... are positions, unless they are all names and were not made by default."""
        if not all(type(label) is int and label == place for place, label in enumerate(labels)):
            return False
        if not self.knows(labels):
            return True
        if not _is_pandas(index, "RangeIndex"):
            return False
        if [self.place(label) for label in labels] != labels:
            warnings.warn(
                f"the index 0, 1, ... of {what} was read as positions, though the model has {self.kind}s with those "
                "names in another order; to match by name, give a dictionary",
                stacklevel=2,
            )
        return True


def _is_pandas(thing: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(thing, tuple(getattr(pandas, kind, ()) for kind in kinds))


def is_series(thing: object) -> bool:
    return _is_pandas(thing, "Series")


def is_frame(thing: object) -> bool:
    return _is_pandas(thing, "DataFrame")


def as_dictionary(values: Any) -> Any:
    """A Series as the dictionary of its labels. Anything else stays as it is."""
    if not is_series(values):
        return values
    if not values.index.is_unique:
        raise ModelError(f"the label {quoted(values.index[values.index.duplicated()][0])} is there twice")
    return values.to_dict()


def has_labels(table: Any) -> bool:
    """Whether it is, or is a list that holds, a pandas object or a dictionary."""
    if isinstance(table, list | tuple):
        return bool(table) and not isinstance(table[0], float | int) and any(map(has_labels, table))
    return isinstance(table, Mapping) or _is_pandas(table, "Series", "DataFrame")


def axes_of(table: Any) -> int:
    """How many a table has, going by its first entries. Each level of a MultiIndex counts."""
    if isinstance(table, Mapping | list | tuple):
        entries = table.values() if isinstance(table, Mapping) else table
        return 1 + axes_of(next(iter(entries), 0.0))
    if _is_pandas(table, "Series", "DataFrame"):
        return int(sum(index.nlevels for index in table.axes))
    return int(getattr(table, "ndim", 0))


def aligned(table: Any, axes: Sequence[Axis], what: str, *, chances: bool = False) -> Any:
    """The table without labels, and in the order of the axes' names. It may have fewer axes than are given.

    A table of `chances` may leave out entries of the last axis, which are then 0.
    """
    if not axes or not has_labels(table):
        return table
    if isinstance(table, list | tuple):
        return [aligned(entry, axes[1:], what, chances=chances) for entry in table]
    if isinstance(table, Mapping):
        entries = [aligned(entry, axes[1:], what, chances=chances) for entry in table.values()]
        return _in_order(entries, list(table), axes[0], what, chances and len(axes) == 1)
    if table.index.nlevels > 1 and axes_of(table) <= len(axes) and not axes[0].knows(table.index[:1].tolist()):
        parts = {label: part.droplevel(0) for label, part in table.groupby(level=0, sort=False, observed=True)}
        return aligned(parts, axes, what, chances=chances)
    if is_series(table):
        return _in_order(_values(table), table.index, axes[0], what, chances and len(axes) == 1)
    if len(axes) < 2:
        raise ModelError(f"{what} has a DataFrame where a row of numbers is needed")
    if _is_transposed(table, *axes[:2]):
        table = table.T
    rows = _in_order(_values(table), table.index, axes[0], what, False)
    return _in_order(rows.T, table.columns, axes[1], what, chances and len(axes) == 2).T


def aligned_rows(given: Any, axis: Axis, what: str, *, chances: bool = False) -> Any:
    """The same for one row along an axis, or for a table of such rows, which keep their order."""
    if is_frame(given):
        return _in_order(_values(given).T, given.columns, axis, what, chances).T
    if isinstance(given, list | tuple) and has_labels(given):
        return [aligned(row, [axis], what, chances=chances) for row in given]
    return aligned(given, [axis], what, chances=chances)


def _values(table: Any) -> Any:
    """A missing value becomes NaN, which is refused later."""
    try:
        return table.to_numpy(dtype=np.float64, na_value=np.nan) if not np.iscomplexobj(table) else table.to_numpy()
    except (TypeError, ValueError):
        return table.to_numpy(dtype=object)


def _is_transposed(frame: Any, rows: Axis, columns: Axis) -> bool:
    """Whether its labels show that it has the other axis in its rows."""
    index = frame.index.tolist()
    header = frame.columns.tolist()
    if rows is columns or rows.knows(index) or columns.knows(header):
        return False
    named = [labels for labels in (index, header) if labels != list(range(len(labels)))]
    return (index in named and columns.knows(index)) or (header in named and rows.knows(header))


def _in_order(entries: Any, index: Any, axis: Axis, what: str, fills: bool) -> Any:
    if (places := axis.places(index, what, complete=not fills)) is None:
        return entries
    assert axis.names is not None
    if isinstance(entries, np.ndarray):
        ordered = np.zeros((len(axis.names), *entries.shape[1:]), entries.dtype)
        ordered[places] = entries
        return ordered
    result: list[Any] = [0.0] * len(axis.names)
    for place, entry in zip(places, entries, strict=True):
        result[place] = entry
    return result
