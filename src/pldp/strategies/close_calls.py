"""Finding the histories on which only rounding decides a given policy's action.

Partitions and boxes evaluate a policy on exact states. Whoever runs it has doubles, which are rounded and are read with
a tolerance. The two differ only where the process comes to a state that is all but on a boundary of the policy: a
*close call*. This follows the process in exact arithmetic, and asks the running policy about each state and about its
neighbours in floating point. From a close call on, the bounds allow for whatever any policy could cost.

While the histories are few they are all followed, and the chance of a close call is exact. Otherwise a seeded sample
of them is followed, and the chance is an estimate with a margin.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from pldp.base.arrays import ROUNDOFF, SMALLEST, Array, Floats, Ints
from pldp.base.budget import Budget
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.checker.crude import totals
from pldp.expressions.cells import polyhedron
from pldp.expressions.pieces import span
from pldp.expressions.points import value_at
from pldp.expressions.rationals import ONE, Rational, Row, distributions
from pldp.expressions.terms import OutcomeTerms
from pldp.given.agents import Agent, agent_of
from pldp.given.terminals import is_a_function
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, AnyProblem, cost_vectors
from pldp.models.program.data import ProgramData
from pldp.polyhedra.pieces import as_function
from pldp.polyhedra.region import Region
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage
from pldp.strategies.job import Job
from pldp.values.boxes.boxes import Boxes
from pldp.values.partitions.cell_tree import CellTree

_MOST_STATES = 800
"""That are followed in all. The steps share them."""
_FEWEST_AT_A_STEP = 4
_DEEPEST = 200
_NEGLIGIBLE = 1e-9
"""Histories are followed no further once their discounted chance is below this."""
_SAMPLING_MARGIN = 4
_DRIFT = 8 * ROUNDOFF
"""How far a running state is taken to be off, as a share of each entry."""
_MOST_CORNERS = 4
"""If the bound is for every state, so many corners of the domain are followed beside the start."""

Item = TypeVar("Item")
_Way = tuple[float, Callable[[], Row]]
"""A chance, and what gives the exact state that it leads to."""


class CloseCalls(NamedTuple):
    chance: float = 0.0  # discounted
    where: str = ""  # the first, in words


def _close_calls(problem: AnyProblem, evaluation: Incumbent | Result, agent: Agent, budget: Budget) -> CloseCalls:
    stages = evaluation.stages
    model = problem.first
    policy = stages[0].policy
    if not isinstance(policy, CellTree | Boxes) or not isinstance(model, POMDPData | ProgramData):
        return CloseCalls()
    if len(model.action_names) == 1:
        return CloseCalls()
    starts = policy.readings(model.start) if isinstance(policy, CellTree) else [policy.meant(model.start)]
    found = max(map(_Follower(problem, stages, agent, budget, _MOST_STATES).from_state, starts))
    if evaluation.scope == "everywhere" and not getattr(model, "regions", None):  # Else a corner may be a dead end.
        follower = _Follower(problem, stages, agent, budget, _MOST_STATES // (4 * _MOST_CORNERS))
        for corner in model.domain.vertices[:_MOST_CORNERS]:
            if _is_state(model.domain, corner):
                found = max(found, follower.from_state(policy.meant(corner)))
    return found


def _is_state(domain: Region, point: Floats) -> bool:
    return point in domain and all(point[place] % 1 == 0 for place in domain.integers)


def with_close_calls(job: Job, incumbent: Incumbent) -> Incumbent:
    """For a given policy, the first stage is widened so that its bounds hold whichever way a close call goes."""
    if job.policy is None or job.is_half:
        return incumbent
    found = _close_calls(job.problem, incumbent, agent_of(job.problem, job.policy), job.budget.setting_up())
    if not found.chance:
        return incumbent
    first = incumbent.stages[0]
    # A close call that comes at all may come again and again, and an average does not discount those.
    width = (1.0 if job.problem.average else found.chance) * _swing(job.problem, job.terminal)
    incumbent.stages = [replace(first, below=first.below + width, above=first.above + width), *incumbent.stages[1:]]
    incumbent.close_call = found.where
    return incumbent


def refuse_close_calls(problem: AnyProblem, solution: Result, agent: Agent, budget: Budget) -> None:
    """With no discount and no horizon, there is no limit to what another action could cost."""
    if (found := _close_calls(problem, solution, agent, budget)).chance:
        raise ModelError(
            f"the process comes to {found.where}, where only rounding decides the policy's action, and with discount 1 "
            "what that changes cannot be bounded: give a horizon, or simulate it"
        )


def _swing(problem: AnyProblem, terminal: object) -> float:
    """The most by which two policies' costs can differ from any step on."""
    last = problem.models[-1]
    if not problem.horizon:
        terminal_costs = None
    elif isinstance(last, ProgramData):
        terminal_costs = _span(span([last.function(terminal)], last.inspector.whole))
    elif is_a_function(terminal):
        terminal_costs = _span(as_function(last.domain, terminal).extremes())
    else:
        vectors = cost_vectors(as_kind(last, POMDPData), terminal, "the terminal values")
        terminal_costs = _span((vectors.min(), vectors.max()))
    costs = problem.each(lambda model, _: _cost_range(model))
    if problem.average:
        return (costs[0][1] - costs[0][0]) * (1 + 1e-9)
    return max(high - low for low, high in totals(costs, problem.discounts, terminal_costs))


