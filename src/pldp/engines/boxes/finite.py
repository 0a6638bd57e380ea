"""A program whose variables are all integers is a finite MDP. It is tabulated once, and needs no transitions."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Rows
from pldp.base.budget import DONE, LIMIT, current
from pldp.base.jit import leaf
from pldp.engines.boxes.forms import CENTRE, ERROR, FormWorkspace, evaluate, take_box, verdict
from pldp.engines.boxes.transitions import CONSTANT, Sources, TransitionFinder
from pldp.expressions.operations import ENDS, Tape
from pldp.numerics.finite_mdp import FiniteMDP


class _Table(NamedTuple):
    pair_start: Ints  # [states + 1]
    action: Ints  # [pairs]
    cost: Floats  # [pairs, 2] and a bound on its error
    moves: Rows  # [pairs, states + 1] the last column is the end of the process


@leaf
def _tabulate(
    tape: Tape, sources: Sources, evaluates: bool, workspace: FormWorkspace, out: _Table, meter: Ints
) -> float:
    """Returns the most by which a pair's probabilities are off in all, or infinity if a test is left open."""
    forms = workspace.forms
    limits = tape.limits
    pair = 0
    entry = 0
    uncertainty = 0.0
    for n in range(len(sources.point)):
        take_box(workspace, limits, sources.low, sources.high, n, sources.point[n])
        evaluate(tape, workspace, tape.inside)
        choices = 0
        if evaluates:
            for action in range(len(tape.cost)):
                choices += sources.active[n, action]
        if verdict(forms, tape.inside) >= 0:
            for action in range(len(tape.cost)):
                test = tape.condition[action] if choices > 1 else tape.allowed[action]
                evaluate(tape, workspace, test)
                if not sources.active[n, action] or verdict(forms, test) < 0:
                    continue
                evaluate(tape, workspace, tape.cost[action])
                out.action[pair] = action
                error = 0.0 if verdict(forms, test) > 0 else math.inf
                out.cost[pair, 0] = forms[tape.cost[action], CENTRE]
                out.cost[pair, 1] = forms[tape.cost[action], ERROR]
                for outcome in range(tape.outcome_start[action], tape.outcome_start[action + 1]):
                    chance = tape.chance[outcome]
                    point = 0
                    evaluate(tape, workspace, chance)
                    error += forms[chance, ERROR]
                    if forms[chance, CENTRE] <= 0.0:
                        continue
                    if tape.kind[outcome] != ENDS:
                        for k in range(limits.shape[1]):
                            move = tape.moves[outcome, k]
                            evaluate(tape, workspace, move)
                            value = min(
                                max(
                                    int(min(max(forms[move, CENTRE], -2e9), 2e9) + 2000000000.5) - 2_000_000_000,
                                    limits[0, k],
                                ),
                                limits[1, k],
                            )
                            point = point * (limits[1, k] - limits[0, k] + 1) + value - limits[0, k]
                            error += 0.0 if forms[move, ERROR] < 0.25 else math.inf
                    out.moves.column[entry] = len(sources.point) if tape.kind[outcome] == ENDS else point
                    out.moves.value[entry] = forms[chance, CENTRE]
                    entry = entry + 1
                pair = pair + 1
                uncertainty = max(uncertainty, error)
                out.moves.start[pair] = entry
        out.pair_start[n + 1] = pair
        meter[DONE] = 100 * (n + entry)
        if meter[DONE] > meter[LIMIT]:
            break
    return uncertainty


def tabulate(finder: TransitionFinder, sources: Sources) -> FiniteMDP | None:
    """None if floating point cannot evaluate the model at every state."""
    tape = finder.tape
    count = len(sources.point)
    counts = sources.active.sum(axis=0)
    pairs = int(counts.sum())
    outcomes = np.diff(tape.outcome_start)
    size = int(counts @ outcomes)
    current().hold(counts, 12 * size + 56 * pairs)
    moves = Rows(np.zeros(pairs + 1, np.int64), np.empty(size, np.int32), np.empty(size))
    table = _Table(np.zeros(count + 1, np.int64), np.empty(pairs, np.int64), np.empty((pairs, 2)), moves)
    uncertainty = current().run(_tabulate, tape, sources, finder.evaluates, FormWorkspace.of(tape), table)
    if not uncertainty < 1e-9:
        return None
    pairs = table.pair_start[-1]
    states = np.flatnonzero(np.diff(table.pair_start))
    starts = moves.start[: pairs + 1].astype(np.int32 if size < 2**31 else np.int64)
    matrix = sparse.csr_array((moves.value[: starts[-1]], moves.column[: starts[-1]], starts), (pairs, count + 1))
    relative_error = 4 * uncertainty + CONSTANT + 64 * (int(outcomes.max()) + 40) * ROUNDOFF
    cost, error = table.cost[:pairs].T
    first = table.pair_start[states]
    return FiniteMDP(
        states=states,
        first=first,
        action=table.action[:pairs],
        cost=cost.copy(),
        error=error + relative_error * np.abs(cost),
        moves=matrix,
        discount=finder.discount,
        relative_error=relative_error,
    )
