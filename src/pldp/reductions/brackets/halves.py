"""Totals with no discount, where the number of steps has no known bound. Two ordinary models *bracket* such a one.

The policy that solves the first costs no more in the real model than it does there. The optimum of the second is no
more than the real one. Each has a *rate* η, and comes closer to the real model as that falls.

Most of them break the process off with the chance η at each step, and then charge a *fallback*. That is a discount of
1 − η. A fallback that is above every value of the changed model can only add to a cost, and one below can only save.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pldp.base.arrays import ROUNDOFF, Array, Floats, Ints, owners
from pldp.base.budget import current
from pldp.base.errors import ModelError, quoted
from pldp.engines.duration import ADVICE, check_has_ends, most_gain
from pldp.expressions import terms
from pldp.expressions.rationals import as_written
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.patterns import viable
from pldp.models.pomdp.tables import distances, idle_among
from pldp.models.problem import Problem
from pldp.models.program.data import ProgramData
from pldp.reductions.forbidden.supports import SupportGraph, TooManySupports

_MARGIN = 1e-8
"""As a multiple of the largest cost, the margin for rounding in each step of `least_totals`."""
_MOST_GAIN = 1e5
"""The same for the limit on its totals."""
_MOST_SWEEPS = 1000
"""What it may then spend on value iteration, which is true after any sweep."""
_MOST_TERMS = 100_000_000
"""In all those sweeps."""


def check_can_end(model: POMDPData | ProgramData) -> None:
    """The quick refusal of a process that never ends."""
    if isinstance(model, POMDPData):
        if not model.deferred:
            check_has_ends(idle_among(model.transitions, model.costs), model.costs)
    elif not model.ends:
        verdict = "is not bounded" if model.cost_range[0] > 0 or model.cost_range[1] < 0 else "cannot be bounded"
        raise ModelError(f"with discount 1 the total {verdict}, since no outcome ends the process: {ADVICE}")


def _free_loops(model: POMDPData, allowed: Array) -> tuple[Ints, Array]:
    """Groups of states among which one who saw the state could move at will and for free, and the actions for that."""
    moves = model.transitions
    free = allowed & (model.costs == 0)
    count = len(model.start)
    row = owners(moves.indptr)
    while True:
        current().check()
        kept = free.ravel()[row]
        pairs = (row[kept] % count).astype(np.int32), moves.indices[kept].astype(np.int32)
        graph = sparse.csr_array((np.ones(len(pairs[0])), pairs), (count, count))
        groups = csgraph.connected_components(graph, connection="strong")[1].astype(np.int64)
        leaves = np.bincount(row, groups[row % count] != groups[moves.indices], free.size).reshape(free.shape) > 0
        if not (free & leaves).any():
            return groups, free
        free = free & ~leaves


def without_traps(problem: Problem) -> Problem:
    """With no action allowed in a POMDP's *traps*: states from which the costs never stop, and are never made up."""
    model = problem.first
    if not problem.is_undiscounted or not isinstance(model, POMDPData) or model.deferred or model.space.visible > 1:
        return problem
    traps = np.zeros(len(model.start), dtype=bool)
    while True:
        allowed = viable(model, traps)
        havens = np.asarray((_free_loops(model, allowed)[1] | (allowed & (model.costs < 0))).any(axis=0))
        if not (doomed := np.isinf(distances(model.transitions, allowed, havens)) & allowed.any(axis=0)).any():
            break
        traps |= doomed
    if not traps.any():
        return problem
    if (lost := (model.start > 0) & ~allowed.any(axis=0)).any():
        name = quoted(model.state_names[int(lost.argmax())])
        raise ModelError(
            f"with discount 1 the total is not bounded: from the state {name}, no policy is sure to end the process "
            f"or to stop paying. Make each trap an end, or {ADVICE}"
        )
    return Problem([model.with_costs(np.where(traps, np.inf, model.costs), model.discount)], None)


def least_totals(model: POMDPData) -> Floats:
    """For each state, a total that no policy is below: about that of one who sees the state, and may stop at will."""
    allowed = np.isfinite(model.costs)
    if (model.costs >= 0).all():
        return np.zeros(len(model.start))
    groups, free = _free_loops(model, allowed)
    unit = float(np.abs(model.costs[allowed]).max())
    gains = np.where(allowed & ~free, _MARGIN - model.costs / unit, -np.inf)
    values = most_gain(model.transitions, gains, groups=groups, enough=_MARGIN / 4)
    # The margins add up where the end can be put off for very long. Then the prize for ending may be the better limit.
    idle = idle_among(model.transitions, model.costs)
    prizes = allowed & (model.costs < 0)
    ending = (model.transitions @ (1.0 * idle)).reshape(gains.shape)[prizes]
    ceiling = float((gains[prizes] / ending).max()) if ending.all() else np.inf
    if values.max() > _MOST_GAIN:
        if ceiling == np.inf:
            raise ModelError(f"with discount 1 the total {_endless_gain(model, int(values.argmax()))}: {ADVICE}")
        values[:] = np.inf
    values = _highest(np.minimum(values, ceiling) * ~idle, groups)
    for _ in range(min(_MOST_SWEEPS, _MOST_TERMS // model.transitions.nnz)):
        if current().stopped:
            break
        backed_up = _highest((gains + (model.transitions @ values).reshape(gains.shape)).max(axis=0), groups)
        if (backed_up >= values).all():
            break
        values = np.minimum(values, backed_up)
    return 0.0 - unit * values


def _highest(values: Floats, groups: Ints) -> Floats:
    """The most in each state's group, or 0."""
    result = np.zeros(len(values))
    np.maximum.at(result, groups, values)
    return result[groups]


def _endless_gain(model: POMDPData, state: int) -> str:
    count = len(model.start)
    every = np.ones(len(model.start), dtype=bool)
    for action, costs in enumerate(model.costs):
        current().check()
        moves = model.transitions[action * count : (action + 1) * count]
        gaining = np.isinf(distances(moves, every, costs >= 0))
        losing = np.isfinite(distances(moves, every, costs > 0))
        if not model.start[losing].any() and model.start[np.isfinite(distances(moves, every, gaining))].any():
            return f"is not bounded, since always taking {quoted(model.action_names[action])} gains for ever"
    name = quoted(model.state_names[state])
    return f"cannot be bounded, since from the state {name} a policy that saw the state could gain or swing for ever"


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
        ending = [terms.Product(charge, outcome.probability) for outcome in action.outcomes if outcome.ends]
        refund = [terms.scaled(terms.Sum(tuple(ending)), -1, size)] if ending else []
        return terms.Sum((action.cost, charge, *refund)) if fallback else action.cost

    return model.with_costs(list(map(cost, model.terms)), discount, repr(fallback))
