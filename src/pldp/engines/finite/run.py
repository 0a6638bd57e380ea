"""From a finite model's bounds to the stages of a solution."""

from collections.abc import Generator, Iterator

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.base.budget import Budget, Stopped, current
from pldp.base.errors import ModelError, quoted
from pldp.certify.crude import totals_of_tables
from pldp.checker.crude import widths_about
from pldp.engines.finite.aims import Aim, Bounds
from pldp.engines.finite.average import average_bounds
from pldp.engines.finite.discounted import discounted_bounds
from pldp.engines.finite.horizon import backward_induction
from pldp.engines.finite.quotients import Part, restricted
from pldp.engines.finite.task import Task, stage_of
from pldp.engines.finite.total import Unbounded, total_bounds
from pldp.models.ends import ADVICE
from pldp.models.finite import graphs
from pldp.models.finite.chains import TablePolicy
from pldp.models.finite.pairs import NO_ACTION, Pairs
from pldp.models.problem import finite_of
from pldp.solutions.incumbent import Incumbent
from pldp.solutions.progress import Standing
from pldp.solutions.stage import Stage
from pldp.values.tables.state_table import StateTable


def solve_finite(task: Task, method: str) -> Generator[Standing, None, Incumbent]:
    budget = current()
    incumbent = Incumbent(method, previous=task.terminal, everywhere=True)
    try:
        if task.problem.horizon:
            yield from backward_induction(task, incumbent)
        else:
            yield from _without_horizon(task, incumbent)
    except (Stopped, MemoryError) as stop:
        incumbent.status = budget.status(stop)
        incumbent.stages = incumbent.stages or Budget(threads=1).under(lambda: _crude_stages(task))
    return incumbent


def _without_horizon(task: Task, incumbent: Incumbent) -> Iterator[Standing]:
    """The incumbent gets its stage at the end, whether or not a limit brings that about."""
    whole = task.pairs(0)
    is_dead, is_viable = graphs.dead_ends(whole)
    task.check_start(is_dead)
    part = Budget(threads=1).under(lambda: restricted(whole, is_viable)) if is_dead.any() else None
    pairs = whole if part is None else part.pairs
    states, weights = task.start
    places = slice(None) if len(states) == pairs.states else states if part is None else part.state_of[states]
    best = None
    try:
        for found in _ever_narrower(task, pairs, ints(np.arange(pairs.states)[places])):
            incumbent.iterations += 1
            if best is None or _is_better(found, best):
                best = found
            with np.errstate(invalid="ignore"):
                low, high = (float(np.einsum("s,s", weights, side[places])) for side in (best.lower, best.upper))
            yield Standing(
                incumbent.iterations, task.pieces, best.gap, low + best.low, high + best.high, incumbent.method
            )
    except Unbounded as unbounded:
        raise ModelError(f"with discount 1 the total is not bounded{_cause(task, unbounded)} {ADVICE}") from None
    finally:
        if best is not None:
            incumbent.stages = [_stage(task, pairs, part, best)]
            incumbent.obstacle = best.obstacle


def _cause(task: Task, unbounded: Unbounded) -> str:
    model = task.problem.first
    if unbounded.action is not None:
        name = quoted(model.action_names[unbounded.action])
        return f", since a policy can come to a loop in which {name} gains for ever:"
    where = finite_of(model).words(int(task.start[0][0]))
    return f": from {where}, no policy is sure to end the process or to stop paying. Make each trap an end, or"


def _is_better(found: Bounds, best: Bounds) -> bool:
    """It has more finite bounds, or as many and a gap that is no wider."""
    if found.lower is found.upper and best.lower is best.upper:
        return found.gap <= best.gap
    keys = [(int((one.lower == -np.inf).sum() + (one.upper == np.inf).sum()), one.finite_gap) for one in (found, best)]
    return keys[0] <= keys[1]


def _ever_narrower(task: Task, pairs: Pairs, start: Ints) -> Iterator[Bounds]:
    """No limit stops the first."""
    aim = Aim(task.epsilon, is_program=task.lattice is not None)
    if task.problem.average:
        return average_bounds(pairs, aim)
    if task.problem.is_undiscounted:
        return total_bounds(pairs, aim, start if task.policies is None else None)
    return discounted_bounds(pairs, task.problem.discounts[0], aim, task.k)


def _stage(task: Task, pairs: Pairs, part: Part | None, found: Bounds) -> Stage:
    def spread(values: Array, at_dead_ends: float) -> Array:
        return values if part is None else part.spread(values, at_dead_ends)

    upper = spread(found.upper, np.inf)
    lower = upper if found.lower is found.upper else spread(found.lower, np.inf)
    policy = task.policy(0) or TablePolicy(spread(pairs.action[found.taken], NO_ACTION))
    bias = None if found.bias is None else spread(found.bias, 0.0)
    return stage_of(StateTable(task.lattice, lower, upper, policy, bias), found.low, found.high)


def _crude_stages(task: Task) -> list[Stage]:
    """For a program whose pairs could not all be worked out."""
    zeros = np.zeros(finite_of(task.problem.first).states)
    tables: dict[tuple[int, int], StateTable] = {}
    stages = []
    for step, (low, high) in enumerate(totals_of_tables(task.problem, task.terminal)):
        model = task.problem.models[step]
        if (key := (id(model), id(task.policy(step)))) not in tables:
            policy = task.policy(step) or TablePolicy(finite_of(model).first_allowed)
            tables[key] = StateTable(task.lattice, zeros, zeros, policy, is_crude=True)
        table = tables[key]
        stages.append(Stage(table, table, *widths_about(low, high), table.lower_side))
    return stages
