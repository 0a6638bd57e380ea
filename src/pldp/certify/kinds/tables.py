"""The check of a finite model's tables."""

import functools
from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.kinds import as_kind
from pldp.certify.criteria import proven_bounds
from pldp.certify.stages import Backups, BackupStep, Check, ProvenBounds
from pldp.checker import tables
from pldp.checker.claims import Interval, InvalidCertificate, ProvenBackup
from pldp.checker.outward import exact, rounding_share
from pldp.checker.tables import LOWER, UPPER, Sides
from pldp.expressions.rationals import ZERO
from pldp.models.finite import graphs
from pldp.models.finite.chains import LastChain, taken_pairs
from pldp.models.finite.pairs import NO_ACTION, Pairs
from pldp.models.finite.protocol import FiniteModel
from pldp.models.problem import AnyData, AnyProblem
from pldp.solutions.result import Result
from pldp.values.tables.state_table import StateTable

_SIDES = {
    LOWER: "the optimistic side could not be confirmed",
    UPPER: "the policy is not shown to earn the value claimed for it",
}


def check_tables(check: Check) -> list[ProvenBounds]:
    check_terminal_table(check.problem, check.solution)
    return proven_bounds(check, _TableBackups(check))


def check_terminal_table(problem: AnyProblem, solution: Result) -> None:
    if solution.previous is None:
        return
    table = as_kind(solution.previous, StateTable)
    if model_of(problem.first, table).lattice and (table.lower[-1] or table.upper[-1] or solution.previous_offset):
        raise InvalidCertificate("it pays terminal values after the process has ended")


def lookup_error(table: StateTable) -> float:
    """That of adding an offset to an entry, and for an MDP of averaging over a start."""
    return rounding_share(2 + 2 * len(table) * (table.lattice is None)) * table.size


def model_of(model: AnyData, table: StateTable) -> FiniteModel:
    """Raises InvalidCertificate unless the table is over this model's states, and takes only actions that it allows."""
    finite = model.finite
    if finite is None or len(table.upper) != finite.states or (finite.lattice is None) != (table.lattice is None):
        raise InvalidCertificate("its table is not over the model's states")
    if finite.lattice and table.lattice and not np.array_equal(finite.lattice.points, table.lattice.points):
        raise InvalidCertificate("its table is not over the model's states")
    return finite


def check_allowed(model: FiniteModel, table: StateTable) -> None:
    actions, mixture = table.policy
    if model.lattice and actions[-1] == NO_ACTION:
        raise InvalidCertificate("it takes the end of the process for a dead end")
    if not all(
        model.allows(*taken_pairs(actions, own)).all() for own in ([None] if mixture is None else [None, mixture])
    ):
        raise InvalidCertificate("its policy takes an action where that is not allowed")


class _TableBackups(Backups):
    """Many steps may hold the same table, so nothing is worked out twice."""

    def __init__(self, check: Check) -> None:
        self._check = check
        self._process = functools.lru_cache(4)(self._new_process)
        self._cached_backup = functools.cache(self._backup)
        self._chains = LastChain()

    def _new_process(self, model: AnyData, table: StateTable) -> tuple[Pairs, Ints]:
        """The pairs that the bounds are about, and the one that the policy takes in each state, or −1."""
        finite = model_of(model, table)
        actions, mixture = table.policy
        if self._check.solution.evaluates:
            check_allowed(finite, table)
            pairs = self._chains(finite, table.policy)
        elif mixture is None:
            pairs = finite.pairs
        else:
            raise InvalidCertificate("it holds a random policy, but claims to bound the optimum")
        taken = pairs.find(np.arange(pairs.states), actions)
        if ((taken < 0) & (actions != NO_ACTION)).any():
            raise InvalidCertificate("its policy takes an action where that is not allowed")
        if ((taken < 0) & (table.lower != np.inf)).any():
            raise InvalidCertificate("its policy has no action in a state that is no dead end")
        return pairs, taken

    def _lost(self, pairs: Pairs, table: StateTable) -> Array:
        """The states at which the lower bound is rightly infinite, for a reason that no backup shows."""
        is_claimed = table.lower == np.inf
        if not self._check.is_endless or not is_claimed.any():
            return np.zeros(pairs.states, dtype=bool)
        is_lost = graphs.traps(pairs) if self._check.problem.is_undiscounted else graphs.dead_ends(pairs)[0]
        if (is_claimed & ~is_lost).any():
            raise InvalidCertificate(f"{_SIDES[LOWER]}: a state's cost is not shown to be infinite")
        return np.asarray(is_claimed)

    def backup(self, step: BackupStep) -> ProvenBackup:
        now, later = (as_kind(stage.function, StateTable) for stage in (step.stage, step.later))
        return self._cached_backup(step.model, now, later, step.discount)

    def _backup(self, model: AnyData, now: StateTable, later: StateTable, discount: float) -> ProvenBackup:
        pairs, taken = self._process(model, now)
        is_lost = self._lost(pairs, now)
        shown = Interval(ZERO, ZERO)
        if not self._stands_alone(now):
            sides = (Sides(table.lower, table.upper) for table in (now, later))
            shown = tables.residuals(pairs, discount, next(sides), next(sides), taken, is_lost)
        self._check.tick(len(pairs.cost))
        return ProvenBackup(shown, shown, exact(lookup_error(now)))

    def _stands_alone(self, table: StateTable) -> bool:
        """Whether its two sides are bounds as they are, with no residual to pass on."""
        problem = self._check.problem
        return self._check.is_endless and (problem.average or problem.is_undiscounted or table.lower is not table.upper)

    def until_the_end(self, step: BackupStep, backup: ProvenBackup) -> Interval | None:
        if not self._stands_alone(as_kind(step.stage.function, StateTable)):
            return None
        return self._both_sides(
            step, lambda pairs, values, side: tables.total_holds(pairs, step.discount, values, side)
        )

    def in_the_long_run(self, step: BackupStep, backup: ProvenBackup) -> Interval:
        bias = as_kind(step.stage.function, StateTable).bias
        if bias is None or not np.isfinite(bias).all():
            raise InvalidCertificate("it has no relative values to prove an average by")
        return self._both_sides(step, lambda pairs, gain, side: tables.average_holds(pairs, gain, bias, side))

    def _both_sides(self, step: BackupStep, holds: Callable[[Pairs, Floats, int], Array]) -> Interval:
        table = as_kind(step.stage.function, StateTable)
        pairs, taken = self._process(step.model, table)
        for side, values in ((LOWER, table.lower), (UPPER, table.upper)):
            is_met = holds(pairs, values, side)
            if side == LOWER:
                is_met |= ~graphs.dead_ends(pairs)[1]
            if (failing := tables.failing_states(pairs, is_met, values, side, taken)).any():
                raise InvalidCertificate(
                    f"{_SIDES[side]}, at {model_of(step.model, table).words(int(failing.argmax()))}"
                )
        return Interval(ZERO, ZERO)
