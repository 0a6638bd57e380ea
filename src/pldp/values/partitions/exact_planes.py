"""Giving the rounded planes of a version 1 file back the exact places that they stand for.

This is a guess. The checker and the solvers take the result as any other tree, and `verify` also makes sure that the
file's own planes give the same answers.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pldp.base.arrays import Floats
from pldp.expressions.rationals import as_written, whole_numbers
from pldp.models.problem import AnyData
from pldp.polyhedra.planes import LITERAL, MAP_BITS, PlaneTable
from pldp.polyhedra.tree import Tree
from pldp.values.partitions.cell_tree import CellTree

_NEAR = 5e-13
"""A plane is taken for another whose coefficients are this near."""
_PLAIN_DENOMINATOR = 20_000
"""It is also taken for one of fractions with no larger denominator."""


def with_exact_planes(model: AnyData, lookups: Sequence[CellTree]) -> list[CellTree]:
    """The lookups on the model's domain. A rounded plane becomes a plain one, or another's image under an outcome."""
    lookups = [lookup.on(model.domain) for lookup in lookups]
    if not any(lookup.rounded for lookup in lookups):
        return lookups
    from scipy.spatial import KDTree

    table = model.domain.chart.table
    actions = getattr(model, "actions", [])
    own = [number for action in actions for number in action.mesh.tree.numbers]
    stacked = [table.numbered(own).rows, *(lookup.tree.planes.rows for lookup in lookups)]
    rows = _unit(np.vstack(stacked))
    index = KDTree(rows)
    # Planes that are near each other are one. The model's own come first, so they stand for the others.
    first = np.array([min(near) for near in index.query_ball_point(rows, _NEAR, p=np.inf)], dtype=int)
    maps = {
        int(number): matrix
        for action in actions
        for outcome in action.outcomes
        for matrix, number in zip(outcome.maps.matrices, outcome.maps.number, strict=True)
        if number and outcome.uniform is None
    }
    numbers = {
        place: own[place] if place < len(own) else _plain(table, rows[place]) for place in np.unique(first).tolist()
    }
    images: dict[int, list[tuple[int, int]]] = {place: [] for place in numbers}
    for through, matrix in maps.items():
        distance, found = index.query(_unit(rows[list(numbers)] @ matrix), p=np.inf)
        for place, near, image in zip(numbers, distance <= _NEAR, first[found].tolist(), strict=True):
            images[place] += [(through, image)] * bool(near and image != place)
    derived = {image for pairs in images.values() for _, image in pairs}
    known: dict[int, int] = {}
    for root in sorted(numbers, key=lambda place: (numbers[place] is None, place in derived)):
        if root not in known:
            plain = numbers[root]
            known[root] = table.number_of(LITERAL, rows[root]) if plain is None else plain
            waiting = [root]
            for place in waiting:
                for through, image in images[place]:
                    if image not in known and numbers[image] is None:
                        known[image] = table.number_of(known[place] << MAP_BITS | through, rows[image])
                        waiting.append(image)
    places = np.split(first, np.cumsum([len(part) for part in stacked])[:-1])[1:]
    return [
        replace(
            lookup,
            tree=Tree(table.numbered([known[n] for n in part.tolist()]), lookup.tree.children, table),
            rounded=False,
        )
        for lookup, part in zip(lookups, places, strict=True)
    ]


def _unit(rows: Floats) -> Floats:
    slopes = np.abs(rows[:, :-1]).max(axis=1, keepdims=True, initial=0.0)
    return rows / np.where(slopes > 1e-100, slopes, 1.0)


def _plain(table: PlaneTable, row: Floats) -> int | None:
    """The number of the plane of plain fractions that this is near, or None."""
    guess = [Fraction(entry).limit_denominator(_PLAIN_DENOMINATOR) for entry in row.tolist()]
    if np.abs(np.array(guess, dtype=np.float64) - row).max() > _NEAR / 50:
        return None
    return table.number(whole_numbers(list(map(as_written, guess))))
