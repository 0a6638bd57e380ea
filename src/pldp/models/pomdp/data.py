"""Model 2: a partially observable Markov decision process."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pldp.base.arrays import SMALLEST, Array, Floats, Ints, Sparse, ints, offsets, owners
from pldp.base.errors import ModelError, index_of, quoted
from pldp.expressions.terms import Term
from pldp.models.checks import ModelData, checked_discount, checked_names, fingerprint, one_state
from pldp.models.pomdp.arrivals import Arrivals, MoveObservations, arrival_rows, borrowed, copy_names
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.given_tables import (
    INFINITE,
    amount_table,
    in_one_order,
    matrices_of,
    normalise,
    observation_tables,
    warn_of_rescaling,
    without_infinities,
)
from pldp.models.pomdp.rewards import expected_rewards
from pldp.models.pomdp.shapes import check_shapes
from pldp.models.pomdp.tables import Deferred, Reachable, Tables, ends_among, reachable_parts
from pldp.models.program.action import Action, bayes_actions, within_faces
from pldp.polyhedra.region import Region

LARGEST_SIMPLEX = 300
FAINTEST = 1e-250
"""No probability of a running belief is left to fall below this, since underflow would rule its state out."""


class POMDPData(ModelData):
    """Users see it as a `POMDP`. Row a·S + s of a matrix belongs to action a and state s.

    If `deferred` is set, the model still has all its states, but `tables`, `transitions`, `observations`, `costs` and
    `fingerprint` are multiplied out only when one of them is first read. That can take long, and can fail.

    If `move_observations` is set, what is seen depends on the state before the move. Reading `observations` or `tables`
    is then an error, and `arrivals` or `augmented_models` takes their place.

    A cost is infinite where an action is not allowed. The engines never see that: see `supports.py`.
    """

    deferred: Deferred | None = None
    move_observations: MoveObservations | None = None
    domains: Sequence[Ints] = ()
    """If given, sets of states such that every belief that matters lies within one of them."""
    rests: Array | None = None
    """[A, S] if given, the actions that cost nothing if nothing but these is taken from then on. See `brackets.py`."""
    regions: list[Term] | None = None
    """For partitions, the beliefs at which each action may be taken, if the costs do not say that."""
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
        names = {"state": state_names, "action": action_names, "observation": observation_names}
        given = in_one_order(transitions, observations, costs if rewards is None else rewards, start, self.sense, names)
        moves = matrices_of(given.transitions, "transitions")
        observed = observation_tables(given.observations)
        shape, amounts = amount_table(given.amounts, self.sense)
        seen = observed.shape if isinstance(observed, np.ndarray) else (len(observed), *observed[0].shape)
        counts = {kind: len(listed) for kind, listed in given.names.items() if listed is not None}
        check_shapes((len(moves), *moves[0].shape), seen, shape, self.sense, counts)
        actions = len(moves)
        states = moves[0].shape[0]
        self.state_names = checked_names(given.names["state"], states, "state")
        self.action_names = checked_names(given.names["action"], actions, "action")
        self.observation_names = checked_names(given.names["observation"], seen[-1], "observation")
        self.transitions = sparse.vstack(moves, format="csr")
        amounts, barred = without_infinities(amounts)
        unused = np.zeros(actions * states, dtype=bool)
        if barred is not None:  # What follows an action that is not allowed need not be given.
            marked = barred.sum(axis=1) if sparse.issparse(barred) else barred.reshape(len(unused), -1).sum(axis=1)
            unused = (np.diff(self.transitions.indptr) == 0) & (marked > 0)
            self.transitions = self.transitions + staying(unused, np.arange(states))
        self.space = Beliefs(self.state_names)
        first = sparse.csr_array(_given_start(given.start, self.state_names)[None])
        worst, remark = max(
            normalise(self.transitions, "transitions", lambda row: self._row_name("transition", row)),
            self._set_observations(observed, unused),
            normalise(first, "start", lambda _: "the start probabilities"),
        )
        warn_of_rescaling(worst, remark)
        self.start: Floats = first.toarray()[0]
        self.start.flags.writeable = False
        values = self._expected(amounts, len(shape) - 2)
        if barred is not None:
            values[unused | (self._expected(barred, len(shape) - 2) > 0)] = INFINITE[self.sense]
        self.set_values(values)

    def _set_observations(self, observations: list[Sparse] | Floats, unused: Array) -> tuple[float, str]:
        """Returns what `normalise` does. Of a table with four axes, only the moves that can happen count."""
        if not isinstance(observations, np.ndarray):
            self.observations = sparse.vstack(observations, format="csr")
            return normalise(self.observations, "observations", lambda row: self._row_name("observation", row))
        rows = owners(self.transitions.indptr)
        arrivals = self.transitions.indices
        seen = sparse.csr_array(observations.reshape(-1, *observations.shape[2:])[rows, arrivals])
        seen = borrowed(self.transitions, seen, unused)

        def describe(move: int) -> str:
            arrival = quoted(self.state_names[arrivals[move]])
            return f"{self._row_name('observation', rows[move])}, on arriving in {arrival},"

        deviation = normalise(seen, "observations", describe)
        self.set_move_observations(seen)
        return deviation

    def set_move_observations(self, seen: Sparse) -> None:
        """Take the observations as a normalised row for each entry of `transitions`."""
        if (move_observations := MoveObservations(self.transitions, seen)).varies.any():
            self.move_observations = move_observations
        else:
            self.observations = move_observations.shared

    def _expected(self, amounts: Any, depth: int) -> Floats:
        """For each row, the mean of amounts by row and next state, and at depth 2 by observation too."""
        if not depth:
            return amounts.ravel()
        moves, observations, origins = self.arrivals
        states = len(self.start)

        def amount(row: Ints, arrival: Ints, observation: Ints) -> Floats:
            action, copy = np.divmod(row, len(origins))
            return amounts[(action * states + origins[copy], origins[arrival], observation)[: depth + 1]]

        return expected_rewards(moves, observations, depth, amount).reshape(-1, len(origins))[:, :states].flatten()

    @staticmethod
    def of(
        tables: Tables | Deferred | None,
        *,
        sense: str,
        discount: float | None,
        start: Floats,
        space: Beliefs,
        action_names: tuple[str, ...],
        observation_names: Sequence[str],
    ) -> "POMDPData":
        """A model from parts that a reader has checked and normalised. Without tables, the caller sets them next."""
        model = POMDPData.__new__(POMDPData)
        model.sense = sense
        model.discount = checked_discount(discount)
        model.start = start
        model.space = space
        model.state_names = space.variables
        model.observation_names = observation_names
        model.action_names = action_names
        if isinstance(tables, Deferred):
            model.deferred = tables
        elif tables is not None:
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
        if self.move_observations:
            raise ModelError(
                "this needs observations that depend only on the action and the state arrived in, and the model's "
                "depend on the state before the move too. Make the last observation a part of the state"
            )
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
    def arrivals(self) -> Arrivals:
        if self.move_observations:
            return self.move_observations.arrivals(self.move_observations.extra_copies())
        return Arrivals(self.transitions, self.observations, ints(np.arange(len(self.start))))

    @cached_property
    def end_states(self) -> Array:
        return ends_among(self.transitions, self.costs)

    @cached_property
    def forbids(self) -> bool:
        """Whether any action is not allowed in some state."""
        return not self.deferred and bool(np.isinf(self.costs).any())

    @property
    def seen(self) -> Sparse:
        """The chances of the observations, with a row for each entry of `transitions`."""
        return (
            self.move_observations.seen if self.move_observations else self.observations[arrival_rows(self.transitions)]
        )

    def with_costs(self, costs: Floats, discount: float | None) -> "POMDPData":
        """A model that moves and is seen as this one is."""
        model = self.blank(self.space, self.start)
        model.transitions = self.transitions
        model.costs = costs
        model.discount = discount
        if self.move_observations:
            model.move_observations = self.move_observations
        else:
            model.observations = self.observations
        return model

    def blank(self, space: Beliefs, start: Floats) -> "POMDPData":
        """A model with these actions and observations, whose tables the caller sets."""
        return POMDPData.of(
            None,
            sense=self.sense,
            discount=self.discount,
            start=start,
            space=space,
            action_names=self.action_names,
            observation_names=self.observation_names,
        )

    def check_allowed(self, beliefs: Floats | Sparse, actions: Ints) -> None:
        """That each action is allowed in every state that its belief leaves possible."""
        if self.forbids:
            rows, states = beliefs.nonzero()
            for n in np.flatnonzero(np.isinf(self.costs[actions[rows], states]))[:1]:
                action = quoted(self.action_names[actions[rows[n]]])
                state = quoted(self.state_names[states[n]])
                raise ModelError(f"{action} is not allowed in the state {state}, which the belief leaves possible")

    @cached_property
    def domain(self) -> Region:
        """The simplex of beliefs, whose variables are the states."""
        if len(self.state_names) > LARGEST_SIMPLEX:
            raise ModelError(f"partitions and rules take POMDPs of at most {LARGEST_SIMPLEX} states")
        return Region.simplex(tuple(self.state_names))

    @cached_property
    def actions(self) -> list[Action]:
        """The model as a general program."""
        moves, observations, origins = self.arrivals
        own_rows = [matrix[: len(self.start)] for matrix in split_by_action(moves, len(origins))]
        tables = own_rows, split_by_action(observations, len(origins))
        return bayes_actions(self.domain, *self.on_regions, tables, origins)

    @property
    def on_regions(self) -> tuple[Floats, list[Term]]:
        """Finite costs, and for each action the condition on a belief under which it is allowed."""
        allowed = np.isfinite(self.costs)
        return np.where(allowed, self.costs, 0.0), self.regions or [within_faces(row[None]) for row in allowed]

    def update(self, belief: Any, action: Hashable, observation: Hashable) -> Floats:
        """The belief after an action and an observation, by Bayes' rule: the paper's T(x | θ, a)."""
        a = index_of(action, self.action_names, "action")
        z = index_of(observation, self.observation_names, "observation")
        self.check_allowed((belief := one_state(self.space, belief))[None], ints([a]))
        joint = self.joint(belief, a)[:, [z]].toarray()[:, 0]
        if not joint.sum() > 0:
            raise ModelError(
                f"the observation {quoted(self.observation_names[z])} is impossible "
                f"after {quoted(self.action_names[a])} from this belief"
            )
        return np.maximum(joint / joint.sum(), FAINTEST * (joint > 0))

    def set_values(self, values: Floats) -> None:
        """Turn rewards into costs, here and nowhere else. A reader calls this once rows are normalised."""
        self.costs = (values if self.sense == "cost" else 0.0 - values).reshape(len(self.action_names), -1)

    @property
    def values(self) -> Floats:
        """The costs or rewards, [A, S], in the model's own sense."""
        return self.costs if self.sense == "cost" else 0.0 - self.costs

    def joint(self, belief: Floats, action: int) -> Sparse:
        """The probability of each next state and observation, [S, Z]. It is above 0 wherever that is possible."""
        moves, observations, origins = self.arrivals
        first = action * len(origins)
        copies = len(origins)
        moves = moves[first : first + len(belief)]
        observations = observations[first : first + copies]
        arriving = np.maximum(belief @ moves, SMALLEST * ((belief > 0) @ moves > 0))
        copy = owners(observations.indptr)
        chances = np.maximum(
            arriving[copy] * observations.data, SMALLEST * (arriving[copy] * (observations.data > 0) > 0)
        )
        joint = sparse.csr_array((chances, (origins[copy], observations.indices)), (len(belief), observations.shape[1]))
        joint.eliminate_zeros()
        return joint

    def by_action(self) -> tuple[list[Sparse], list[Sparse]]:
        """Copies of the transition matrices and of the observation matrices."""
        return split_by_action(self.transitions, len(self.start)), split_by_action(self.observations, len(self.start))

    def _row_name(self, kind: str, row: int) -> str:
        action, state = divmod(row, len(self.state_names))
        names = f"action {quoted(self.action_names[action])} and state {quoted(self.state_names[state])}"
        return f"the {kind} probabilities for {names}"

    @cached_property
    def fingerprint(self) -> str:
        arrivals = (
            self.move_observations.arrivals(self.move_observations.extra_copies(), 0.0)
            if self.move_observations
            else self.arrivals
        )
        tables = [a for m in arrivals[:2] for a in (m.indptr, m.indices, m.data)]
        origins = [arrivals.origins] if self.move_observations else []
        return fingerprint(self.sense, self.discount, self.action_names, self.costs, *tables, *origins)

    @property
    def factor_fingerprint(self) -> str | None:
        """A cheap stand-in for `fingerprint`, for a deferred model only. Like that, it leaves the start out.

        One model factored in two ways has two of these, so only equality proves anything.
        """
        if self.deferred is None:
            return None
        return fingerprint(self.sense, self.discount, self.action_names, self.deferred.digest)

    def facts(self) -> dict[str, object]:
        return {
            "states": self.state_names,
            "actions": self.action_names,
            "observations": self.observation_names,
            "discount": self.discount,
            "values": f"{self.sense}s",
        }


