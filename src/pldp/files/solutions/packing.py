"""Functions as named arrays, for `.pldp` files. Kernels do not check indices, so reading checks them all."""

from collections.abc import Iterable, Mapping

import gmpy2
import numpy as np
from numpy.typing import ArrayLike

from pldp.base.arrays import Array, Ints
from pldp.expressions.rationals import Rational

_LONGEST_NUMBER = 1_000_000
"""Hexadecimal digits."""


def named(name: str, parts: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """The arrays of one thing, under its name."""
    return {f"{name}/{key}": np.atleast_1d(value) for key, value in parts.items()}


def as_text(rows: Iterable[Iterable[Rational]]) -> Array:
    """Exact numbers have any length, so they are written out: hexadecimal, a fraction with a slash, a row a line."""
    text = "".join(" ".join(gmpy2.mpq(entry).digits(16) for entry in row) + "\n" for row in rows)
    return np.frombuffer(text.replace("0x", "").encode(), np.uint8)


class Unpacker:
    """Raises ValueError or KeyError on anything that does not fit."""

    def __init__(self, arrays: dict[str, Array], name: str) -> None:
        self._arrays = arrays
        self._name = name

    def has(self, key: str) -> bool:
        return f"{self._name}/{key}" in self._arrays

    def need(self, holds: object, key: str) -> None:
        if not holds:
            raise ValueError(f"{self._name}/{key} does not fit")

    def array(self, key: str, kind: str, *shape: int | None) -> Array:
        array = self._arrays[f"{self._name}/{key}"]
        self.need(array.dtype.kind == kind and array.ndim == len(shape), key)
        self.need(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), key)
        self.need(kind != "f" or (np.abs(array) < 1e200).all(), key)
        return array

    def extended(self, key: str, *shape: int | None) -> Array:
        """Numbers that may be infinite."""
        array = self._arrays[f"{self._name}/{key}"]
        finite = {f"{self._name}/{key}": np.where(np.isinf(array), 0.0, array) if array.dtype.kind == "f" else array}
        Unpacker(finite, self._name).array(key, "f", *shape)
        return array

    def indices(self, key: str, limit: int, count: int | None = None) -> Ints:
        array = self.array(key, "i", count)
        self.need(((array >= 0) & (array < limit)).all(), key)
        return array

    def starts(self, key: str, count: int | None, total: int, least: int) -> Ints:
        """The offsets of `count` runs, each at least `least` long."""
        array = self.indices(key, total + 1, None if count is None else count + 1)
        self.need(len(array) and array[0] == 0 and array[-1] == total and (np.diff(array) >= least).all(), key)
        return array

    def number_or(self, key: str, infinity: float) -> float:
        stored = self._arrays[f"{self._name}/{key}"]
        return infinity if stored.tolist() == [infinity] else float(self.array(key, "f", 1)[0])

    def children(self, nodes: int, leaves: int) -> Ints:
        children = self.array("children", "i", nodes, 2)
        forward = (children > np.arange(nodes)[:, None]) & (children < nodes)
        self.need(leaves and (forward | ((children < 0) & (children >= -leaves))).all(), "children")
        self.need(len(np.unique(children[forward])) == forward.sum(), "children")
        return children

    def exact(self, key: str, size: int) -> Array:
        rows = [line.split() for line in self.array(key, "u", None).tobytes().decode("ascii").splitlines()]
        self.need(all(len(row) == size and max(map(len, row)) < _LONGEST_NUMBER for row in rows), key)
        exact = [[Rational(*(int(part, 16) for part in word.split("/", 1))) for word in row] for row in rows]
        return np.array(exact, dtype=object).reshape(len(rows), size)
