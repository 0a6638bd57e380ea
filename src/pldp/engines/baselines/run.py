"""Evaluating a POMDP's policy without partitions. This finds the hints, and the checker's arithmetic gives the bounds.

A policy that ignores the belief is a linear system over its nodes and the states. Any other is unrolled from the start.
"""

import contextlib
import math
from collections import deque

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Sparse, floats, owners
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.certify.derivation import Derivation
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.envelopes import lookup_rounding
from pldp.checker.outward import moved
from pldp.engines.duration import most_steps
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import POMDPProblem, discount_of
from pldp.numerics.fixed_point.exact import Singular, approximations
from pldp.solutions.incumbent import Improving, Incumbent
from pldp.solutions.stage import Stage
from pldp.values.baselines.policies import Baseline
from pldp.values.baselines.sides import Acting, Side
from pldp.values.vectors.alpha_vectors import AlphaVectors

_BYTES_OF_A_NUMBER = 150
"""In all the arrays that hold it at once."""
_FIRST_BEAM = 64
"""How many bundles the first try keeps at each step."""
_GROWTH = 6
"""Each try keeps so many times more."""
_MOST_WORK = 30_000_000
"""Without a time limit, no try follows one that made so many probabilities."""


def fits_linear(problem: POMDPProblem, baseline: Baseline, budget: Budget) -> bool:
    """One node takes no more room than the model."""
    nodes = len(baseline.links)
    model = problem.first
    numbers = nodes * (model.arrivals.observations.nnz + model.arrivals.transitions.nnz) / len(model.action_names)
    return nodes == 1 or numbers * _BYTES_OF_A_NUMBER <= budget.memory


def linear(problem: POMDPProblem, baseline: Baseline, terminal: Floats | None, budget: Budget) -> Incumbent:
    hints = (
        {} if problem.horizon else {"solved": _solved((problem.augmented() or (problem,))[0].first, baseline, budget)}
    )
    setting_up = budget.setting_up()
    try:
        incumbent = _incumbent(
            Derivation(problem, baseline, terminal, problem.first.start, most_steps),
            hints,
            lambda _: setting_up.check(),
        )
    except InvalidCertificate as error:
        budget.check()  # A limit may have cut the linear solve short.
        hint = "" if problem.horizon else ": give a horizon, or a discount further below 1"
        raise ModelError(f"{error}{hint}") from None
    incumbent.status = budget.reason if budget.reason and hints else "converged"
    return incumbent


