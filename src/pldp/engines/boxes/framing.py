"""Choosing the axes of the boxes, and a lattice that the model's thresholds and moves lie on."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array
from pldp.expressions import terms
from pldp.expressions.cells import dot
from pldp.expressions.rationals import ZERO, Rational, Row, as_written, boxed, whole_numbers
from pldp.expressions.terms import ActionTerms, Affine, Choice, Term
from pldp.polyhedra.chart import spanning
from pldp.polyhedra.frame import LATTICE, Frame
from pldp.polyhedra.region import Region

_SKEW = 0.3
"""The least sine of the angle between an oblique axis and those before it."""
_LARGEST_WEIGHT = 1000
_FOR_THE_MODEL = 2**35
"""How much of the lattice the model's own denominators may use. The rest is for halving."""
_FOR_DECIMALS = 2**28
"""How much of it powers of ten may fill up."""
_MOST_LEVELS = 200
"""Of the constants in the moves, that are tried as places where the process may rest."""
_LEAST_DISTANCE = 1000
"""In steps of the lattice, between two thresholds that it is stretched to hold."""


def frame_for(domain: Region, start: Array, actions: Sequence[ActionTerms], others: Sequence[Term]) -> Frame:
    moves = [t for action in actions for o in action.outcomes for t in o.following if t is not None]
    steering = [*moves, *(o.probability for action in actions for o in action.outcomes)]
    parts = list(terms.within(*steering, *others, *(t for action in actions for t in (action.cost, action.allowed))))
    tests = [test for part in parts if isinstance(part, Choice) for test in part.tests]
    jumps = [part.row for part in terms.within(*tests) if isinstance(part, Affine)]
    axes = _axes(domain, jumps)
    values = domain.exact_vertices @ axes.T
    low = values.min(axis=0)
    widths = np.ptp(values, axis=0)
    # Thresholds come first, since a jump that is off the lattice leaves a sliver of doubt.
    unit = 1
    widest = max(widths, default=1)
    kinks = [part.row for part in parts if isinstance(part, Affine)]
    shifts = {part.row[-1].denominator for part in terms.within(*moves) if isinstance(part, Affine)}
    own = {entry.denominator for entry in (*low, *widths)}
    starts = {as_written(entry).denominator for entry in start.tolist()}
    for denominators in (own, _denominators(domain, jumps), shifts, _denominators(domain, kinks), starts):
        for denominator in sorted(map(int, denominators)):
            if math.lcm(unit, denominator) * widest <= _FOR_THE_MODEL:
                unit = math.lcm(unit, denominator)
    while 10 * unit * widest <= _FOR_DECIMALS:
        unit *= 10
    axes[:, -1] = -low
    scales = [unit * Rational(2) ** math.floor(math.log2(float(LATTICE / width / unit)) - 1e-9) for width in widths]
    axes = axes * np.array(scales, dtype=object)[:, None]
    resting = _resting_states(domain, start, moves)
    return Frame(
        domain, np.array([_anchored(domain, axis, resting) for axis in axes], dtype=object).reshape(axes.shape)
    )


def _resting_states(domain: Region, start: Array, moves: Sequence[Term]) -> list[Row]:
    """The start, and the start with one entry changed to a constant that some move may give. All are exact."""
    first = domain.reader.meant(start)
    values = (terms.value_of(part) for part in terms.within(*moves)) if domain.thresholds else ()
    levels = sorted({sign * value for value in values if value is not None for sign in (1, -1)})
    places = [place for place in range(len(start)) if place not in domain.integers]
    return [first, *((*first[:n], level, *first[n + 1 :]) for level in levels[:_MOST_LEVELS] for n in places)]


