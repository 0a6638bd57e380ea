"""Functions as named arrays, for `.pldp` files. Kernels do not check indices, so reading checks them all."""

from dataclasses import fields
from typing import Any

import numpy as np

from pldp.base.arrays import Array, Ints
from pldp.polyhedra.cells import Cells
from pldp.polyhedra.chart import Chart
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree
from pldp.solutions.lookup import Lookup
from pldp.solutions.plans import Plans
from pldp.solutions.sawtooth import Sawtooth


def pack(name: str, thing: Plans | Sawtooth | Lookup | Region) -> dict[str, Array]:
    parts: dict[str, Any]
    if isinstance(thing, Lookup):
        parts = {**thing.tree._asdict(), "rows": thing.rows}
    elif isinstance(thing, Region):
        chart = thing.chart
        parts = {field.name: getattr(chart, field.name) for field in fields(chart) if field.name != "cell"}
        parts |= {
            "rows": thing.rows,
            "open": thing.strict,
            "vertices": chart.cell.vertices,
            "tight": chart.cell.tight,
            "strict": chart.cell.strict,
        }
    else:
        parts = {field.name: getattr(thing, field.name) for field in fields(thing) if field.name != "states"}
    return {f"{name}/{key}": np.atleast_1d(value) for key, value in parts.items()}


class Unpacker:
    """Raises ValueError or KeyError on anything that does not fit."""

    def __init__(self, arrays: dict[str, Array], name: str) -> None:
        self._arrays, self._name = arrays, name

    def has(self, key: str) -> bool:
        return f"{self._name}/{key}" in self._arrays

    def _need(self, holds: Any, key: str) -> None:
        if not holds:
            raise ValueError(f"{self._name}/{key} does not fit")

    def _get(self, key: str, kind: str, *shape: int | None) -> Array:
        array = self._arrays[f"{self._name}/{key}"]
        self._need(array.dtype.kind == kind and array.ndim == len(shape), key)
        self._need(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), key)
        self._need(kind != "f" or (np.abs(array) < 1e200).all(), key)
        return array

    def _indices(self, key: str, limit: int, count: int | None = None) -> Ints:
        array = self._get(key, "i", count)
        self._need(((array >= 0) & (array < limit)).all(), key)
        return array

    def _starts(self, key: str, count: int | None, total: int, least: int) -> Ints:
        """The offsets of `count` runs, each at least `least` long."""
        array = self._indices(key, total + 1, None if count is None else count + 1)
        self._need(len(array) and array[0] == 0 and array[-1] == total and (np.diff(array) >= least).all(), key)
        return array

    def plans(self, states: int, actions: int, observations: int) -> Plans:
        members, chosen = self._indices("members", states), self._indices("actions", actions)
        member_start = self._starts("member_start", None, len(members), 1)
        plan_start = self._starts("plan_start", len(member_start) - 1, len(chosen), 1)
        self._need(len(chosen), "actions")
        values = self._get("values", "f", int(np.diff(member_start) @ np.diff(plan_start)))
        signals = self._indices("link_observation", observations)
        links = (
            self._starts("link_start", len(chosen), len(signals), 0),
            signals,
            self._indices("link_target", 2**31, len(signals)),
        )
        return Plans(
            states, member_start, members, plan_start, values, float(self._get("outside", "f", 1)[0]), chosen, *links
        )

    def sawtooth(self, states: int) -> Sawtooth:
        state, value = self._indices("point_state", states), self._get("point_value", "f", None)
        informed, weight = (self._get("informed", "f", states, None), self._get("point_weight", "f", len(state)))
        self._need(informed.size and (weight > 0).all(), "informed")
        return Sawtooth(
            informed,
            self._get("corners", "f", states),
            self._starts("point_start", len(value), len(state), 1),
            state,
            weight,
            value,
        )

    def lookup(self, domain: Region, actions: int | None = None) -> Lookup:
        """A policy among so many `actions`, or else a function."""
        planes, rows = (self._get(key, "f", None, domain.chart.size) for key in ("planes", "rows"))
        children, leaves = self._get("children", "i", len(planes), 2), actions or len(rows)
        forward = (children > np.arange(len(planes))[:, None]) & (children < len(planes))
        self._need(leaves and (forward | ((children < 0) & (children >= -leaves))).all(), "children")
        self._need(len(np.unique(children[forward])) == forward.sum(), "children")
        return Lookup(domain, Tree(planes, children), rows)

    def domain(self, variables: tuple[str, ...]) -> Region:
        rows, free = self._get("rows", "f", None, len(variables) + 1), self._indices("free", len(variables))
        low, width = (self._get(key, "f", len(free)) for key in ("low", "width"))
        vertices, strict = self._get("vertices", "f", None, len(free) + 1), self._get("strict", "i", 1, None)
        self._need((width > 0).all() and len(vertices) and strict.size, "width")
        cell = Cells(
            np.array([0, len(vertices)]), vertices, self._get("tight", "i", len(vertices), strict.size), strict
        )
        embedding, tolerance = (
            self._get("embedding", "f", len(variables) + 1, len(free) + 1),
            float(self._get("tolerance", "f", 1)[0]),
        )
        self._need(tolerance > 0, "tolerance")
        result = Region(variables, rows, self._get("open", "b", len(rows)))
        result.found = Chart(free, low, width, embedding, cell, tolerance)
        return result
