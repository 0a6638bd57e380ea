"""Totals with no discount, where the number of steps has no known bound. Two ordinary models *bracket* such a one.

The policy that solves the first costs no more in the real model than it does there. The optimum of the second is no
more than the real one. Each has a *rate* η, and comes closer to the real model as that falls.

Most of them break the process off with the chance η at each step, and then charge a *fallback*. That is a discount of
1 − η. A fallback that is above every value of the changed model can only add to a cost, and one below can only save.
"""

from enum import IntEnum

import numpy as np

from pldp.base.arrays import ROUNDOFF, Array, Floats
from pldp.base.kinds import as_kind
from pldp.expressions import terms
from pldp.expressions.rationals import as_written
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.patterns import viable
from pldp.models.pomdp.tables import idle_among
from pldp.models.problem import AnyData, AnyProblem, Problem
from pldp.models.program.data import ProgramData
from pldp.reductions.forbidden.supports import SupportGraph, TooManySupports


class Half(IntEnum):
    """In the order of a solution's parts."""

    UPPER = 0  # bounds the policy's cost
    LOWER = 1  # bounds the optimum


def pessimistic(model: POMDPData, rate: float) -> POMDPData:
    """Where no cost is positive, a discount can only add to a total. Otherwise each step gets a small fee.

    That makes the policy end the process. But at a support from which it can *rest*, which is to go on for ever with no
    chance of paying anything, it does so, and the fee is waived.
    """
    costs = model.costs
    finite = model.costs[np.isfinite(model.costs)]
    if (finite <= 0).all():
        return model.with_costs(costs, 1 - rate)
    idle = idle_among(model.transitions, costs)
    result = model.with_costs(costs + rate * np.abs(finite).max() * ~idle, 1.0)
    if (finite >= 0).all():
        result.rests = viable(model.with_costs(np.where(costs == 0, 0.0, np.inf), 1.0), np.zeros_like(idle))
        if not _can_rest(result, idle):
            result.rests = None
    return result


def _can_rest(model: POMDPData, idle: Array) -> bool:
    """At some support or settled block, before the process has ended."""
    try:
        graph = SupportGraph(Problem([model], None))
    except TooManySupports:
        return False
    return any(not idle[graph.members[label]].all() for label in np.flatnonzero(graph.resting))


def optimistic(model: POMDPData, rate: float, least: Floats) -> POMDPData:
    """The fallback is `least`, which no total may be below."""
    discount = 1 - rate
    moves = model.transitions
    share = 4 * ROUNDOFF * (int(np.diff(moves.indptr).max()) + 4)
    saving = ((1 - discount) * (1 + share) * (moves @ least)).reshape(model.costs.shape)
    costs = model.costs + saving
    return model.with_costs(np.where((saving < 0) & np.isfinite(costs), np.nextafter(costs, -np.inf), costs), discount)


def broken_off(model: ProgramData, rate: float, fallback: float) -> ProgramData:
    """Either half for a program. The old terms are kept whole, so that both halves get the same frame for boxes."""
    discount = 1 - rate
    size = len(model.variables)
    charge = terms.constant((1 - as_written(discount)) * as_written(fallback), size)

    def cost(action: terms.ActionTerms) -> terms.Term:
        at_the_ends = [terms.Product(charge, outcome.probability) for outcome in action.outcomes if outcome.ends]
        refund = [terms.scaled(terms.Sum(tuple(at_the_ends)), -1, size)] if at_the_ends else []
        return terms.Sum((action.cost, charge, *refund)) if fallback else action.cost

    return model.with_costs(list(map(cost, model.terms)), discount, repr(fallback))


def half_problem(model: AnyData, half: Half, rate: float, fallback: Floats) -> AnyProblem:
    """A program's fallback has one entry. A POMDP's has one for each state, and only its lower half uses that."""
    if isinstance(model, ProgramData):
        return Problem([broken_off(model, rate, float(fallback[0]))], None)
    model = as_kind(model, POMDPData)
    return Problem([pessimistic(model, rate) if half is Half.UPPER else optimistic(model, rate, fallback)], None)