def _anchored(domain: Region, axis: Array, states: list[Row]) -> Array:
    """The axis, moved if need be so that the lattice holds the thresholds across it on which the states lie.

    A box around a threshold that is off the lattice stays as wide as the jump, so the process must not rest there. A
    shift can put the first such threshold on the lattice, and a stretch the second.
    """
    slopes = [ZERO if place in domain.integers else entry for place, entry in enumerate(axis[:-1])]
    across = [row for row in domain.thresholds if _is_parallel(slopes, row, domain)]
    corners = domain.exact_vertices @ axis
    levels = [dot(tuple(axis), state) for state in states if any(dot(row, state) == 0 for row in across)]
    levels = [level for level in levels if corners.min() <= level <= corners.max()]
    if all(level.denominator == 1 for level in levels):
        return axis
    first = levels[0] / 2
    axis = axis / 2  # Halving leaves room for the shift and the stretch.
    axis[-1] -= first
    for distance in (level / 2 - first for level in levels):
        if distance.denominator != 1 and abs(distance) > _LEAST_DISTANCE:
            axis = axis * boxed(round(distance) / distance)
            break
    axis[-1] += math.ceil(-(domain.exact_vertices @ axis).min())
    return axis


def _is_parallel(slopes: list[Rational], threshold: Row, domain: Region) -> bool:
    """In the continuous variables."""
    own = whole_numbers([ZERO if place in domain.integers else entry for place, entry in enumerate(threshold[:-1])])
    return whole_numbers(slopes) in (own, tuple(-entry for entry in own))


def _denominators(domain: Region, rows: Sequence[Row]) -> set[int]:
    """Of the places where the rows are 0, along their own directions."""
    found: set[int] = set()
    for row in set(rows):
        slopes = [entry for place, entry in enumerate(row[:-1]) if entry and place not in domain.integers]
        if slopes:
            factor = whole_numbers(slopes)[0] / slopes[0]
            found.update((row[place] * factor).denominator for place in (*domain.integers, -1))
    return found


def _axes(domain: Region, jumps: Sequence[Row]) -> Array:
    """The directions in which the model jumps, so that boxes can part there, and then variables."""
    count = len(domain.variables)
    vertices = domain.exact_vertices
    normals: Counter[Row] = Counter()
    for row in jumps:
        normal = whole_numbers([ZERO if n in domain.integers or n == count else e for n, e in enumerate(row)])
        if 0 < max(map(abs, normal)) <= _LARGEST_WEIGHT:
            normals[max(normal, tuple(-entry for entry in normal))] += 1
    wanted = sorted(normals, key=lambda normal: (sum(map(bool, normal)) > 1, -normals[normal]))
    variables = [terms.variable(place, count).row for place in range(count)]
    rows = np.array([*(variables[place] for place in domain.integers), *wanted, *variables], dtype=object) + ZERO
    edges = (vertices[1:] - vertices[0]) @ rows.T
    order = _independent(
        edges.astype(np.float64) if len(edges) else np.zeros((1, len(rows))), len(rows) - count, domain
    )
    free = np.array(order, dtype=np.int64)[spanning(edges[:, order])[0]]
    chosen = rows[free[free >= len(domain.integers)]]
    return chosen[np.argsort([np.flatnonzero(row)[0] for row in chosen], kind="stable")] if len(chosen) else chosen


def _independent(edges: Array, preferred: int, domain: Region) -> list[int]:
    """An order of the columns: the preferred ones that are far from those before, and then always the furthest."""
    rest = edges - edges.sum(axis=0) / (len(edges) + 1)
    rest = np.vstack([rest, rest[0] - edges[0]])
    rest = rest / np.maximum(np.linalg.norm(rest, axis=0), 1e-300)
    order = list[int]()
    for turn in range(edges.shape[1]):
        lengths = np.round(np.linalg.norm(rest, axis=0), 9)
        others = (n for n in range(preferred, edges.shape[1]) if n not in order)
        column = turn if turn < preferred else max(others, key=lengths.__getitem__)
        if len(domain.integers) <= turn < preferred and lengths[column] < _SKEW:
            continue
        order.append(column)
        if lengths[column]:
            rest = rest - np.outer(rest[:, column], rest[:, column] @ rest) / lengths[column] ** 2
    return order
