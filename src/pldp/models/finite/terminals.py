"""A finite model's terminal values, state by state."""

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.errors import located
from pldp.base.kinds import as_kind
from pldp.expressions.exact_arrays import Column, values_of
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, cost_vectors, finite_of, sign_of
from pldp.models.program.data import ProgramData


def terminal_costs(model: AnyData, given: object) -> tuple[Floats, Floats]:
    """Doubles below and above them, which are one array if it is exact. A program pays nothing after its end."""
    lattice = finite_of(model).lattice
    if lattice is None:
        costs = cost_vectors(as_kind(model, POMDPData), given, "the terminal values").min(axis=0)
        return costs, costs
    with located("the terminal values"):
        term = as_kind(model, ProgramData).function(given)
    exact = values_of(term, [Column(0, column) for column in lattice.points.T], 1)
    costs = np.append(np.broadcast_to(sign_of(model.sense) * exact.floats(), len(lattice)), 0.0) + 0.0
    if exact.size < np.inf and exact.scale.bit_count() == 1:
        return costs, costs
    rounding = np.where(costs == 0, 0.0, np.maximum(2 * np.abs(np.spacing(costs)), 1e-300))
    return costs - rounding, costs + rounding
