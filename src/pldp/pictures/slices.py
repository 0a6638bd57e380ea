"""A flat slice through the states, as a grid to draw."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.errors import ModelError, index_of, number, quoted
from pldp.models.pomdp.beliefs import Beliefs
from pldp.pictures.zoom import corner_box, near_corners
from pldp.polyhedra.chart import homogeneous
from pldp.polyhedra.region import Region
from pldp.solutions.result import Result

TRIANGLE = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(0.75)]])
NOTHING = "no action is allowed"
"""Stands in for the action at a dead end."""
_FEWEST_TO_ZOOM = 200
"""With fewer pixels along a side, the points are too far apart to say what lies outside the picture."""


class Slice(NamedTuple):
    labels: list[str]  # two axes, or the three corners of a triangle
    extent: tuple[float, float, float, float]
    inside: Array  # [rows, columns] which pixels are states
    actions: Array  # the policy's action at each of those
    fixed: dict[str, float]
    whole: tuple[bool, ...] = (False, False)  # whether each axis is an integer variable
    remark: str = ""


def likeliest(solution: Result) -> Ints:
    """A POMDP's states, those that are likeliest at the start first, and the ends last."""
    return np.lexsort((-solution.start, np.isin(np.arange(len(solution.start)), solution.ends)))


def slice_of(solution: Result, variables: Sequence[str] | None, at: Mapping[str, float] | None, step: int) -> Slice:
    space = solution.space
    names = solution.space.variables
    chosen = [index_of(name, names, "variable") for name in variables or ()]
    fixed = {index_of(name, names, "variable"): number(value, quoted(name)) for name, value in (at or {}).items()}
    if len(set(chosen) | set(fixed)) < len(chosen) + len(fixed):
        raise ModelError("a variable can be drawn or held fixed only once")
    pixels = int(np.clip(np.sqrt(2e7 / len(names)), 20, 500))
    if isinstance(space, Beliefs) or (len(chosen) != 2 and not space.integers and _is_simplex(space)):
        order = likeliest(solution) if isinstance(space, Beliefs) else np.arange(len(names))
        chosen = chosen or sorted(order[~np.isin(order, list(fixed))][:3].tolist())
        return _triangle(solution, step, chosen, fixed, pixels)
    return _rectangle(solution, space, step, chosen, fixed, pixels)


def _is_simplex(domain: Region) -> bool:
    corners = domain.vertices
    return corners.shape[0] == corners.shape[1] > 2 and np.allclose(
        corners[np.argsort(corners.argmax(axis=1))], np.eye(len(corners))
    )


def _grid(extent: tuple[float, float, float, float], pixels: int) -> Floats:
    along = (np.arange(pixels) + 0.5) / pixels
    x, y = np.meshgrid(extent[0] + along * (extent[1] - extent[0]), extent[2] + along * (extent[3] - extent[2]))
    return np.column_stack([x.ravel(), y.ravel()])