def _given_start(start: Any, names: Sequence[str]) -> Floats:
    belief = np.full(len(names), 1 / len(names)) if start is None else Beliefs(names).array(start)
    if belief.shape != (len(names),):
        raise ModelError(f"start must hold {len(names)} probabilities, one for each state")
    return belief


def start_belief(start: Any, names: Sequence[str]) -> Floats:
    """A user's start, checked and rescaled."""
    belief = _given_start(start, names)
    if start is not None:
        row = sparse.csr_array(belief[None])
        warn_of_rescaling(*normalise(row, "start", lambda _: "the start probabilities"))
        belief = row.toarray()[0]
    belief.flags.writeable = False
    return belief


def augmented_models(models: Sequence[POMDPData]) -> tuple[list[POMDPData], Ints] | None:
    """The models over one set of copies of their states, and the state of each copy. None if they need no copies."""
    distinct = {id(model): model for model in models}
    needs = [m.move_observations.extra_copies() for m in distinct.values() if m.move_observations]
    if not needs:
        return None
    extra = np.max(needs, axis=0)
    result = {}
    for key, model in distinct.items():
        move_observations = model.move_observations or MoveObservations.of(model.transitions, model.observations)
        moves, observations, origins = move_observations.arrivals(extra)
        start = np.pad(model.start, (0, extra.sum()))
        result[key] = model.blank(Beliefs(copy_names(model.state_names, origins)), start)
        result[key].tables = Tables(moves, observations, model.costs.take(origins, axis=1), start)
        result[key].domains = [ints(np.flatnonzero(np.isin(origins, domain))) for domain in model.domains]
    return [result[id(model)] for model in models], origins


def reachable_of(models: Sequence[POMDPData]) -> list[Reachable]:
    """What the first model's start can reach, for each of the models."""
    first = models[0]
    if first.deferred and all(model is first for model in models):  # Another step's model could lead out of the part.
        return [first.deferred.part] * len(models)
    return reachable_parts([model.tables for model in models])


def split_by_action(stacked: Sparse, states: int) -> list[Sparse]:
    return [stacked[first : first + states].copy() for first in range(0, stacked.shape[0], states)]


def staying(rows: Array, targets: Ints) -> Sparse:
    """Transitions that lead from each of these rows to its state's target, and from the others nowhere."""
    chosen = np.flatnonzero(rows)
    entries = np.ones(len(chosen)), targets[chosen % len(targets)], offsets(rows.ravel())
    return sparse.csr_array(entries, (rows.size, len(targets)))
