"""Outcomes as matrices. On a cell, M(x, 1) is an outcome's probability times (next state, 1).

So Bayes' rule and x' = Qx + b need no separate code, and a linear function v pulls back to vM.
"""

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, floats, owners
from pldp.base.errors import ModelError
from pldp.base.jit import leaf
from pldp.polyhedra.cells import ranges
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.tree import conjunction


def checked_maps(mesh: Mesh, maps: Floats, used: Array) -> Floats:
    """Maps from the chart to states as maps within the chart, if on the used cells they stay in the domain."""
    domain, cells = mesh.domain, mesh.cells
    chart, cell = domain.chart, owners(cells.start)
    used = used & (ranges(cells, floats(maps[:, -1]))[1] > chart.tolerance)
    images = np.einsum("vrc,vc->vr", maps[cell], cells.vertices)
    excess = (images @ domain.rows.T - chart.tolerance * domain.reach).max(axis=1) * used[cell]
    if excess.max() > 0:
        vertex = cells.vertices[excess.argmax()]
        # The vertex may be on an open face, or have probability 0, so name a point just inside the cell.
        worst = int(cell[excess.argmax()])
        inner = 0.999 * vertex + 0.001 * cells.corners(worst).mean(axis=0)
        exact = mesh.locate(vertex[None])[0] == worst and maps[worst, -1] @ vertex > 0
        raise _leaves(mesh, maps[worst], vertex if exact else inner)
    within = floats(chart.projection @ maps)
    if domain.strict.any():
        walls = conjunction(chart.planes(domain.rows[domain.strict]), domain.strict[domain.strict])
        finer, source, target = mesh.refine(walls, np.where(used, 0, ~0), within, np.arange(len(mesh), dtype=np.int64))
        lost = (target == 1) & (ranges(finer.cells, floats(maps[source, -1]))[1] > chart.tolerance)
        if lost.any():
            raise _leaves(mesh, maps[source[lost.argmax()]], finer.cells.corners(int(lost.argmax())).mean(axis=0))
    return within


def _leaves(mesh: Mesh, matrix: Floats, point: Floats) -> ModelError:
    domain, image = mesh.domain, matrix @ point
    return ModelError(
        f"from {domain.place(point)} the next state is {domain.words(image[:-1] / image[-1])}, outside the domain"
    )


@leaf
def add_pulled(total: Floats, factor: float, rows: Floats, target: Ints, maps: Floats, which: Ints) -> None:
    """total[i] += factor · rows[target[i]] @ maps[which[i]]"""
    for i in range(len(total)):
        for r in range(maps.shape[1]):
            weight = factor * rows[target[i], r]
            for c in range(maps.shape[2]):
                total[i, c] += weight * maps[which[i], r, c]