def _triangle(solution: Result, step: int, chosen: list[int], fixed: dict[int, float], pixels: int) -> Slice:
    """Three states share the probability that the fixed ones leave."""
    if len(chosen) != 3 or min(fixed.values(), default=0) < 0 or sum(fixed.values()) >= 1:
        raise ModelError(
            "a slice of the simplex needs three states to draw, and the fixed probabilities must sum to less than 1"
        )
    names = solution.space.variables
    mass = 1 - sum(fixed.values())

    def act(shares: Floats) -> Array:
        states = np.zeros((len(shares), len(names)))
        states[:, list(fixed)] = list(fixed.values())
        states[:, chosen] = shares * mass
        stage = solution.stage(step)
        actions = np.full(len(states), NOTHING, dtype=object)
        free = ~stage.mask.stuck(states, stage.upper(states)) if stage.mask else np.ones(len(states), dtype=bool)
        actions[free] = solution.action(states[free], step) if free.any() else NOTHING
        return actions.astype(str)

    held = {names[n]: value for n, value in fixed.items()}
    if len(rest := np.delete(np.arange(len(names)), [*chosen, *fixed])):
        held[names[rest[0]] if len(rest) == 1 else "others"] = 0.0
    extent = (0.0, 1.0, 0.0, float(TRIANGLE[2, 1]))
    shares = homogeneous(_grid(extent, pixels)) @ np.linalg.inv(homogeneous(TRIANGLE))
    inside = (shares >= 0).all(axis=1)
    actions = act(shares[inside])
    probes = near_corners(pixels // 5)
    kinds, counts = np.unique(actions, return_counts=True)
    usual = kinds[counts.argmax()]
    unusual = np.vstack([shares[inside][actions != usual], probes[act(probes) != usual]])
    if pixels < _FEWEST_TO_ZOOM or not (box := corner_box(unusual)):
        return Slice([names[n] for n in chosen], extent, inside.reshape(pixels, pixels), actions, held)
    corner, (width, height) = box
    grid = _grid((0.0, width, 0.0, height), pixels)
    shares = np.insert(grid, corner, 1 - grid.sum(axis=1), axis=1)
    inside = shares[:, corner] >= 0
    form = "P({})" if isinstance(solution.space, Beliefs) else "{}"
    labels = [form.format(names[n]) for n in chosen if n != chosen[corner]]
    remark = f"zoomed in near {names[chosen[corner]]}; elsewhere: {usual}"
    extent = (0.0, width * mass, 0.0, height * mass)
    return Slice(labels, extent, inside.reshape(pixels, pixels), act(shares[inside]), held, remark=remark)


def _independent_columns(edges: Floats, noise: float) -> list[int]:
    """The first columns that determine the others."""
    free: list[int] = []
    for column in range(edges.shape[1]):
        if np.linalg.matrix_rank(edges[:, [*free, column]], tol=noise) > len(free):
            free.append(column)
    return free


def _rectangle(
    solution: Result, domain: Region, step: int, chosen: list[int], fixed: dict[int, float], pixels: int
) -> Slice:
    """Two variables vary, the others stay as fixed or at the start, and any that equalities tie follow."""
    names = domain.variables
    corners = domain.vertices
    chart = domain.chart
    others = sorted(set(range(len(names))) - {*chosen, *fixed}, key=lambda n: (n in domain.integers, n))
    order = np.array([*chosen, *others], dtype=int)
    order = np.insert(order, min(2, len(order)), np.array(list(fixed), dtype=int))
    directions = chart.embedding[:-1, :-1].T
    free = order[
        _independent_columns(
            (directions / np.maximum(np.abs(directions).max(axis=0, initial=0), 1e-300))[:, order], 1e-9
        )
    ]
    if len(free) < 2 or (chosen and list(free[:2]) != chosen) or not set(fixed) <= set(free[2:]):
        raise ModelError("a slice needs two variables that can vary independently of each other and of the fixed ones")
    held = {int(n): fixed.get(n, float(solution.start[n])) for n in free[2:]}
    whole = list(domain.integers)
    ends = np.array([corners.min(axis=0), corners.max(axis=0)])
    ends[:, whole] = np.transpose([(values[0] - 0.5, values[-1] + 0.5) for values in domain.integers.values()]).reshape(
        2, -1
    )
    (left, bottom), (right, top) = ends[:, free[:2]]
    grid = np.column_stack([_grid((left, right, bottom, top), pixels), np.tile([*held.values(), 1.0], (pixels**2, 1))])
    grid[:, :2] = np.where(np.isin(free[:2], whole), np.rint(grid[:, :2]), grid[:, :2])
    states = chart.outward(np.linalg.solve(chart.embedding[[*free, -1]], grid.T).T)
    inside = (homogeneous(states) @ domain.rows.T <= np.minimum(1e-10 * domain.reach, domain.leeway)).all(axis=1)
    inside &= (np.abs(states - np.rint(states))[:, whole] < 1e-10).all(axis=1)
    if not inside.any():
        raise ModelError("the slice misses the domain; fix the other variables elsewhere")
    return Slice(
        [names[n] for n in free[:2]],
        (left, right, bottom, top),
        inside.reshape(pixels, pixels),
        solution.action(states[inside], step),
        {names[n]: value for n, value in held.items()},
        tuple(n in whole for n in free[:2]),
    )
