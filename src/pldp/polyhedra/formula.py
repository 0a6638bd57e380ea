"""A term worked out on a domain: cells, each with one affine function whose coefficients are exact."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Ints
from pldp.base.errors import ModelError, quoted
from pldp.expressions.rationals import ZERO
from pldp.expressions.terms import Affine, Choice, Composed, Least, Product, Stored, Sum, Term
from pldp.polyhedra.cells import ranges
from pldp.polyhedra.cutting import Maps
from pldp.polyhedra.mesh import Mesh, Refined, product
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


class Formula(NamedTuple):
    mesh: Mesh
    rows: Array  # [cells, D] rationals, in the domain's chart


def worked_out(term: Term, domain: Region, *, checked: bool = False) -> Formula:
    """With `checked`, each product is known to be linear wherever it matters."""
    try:
        return _Worker(domain, checked).formula(term)
    except RecursionError:
        raise ModelError("the expression is nested too deeply") from None


class _Worker:
    """Remembers each term, since one that was built in Python may hold another many times."""

    def __init__(self, domain: Region, checked: bool) -> None:
        self._whole = Mesh.whole(domain)
        self._chart = domain.chart
        self._checked = checked
        self._known: dict[Term, Formula] = {}

    def formula(self, term: Term) -> Formula:
        if term not in self._known:
            self._known[term] = self._new(term)
        return self._known[term]

    def _new(self, term: Term) -> Formula:
        match term:
            case Affine(row):
                return Formula(self._whole, self._chart.functionals([row]))
            case Sum(terms):
                return functools.reduce(_added, map(self.formula, terms))
            case Product(left, right, text):
                return _multiplied(self.formula(left), self.formula(right), text, self._checked)
            case Least(terms):
                return least_of([self.formula(part) for part in terms])[0]
            case Choice():
                return self._chosen(term)
            case Composed(inside, next_state):
                mesh, rows = stacked([self.formula(part) for part in next_state])
                rows = np.concatenate([rows, np.tile(self._chart.exact_embedding[-1], (len(mesh), 1, 1))], axis=1)
                maps = self._chart.exact_projection @ rows
                outer = self.formula(inside)
                cells = np.arange(len(mesh), dtype=np.int64)
                mesh, source, target = mesh.refine(outer.mesh.tree, None, Maps.of(maps, self._chart.table), cells)
                return Formula(mesh, (outer.rows[target, None] @ maps[source])[:, 0])
            case Stored():
                table = self._chart.table
                children = np.array(term.children, dtype=np.int64).reshape(-1, 2)
                mesh, _, leaf = self._whole.refine(
                    Tree(table.planes(self._chart.functionals(term.planes)), children, table)
                )
                return Formula(mesh, self._chart.functionals(term.leaves)[leaf])
        raise ModelError("partitions take no integer variables")

    def _chosen(self, choice: Choice) -> Formula:
        mesh = self._whole
        holds = np.ones(1, dtype=bool)
        for test in map(self.formula, choice.tests):
            own, _, above = _cut_at_zero(*test)
            mesh, source, target = mesh.overlay(own, holds)
            holds = holds[source] & (above[target] == 1)
        rows = np.full((len(mesh), self._chart.size), ZERO)
        for truth, option in ((False, self.formula(choice.no)), (True, self.formula(choice.yes))):
            mesh, source, target = mesh.overlay(option.mesh, holds == truth)
            holds = holds[source]
            rows = np.where((holds == truth)[:, None], option.rows[target], rows[source])
        return Formula(mesh, rows)


def _cut_at_zero(mesh: Mesh, rows: Array) -> Refined:
    """Cut each cell where its function passes 0. Target 1 marks where that is above 0."""
    roots = np.where(rows[:, -1] > 0, ~1, ~0)
    sloped = (rows[:, :-1] != 0).any(axis=1)
    if sloped.any():
        low, high = ranges(mesh.cells, rows.astype(np.float64), True)
        roots[sloped] = np.where(low > 0, ~1, ~0)[sloped]
        sloped &= (low <= 1e-300) & (high >= -1e-300)  # The margin is for coefficients that underflow.
        roots[sloped] = np.arange(sloped.sum())
    table = mesh.domain.chart.table
    return mesh.refine(Tree.stumps(table.planes(rows[sloped]), table), roots)


def _added(left: Formula, right: Formula) -> Formula:
    mesh, source, target = left.mesh.overlay(right.mesh)
    return Formula(mesh, left.rows[source] + right.rows[target])


def _multiplied(left: Formula, right: Formula, text: str, checked: bool) -> Formula:
    mesh, source, target = left.mesh.overlay(right.mesh)
    rows, linear = multiplied(mesh, left.rows[source], right.rows[target])
    if not checked and not linear.all():
        cause = f"a product of variables, near {mesh.inside(int(linear.argmin()))}"
        raise ModelError(f"{quoted(text)} is not linear: {cause}" if text else cause)
    return Formula(mesh, rows)


def multiplied(mesh: Mesh, left: Array, right: Array) -> tuple[Array, Array]:
    """The product of two functions on each cell, and whether that is linear. On a flat cell a slope may not count."""
    first = (left[:, :-1] == 0).all(axis=1)
    linear = np.ones(len(mesh), dtype=bool)
    rows = np.where(first[:, None], right * left[:, -1:], left * right[:, -1:])
    for cell in np.flatnonzero(~first & (right[:, :-1] != 0).any(axis=1)):
        one, other = (mesh.exact_corners(cell) @ factor[cell] for factor in (left, right))
        linear[cell] = len(set(one)) == 1 or len(set(other)) == 1
        rows[cell] = right[cell] * one[0] if len(set(one)) == 1 else left[cell] * other[0]
    return rows, linear


def least_of(options: Sequence[Formula]) -> tuple[Formula, Ints]:
    """The minimum of some functions, and on each of its cells the first that attains it."""
    mesh, rows = options[0]
    labels = np.zeros(len(options[0].mesh), dtype=np.int64)
    for label, option in enumerate(options[1:], 1):
        mesh, source, target = mesh.overlay(option.mesh)
        mesh, cell, lower = _cut_at_zero(mesh, rows[source] - option.rows[target])
        rows = np.where(lower[:, None], option.rows[target[cell]], rows[source[cell]])
        labels = np.where(lower, label, labels[source[cell]])
    return Formula(mesh, rows), labels


def stacked(formulas: Sequence[Formula]) -> tuple[Mesh, Array]:
    """Several functions on one partition, [cells, functions, D]."""
    mesh, indices = product(formula.mesh for formula in formulas)
    return mesh, np.stack([formula.rows[index] for formula, index in zip(formulas, indices, strict=True)], axis=1)
