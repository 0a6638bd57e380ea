"""Outcomes as matrices. On a cell, M(x, 1) is an outcome's probability times (next state, 1).

So Bayes' rule and x' = Qx + b need no separate code, and a linear function v pulls back to vM.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.errors import ModelError, index_of
from pldp.base.jit import leaf
from pldp.expressions import terms
from pldp.expressions.rationals import ONE, ZERO, Rational, boxed
from pldp.expressions.terms import Term
from pldp.polyhedra.cutting import Maps
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


class Image(NamedTuple):
    """Where an outcome leads, as terms and as exact rows on each cell: first the variables, last the probability."""

    terms: tuple[Term, ...]
    mesh: Mesh
    rows: Array  # [cells, variables + 1, D]
    used: Array  # [cells] where the outcome matters

    def transformed(self, matrix: Array, shift: Array) -> "Image":
        """matrix @ image + shift."""
        count = len(self.terms) - 1
        rows = matrix @ self.rows
        rows[:, :, -1] += shift
        combined = (
            terms.added(
                [
                    terms.constant(level, count),
                    *(terms.scaled(t, w, count) for t, w in zip(self.terms, row, strict=True) if w),
                ]
            )
            for row, level in zip(matrix, shift, strict=True)
        )
        return self._replace(terms=tuple(combined), rows=rows)

    def scaled(self, factor: Rational) -> "Image":
        return self.transformed(np.diag([factor] * len(self.terms)), np.full(len(self.terms), ZERO))

    def maps(self) -> Maps:
        chart = self.mesh.domain.chart
        return Maps.of(chart.exact_projection @ np.where(self.used[:, None, None], self.rows, boxed(ZERO)), chart.table)


def next_terms(domain: Region, given: Mapping[str, Term]) -> list[Term]:
    """A term for each variable. One that is left out keeps its value."""
    result: list[Term] = [terms.variable(n, len(domain.variables)) for n in range(len(domain.variables))]
    for name, term in given.items():
        result[index_of(name, domain.variables, "variable")] = term
    return result


def centre_of(domain: Region) -> Array:
    """An exact point (x, 1) well inside the domain."""
    corners = domain.chart.corners
    return domain.chart.exact_embedding @ (corners.sum(axis=0) / len(corners))


def kept_inside(image: Image) -> tuple[Image, Rational]:
    """The image, if it stays in the domain, and the probability that was added to make sure of that.

    Numbers that were computed in floating point can miss the domain by a rounding error, where the program has no
    meaning. The variables that the others determine are then set by those, and the least chance of going to the
    domain's centre is mixed in that brings the next state inside.
    """
    domain = image.mesh.domain
    mesh = image.mesh
    chart = image.mesh.domain.chart
    onto = chart.exact_embedding @ chart.exact_projection
    centre = centre_of(domain)
    walls = np.vstack([domain.exact, np.append(np.full(len(domain.variables), ZERO), boxed(-ONE))])
    margins = -(walls @ centre)
    chance = ZERO
    missed = False
    for cell in np.flatnonzero(image.used):
        points = mesh.exact_corners(cell) @ image.rows[cell].T
        if (excess := points @ walls.T).max() > 0:
            excess = (excess[:, :-1].astype(np.float64) - chart.tolerance * domain.reach).max(axis=1)
            if excess.max() > 0 and points[:, -1].max() > chart.tolerance:
                raise _leaves(image, cell, mesh.cells.corners(cell)[excess.argmax()])
            excess = (points @ onto.T @ walls.T).max(axis=0)
            chance = max(chance, *(excess[margins > 0] / margins[margins > 0]))
            missed = True
    if missed:
        chance = chance and Rational(2) ** (math.frexp(chance)[1] + 1)
        image = image.transformed(onto, chance * centre)
    if domain.strict.any():
        open_walls = Tree.conjunction(
            chart.functionals(domain.exact[domain.strict]), domain.strict[domain.strict], chart.table
        )
        cells = np.arange(len(mesh), dtype=np.int64)
        finer, source, target = mesh.refine(open_walls, np.where(image.used, 0, ~0), image.maps(), cells)
        for cell in np.flatnonzero(target == 1):
            if (finer.exact_corners(cell) @ image.rows[source[cell], -1]).max() > 0:
                raise _leaves(image, source[cell], finer.cells.corners(cell).mean(axis=0))
    return image, chance


def _leaves(image: Image, cell: int | np.integer, point: Floats) -> ModelError:
    mesh = image.mesh
    domain = image.mesh.domain
    matrix = image.rows[cell].astype(np.float64)
    # A vertex may be on an open face, or have probability 0. Then a point just inside the cell is named.
    if mesh.locate(domain.chart.outward(point[None]))[0] != cell or not matrix[-1] @ point > 0:
        point = 0.999 * point + 0.001 * mesh.cells.corners(cell).mean(axis=0)
    reached = matrix[:-1] @ point / (matrix[-1] @ point)
    return ModelError(f"from {domain.place(point)} the next state is {domain.words(reached)}, outside the domain")


@leaf
def add_pulled(total: Floats, factor: float, rows: Floats, target: Ints, maps: Floats, which: Ints) -> None:
    """total[i] += factor · rows[target[i]] @ maps[which[i]]"""
    for i in range(len(total)):
        for r in range(maps.shape[1]):
            weight = factor * rows[target[i], r]
            for c in range(maps.shape[2]):
                total[i, c] += weight * maps[which[i], r, c]
