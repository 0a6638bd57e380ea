"""The models that stand in for a POMDP in which some actions are not allowed. `supports.py` explains the idea."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pldp.base.arrays import SMALLEST, Array, Floats, Ints, Sparse, ints, offsets, owners, runs
from pldp.base.budget import current
from pldp.expressions.terms import chosen, constant
from pldp.models.pomdp.arrivals import borrowed, copy_names
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData, staying
from pldp.models.problem import POMDPProblem, Problem
from pldp.models.program.action import within_faces
from pldp.reductions.forbidden.supports import DEAD, SupportGraph, Supports, stand_ins

_BYTES_OF_A_WAY = 200
"""For each action, move and observation of a copy, while the model is being built."""
_BYTES_KEPT = 32
"""The same once it is built."""


def _each(problem: POMDPProblem, supports: Supports, build: Callable[[POMDPData, int], POMDPData]) -> POMDPProblem:
    """`build(model, kind)` is called once for each distinct pair."""
    pairs = list(zip(problem.models, supports.kinds.tolist(), strict=True))
    built = {pair: build(*pair) for pair in dict.fromkeys(pairs)}
    return Problem([built[pair] for pair in pairs], problem.horizon)


def over_supports(problem: POMDPProblem, graph: SupportGraph) -> POMDPProblem:
    """For envelopes and the search: the problem over the copies, in which every action is allowed."""
    supports = graph.supports()
    first = problem.first
    space = Beliefs(copy_names(first.state_names, supports.origins))
    start = first.start[supports.origins]
    start *= supports.labels == graph.start
    return _each(problem, supports, lambda model, kind: _copied(model, graph, supports, kind, space, start))


def _copied(
    model: POMDPData, graph: SupportGraph, supports: Supports, kind: int, space: Beliefs, start: Floats
) -> POMDPData:
    origins = supports.origins
    labels = supports.labels
    states = len(model.start)
    count = len(start)
    budget = current()
    ways = np.bincount(owners(model.transitions.indptr) % states, np.diff(model.seen.indptr), states)
    budget.require(_BYTES_OF_A_WAY * float(ways[origins].sum()))
    # A state outside the settled blocks acts as if it were seen. That can only lower its cost.
    if_seen = supports.allowed[kind]
    if model.rests is not None:
        if_seen = np.where(model.rests.any(axis=0), model.rests, if_seen)
    taken = np.vstack([stand_ins(if_seen.T), supports.taken[kind][labels[states:]]]).T
    live = taken != DEAD
    finite = model.costs[np.isfinite(model.costs)]
    surcharge = (np.ptp(finite) if len(finite) else 0.0) or 1.0
    stands_in = (taken != np.arange(len(taken))[:, None]) & ~supports.idle
    result = model.blank(space, start)
    result.domains = supports.members() if graph.every else ()
    is_paid = live & ~supports.idle if model.rests is not None else live
    result.costs = np.where(is_paid, model.costs[taken, origins] + surcharge * stands_in, 0.0)

    # Each way on from each copy: a row, one of the model's moves, and an observation.
    rows = np.flatnonzero(live)
    seen = model.seen
    move, source = runs(model.transitions.indptr, (taken * states + origins).ravel()[rows])
    entry, way = runs(seen.indptr, move)
    row = rows[source[way]]
    move = move[way]
    observation = seen.indices[entry]
    target = ints(model.transitions.indices[move])
    copied = np.flatnonzero(row % count >= states)
    following = graph.following(kind, labels[row[copied] % count], taken.ravel()[row[copied]], observation[copied])
    copied = copied[following >= graph.blocks]
    following = following[following >= graph.blocks]
    names = labels[states:] * states + origins[states:]
    target[copied] = states + np.searchsorted(names, following * states + target[copied])

    budget.check()
    # A move is split if its observations lead to different supports. At a dead end, which is never reached, it stays.
    dead = np.flatnonzero(~live)
    pairs, which = np.unique(np.append(row * count + target, dead * count + dead % count), return_inverse=True)
    which = which[: len(row)]
    chances = np.ones(len(pairs))
    share = np.bincount(which, seen.data[entry], len(pairs))
    share[which[np.bincount(which)[which] == np.diff(seen.indptr)[move]]] = 1.0
    chances[which] = np.maximum(model.transitions.data[move] * share[which], SMALLEST)
    starts = offsets(np.bincount(pairs // count, minlength=live.size))
    result.transitions = sparse.csr_array((chances, pairs % count, starts), (live.size, count))
    seen = sparse.csr_array((seen.data[entry] / share[which], (which, observation)), (len(pairs), seen.shape[1]))
    budget.check()
    result.set_move_observations(borrowed(result.transitions, seen, ~live))
    budget.hold(result, _BYTES_KEPT * len(row))
    return result


def on_regions(problem: POMDPProblem, supports: Supports) -> POMDPProblem:
    """For partitions: each action is allowed where it is safe, and also at the dead ends, which are never reached."""

    def build(model: POMDPData, kind: int) -> POMDPData:
        taken = supports.taken[kind]
        result = filled(model)
        one = constant(1, len(model.start))
        is_live = within_faces(_largest(supports.faces(taken[:, 0] != DEAD)))
        safe = (within_faces(_largest(supports.faces(column == action))) for action, column in enumerate(taken.T))
        result.regions = [chosen([is_live], condition, one) for condition in safe]
        return result

    return _each(problem, supports, build)


def _largest(faces: Array) -> Array:
    """The faces that lie within no other."""
    return faces[((faces * 1.0) @ ~faces.T == 0).sum(axis=1) == 1]


def filled(model: POMDPData, penalty: float | None = None) -> POMDPData:
    """The model with every action allowed. It is the same to any policy that takes only those that were.

    With a penalty, that is what the others cost. Without, they cost the most that any does and lead to an end, if
    there is one. Either way an end stays an end.
    """
    forbidden = np.isinf(model.costs)
    ends = model.end_states
    if not forbidden.any():
        return model.with_costs(model.costs, model.discount)
    cost = model.costs.max(initial=-np.inf, where=~forbidden) if penalty is None else penalty
    result = model.blank(model.space, model.start)
    targets = ints(np.arange(len(ends)))
    result.costs = np.where(forbidden, np.where(ends | np.isinf(cost), 0.0, cost), model.costs)
    moved = forbidden & (ends | (penalty is None and ends.any()))
    targets[~ends] = ends.argmax()
    result.transitions, seen = _replaced(model, moved.ravel(), targets)
    result.set_move_observations(borrowed(result.transitions, seen, moved))
    return result


def _replaced(model: POMDPData, rows: Array, targets: Ints) -> tuple[Sparse, Sparse]:
    """The transitions with some rows leading to their states' targets, and a row of observations for each move."""
    moves = model.transitions
    order = np.arange(len(rows)) + len(rows) * rows
    both = sparse.vstack([moves, staying(rows, targets)], format="csr")
    return both[order], model.seen[np.minimum(runs(both.indptr, order)[0], moves.nnz - 1)]
