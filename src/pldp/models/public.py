"""The kinds of model as users see them. An MDP is a kind of POMDP: see `mdp/public.py`."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from pldp.base.arrays import Floats, Sparse
from pldp.base.display import Described
from pldp.base.wrapper import forwarded, unwrap, wrap
from pldp.models.contraction_data import ContractionData
from pldp.models.pomdp.data import POMDPData, split_by_action
from pldp.models.pomdp.functions import tabulated
from pldp.models.program.data import ProgramData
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
    """A decision problem whose state is hidden: a partially observable Markov decision process.

    In each period you take one of A actions, the system moves among S states, and you see one of Z observations.
    You decide by your belief, which is a probability for each state. Give a belief as a list of probabilities, as a
    mapping from names to probabilities, or as the name of a state that is certain.

    Args:
        transitions: `transitions[a][s, t]` is the chance that action a takes state s to state t. Give an array
            of shape [A, S, S], or a list with one SciPy sparse matrix for each action.
        observations: `observations[a][t, z]` is the chance of seeing z on *arriving* in t by action a. Its shape
            is [A, S, Z], and it may be sparse too. If the state before the move matters, give an array [A, S, S, Z].
        rewards: `rewards[a, s]` is the expected reward for one period of action a in state s. It is maximised. If it
            depends on the next state, give [A, S, S], which may be sparse; if on the observation too, [A, S, S, Z].
            A reward of −∞ means that the action is not allowed at any belief that leaves that state possible.
        costs: The same as costs, which are minimised, and where +∞ forbids. Give either `rewards` or `costs`.
        discount: What an amount counts for when it comes one period later. None needs a finite horizon, and so does 1
            unless the process ends, in a state that every action keeps at no cost.
        start: The first belief. By default all states are equally likely.
        state_names, action_names, observation_names: The names, in the order of the arrays. By default "0", "1", ...

    Example:
        A weed arrives unseen, and spraying removes it.

        >>> meadow = pldp.POMDP(
        ...     transitions=[[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]],
        ...     observations=[[[1, 0], [0.4, 0.6]]] * 2,
        ...     costs=[[0, 5], [8, 8]],
        ...     discount=0.9,
        ...     start="clear",
        ...     state_names=["clear", "weedy"],
        ...     action_names=["wait", "spray"],
        ...     observation_names=["nothing", "weeds"],
        ... )
        >>> solution = pldp.solve(meadow)
        >>> solution.action(), solution.action({"clear": 0.2, "weedy": 0.8})
        ('wait', 'spray')
    """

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

    @staticmethod
    def from_functions(
        *,
        start: Mapping[Any, float],
        actions: Iterable[Hashable],
        transition: Callable[[Any, Any], Mapping[Any, float]],
        observation: Callable[[Any, Any, Any], Mapping[Any, float]],
        reward: Callable[[Any, Any, Any, Any], float] | None = None,
        cost: Callable[[Any, Any, Any, Any], float] | None = None,
        ends: Callable[[Any], bool] | None = None,
        discount: float | None = None,
        allowed: Callable[[Any, Any], bool] | None = None,
    ) -> "POMDP":
        """Build a POMDP from functions of your own states, actions and observations, which are any hashable values.

        The states are those that the start can reach. Each value works wherever its name does, and its name is its
        `str`. The functions are called only here, and only for what can happen.

        Args:
            start: The probability of each first state. One with probability 0 becomes a state of the model too.
            actions: A list of the actions.
            transition: `transition(s, a)` gives a dictionary with the probability of each next state.
            observation: `observation(s, a, next_state)` gives one with the probability of each observation.
            reward: `reward(s, a, next_state, z)` gives the reward for one period. It is maximised.
            cost: The same as a cost, which is minimised. Give either `reward` or `cost`.
            ends: `ends(s)` says whether the process stops on arriving in s. That move is still paid for, and you then
                see the observation "end".
            discount: What an amount counts for when it comes one period later.
            allowed: `allowed(s, a)` says whether a may be taken in s. If not, the other functions are not asked.

        Returns:
            A `POMDP`.

        Example:
            A key is in one of three drawers. A look in the right one finds it four times out of five.

            >>> drawers = ["top", "middle", "bottom"]
            >>> hunt = pldp.POMDP.from_functions(
            ...     start={"top": 0.2, "middle": 0.5, "bottom": 0.3},
            ...     actions=drawers,
            ...     transition=lambda s, a: {"found": 0.8, s: 0.2} if a == s else {s: 1},
            ...     observation=lambda s, a, next_state: {"nothing": 1},
            ...     cost=lambda s, a, next_state, z: 1,
            ...     ends=lambda s: s == "found",
            ...     discount=0.9,
            ... )
            >>> hunt.state_names, hunt.observation_names
            (('top', 'middle', 'bottom', 'found'), ('nothing', 'end'))
            >>> solution = pldp.solve(hunt)
            >>> solution.action(), solution.action(hunt.update(hunt.start, "middle", "nothing"))
            ('middle', 'bottom')
        """
        data = tabulated(
            start=start,
            actions=actions,
            transition=transition,
            observation=observation,
            reward=reward,
            cost=cost,
            allowed=allowed,
            ends=ends,
            discount=discount,
        )
        return wrap(POMDP, data)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the hidden states, in order."""
        return self._listed[0]

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The names of the observations, in order."""
        return self._listed[1]

    @cached_property
    def _listed(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """A large factored model makes its names only on demand."""
        return tuple(self._inner.state_names), tuple(self._inner.observation_names)

    @property
    def transitions(self) -> list[Sparse]:
        """One sparse S × S matrix for each action: a copy."""
        return split_by_action(self._inner.transitions, len(self.start))

    @property
    def observations(self) -> list[Sparse]:
        """One sparse S × Z matrix for each action: a copy. If the state before the move matters, an S × S × Z array."""
        if self._inner.move_observations:
            return list(self._inner.move_observations.dense())
        return split_by_action(self._inner.observations, len(self.start))

    @property
    def costs(self) -> Floats:
        """The expected cost of each action in each state, [A, S]. For rewards, their negative."""
        return self._inner.costs.copy()

    @property
    def rewards(self) -> Floats:
        """The expected reward of each action in each state, [A, S]. For costs, their negative."""
        return 0.0 - self._inner.costs

    def update(self, belief: Any, action: Hashable, observation: Hashable) -> Floats:
        """Revise a belief by Bayes' rule: the paper's T(x | θ, a).

        Args:
            belief: The belief before the action.
            action: The name or index of the action taken.
            observation: The name or index of what was then seen. An impossible one raises `ModelError`.

        Returns:
            The new probability of each state.

        Example:
            >>> tiger = pldp.load(pldp.example("tiger"))
            >>> tiger.update([0.5, 0.5], "listen", "growl_left").round(2).tolist()
            [0.85, 0.15]
        """
        return self._inner.update(belief, action, observation)


class Program(_Model[ProgramData]):
    """A decision problem whose state is a few numbers that you can see, such as a stock or some prices.

    The arguments are the keys of the TOML format, with dictionaries for its tables.

    Args:
        variables: The names of the numbers that make up the state.
        domain: Linear conditions that say which states exist, such as "0 <= x <= 1", or a `Polyhedron`. It must
            be bounded.
        actions: For each action's name, a dictionary with the keys below.
        discount: What an amount counts for when it comes one period later. None needs a finite horizon, and so does 1
            unless some outcome ends the process.
        start: The state to report on, as a list or by name. By default, the mean of the domain's corners.
        parameters: Named numbers, lists and tables that the expressions may use.
        definitions: Named expressions or conditions. Each is written out where it is used.
        integers: The variables that take whole values only.
        horizon, terminal, average: Defaults for the options of `solve` with these names.

    An action has these keys:
        "for": A list, or an expression for one, under each of some names. There is an action for each combination,
            named like "order(25)".
        "cost" or "reward": An expression for one period's amount. A program uses only one of the two words.
        "allowed": A condition under which the action can be taken. By default, always.
        "outcomes": A list of the things that can happen next, each a dictionary.

    An outcome has a "probability", or a "weight" that is divided by the sum of them all. It may have a "name", a
    "for", and a "cost" or "reward" that is paid if it occurs. It has one of these:
        "next": An expression for each variable's next value. A variable left out keeps its value. In any one
            region of states, either the probability or the next state must be constant.
        "joint": For every variable, the probability *times* its next value, as in Bayes' rule. Both may vary.
        "uniform": Conditions for a part of the domain, from which the next state is drawn at random.
        "end": True if the process stops, and nothing more is paid.

    An expression is a number, a `PiecewiseLinear`, or text in Python's syntax, which is never executed. It may use
    sums, products and quotients with constants, `min`, `max`, `abs` and `a if condition else b`, but no product of
    variables. It may index tables, and use `range`, `len`, `sum`, `factorial` and `comb`, where integer variables
    count as constants. A condition compares expressions, and may use `and`, `or` and `not`. At every state some action
    must be allowed, its probabilities must sum to 1, and its next states must lie in the domain.

    Example:
        >>> battery = pldp.Program(
        ...     variables=["charge"],
        ...     domain=["0 <= charge <= 1"],
        ...     parameters={"fee": 1},
        ...     actions={
        ...         "use": {
        ...             "allowed": "charge >= 0.25",
        ...             "cost": "0.5 if charge < 0.5 else 0",
        ...             "outcomes": [
        ...                 {"name": "light", "probability": 0.5, "next": {"charge": "charge - 0.125"}},
        ...                 {"name": "heavy", "probability": 0.5, "next": {"charge": "charge - 0.25"}},
        ...             ],
        ...         },
        ...         "recharge": {"cost": "fee", "outcomes": [{"probability": 1, "next": {"charge": 1}}]},
        ...     },
        ...     discount=0.9,
        ...     start={"charge": 1},
        ... )
        >>> solution = pldp.solve(battery)
        >>> solution.action(), solution.action({"charge": 0.3})
        ('use', 'recharge')
    """

    variables: tuple[str, ...] = forwarded("variables", "The names of the state's coordinates.")
    parameters: dict[str, Any] = forwarded("parameters", "The named constants: numbers, lists and tables.")

    def __init__(
        self,
        *,
        variables: Sequence[str],
        domain: Sequence[str] | Polyhedron,
        actions: Mapping[str, Mapping[str, Any]],
        discount: float | None = None,
        start: Any = None,
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, str] | None = None,
        integers: Sequence[str] = (),
        horizon: int | None = None,
        terminal: Any = None,
        average: bool = False,
    ) -> None:
        self._inner = ProgramData(
            variables=variables,
            domain=domain,
            actions=actions,
            discount=discount,
            start=start,
            parameters=parameters,
            definitions=definitions,
            integers=integers,
            horizon=horizon,
            terminal=terminal,
            average=average,
        )


class Contraction(_Model[ContractionData]):
    """A program given by its own one-period operator, such as one that fears the worst outcome. Costs are minimised.

    The bounds hold if `loss` is monotone in v and contracts with modulus `discount`. pldp cannot prove that;
    it refuses a loss that visibly fails on constant functions.

    Args:
        domain: The bounded `Polyhedron` of all states.
        actions: The names of the actions.
        loss: `loss(action, v)` returns U_a v: the cost of taking the action now, if v is the cost from the next
            period on. Both v and the result are a `PiecewiseLinear`.
        discount: The modulus: if v changes by at most d, the loss changes by at most `discount` times d.
        start: The state to report on. By default, the mean of the domain's corners.

    Example:
        >>> line = pldp.Polyhedron(["x"], "0 <= x <= 1")
        >>> def loss(action, v):
        ...     if action == "reset":
        ...         return 1 + 0.5 * v.compose({"x": 0})
        ...     worst = v.maximum(v.compose({"x": "min(x + 0.25, 1)"}))
        ...     return pldp.PiecewiseLinear(line, "2 * x") + 0.5 * worst
        >>> model = pldp.Contraction(domain=line, actions=["drift", "reset"], loss=loss, discount=0.5)
        >>> pldp.solve(model).action([[0.1], [0.9]]).tolist()
        ['drift', 'reset']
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
