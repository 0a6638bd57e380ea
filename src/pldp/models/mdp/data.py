"""A finite MDP: the POMDP whose state is seen, from the start on."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pldp.base.arrays import Array, Floats, Ints, Sparse, ints
from pldp.base.errors import ModelError, index_of, quoted
from pldp.base.numbered_names import NumberedNames
from pldp.base.value_names import ValueNames
from pldp.models.checks import checked_discount, fingerprint
from pldp.models.finite.pairs import NO_ACTION, Pairs
from pldp.models.finite.protocol import Choices, FiniteModel
from pldp.models.mdp.assembly import digest_of, pairs_by_action
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData, split_by_action, staying


class MDPData(POMDPData):
    """Users see it as an `MDP`. It holds its pairs, and builds a POMDP's tables from those on demand."""

    shows_beliefs = False
    """Whether a user's code is handed a state as a belief. That is so for a model from a file, which is a POMDP too."""

    def __init__(
        self,
        pairs: Pairs,
        *,
        sense: str,
        discount: float | None,
        start: Floats,
        state_names: Sequence[str],
        action_names: tuple[str, ...],
    ) -> None:
        self.pairs = pairs
        self.sense = sense
        self.discount = checked_discount(discount)
        self.start = start
        self.space = Beliefs(state_names, visible=len(state_names))
        self.state_names = state_names
        self.observation_names = state_names
        self.action_names = action_names

    @staticmethod
    def seeing(model: POMDPData) -> "MDPData":
        """The problem of an agent who sees this model's state."""
        matrices = split_by_action(model.transitions, len(model.start))
        return MDPData(
            pairs_by_action(matrices, model.costs, model.state_names, model.action_names),
            sense=model.sense,
            discount=model.discount,
            start=model.start,
            state_names=model.state_names,
            action_names=model.action_names,
        )

    @staticmethod
    def from_file(model: POMDPData) -> "MDPData":
        """From a POMDP that observes each state that it arrives in. It keeps that one's tables and fingerprint."""
        result = MDPData.seeing(model)
        result.transitions = model.transitions
        result.shows_beliefs = True
        return result

    @cached_property
    def unseen_at_first(self) -> POMDPData:
        """The POMDP in which the first decision is made before the state is seen."""
        model = self.with_costs(self.costs, self.discount)
        model.space = Beliefs(self.state_names)
        model.overrides = self.overrides
        model.stands_for_an_mdp = True
        return model

    @cached_property
    def finite(self) -> FiniteModel:
        return _Listed(self.pairs, self.state_names)

    @cached_property
    def costs(self) -> Floats:
        result = np.full((len(self.action_names), len(self.start)), np.inf)
        result[self.pairs.action, self.pairs.owner] = self.pairs.cost
        return result

    @cached_property
    def transitions(self) -> Sparse:
        pairs = self.pairs
        rows = pairs.action * np.int64(pairs.states) + pairs.owner
        placing = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (self.costs.size, len(rows)))
        result = placing @ pairs.moves + staying(np.isinf(self.costs), ints(np.arange(pairs.states)))
        result.sort_indices()
        return result

    @cached_property
    def observations(self) -> Sparse:
        return staying(np.ones(self.costs.shape, dtype=bool), ints(np.arange(len(self.start))))

    @cached_property
    def forbids(self) -> bool:
        return len(self.pairs.cost) < len(self.action_names) * len(self.start)

    @cached_property
    def end_states(self) -> Array:
        pairs = self.pairs
        starts = pairs.moves.indptr
        free = np.flatnonzero(pairs.cost == 0)
        owner = np.searchsorted(pairs.first, free, side="right") - 1
        stays = (starts[free + 1] - starts[free] == 1) & (pairs.moves.indices[starts[free]] == owner)
        return np.asarray((np.bincount(owner[stays], minlength=pairs.states) == pairs.counts) & (pairs.counts > 0))

    @cached_property
    def factor_fingerprint(self) -> str:
        return fingerprint(self.sense, self.discount, self.action_names, digest_of(self.pairs))

    def shown(self, states: Ints) -> list[object]:
        """States as a user's code gets them: their own values, their names, or their numbers if they have neither."""
        names = self.state_names
        if isinstance(names, NumberedNames):
            return list(states.tolist())
        listed: Sequence[object] = names.values if isinstance(names, ValueNames) else names
        return [listed[state] for state in states.tolist()]

    def after(self, belief: object, action: Hashable, arrival: Hashable) -> int:
        """The number of the state that was seen next. Raises ModelError if the action cannot lead there."""
        taken = index_of(action, self.action_names, "action")
        states = ints(self.space.split(belief).rows.nonzero()[1])
        found = self.pairs.find(states, np.full(len(states), taken))
        name = quoted(self.action_names[taken])
        if found.max() < 0:
            raise ModelError(f"{name} is not allowed in {self.finite.words(states[0])}")
        seen = self.space.number_of(arrival)
        if seen not in self.pairs.moves[found[found >= 0]].indices:
            origin = self.finite.words(states[0]) if len(states) == 1 else "this belief"
            raise ModelError(f"{self.finite.words(seen)} is impossible after {name} from {origin}")
        return seen

    def facts(self) -> dict[str, object]:
        facts = super().facts()
        return facts if self.shows_beliefs else {name: fact for name, fact in facts.items() if name != "observations"}


class _Listed(FiniteModel):
    def __init__(self, pairs: Pairs, names: Sequence[str]) -> None:
        self._pairs = pairs
        self._names = names
        self.states = pairs.states

    @property
    def pairs(self) -> Pairs:
        return self._pairs

    def allows(self, states: Ints, actions: Ints) -> Array:
        return self._pairs.find(states, actions) >= 0

    def choices(self, states: Ints, actions: Ints) -> Choices:
        pairs = self._pairs
        found = pairs.find(states, actions)
        return Choices(pairs.cost[found], pairs.moves[found], pairs.relative_error, pairs.cost_error)

    @property
    def first_allowed(self) -> Ints:
        pairs = self._pairs
        return ints(np.where(pairs.counts > 0, np.append(pairs.action, NO_ACTION)[pairs.first[:-1]], NO_ACTION))

    @property
    def allowed_counts(self) -> Ints:
        return self._pairs.counts

    @property
    def cost_range(self) -> tuple[float, float]:
        return float(self._pairs.cost.min(initial=np.inf)), float(self._pairs.cost.max(initial=-np.inf))

    def words(self, state: int) -> str:
        return f"the state {quoted(self._names[state])}"