def _span(ends: tuple[float | Rational, float | Rational]) -> tuple[float, float]:
    """A range about 0, which holds these numbers in either sense, and what is paid after an end."""
    size = max(abs(float(end)) for end in ends) * (1 + 1e-9)
    return -size, size


def _cost_range(model: AnyData) -> tuple[float, float]:
    if isinstance(model, ProgramData):
        return float(model.cost_range[0]), float(model.cost_range[1])
    costs = as_kind(model, POMDPData).costs
    return float(costs.min()), float(costs.max())


class _Follower:
    def __init__(self, problem: AnyProblem, stages: list[Stage], agent: Agent, budget: Budget, most: int) -> None:
        self._problem = problem
        self._stages = stages
        self._agent = agent
        self._budget = budget
        discount = problem.discounts[0]
        steps = math.log(_NEGLIGIBLE) / math.log(discount) if 0 < discount < 1 else math.inf
        self._depth = int(min(problem.horizon or _DEEPEST, _DEEPEST, steps + 1 if discount else 1))
        self._width = max(most // self._depth, _FEWEST_AT_A_STEP)
        self._random = np.random.default_rng(0)
        self._ways: dict[tuple[int, Row], list[_Way] | None] = {}
        """By stage and state, the ways on, or None for a close call."""
        self._tables = functools.cache(_exact_tables)

    def from_state(self, start: Row) -> CloseCalls:
        chances = {start: 1.0}
        found = CloseCalls()
        sampled = False
        for step in range(self._depth):
            if self._budget.stopped or sum(chances.values()) <= _NEGLIGIBLE:
                break
            stage = step if self._problem.horizon else 0
            self._examine([state for state in chances if (stage, state) not in self._ways], stage)
            ways: list[_Way] = []
            for state, chance in chances.items():
                if (own := self._ways[stage, state]) is None:
                    where = found.where or self._problem.first.domain.words(_doubles([state])[0])
                    found = CloseCalls(found.chance + chance * (_SAMPLING_MARGIN if sampled else 1), where)
                else:
                    ways += [(chance * share, following) for share, following in own]
            chances, thinned = self._arrivals(ways, self._problem.discount_of(self._problem.at(step)))
            sampled |= thinned
        rest = sum(chances.values()) if found.chance and self._depth != self._problem.horizon else 0.0
        return found._replace(chance=min(found.chance + rest, 1.0) * (1 + 1e-9))

    def _arrivals(self, ways: list[_Way], discount: float) -> tuple[dict[Row, float], bool]:
        """The next states with their discounted chances, and whether those are a sample."""
        ways, some_were_left = self._sample(ways, 4 * self._width)
        arrivals: dict[Row, float] = defaultdict(float)
        for chance, following in ways:
            arrivals[following()] += discount * chance
        kept, more_were_left = self._sample([(chance, state) for state, chance in arrivals.items()], self._width)
        return {state: chance for chance, state in kept}, some_were_left or more_were_left

    def _sample(self, items: list[tuple[float, Item]], count: int) -> tuple[list[tuple[float, Item]], bool]:
        """Systematic resampling, which keeps each item's expected chance."""
        items = [item for item in items if item[0] > 0]
        if len(items) <= count:
            return items, False
        sums = np.cumsum([chance for chance, _ in items])
        marks = (np.arange(count) + self._random.random()) * sums[-1] / count
        drawn = np.bincount(np.minimum(np.searchsorted(sums, marks), len(items) - 1))
        return [(float(drawn[n] * sums[-1] / count), items[n][1]) for n in np.flatnonzero(drawn)], True

    def _examine(self, states: list[Row], stage: int) -> None:
        if not states:
            return
        model = self._problem.at(stage)
        policy = self._stages[stage].policy
        assert isinstance(policy, CellTree | Boxes)
        running = self._running_actions(_doubles(states), stage)
        for state, actions in zip(states, running.T.tolist(), strict=True):
            action = policy.action_at(state)
            if set(actions) != {action}:
                self._ways[stage, state] = None
            elif isinstance(model, POMDPData):
                self._ways[stage, state] = list(_observed(*self._tables(model, action), state))
            else:
                self._ways[stage, state] = list(self._outcomes(as_kind(model, ProgramData), action, state))

    def _running_actions(self, states: Floats, step: int) -> Ints:
        """[tries, states] at the states, and with each entry a little high or a little low."""
        domain = self._problem.first.domain
        places = np.arange(states.shape[1])
        signs = [np.where(places >> bit & 1, 1.0, -1.0) for bit in range(max(len(places) - 1, 1).bit_length())]
        drifts = np.array([0.0 * places, *signs, *np.negative(signs)]) * _DRIFT
        drifts[:, list(domain.integers)] = 0.0
        rows = (states * (1 + drifts[:, None])).reshape(-1, len(places))
        if domain.of_beliefs:
            rows /= rows.sum(axis=1, keepdims=True)
        return self._agent.choose(rows, step, np.zeros(len(rows), np.int64)).reshape(len(drifts), -1)

    def _outcomes(self, model: ProgramData, action: int, state: Row) -> Iterator[_Way]:
        for outcome in model.terms[action].outcomes:
            if not outcome.ends and (chance := value_at(outcome.probability, state)) > 0:
                yield float(chance), functools.cache(functools.partial(self._moved, model, outcome, state, chance))

    def _moved(self, model: ProgramData, outcome: OutcomeTerms, state: Row, chance: Rational) -> Row:
        if outcome.uniform is None:
            pairs = zip(outcome.following or [None] * len(outcome.joint), outcome.joint, strict=True)
            return (*(value_at(own, state) if own else value_at(joint, state) / chance for own, joint in pairs), ONE)
        corners = _corners(model.variables, outcome)  # Any point within the region stands for the draw.
        weights = np.array([Rational(int(n)) for n in self._random.integers(1, 2**20, len(corners))])
        point = list(weights @ corners / weights.sum())
        for place in model.domain.integers:
            point[place] = value_at(outcome.following[place], state)  # type: ignore[arg-type]
        return tuple(point)


def _corners(variables: tuple[str, ...], outcome: OutcomeTerms) -> Array:
    vertices = polyhedron(outcome.uniform or (), len(variables)).vertices
    return np.array([[Rational(entry, vertex[-1]) for entry in vertex] for vertex in vertices])


def _doubles(states: list[Row]) -> Floats:
    """No entry that is above 0 becomes 0."""
    exact = np.array([state[:-1] for state in states], dtype=object)
    rounded = exact.astype(np.float64)
    return np.where((rounded == 0) & (exact > 0), SMALLEST, rounded)


def _exact_tables(model: POMDPData, action: int) -> tuple[Array, Array, Ints]:
    """The moves to the copies of the states, their observations, and the state of each copy."""
    moves, observations, origins = model.arrivals
    first = action * len(origins)
    own_rows = moves[first : first + len(model.start)]
    return distributions(own_rows), distributions(observations[first : first + len(origins)]), origins


def _observed(moves: Array, observations: Array, origins: Ints, belief: Row) -> Iterator[_Way]:
    """Bayes' rule."""
    possible = [state for state, chance in enumerate(belief[:-1]) if chance]
    arriving = np.array([belief[state] for state in possible]) @ moves[possible]

    def posterior(observation: int, chance: Rational) -> Row:
        joint = np.full(len(moves), 0 * ONE)
        np.add.at(joint, origins, arriving * observations[:, observation])
        return (*(joint / chance), ONE)

    for observation, chance in enumerate(arriving @ observations):
        if chance:
            yield float(chance), functools.cache(functools.partial(posterior, observation, chance))
