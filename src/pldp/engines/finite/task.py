"""What the finite engine is asked to do, and the stage that it answers with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pldp.base.arrays import Array, Floats, Ints
from pldp.base.budget import Budget, current
from pldp.base.errors import ModelError
from pldp.certify.kinds.tables import lookup_error
from pldp.models.finite.chains import LastChain, TablePolicy
from pldp.models.finite.pairs import Pairs
from pldp.models.problem import AnyProblem, finite_of
from pldp.polyhedra.lattice import Lattice
from pldp.solutions.stage import Stage, adding_error
from pldp.values.tables.state_table import StateTable


@dataclass(frozen=True)
class Task:
    problem: AnyProblem
    epsilon: float
    k: float | None
    terminal: StateTable | None
    policies: Sequence[TablePolicy] | None
    """If they are given, one for each step, whose cost takes the place of the optimum."""
    _chains: LastChain = field(default_factory=LastChain)

    @property
    def lattice(self) -> Lattice | None:
        return finite_of(self.problem.first).lattice

    @property
    def pieces(self) -> int:
        return len(self.problem.first.start if self.lattice is None else self.lattice)

    @cached_property
    def start(self) -> tuple[Ints, Floats]:
        """The states that it may be, and their chances."""
        start = self.problem.first.start
        if self.lattice is not None:
            return self.lattice.numbers_of(start[None]), np.ones(1)
        return np.flatnonzero(start), start[start > 0]

    def policy(self, step: int) -> TablePolicy | None:
        return None if self.policies is None else self.policies[step]

    def pairs(self, step: int) -> Pairs:
        """A program's are worked out here, which raises Stopped at a limit. A small one's always are."""
        model = finite_of(self.problem.models[step])
        policy = self.policy(step)
        return self._setting_up.under(lambda: model.pairs if policy is None else self._chains(model, policy))

    @cached_property
    def _setting_up(self) -> Budget:
        return current().setting_up()

    def check_start(self, is_dead: Array) -> None:
        states = self.start[0]
        if is_dead[states].any():
            where = finite_of(self.problem.first).words(int(states[is_dead[states].argmax()]))
            subject = "no action is allowed" if self.policies is None else "the policy has no safe action"
            raise ModelError(
                f"{subject} at the start, which may be {where}: each is forbidden there, or can lead to a dead end, "
                "where nothing is allowed"
            )


def stage_of(table: StateTable, low: float, high: float) -> Stage:
    """For the bounds lower + low and upper + high."""
    error = 1.01 * lookup_error(table) + (adding_error(low, high) if low or high or table.size else 0.0)
    return Stage(table, table, high, high - low + error, error, table.lower_side)
