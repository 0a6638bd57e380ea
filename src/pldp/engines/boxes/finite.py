"""A program whose variables are all integers is a finite MDP. It is tabulated once, and needs no links."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pldp.base.arrays import ROUNDOFF, Floats, Ints, Rows, Sparse
from pldp.base.budget import DONE, LIMIT, current
from pldp.base.jit import leaf
from pldp.engines.boxes.forms import CENTRE, ERROR, Bench, evaluate, take_box, verdict
from pldp.engines.boxes.links import CONSTANT, Linker, Sources
from pldp.expressions.operations import ENDS, Tape
from pldp.numerics.fixed_point import solved

_SWEEPS, _GAIN = 200, 0.02
"""Each policy's cost is found in so many sweeps, or to this share of the mean residual. It is found more exactly while
the residual makes no progress, since exact policy iteration is sure to end."""


class _Table(NamedTuple):
    option_start: Ints  # [states + 1]
    action: Ints  # [options]
    cost: Floats  # [options, 2] and a bound on its error
    moves: Rows  # [options, states + 1] the last column is the end of the process


@leaf
def _tabulate(tape: Tape, sources: Sources, evaluates: bool, bench: Bench, out: _Table, meter: Ints) -> float:
    """Returns the most by which an option's probabilities are off in all, or infinity if a test is left open."""
    forms, limits, option, entry, doubt = bench.forms, tape.limits, 0, 0, 0.0
    for n in range(len(sources.point)):
        take_box(bench, limits, sources.low, sources.high, n, sources.point[n])
        evaluate(tape, bench, tape.inside)
        choices = 0
        for action in range(len(tape.cost) if evaluates else 0):
            choices += sources.active[n, action]
        for action in range(len(tape.cost) if verdict(forms, tape.inside) >= 0 else 0):
            test = tape.condition[action] if choices > 1 else tape.allowed[action]
            evaluate(tape, bench, test)
            if not sources.active[n, action] or verdict(forms, test) < 0:
                continue
            evaluate(tape, bench, tape.cost[action])
            out.action[option], error = action, 0.0 if verdict(forms, test) > 0 else math.inf
            out.cost[option, 0], out.cost[option, 1] = forms[tape.cost[action], CENTRE], forms[tape.cost[action], ERROR]
            for outcome in range(tape.outcome_start[action], tape.outcome_start[action + 1]):
                chance, point = tape.chance[outcome], 0
                evaluate(tape, bench, chance)
                error += forms[chance, ERROR]
                if forms[chance, CENTRE] <= 0.0:
                    continue
                for k in range(0 if tape.kind[outcome] == ENDS else limits.shape[1]):
                    move = tape.moves[outcome, k]
                    evaluate(tape, bench, move)
                    value = min(
                        max(int(min(max(forms[move, CENTRE], -2e9), 2e9) + 2000000000.5) - 2_000_000_000, limits[0, k]),
                        limits[1, k],
                    )
                    point = point * (limits[1, k] - limits[0, k] + 1) + value - limits[0, k]
                    error += 0.0 if forms[move, ERROR] < 0.25 else math.inf
                out.moves.column[entry] = len(sources.point) if tape.kind[outcome] == ENDS else point
                out.moves.value[entry], entry = forms[chance, CENTRE], entry + 1
            option, doubt = option + 1, max(doubt, error)
            out.moves.start[option] = entry
        out.option_start[n + 1], meter[DONE] = option, 100 * (n + entry)
        if meter[DONE] > meter[LIMIT]:
            break
    return doubt


class FiniteMDP(NamedTuple):
    states: Ints  # those in the domain
    first: Ints  # the first option of each
    action: Ints
    cost: Floats
    error: Floats  # of each cost
    moves: Sparse
    discount: float
    blur: float  # the error of an expected value, as a share of the largest value

    @staticmethod
    def of(linker: Linker, sources: Sources) -> "FiniteMDP | None":
        """None if floating point cannot evaluate the model at every state."""
        tape, count, counts = linker.tape, len(sources.point), sources.active.sum(axis=0)
        options, outcomes = int(counts.sum()), np.diff(tape.outcome_start)
        size = int(counts @ outcomes)
        current().hold(counts, 12 * size + 56 * options)
        moves = Rows(np.zeros(options + 1, np.int64), np.empty(size, np.int32), np.empty(size))
        table = _Table(np.zeros(count + 1, np.int64), np.empty(options, np.int64), np.empty((options, 2)), moves)
        doubt = current().run(_tabulate, tape, sources, linker.evaluates, Bench.of(tape), table)
        if not doubt < 1e-9:
            return None
        options, states = table.option_start[-1], np.flatnonzero(np.diff(table.option_start))
        starts = moves.start[: options + 1].astype(np.int32 if size < 2**31 else np.int64)
        matrix = sparse.csr_array((moves.value[: starts[-1]], moves.column[: starts[-1]], starts), (options, count + 1))
        blur = 4 * doubt + CONSTANT + 64 * (int(outcomes.max()) + 40) * ROUNDOFF
        cost, error = table.cost[:options].T
        first = table.option_start[states]
        return FiniteMDP(
            states,
            first,
            table.action[:options],
            cost.copy(),
            error + blur * np.abs(cost),
            matrix,
            linker.discount,
            blur,
        )

    def back_up(self, values: Floats) -> tuple[Floats, Ints, float]:
        """The least cost at each state, its option, and a bound on the error. `values` has a last 0 for the end."""
        current().check()
        costs = self.cost + self.discount * (self.moves @ values)
        least = np.minimum.reduceat(costs + self.error, self.first)
        places = np.flatnonzero(costs + self.error == np.repeat(least, np.diff(self.first, append=len(costs))))
        best = places[np.searchsorted(places, self.first)]
        error = (least - np.minimum.reduceat(costs - self.error, self.first)).max()
        return costs[best], best, float(error + self.blur * (np.abs(values).max() + np.abs(least).max())) + 1e-200

    def policies(self, start: Floats | None = None) -> Iterator[tuple[Floats, Ints, Floats, float]]:
        """Policy iteration. Gives each function, the best actions against it, its residual and the error of that."""
        values, least, effort = np.zeros(self.moves.shape[1]) if start is None else start, math.inf, 1
        while True:
            costs, best, error = self.back_up(values)
            residual = costs - values[self.states]
            yield values, self.action[best], residual, error
            rows, change = Rows.of(self.moves[best]), np.zeros(len(values) - 1)
            starts = rows.start[np.searchsorted(self.states, np.arange(len(values)))]
            change[self.states] = residual
            least, effort = min(least, size := np.abs(residual).mean()), 1 if size < least else effort + 1
            tolerance = np.full(len(change), max(_GAIN * size / effort**2, error / 16))
            step = solved(rows._replace(start=starts), self.discount, change, tolerance, _SWEEPS * effort)
            values = values + np.append(step, 0.0)
