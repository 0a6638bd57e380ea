"""Functions as named arrays, for `.pldp` files. Kernels do not check indices, so reading checks them all."""

from dataclasses import fields
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST, Array, Ints
from pldp.expressions.rationals import Rational
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree
from pldp.values.partitions.cell_tree import CellTree
from pldp.values.vectors.alpha_vectors import AlphaVectors
from pldp.values.vectors.interpolation import InterpolationBound
from pldp.values.vectors.sawtooth import Sawtooth

_LONGEST_NUMBER = 1_000_000
"""Hexadecimal digits."""


def pack(name: str, thing: AlphaVectors | Sawtooth | InterpolationBound | CellTree | Region) -> dict[str, Array]:
    parts: dict[str, Any]
    if isinstance(thing, CellTree):
        planes = [thing.tree.table.exact[number] for number in thing.tree.numbers]
        parts = {"planes": as_text(planes), "children": thing.tree.children, "rows": thing.rows}
    elif isinstance(thing, Region):
        parts = {"rows": as_text(thing.exact), "open": thing.strict, "thresholds": as_text(thing.thresholds)}
    else:
        parts = {field.name: getattr(thing, field.name) for field in fields(thing) if field.name != "states"}
    return {f"{name}/{key}": np.atleast_1d(value) for key, value in parts.items()}


def as_text(rows: Any) -> Array:
    """Exact numbers have any length, so they are written out: hexadecimal, a fraction with a slash, a row a line."""
    text = "".join(" ".join(entry.digits(16) for entry in map(Rational, row)) + "\n" for row in rows)
    return np.frombuffer(text.replace("0x", "").encode(), np.uint8)


class Unpacker:
    """Raises ValueError or KeyError on anything that does not fit."""

    def __init__(self, arrays: dict[str, Array], name: str) -> None:
        self._arrays = arrays
        self._name = name

    def has(self, key: str) -> bool:
        return f"{self._name}/{key}" in self._arrays

    def need(self, holds: Any, key: str) -> None:
        if not holds:
            raise ValueError(f"{self._name}/{key} does not fit")

    def array(self, key: str, kind: str, *shape: int | None) -> Array:
        array = self._arrays[f"{self._name}/{key}"]
        self.need(array.dtype.kind == kind and array.ndim == len(shape), key)
        self.need(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), key)
        self.need(kind != "f" or (np.abs(array) < 1e200).all(), key)
        return array

    def indices(self, key: str, limit: int, count: int | None = None) -> Ints:
        array = self.array(key, "i", count)
        self.need(((array >= 0) & (array < limit)).all(), key)
        return array

    def _starts(self, key: str, count: int | None, total: int, least: int) -> Ints:
        """The offsets of `count` runs, each at least `least` long."""
        array = self.indices(key, total + 1, None if count is None else count + 1)
        self.need(len(array) and array[0] == 0 and array[-1] == total and (np.diff(array) >= least).all(), key)
        return array

    def number_or(self, key: str, infinity: float) -> float:
        stored = self._arrays[f"{self._name}/{key}"]
        return infinity if stored.tolist() == [infinity] else float(self.array(key, "f", 1)[0])

    def plans(self, states: int, actions: int, observations: int, fewest_members: int = 1) -> AlphaVectors:
        members = self.indices("members", states)
        chosen = self.indices("actions", actions)
        member_start = self._starts("member_start", None, len(members), fewest_members)
        plan_start = self._starts("plan_start", len(member_start) - 1, len(chosen), 1)
        self.need(len(chosen), "actions")
        values = self.array("values", "f", int(np.diff(member_start) @ np.diff(plan_start)))
        observed = self.indices("link_observation", observations)
        return AlphaVectors(
            states=states,
            member_start=member_start,
            members=members,
            plan_start=plan_start,
            values=values,
            outside=self.number_or("outside", np.inf),
            actions=chosen,
            link_start=self._starts("link_start", len(chosen), len(observed), 0),
            link_observation=observed,
            link_target=self.indices("link_target", 2**31, len(observed)),
            tie=self._tie(),
            idle=self.indices("idle", states) if self.has("idle") else np.zeros(0, np.int64),
        )

    def _tie(self) -> float:
        """Before version 5 there was none."""
        tie = float(self.array("tie", "f", 1)[0]) if self.has("tie") else 0.0
        self.need(tie >= 0, "tie")
        return tie

    def lower_bound(self, states: int) -> Sawtooth | InterpolationBound:
        """Version 1 has no `part`: it stores every state. Numbers past the last state are copies of states."""
        part = self.indices("part", 2**31) if self.has("part") else np.arange(states, dtype=np.int64)
        state = self.indices("point_state", len(part))
        value = self.array("point_value", "f", None)
        informed = self.array("informed", "f", len(part), None)
        weight = self.array("point_weight", "f", len(state))
        self.need(informed.size and (weight > 0).all() and (np.diff(part) > 0).all(), "informed")
        shared: dict[str, Any] = {
            "part": part,
            "outside": self.number_or("outside", -np.inf) if self.has("part") else 0.0,
            "informed": informed,
            "point_start": self._starts("point_start", len(value), len(state), 1),
            "point_state": state,
            "point_weight": weight,
            "point_value": value,
        }
        if self.has("corners"):
            return Sawtooth(corners=self.array("corners", "f", len(part)), **shared)
        observations = self.indices("mixture_observation", 2**31)
        targets = self.indices("link_point", 2**31)
        return InterpolationBound(
            point_action=self.indices("point_action", informed.shape[1], len(value)),
            mixture_start=self._starts("mixture_start", len(value), len(observations), 0),
            mixture_observation=observations,
            mixture_action=self.indices("mixture_action", 2**31, len(observations)),
            link_start=self._starts("link_start", len(observations), len(targets), 0),
            link_point=targets,
            link_weight=self.array("link_weight", "f", len(targets)),
            **shared,
        )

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


class ExactPartitions:
    """Reads the partitions of a file. The domain's chart is worked out afresh, so no tolerance comes from the file."""

    def __init__(self, parts: Unpacker, variables: tuple[str, ...], simplex: Region | None, form: str | None) -> None:
        """The `form` is the header's `partitions`."""
        if simplex is None:
            rows = parts.exact("rows", len(variables) + 1)
            parts.need(abs(rows).max() <= 2 * LARGEST, "rows")
        self.domain = simplex or Region(variables, rows, parts.array("open", "b", len(rows)))
        if parts.has("thresholds"):
            thresholds = parts.exact("thresholds", len(variables) + 1)
            parts.need((abs(thresholds[:, :-1]).max(axis=1, initial=0) == 1).all(), "thresholds")
            parts.need(abs(thresholds).max(initial=0) <= LARGEST**2, "thresholds")
            self.domain = self.domain.with_thresholds(list(map(tuple, thresholds)))
        parts.need(form != "strict" or simplex is not None, "rows")
        self._rounded = form == "rounded"
        self._exact = form == "strict"

    def lookup(self, parts: Unpacker, actions: int | None = None) -> CellTree:
        """A policy among so many `actions`, or else a function."""
        chart = self.domain.chart
        planes = parts.exact("planes", chart.size)
        rows = parts.array("rows", "f", None, chart.size)
        tree = Tree(chart.table.planes(planes), parts.children(len(planes), actions or len(rows)), chart.table)
        return CellTree(self.domain, tree, rows, self._rounded, self._exact)
