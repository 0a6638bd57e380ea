"""What a finite model's solution reports at some states, against the entries that it holds."""

import math

import numpy as np

from pldp.base.arrays import ROUNDOFF
from pldp.base.errors import index_of
from pldp.base.kinds import as_kind
from pldp.certify.kinds.tables import lookup_error
from pldp.certify.look_ups.answering import Answering
from pldp.checker.claims import InvalidCertificate
from pldp.models.finite.pairs import NO_ACTION
from pldp.models.finite.terminals import terminal_costs
from pldp.models.problem import AnyProblem, finite_of, sign_of
from pldp.solutions.result import Result, in_sense
from pldp.values.tables.state_table import StateTable

_RANDOM = 4


def check_entries(problem: AnyProblem, result: Result, solution: Answering, step: int) -> None:
    """At the first state, the last and some random ones, and for an MDP on average over its start."""
    stage = result.stages[step]
    table = as_kind(stage.function, StateTable)
    model = finite_of(problem.first)
    error = lookup_error(table)

    def compare(what: str, where: str, reported: float, *amounts: float) -> None:
        held = sum(amounts[-1:] if math.isinf(amounts[-1]) else amounts)
        if reported != held and not abs(reported - held) <= error + 8 * ROUNDOFF * sum(map(abs, amounts)) < math.inf:
            raise InvalidCertificate(f"the {what} that it reports at {where} is not the one that it holds")

    def compare_all(state: object, where: str, lower: float, upper: float) -> None:
        low, high = in_sense(result.sense, *solution.bounds(state, step))
        value = sign_of(result.sense) * solution.value(state, step)
        compare("optimistic bound", where, float(low), lower, stage.offset, -stage.below)
        compare("bound on the policy", where, float(high), upper, stage.offset, stage.above)
        compare("value", where, float(value), upper, stage.offset if stage.above < math.inf else math.inf)

    for number in {0, len(table) - 1, *np.random.default_rng(step).integers(len(table), size=_RANDOM).tolist()}:
        state = result.space.variables[number] if table.lattice is None else table.lattice.points[number]
        compare_all(state, model.words(number), float(table.lower[number]), float(table.upper[number]))
        action = table.policy.actions[number]
        if action != NO_ACTION and index_of(solution.action(state, step), result.action_names, "action") != action:
            raise InvalidCertificate(
                f"the action that it reports at {model.words(number)} is not the one that it holds"
            )
    if table.lattice is None and np.isfinite(table.lower).all() and np.isfinite(table.upper).all():
        means = (float(np.einsum("s,s", result.start, side)) for side in (table.lower, table.upper))
        compare_all(result.start, "the start", next(means), next(means))


def holds_own_terminal_values(problem: AnyProblem, result: Result) -> bool:
    stored = as_kind(result.previous, StateTable)
    lower, upper = terminal_costs(problem.models[-1], problem.models[-1].terminal)
    return not result.previous_offset and np.array_equal(stored.lower, lower) and np.array_equal(stored.upper, upper)
