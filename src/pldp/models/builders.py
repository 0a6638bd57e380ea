"""Models 3 and 4 of the paper, from their natural parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pldp.base.arrays import Floats, finite_array
from pldp.base.errors import ModelError, located, number, quoted, whole
from pldp.base.labels import Axis, aligned, as_dictionary, is_frame
from pldp.base.wrapper import wrap
from pldp.expressions import terms
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import ZERO, as_written
from pldp.models.public import POMDP, Program
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.public import Polyhedron
from pldp.polyhedra.region import Region


def _binomial(trials: int, chance: float) -> list[float]:
    return [math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)]


def _by_failures(values: Any, state_names: tuple[str, ...], what: str) -> Any:
    """In the order of the states. Labels may be the states' names, or the numbers of failed components."""
    if not isinstance(values := as_dictionary(values), Mapping):
        return values
    named = {f"failed_{label}" if isinstance(label, int) else label: value for label, value in values.items()}
    return aligned(named, [Axis("state", state_names)], what)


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
    """Build the paper's Model 3: a machine whose components fail unseen, and whose products hint at it.

    Running shows how many products are defective. Replacing shows nothing, and leaves a new machine that has run
    one period.

    Args:
        components: How many components there are. The hidden state counts the failed ones, and starts at none.
        failure_probability: The chance that each working component fails in a period.
        units: How many products are checked in a period.
        defect_probabilities: The chance that a product is defective, with 0, 1, ..., `components` failed.
        operating_costs: The cost of running for a period, with 0, 1, ..., `components` failed.
        replacement_cost: The cost of a period in which the machine is replaced.
        discount: What a cost counts for when it comes one period later. 1 or None needs a finite horizon.

    Returns:
        A `POMDP` with the states "failed_0", "failed_1", ..., the actions "run" and "replace", and the observations
        "defects_0", "defects_1", ...

    Example:
        >>> press = pldp.machine_replacement(
        ...     components=1, failure_probability=0.1, units=2, defect_probabilities=[0.05, 0.5],
        ...     operating_costs=[0, 10], replacement_cost=15, discount=0.9,
        ... )
        >>> pldp.solve(press).action("failed_1")
        'replace'
    """
    states = whole(components, "components", 1, 1000) + 1
    units = whole(units, "units", 0, 1000)
    failure = number(failure_probability, "failure_probability", 0, 1)
    state_names = tuple(f"failed_{count}" for count in range(states))
    defect_probabilities = _by_failures(defect_probabilities, state_names, "defect_probabilities")
    operating_costs = _by_failures(operating_costs, state_names, "operating_costs")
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
        state_names=state_names,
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
    """Build the paper's Model 4: prices that move linearly, in a way that depends on a random situation θ.

    Args:
        prices: The names of the n prices, which make up the state x.
        matrices: By action, one n × n matrix for each situation. The prices move to `matrices[a][θ] @ x`.
        cells: Conditions of which exactly one holds at each x: one list for all actions, or lists by action.
        probabilities: By action, a row for each cell. `probabilities[a][cell][θ]` is the chance of θ.
        costs: By action, one period's cost: a weight for each price, or an expression.
        discount: What a cost counts for when it comes one period later. 1 or None needs a finite horizon.
        domain: Conditions that say which states exist. By default the prices are at least 0 and sum to 1.
        start: The state to report on. By default, the mean of the domain's corners.

    Returns:
        A `Program`.

    Example:
        >>> boom, slump = [[0.9, 0.4], [0.1, 0.6]], [[0.6, 0.1], [0.4, 0.9]]
        >>> economy = pldp.linear_economy(
        ...     prices=["food", "fuel"],
        ...     matrices={"wait": [boom, slump], "act": [boom, slump]},
        ...     cells=["fuel < 0.5", "fuel >= 0.5"],
        ...     probabilities={"wait": [[0.7, 0.3], [0.2, 0.8]], "act": [[0.8, 0.2], [0.7, 0.3]]},
        ...     costs={"wait": [1, 4], "act": "food + 4*fuel + 0.5"},
        ...     discount=0.9,
        ... )
        >>> pldp.solve(economy).action({"food": 0.4, "fuel": 0.6})
        'act'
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
    price = Axis("price", space.variables)
    for name in matrices:
        with located(f"action {quoted(name)}"):
            moves = finite_array(
                aligned(matrices[name], [situation := Axis("situation", None), price, price], "matrices"), "matrices"
            )
            odds = finite_array(_odds(probabilities[name], by_action[name], situation), "probabilities")
            if moves.shape[1:] != (count, count) or odds.shape != (len(by_action[name]), len(moves)):
                raise ModelError(f"give one {count} × {count} matrix for each situation, and their odds for each cell")
            cost = aligned(costs[name], [price], "costs")
            cost = cost if isinstance(cost, str) else finite_array(cost, "costs")
            if not isinstance(cost, str) and cost.shape != (count,):
                raise ModelError(f"the cost must be an expression or {count} numbers")
            actions[name] = {
                "cost": cost if isinstance(cost, str) else _linear(space, cost),
                "outcomes": _situations(space, moves, by_action[name], odds),
            }
    return Program(
        variables=list(prices), domain=wrap(Polyhedron, space), actions=actions, discount=discount, start=start
    )


def _odds(table: Any, cells: Sequence[str], situation: Axis) -> Any:
    """A row for each cell. Cells have no names, so the rows' labels count only if they are the cells' conditions."""
    cell = Axis("cell", tuple(cells))
    if is_frame(table) and not cell.knows(table.index.tolist()):
        table = table.reset_index(drop=True)
    return aligned(table, [cell, situation], "probabilities", chances=True)


def _linear(space: Region, row: Floats) -> Pieces:
    return Pieces.of(space, terms.Affine((*map(as_written, row), ZERO)))


def _situations(space: Region, moves: Floats, cells: Sequence[str], odds: Floats) -> list[dict[str, Any]]:
    marks = [Parser(space.variables).condition(cell) for cell in cells]
    count = len(space.variables)
    cover = Pieces.of(space, terms.added(marks))
    wrong = cover.rows[:, -1] != 1
    if wrong.any():
        cell = int(wrong.argmax())
        raise ModelError(f"{cover.mesh.inside(cell)} lies in {cover.rows[cell, -1]:g} of the cells, not in exactly one")
    return [
        {
            "probability": Pieces.of(
                space,
                terms.added([terms.scaled(mark, as_written(p), count) for mark, p in zip(marks, column, strict=True)]),
            ),
            "next": {name: _linear(space, row) for name, row in zip(space.variables, matrix, strict=True)},
        }
        for matrix, column in zip(moves, odds.T, strict=True)
    ]
