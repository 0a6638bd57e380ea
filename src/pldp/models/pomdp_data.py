"""Model 2: a partially observable Markov decision process."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pldp.base.arrays import Floats, Sparse, finite_array, owners
from pldp.base.errors import ModelError, index_of, quoted
from pldp.models.action import Action, bayes_actions
from pldp.models.beliefs import Beliefs
from pldp.models.checks import ModelData, checked_discount, checked_names, fingerprint, one_state
from pldp.models.tables import Deferred, Reachable, Tables, reachable_parts
from pldp.polyhedra.region import Region

SILENT_RESCALE = 1e-4
"""A distribution off by this much was only printed with few digits."""
LARGEST_RESCALE = 0.01
"""One that is off by more than this is a mistake."""
LARGEST_SIMPLEX = 300
_DECIMAL_SLACK = 1e-12
"""Three times 0.33 is off by 0.01 as written, and by a little more in binary."""


class RowError(ModelError):
    """A distribution that is not one. A reader uses `table` and `row` to find its line."""

    table = ""
    row = 0


class POMDPData(ModelData):
    """Users see it as a `POMDP`. Row a·S + s of a matrix belongs to action a and state s.

    If `deferred` is set, the model still has all its states, but `tables`, `transitions`, `observations`, `costs` and
    `fingerprint` are multiplied out only when one of them is first read. That can take long, and can fail.
    """

    deferred: Deferred | None = None
    state_names: Sequence[str]
    observation_names: Sequence[str]

    def __init__(
        self,
        *,
        transitions: Any,
        observations: Any,
        rewards: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        discount: float | None = None,
        start: Any = None,
        state_names: Iterable[Any] | None = None,
        action_names: Iterable[Any] | None = None,
        observation_names: Iterable[Any] | None = None,
    ) -> None:
        if (rewards is None) == (costs is None):
            raise ModelError("give either rewards or costs, and not both")
        self.sense = "cost" if rewards is None else "reward"
        self.discount = checked_discount(discount)
        moves, signals = _matrices(transitions, "transitions"), _matrices(observations, "observations")
        values = finite_array(costs if rewards is None else rewards, f"{self.sense}s")
        actions, states, outcomes = len(moves), moves[0].shape[0], signals[0].shape[1]
        for name, shape, expected, meaning in (
            ("transitions", (actions, *moves[0].shape), (actions, states, states), "action, state, next state"),
            (
                "observations",
                (len(signals), *signals[0].shape),
                (actions, states, outcomes),
                "action, next state, observation",
            ),
            (f"{self.sense}s", values.shape, (actions, states), "action, state"),
        ):
            if shape != expected:
                raise ModelError(f"{name} must have the shape {expected} ({meaning}), not {shape}")
        self.state_names = checked_names(state_names, states, "state")
        self.action_names = checked_names(action_names, actions, "action")
        self.observation_names = checked_names(observation_names, outcomes, "observation")

        self.set_values(values)
        self.transitions = sparse.vstack(moves, format="csr")
        self.observations = sparse.vstack(signals, format="csr")
        self.space = Beliefs(self.state_names)
        first = sparse.csr_array(self._start(start)[None])
        worst, remark = max(
            normalise(self.transitions, "transitions", lambda row: self._row_name("transition", row)),
            normalise(self.observations, "observations", lambda row: self._row_name("observation", row)),
            normalise(first, "start", lambda _: "the start probabilities"),
        )
        warn_of_rescaling(worst, remark)
        self.start: Floats = first.toarray()[0]
        self.start.flags.writeable = False

    @staticmethod
    def of(
        tables: Tables | Deferred,
        *,
        sense: str,
        discount: float | None,
        start: Floats,
        space: Beliefs,
        action_names: tuple[str, ...],
        observation_names: Sequence[str],
    ) -> "POMDPData":
        """A model from parts that a reader has checked and normalised."""
        model = POMDPData.__new__(POMDPData)
        model.sense, model.discount, model.start, model.space = sense, checked_discount(discount), start, space
        model.state_names, model.observation_names = space.variables, observation_names
        model.action_names = action_names
        if isinstance(tables, Deferred):
            model.deferred = tables
        else:
            model.tables = tables
        return model

    # A model is given either the next three or its `tables`, and derives the rest when asked.

    @cached_property
    def transitions(self) -> Sparse:
        """[A·S, S]"""
        return self.tables.transitions

    @cached_property
    def observations(self) -> Sparse:
        """[A·S, Z]"""
        return self.tables.observations

    @cached_property
    def costs(self) -> Floats:
        """[A, S]"""
        return self.tables.costs

    @cached_property
    def tables(self) -> Tables:
        if self.deferred:
            return self.deferred.whole()
        return Tables(transitions=self.transitions, observations=self.observations, costs=self.costs, start=self.start)

    @cached_property
    def domain(self) -> Region:
        """The simplex of beliefs, whose variables are the states."""
        if len(self.state_names) > LARGEST_SIMPLEX:
            raise ModelError(f"partitions and rules take POMDPs of at most {LARGEST_SIMPLEX} states")
        return Region.simplex(tuple(self.state_names))

    @cached_property
    def actions(self) -> list[Action]:
        """The model as a general program."""
        return bayes_actions(self.domain, self.costs, self.by_action())

    def update(self, belief: Any, action: str | int, observation: str | int) -> Floats:
        """The belief after an action and an observation, by Bayes' rule: the paper's T(x | θ, a)."""
        a = index_of(action, self.action_names, "action")
        z = index_of(observation, self.observation_names, "observation")
        joint = self.joint(one_state(self.space, belief), a)[:, [z]].toarray()[:, 0]
        if not joint.sum() > 0:
            raise ModelError(
                f"the observation {quoted(self.observation_names[z])} is impossible "
                f"after {quoted(self.action_names[a])} from this belief"
            )
        return joint / joint.sum()

    def set_values(self, values: Floats) -> None:
        """Turn rewards into costs, here and nowhere else. A reader calls this once rows are normalised."""
        self.costs = (values if self.sense == "cost" else 0.0 - values).reshape(len(self.action_names), -1)

    @property
    def values(self) -> Floats:
        """The costs or rewards, [A, S], in the model's own sense."""
        return self.costs if self.sense == "cost" else 0.0 - self.costs

    def joint(self, belief: Floats, action: int) -> Sparse:
        """The probability of each next state and observation, [S, Z]."""
        rows = slice(action * len(belief), (action + 1) * len(belief))
        return sparse.diags_array(belief @ self.transitions[rows]) @ self.observations[rows]

    def by_action(self) -> tuple[list[Sparse], list[Sparse]]:
        """Copies of the transition matrices and of the observation matrices."""
        return split_by_action(self.transitions, len(self.start)), split_by_action(self.observations, len(self.start))

    def _row_name(self, kind: str, row: int) -> str:
        action, state = divmod(row, len(self.state_names))
        names = f"action {quoted(self.action_names[action])} and state {quoted(self.state_names[state])}"
        return f"the {kind} probabilities for {names}"

    def _start(self, start: Any) -> Floats:
        size = len(self.state_names)
        belief = np.full(size, 1 / size) if start is None else self.space.array(start)
        if belief.shape != (size,):
            raise ModelError(f"start must hold {size} probabilities, one for each state")
        return belief

    @cached_property
    def fingerprint(self) -> str:
        tables = [a for m in (self.transitions, self.observations) for a in (m.indptr, m.indices, m.data)]
        return fingerprint(self.sense, self.discount, self.action_names, self.costs, *tables)

    @property
    def factor_fingerprint(self) -> str | None:
        """A cheap stand-in for `fingerprint`, for a deferred model only. Like that, it leaves the start out.

        One model factored in two ways has two of these, so only equality proves anything.
        """
        if self.deferred is None:
            return None
        return fingerprint(self.sense, self.discount, self.action_names, self.deferred.digest)

    def facts(self) -> dict[str, Any]:
        return {
            "states": self.state_names,
            "actions": self.action_names,
            "observations": self.observation_names,
            "discount": self.discount,
            "values": f"{self.sense}s",
        }