def _solved(model: POMDPData, baseline: Baseline, budget: Budget) -> Floats:
    """For each node and state, about the cost and the discounted number of periods."""
    actions = baseline.fixed(0)
    discount = discount_of(model)
    states = len(model.start)
    rows = (actions[:, None] * states + np.arange(states)).ravel()
    going = np.tile(~model.end_states, len(actions))
    moves = model.transitions[rows]
    observations = model.observations[rows]
    shape = (len(rows),) * 2
    node, arrival = np.divmod(owners(observations.indptr), states)
    targets = baseline.links[node, observations.indices] * states + arrival
    moves = sparse.csr_array((moves.data, owners(moves.indptr) // states * states + moves.indices, moves.indptr), shape)
    chain = moves @ sparse.csr_array((observations.data, targets, observations.indptr), shape)
    result = np.zeros((2, len(rows)))
    if going.any():
        onward = (discount * chain).tocsr()[going][:, going]
        ones = np.ones(onward.shape[0])
        result[1, going] = ones / (1 - discount) if discount < 1 else _guess(onward, ones, budget)
        result[0, going] = _guess(onward, model.costs.ravel()[rows][going], budget)
    return result.reshape(2, len(actions), states)


def _guess(moves: Sparse, constant: Floats, budget: Budget) -> Floats:
    """At x = constant + moves · x. Any guess gives true bounds, and the checker refuses a policy that does not end."""
    guesses = deque([np.zeros(len(constant))], maxlen=1)
    with contextlib.suppress(Stopped, Singular):
        budget.setting_up().under(lambda: guesses.extend(approximations(moves, constant)))
    return guesses[0]


def at_start(
    problem: POMDPProblem, baseline: Baseline, terminal: Floats | None, epsilon: float, budget: Budget
) -> Improving:
    """Unroll with ever more bundles. Raises Stopped if a limit comes before the first result."""
    model = problem.first
    work = 0
    derivation = Derivation(problem, baseline, terminal, model.start, most_steps)
    if model.space.parts(model.start[None])[0].shape[0] > 1:
        raise ModelError("to evaluate this policy, give the model a start that fixes the fully observed variables")

    def tick(count: int) -> None:
        nonlocal work
        work += count
        budget.check()

    def attempt(beam: int, tick: Tick) -> tuple[float, Incumbent]:
        incumbent = _incumbent(derivation, {"effort": floats([beam, epsilon / 4])}, tick)
        first = incumbent.stages[0]
        return as_kind(first.function, Side).at_start - as_kind(first.lower_bound, Side).at_start, incumbent

    branches = min(len(model.observation_names), 4 * int(np.diff(model.arrivals.observations.indptr).max()))
    widest = max(int(min(budget.memory, 1e12) / _BYTES_OF_A_NUMBER / len(model.start) / branches), 1)
    setting_up = budget.setting_up()
    best = None
    try:
        gap, best = setting_up.under(lambda: attempt(0, lambda _: setting_up.check()))
        beam = min(_FIRST_BEAM, widest)
        status = "converged"
        while gap > epsilon and status == "converged":
            before = work
            work = 0
            found, incumbent = attempt(beam, tick)
            gap, best = (found, incumbent) if found < gap else (gap, best)
            best.iterations += 1
            yield best
            if beam == widest:
                status = "memory limit"
            elif work == before or (work > _MOST_WORK and budget.seconds == math.inf):
                status = "cell limit"
            beam = min(beam * _GROWTH, widest)
    except InvalidCertificate as error:
        if problem.is_undiscounted:
            raise ModelError(
                "with discount 1, this policy looks at the belief and was not shown to end the process. Give a horizon "
                "that it is all but sure to end within, or simulate it"
            ) from None
        raise ModelError(f"the policy cannot be evaluated: {error}; simulate it instead") from None
    except (Stopped, MemoryError) as stop:
        if best is None:
            raise
        status = budget.status(stop)
    best.status = "converged" if gap <= epsilon else status
    return best


def _incumbent(derivation: Derivation, hints: dict[str, Floats], tick: Tick) -> Incumbent:
    baseline = derivation.baseline
    terminal = derivation.terminal
    start = derivation.problem.first.start
    with np.errstate(all="ignore"):  # The checker refuses whatever is not finite.
        sides, bounds = derivation.shown(hints, tick)
    share = 2 * lookup_rounding(len(start))  # Half is for the look-up, and half for another machine's sums.
    stages = []
    for step, (low, high) in enumerate(sides):
        point, (least, most) = (start, bounds) if bounds and not step else (None, (0.0, 0.0))
        spare = share * max(np.abs(low).max(), np.abs(high).max())
        if spare == math.inf:
            lower_bound = Side(low, point, float(moved(least, -2 * share)))
            function = Side(high, point, float(moved(most, 2 * share)), lower_bound)
            stages.append(Stage(function, Acting(baseline, step, hints), 0.0, 0.0, 0.0, lower_bound))
            continue
        lower_bound = Side(moved(low, -share) - spare, point, float(moved(least, -share) - spare))
        function = Side(moved(high, share) + spare, point, float(moved(most, share) + spare), lower_bound)
        stages.append(Stage(function, Acting(baseline, step, hints), 0.0, 0.0, 0.0, lower_bound))
    everywhere = bounds is None and (len(sides) == 1 or len(baseline.links) == 1)
    previous = None if terminal is None else AlphaVectors.of(terminal[None])
    return Incumbent(
        "envelope" if everywhere else "search", stages, previous, iterations=len(stages) * (bounds is None)
    )
