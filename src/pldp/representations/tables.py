"""A finite model's table, as a `Representation`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pldp.base.arrays import Floats, ints
from pldp.base.errors import ModelError
from pldp.base.kinds import as_kind
from pldp.checker.tables import LOWER, UPPER
from pldp.expressions.points import tabulated
from pldp.expressions.rationals import ZERO, Rational
from pldp.models.finite.pairs import NO_ACTION, Pairs
from pldp.models.problem import AnyData, discount_of, finite_of, sign_of
from pldp.polyhedra.rule import Rule
from pldp.reductions.revealed.action_costs import pair_bounds
from pldp.representations.lines import LabelledLine, Line
from pldp.representations.protocol import Representation
from pldp.solutions.result import Result
from pldp.solutions.stage import Stage, adding_error
from pldp.values.protocols import StagePolicy
from pldp.values.tables.state_table import StateTable


class TableRepresentation(Representation):
    def as_terminal(self, model: AnyData, stage: Stage) -> object:
        table = as_kind(stage.function, StateTable)
        values = sign_of(model.sense) * (table.upper + stage.offset)
        if (lattice := table.lattice) is None:
            return values

        def entry(state: Sequence[Rational]) -> Rational:
            number = lattice.numbers[(ints(list(map(int, state[:-1]))) - lattice.lows) @ lattice.strides]
            return Rational(float(values[number])) if number >= 0 else ZERO

        return tabulated(lattice.domain.integers, len(lattice.lows), entry)

    def terminal_error(self, stage: Stage) -> tuple[float, float]:
        rounding = adding_error(stage.offset, as_kind(stage.function, StateTable).size, stage.apart)
        return stage.below + stage.apart + rounding, stage.above + rounding

    def may_be_infinite(self, stage: Stage) -> bool:
        table = as_kind(stage.function, StateTable)
        return not (np.isfinite(table.lower).all() and np.isfinite(table.upper).all())

    def action_values(self, model: AnyData, following: Stage, x: Floats) -> list[tuple[float, float]]:
        """At a belief over an MDP's states, each action is taken whichever of those it is."""
        table = as_kind(following.function, StateTable)
        finite = finite_of(model)
        possible = np.flatnonzero(x) if table.lattice is None else table.lattice.numbers_of(x[None])
        weights = x[possible] if table.lattice is None else np.ones(1)
        count = len(model.action_names)
        states = np.tile(possible, count)
        actions = np.repeat(np.arange(count), len(possible))
        sides = np.full((2, len(states)), np.inf)
        if (allowed := finite.allows(states, actions)).any():
            rows = Pairs(ints([0, allowed.sum()]), actions[allowed], *finite.choices(states[allowed], actions[allowed]))
            is_average = table.bias is not None
            for own, side in zip(sides, (LOWER, UPPER), strict=True):
                own[allowed] = pair_bounds(
                    rows, 1.0 if is_average else discount_of(model), following, side, with_costs=not is_average
                )
        with np.errstate(invalid="ignore"):
            low, high = sides.reshape(2, count, -1) @ weights
        return list(zip(np.where(np.isnan(low), -np.inf, low).tolist(), high.tolist(), strict=True))

    def lines(self, solution: Result, step: int, at: Mapping[int, float]) -> Iterator[LabelledLine]:
        """An MDP's states lie along their indices."""
        table = as_kind(solution.stage(step).function, StateTable)
        if table.lattice is None:
            numbers = np.flatnonzero(table.policy.actions != NO_ACTION).astype(np.float64)
            yield {}, Line("state", numbers, np.zeros((2, 0)), (True, True), whole=True, among=len(table))
        elif len(table.lattice.lows) == 1:
            states = table.lattice.points.astype(np.float64)
            yield {}, Line(solution.space.variables[0], states[:, 0], states[[0, -1]], (True, True), whole=True)

    def as_rule(self, model: AnyData, policy: StagePolicy) -> Rule:
        raise ModelError("a solution with a table of states has no action between them, so it has no partition")
