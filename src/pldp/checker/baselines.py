"""The cost of a POMDP's policy that never looks at the belief. It is linear: a vector for each node of its memory.

Each function returns vectors below and above the cost. The processes have the level 0.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Sparse, owners
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.duration import duration
from pldp.checker.outward import UNDERFLOW, Process, exact, longest, moved, rounding_share
from pldp.checker.stored import StoredBaseline

Sides = tuple[Floats, Floats]
_NUMBERS_AT_ONCE = 2_000_000
_SWEEPS = 200
"""Without a horizon, so many backups narrow the range of all policies' costs. It is true after any number."""


class PolicyStep:
    """A process, with each action's tables at hand. If some states are copies, `origins` has the state of each."""

    def __init__(self, process: Process, origins: Ints | None = None) -> None:
        self.origins = origins
        if process.level or not np.isfinite(process.costs).all():
            raise InvalidCertificate("its costs are not all finite")
        self.process = process
        every = np.arange(process.states)
        self.moves: Callable[[int], Sparse] = functools.cache(lambda action: process.moves(action, every))
        self.observation_rows: Callable[[int], Sparse] = functools.cache(
            lambda action: process.observation_rows(action, every)
        )

    def share(self, moves: Sparse) -> float:
        return float(self.process.relative_error + rounding_share(longest(moves) + self.process.most_observations + 2))

    def ahead(self, actions: Ints, links: Ints, y: Floats, costs: float) -> Floats:
        """For each node, no less than its cost times `costs`, plus the discounted y of the next node and state."""
        result = np.empty((len(actions), self.process.states))
        for action in np.unique(actions).tolist():
            moves = self.moves(action)
            observations = self.observation_rows(action)
            nodes = np.flatnonzero(actions == action)
            share = self.share(moves)
            state = owners(observations.indptr)
            now = moved(costs * self.process.costs[action], share) + UNDERFLOW
            for part in np.array_split(nodes, min(len(nodes) * observations.nnz // _NUMBERS_AT_ONCE + 1, len(nodes))):
                later = moved(y[links[part][:, observations.indices], state], share) * observations.data
                result[part] = now + (moves @ np.add.reduceat(later, observations.indptr[:-1], axis=1).T).T
        return result

    def worst(self, y: Floats, costs: float) -> Floats:
        """The same for the worst action in each state."""
        result = np.full(len(y), -np.inf)
        for action in range(self.process.actions):
            share = self.share(moves := self.moves(action))
            now = moved(costs * self.process.costs[action], share) + UNDERFLOW
            result = np.maximum(result, now + moves @ moved(y, share))
        return result


def over_horizon(steps: Sequence[PolicyStep], policy: StoredBaseline, terminal: Floats, tick: Tick) -> list[Sides]:
    """At the first step for node 0, and at the later ones for whichever node the policy may be in."""
    low = high = np.tile(terminal, (len(policy.links), 1))
    result = []
    for t in reversed(range(len(steps))):
        actions = _fixed(policy, t)
        low = -steps[t].ahead(actions, policy.links, -low, -1)
        high = steps[t].ahead(actions, policy.links, high, 1)
        result.append((low.min(axis=0), high.max(axis=0)) if t else (low[0], high[0]))
        tick(low.size)
    return result[::-1]


def for_ever(step: PolicyStep, policy: StoredBaseline, ends: Array, values: Floats, periods: Floats) -> Sides:
    """From guesses at the cost and at the discounted number of periods until an end, for each node and state.

    If the periods are positive and surely fall in each step, the sum converges, and a residual that is at most e times
    that fall adds at most e times the periods.
    """
    actions = _fixed(policy, 0)
    links = policy.links
    values = np.where(ends, 0.0, values)
    periods = np.where(ends, 0.0, periods)
    fall = moved(periods - step.ahead(actions, links, periods, 0), -rounding_share(0))[:, ~ends]
    if not ((fall > 0).all() and (periods >= 0).all()):
        raise InvalidCertificate("the policy is not shown to end from every state")
    result = []
    for side in (-1, 1):
        residual = (step.ahead(actions, links, side * values, side) - side * values)[:, ~ends]
        most = moved((residual / fall).max(initial=0.0), rounding_share(2)) + UNDERFLOW
        result.append(side * moved(side * values[0] + moved(most * periods[0], rounding_share(0)), rounding_share(0)))
    exact(np.abs(result).max())
    return result[0], result[1]


def of_any_policy(
    steps: Sequence[PolicyStep], terminal: Floats | None, ends: Array, slowest: Callable[[], Floats], tick: Tick
) -> list[Sides]:
    """At each step and after the last, the best and the worst that could be done if the state were seen.

    With discount 1, the prover gives the expected steps of the `slowest` policy from each state.
    """
    if terminal is not None:
        result = [(terminal, terminal)]
    elif (process := steps[0].process).discount < 1:
        least, most = (cost / (1 - process.discount) for cost in process.cost_range)
        result = [(~ends * moved(least, -rounding_share(2)), ~ends * moved(most, rounding_share(2)))]
    else:
        duration(process, ends, 0.0, periods := slowest())
        least, most = min(process.cost_range[0], 0.0), max(process.cost_range[1], 0.0)
        result = [
            (~ends * moved(least * periods, -rounding_share(0)), ~ends * moved(most * periods, rounding_share(0)))
        ]
    for step in steps[::-1] if terminal is not None else [steps[0]] * _SWEEPS:
        low, high = result[-1] if terminal is not None else result.pop()
        result.append((-step.worst(-low, -1), step.worst(high, 1)))
        tick(len(low))
    return result[::-1]


def within_steps(step: PolicyStep, ends: Array, count: float) -> Sides:
    """With no discount, the least and the most that so many steps can cost."""
    least = min(step.process.cost_range[0], 0.0)
    most = max(step.process.cost_range[1], 0.0)
    if step.process.costs[:, ends].any():
        raise InvalidCertificate("the process is not shown to end")
    return ~ends * moved(least * count, -rounding_share(0)), ~ends * moved(most * count, rounding_share(0))


def _fixed(policy: StoredBaseline, step: int) -> Ints:
    actions: Ints = policy.fixed(step)
    if (actions < 0).any():
        raise InvalidCertificate("its policy looks at the belief, so its value is not linear")
    return actions
