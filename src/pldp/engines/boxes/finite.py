"""A program whose variables are all integers is a finite MDP. It is tabulated once, and needs no links."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Rows, Sparse
from pldp.base.budget import DONE, LIMIT, current
from pldp.base.jit import leaf
from pldp.engines.boxes.forms import CENTRE, ERROR, FormWorkspace, evaluate, take_box, verdict
from pldp.engines.boxes.links import CONSTANT, Linker, Sources
from pldp.expressions.operations import ENDS, Tape
from pldp.numerics.fixed_point import solved

_SWEEPS = 200
"""Each policy's cost is found in so many sweeps. It gets more while the residual makes no progress, since exact policy
iteration is sure to end."""
_GAIN = 0.02
"""The sweeps end sooner once it is found to this share of the mean residual."""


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


class FiniteMDP(NamedTuple):
    states: Ints  # those in the domain
    first: Ints  # the first pair of each
    action: Ints
    cost: Floats
    error: Floats  # of each cost
    moves: Sparse
    discount: float
    relative_error: float  # the error of an expected value, as a share of the largest value

    @staticmethod
    def of(linker: Linker, sources: Sources) -> "FiniteMDP | None":
        """None if floating point cannot evaluate the model at every state."""
        tape = linker.tape
        count = len(sources.point)
        counts = sources.active.sum(axis=0)
        pairs = int(counts.sum())
        outcomes = np.diff(tape.outcome_start)
        size = int(counts @ outcomes)
        current().hold(counts, 12 * size + 56 * pairs)
        moves = Rows(np.zeros(pairs + 1, np.int64), np.empty(size, np.int32), np.empty(size))
        table = _Table(np.zeros(count + 1, np.int64), np.empty(pairs, np.int64), np.empty((pairs, 2)), moves)
        uncertainty = current().run(_tabulate, tape, sources, linker.evaluates, FormWorkspace.of(tape), table)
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
            states,
            first,
            table.action[:pairs],
            cost.copy(),
            error + relative_error * np.abs(cost),
            matrix,
            linker.discount,
            relative_error,
        )

    def back_up(self, values: Floats) -> tuple[Floats, Ints, float]:
        """The least cost at each state, its pair, and a bound on the error. `values` has a last 0 for the end."""
        current().check()
        costs = self.cost + self.discount * (self.moves @ values)
        least = np.minimum.reduceat(costs + self.error, self.first)
        places = np.flatnonzero(costs + self.error == np.repeat(least, np.diff(self.first, append=len(costs))))
        best = places[np.searchsorted(places, self.first)]
        error = (least - np.minimum.reduceat(costs - self.error, self.first)).max()
        return (
            costs[best],
            best,
            float(error + self.relative_error * (np.abs(values).max() + np.abs(least).max())) + 1e-200,
        )

    def policies(self, start: Floats | None = None) -> Iterator[tuple[Floats, Ints, Floats, float]]:
        """Policy iteration. Gives each function, the best actions against it, its residual and the error of that."""
        values = np.zeros(self.moves.shape[1]) if start is None else start
        least = math.inf
        effort = 1
        while True:
            costs, best, error = self.back_up(values)
            residual = costs - values[self.states]
            yield values, self.action[best], residual, error
            rows = Rows.of(self.moves[best])
            change = np.zeros(len(values) - 1)
            starts = rows.start[np.searchsorted(self.states, np.arange(len(values)))]
            change[self.states] = residual
            least, effort = min(least, size := np.abs(residual).mean()), 1 if size < least else effort + 1
            tolerance = np.full(len(change), max(_GAIN * size / effort**2, error / 16))
            step = solved(rows._replace(start=starts), self.discount, change, tolerance, _SWEEPS * effort)
            values = values + np.append(step, 0.0)