def reachable_of(models: Sequence[POMDPData]) -> list[Reachable]:
    """What the first model's start can reach, for each of the models."""
    first = models[0]
    if first.deferred and all(model is first for model in models):  # Another step's model could lead out of the part.
        return [first.deferred.part] * len(models)
    return reachable_parts([model.tables for model in models])


def split_by_action(stacked: Sparse, states: int) -> list[Sparse]:
    return [stacked[first : first + states].copy() for first in range(0, stacked.shape[0], states)]


def _matrices(table: Any, name: str) -> list[Sparse]:
    """One sparse matrix for each action, all of one shape, with no stored zero."""
    problem = ModelError(f"{name} must hold one non-empty matrix for each action, all of one shape")
    if sparse.issparse(table) or not isinstance(table, Iterable) or getattr(table, "ndim", 1) == 0:
        raise problem
    result = []
    for entry in table:
        entry = entry if sparse.issparse(entry) else finite_array(entry, name)
        if entry.ndim != 2 or 0 in entry.shape:
            raise problem
        matrix = sparse.csr_array(entry, copy=True)
        matrix.data = finite_array(matrix.data, name)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        result.append(matrix)
    if len({matrix.shape for matrix in result}) != 1:
        raise problem
    return result


def normalise(matrix: Sparse, table: str, describe: Callable[[int], str]) -> tuple[float, str]:
    """Divide each row by its sum, in place. Returns the worst deviation, and that row in words."""
    rows = owners(matrix.indptr)
    sums = np.bincount(rows, matrix.data, minlength=matrix.shape[0])
    row = int(np.abs(sums - 1).argmax())
    worst, remark = abs(float(sums[row]) - 1), f"{describe(row)} sum to {sums[row]:.8g}"
    if matrix.nnz and matrix.data.min() < 0:
        row = int(rows[matrix.data.argmin()])
        error = RowError(f"{describe(row)} include a negative one, {matrix.data.min():g}")
    elif worst > LARGEST_RESCALE + _DECIMAL_SLACK:
        error = RowError(f"{remark}, not 1")
    else:
        matrix.data /= sums[rows]
        return worst, remark
    error.table, error.row = table, row
    raise error


def warn_of_rescaling(worst: float, remark: str) -> None:
    if worst > SILENT_RESCALE + _DECIMAL_SLACK:
        warnings.warn(f"probabilities were rescaled to sum to 1; at worst, {remark}", stacklevel=3)
