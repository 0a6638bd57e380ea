"""The three kinds of model as users see them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from pldp.base.arrays import Floats, Sparse
from pldp.base.display import Described
from pldp.base.wrapper import forwarded, unwrap, wrap
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp_data import POMDPData, split_by_action
from pldp.models.program_data import ProgramData
from pldp.polyhedra.public import PiecewiseLinear, Polyhedron

Data = TypeVar("Data", POMDPData, ProgramData, ContractionData)


class _Model(Described[Data]):
    start: Floats = forwarded("start", "The state or belief that summaries report on.")
    discount: float | None = forwarded("discount", "What a cost or reward counts for when it comes one period later.")
    sense: str = forwarded("sense", 'Whether the values are of the kind "cost" or "reward".')
    action_names: tuple[str, ...] = forwarded("action_names", "The names of the actions, in order.")

    @property
    def domain(self) -> Polyhedron:
        """The set of all states. For a POMDP it is the simplex of beliefs, whose variables are its hidden states."""
        return wrap(Polyhedron, self._inner.domain)


class POMDP(_Model[POMDPData]):
    """A POMDP with A actions, S states and Z observations. The state of its program is the belief.

    `transitions[a][s, s']` and `observations[a][s', z]` are arrays, or one SciPy sparse matrix for each
    action. Give either `rewards[a, s]` or `costs[a, s]`. `start` is a belief, a state's name, or a mapping
    from names to probabilities, and is uniform by default. `discount=None` suits only a finite horizon.
    """

    state_names: tuple[str, ...] = forwarded("state_names", "The names of the hidden states, in order.")
    observation_names: tuple[str, ...] = forwarded("observation_names", "The names of the observations, in order.")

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
        self._inner = POMDPData(
            transitions=transitions,
            observations=observations,
            rewards=rewards,
            costs=costs,
            discount=discount,
            start=start,
            state_names=state_names,
            action_names=action_names,
            observation_names=observation_names,
        )

    @property
    def transitions(self) -> list[Sparse]:
        """One sparse S × S matrix for each action: a copy."""
        return split_by_action(self._inner.transitions, len(self.start))

    @property
    def observations(self) -> list[Sparse]:
        """One sparse S × Z matrix for each action: a copy."""
        return split_by_action(self._inner.observations, len(self.start))

    @property
    def costs(self) -> Floats:
        """The expected cost of each action in each state, [A, S]. For rewards, their negative."""
        return self._inner.costs.copy()

    @property
    def rewards(self) -> Floats:
        """The expected reward of each action in each state, [A, S]. For costs, their negative."""
        return 0.0 - self._inner.costs

    def update(self, belief: Any, action: str | int, observation: str | int) -> Floats:
        """The belief after an action and an observation, by Bayes' rule: the paper's T(x | θ, a)."""
        return self._inner.update(belief, action, observation)


class Program(_Model[ProgramData]):
    """A Markov program. The arguments are the keys of the TOML format, with dictionaries for its tables.

    An expression may also be a `PiecewiseLinear`, and the domain a `Polyhedron`.
    """

    variables: tuple[str, ...] = forwarded("variables", "The names of the state's coordinates.")
    parameters: dict[str, float] = forwarded("parameters", "The named constants.")

    def __init__(
        self,
        *,
        variables: Sequence[str],
        domain: Sequence[str] | Polyhedron,
        actions: Mapping[str, Mapping[str, Any]],
        discount: float | None = None,
        start: Any = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self._inner = ProgramData(
            variables=variables, domain=domain, actions=actions, discount=discount, start=start, parameters=parameters
        )


class Contraction(_Model[ContractionData]):
    """A program given by its loss function: `loss(action, v)` returns U_a v, and costs are minimised.

    The bounds hold if it is monotone in v and contracts with modulus `discount`. pldp cannot prove that;
    it refuses a loss that visibly fails on constant functions.
    """

    variables: tuple[str, ...] = forwarded("variables", "The names of the state's coordinates.")

    def __init__(
        self,
        *,
        domain: Polyhedron,
        actions: Iterable[str],
        loss: Callable[[str, PiecewiseLinear], PiecewiseLinear],
        discount: float,
        start: Any = None,
    ) -> None:
        self._inner = ContractionData(domain=unwrap(domain), actions=actions, loss=loss, discount=discount, start=start)


Model = POMDP | Program | Contraction
Models = Model | Sequence[Model]
"""One model, or one for each step."""
