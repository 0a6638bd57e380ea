"""Models 3 and 4 of the paper, from their natural parameters."""

import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pldp.base.arrays import Floats, finite_array
from pldp.base.errors import ModelError, located, number, quoted, whole
from pldp.base.wrapper import wrap
from pldp.models.public import POMDP, Program
from pldp.polyhedra.pieces import affine, parser
from pldp.polyhedra.public import Polyhedron
from pldp.polyhedra.region import Region


def _binomial(trials: int, chance: float) -> list[float]:
    return [math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)]


def machine_replacement(
    *,
    components: int,
    failure_probability: float,
    units: int,
    defect_probabilities: Sequence[float],
    operating_costs: Sequence[float],
    replacement_cost: float,
    discount: float | None = None,
) -> POMDP:
    """Model 3. The hidden state counts the failed components; each working one fails with the given probability.

    Running costs `operating_costs[i]` with i failed, and shows how many of `units` products are defective, each
    with `defect_probabilities[i]`. Replacing shows nothing, and leaves a new machine that has run one period.
    """
    states, units = whole(components, "components", 1, 1000) + 1, whole(units, "units", 0, 1000)
    failure = number(failure_probability, "failure_probability", 0, 1)
    if len(defect_probabilities) != states or len(operating_costs) != states:
        raise ModelError(
            f"defect_probabilities and operating_costs need {states} entries: for 0 to {components} failed"
        )
    wear = np.array([[0.0] * failed + _binomial(states - 1 - failed, failure) for failed in range(states)])
    defects = [_binomial(units, number(chance, "a defect probability", 0, 1)) for chance in defect_probabilities]
    return POMDP(
        transitions=[wear, wear[[0] * states]],
        observations=[defects, [_binomial(units, 0.0)] * states],
        costs=[list(operating_costs), [replacement_cost] * states],
        discount=discount,
        start=0,
        state_names=[f"failed_{count}" for count in range(states)],
        action_names=["run", "replace"],
        observation_names=[f"defects_{count}" for count in range(units + 1)],
    )


def linear_economy(
    *,
    prices: Sequence[str],
    matrices: Mapping[str, ArrayLike],
    cells: Sequence[str] | Mapping[str, Sequence[str]],
    probabilities: Mapping[str, ArrayLike],
    costs: Mapping[str, Any],
    discount: float | None = None,
    domain: Sequence[str] | None = None,
    start: Any = None,
) -> Program:
    """Model 4. Under action a and in situation θ the prices move to `matrices[a][θ] @ x`.

    `cells` are conditions of which exactly one holds at each x, for all actions or by action, and θ has the
    chance `probabilities[a][cell][θ]`. A cost is a vector or an expression. By default the prices sum to 1.
    """
    count = len(prices)
    with located("domain"):
        simplex = [*(f"x[{i}] >= 0" for i in range(count)), " + ".join(f"x[{i}]" for i in range(count)) + " == 1"]
        space = Region.parsed(prices, simplex if domain is None else domain)
        _ = space.chart
    by_action = cells if isinstance(cells, Mapping) else dict.fromkeys(matrices, cells)
    if not set(matrices) == set(probabilities) == set(costs) == set(by_action):
        raise ModelError("matrices, cells, probabilities and costs must name the same actions")
    actions = {}
    for name in matrices:
        with located(f"action {quoted(name)}"):
            moves, odds = (finite_array(matrices[name], "matrices"), finite_array(probabilities[name], "probabilities"))
            if moves.shape[1:] != (count, count) or odds.shape != (len(by_action[name]), len(moves)):
                raise ModelError(f"give one {count} × {count} matrix for each situation, and their odds for each cell")
            cost = costs[name] if isinstance(costs[name], str) else finite_array(costs[name], "costs")
            if not isinstance(cost, str) and cost.shape != (count,):
                raise ModelError(f"the cost must be an expression or {count} numbers")
            actions[name] = {
                "cost": cost if isinstance(cost, str) else affine(space, np.append(cost, 0.0)),
                "outcomes": _situations(space, moves, by_action[name], odds),
            }
    return Program(
        variables=list(prices), domain=wrap(Polyhedron, space), actions=actions, discount=discount, start=start
    )


def _situations(space: Region, moves: Floats, cells: Sequence[str], odds: Floats) -> list[dict[str, Any]]:
    marks = [parser(space).condition(cell) for cell in cells]
    cover = functools.reduce(operator.add, marks)
    wrong = cover.rows[:, -1] != 1
    if wrong.any():
        cell = int(wrong.argmax())
        raise ModelError(f"{cover.mesh.inside(cell)} lies in {cover.rows[cell, -1]:g} of the cells, not in exactly one")
    return [
        {
            "probability": functools.reduce(operator.add, map(operator.mul, marks, column)),
            "next": {
                name: affine(space, np.append(row, 0.0)) for name, row in zip(space.variables, matrix, strict=True)
            },
        }
        for matrix, column in zip(moves, odds.T, strict=True)
    ]
