"""A finite MDP as users see it."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from pldp.base.wrapper import wrap
from pldp.models.mdp.arrays import from_pairs, from_tables
from pldp.models.mdp.data import MDPData
from pldp.models.mdp.gymnasium import from_environment
from pldp.models.pomdp.functions import tabulated
from pldp.models.public import POMDP


class MDP(POMDP):
    """A decision problem with finitely many states, which you can see: a Markov decision process.

    In each period you see which of S states the system is in, and take one of A actions. Give a state by its name or
    its index. It is the `POMDP` that sees its state from the start on, so whatever takes one of those takes this too.

    Args:
        transitions: `transitions[a][s, t]` is the chance that action a takes state s to state t. Give an array
            of shape [A, S, S], or a list with one SciPy sparse matrix for each action.
        rewards: `rewards[a, s]` is the expected reward for one period of action a in state s. It is maximised. If it
            depends on the next state, give [A, S, S], which may be sparse. −∞ means that the action is not allowed.
        costs: The same as costs, which are minimised, and where +∞ forbids. Give either `rewards` or `costs`.
        discount: What an amount counts for when it comes one period later. None needs a horizon or an average. 1 asks
            for the total, which is finite if the process can end, or can go on at no cost.
        start: The state to report on, or a probability for each, over which the values are then averaged. By default
            all states are equally likely.
        state_names, action_names: The names, in the order of the arrays. By default "0", "1", ...

    Example:
        >>> machine = pldp.MDP(
        ...     transitions=[[[0.7, 0.3], [0, 1]], [[1, 0], [1, 0]]],
        ...     costs=[[0, 5], [8, 8]],
        ...     discount=0.9,
        ...     state_names=["good", "worn"],
        ...     action_names=["run", "repair"],
        ... )
        >>> solution = pldp.solve(machine)
        >>> solution.action("worn"), round(solution.value("worn"), 2)
        ('repair', 23.31)
    """

    def __init__(
        self,
        *,
        transitions: Any,
        rewards: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        discount: float | None = None,
        start: Any = None,
        state_names: Iterable[Any] | None = None,
        action_names: Iterable[Any] | None = None,
    ) -> None:
        self._inner = from_tables(transitions, rewards, costs, discount, start, state_names, action_names)

    @staticmethod
    def from_pairs(
        *,
        states: Iterable[Any],
        actions: Iterable[Any],
        transitions: Any,
        rewards: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        discount: float | None = None,
        start: Any = None,
        state_names: Iterable[Any] | None = None,
        action_names: Iterable[Any] | None = None,
    ) -> "MDP":
        """Build an MDP from a row for each pair of a state and an action that it allows, in any order.

        Args:
            states: The state of each row: the index of its column in `transitions`, or one of the `state_names`.
            actions: The action of each row: an index, one of the `action_names`, or without those any hashable value.
            transitions: The chance of each next state, with a row for each pair. It may be sparse.
            rewards, costs: The expected amount of each row. Give one of the two.
            discount, start, state_names, action_names: As for `MDP`.

        Returns:
            An `MDP`.

        Example:
            >>> machine = pldp.MDP.from_pairs(
            ...     states=[0, 1, 1],
            ...     actions=["run", "run", "repair"],
            ...     transitions=[[0.7, 0.3], [0, 1], [1, 0]],
            ...     costs=[0, 5, 8],
            ...     discount=0.9,
            ... )
            >>> pldp.solve(machine).action(1)
            'repair'
        """
        data = from_pairs((states, actions), transitions, rewards, costs, discount, start, state_names, action_names)
        return wrap(MDP, data)

    @staticmethod
    def from_functions(  # type: ignore[override]
        *,
        start: Mapping[Any, float] | Hashable,
        actions: Iterable[Hashable],
        transition: Callable[[Any, Any], Mapping[Any, float]],
        reward: Callable[[Any, Any, Any], float] | None = None,
        cost: Callable[[Any, Any, Any], float] | None = None,
        allowed: Callable[[Any, Any], bool] | None = None,
        ends: Callable[[Any], bool] | None = None,
        discount: float | None = None,
    ) -> "MDP":
        """Build an MDP from functions of your own states and actions, which are any hashable values.

        The states are those that the start can reach. Each value works wherever its name does, and its name is its
        `str`. The functions are called only here, and only for what can happen.

        Args:
            start: The first state, or the probability of each. One with probability 0 becomes a state of the model too.
            actions: A list of the actions.
            transition: `transition(s, a)` gives a dictionary with the probability of each next state.
            reward: `reward(s, a, next_state)` gives the reward for one period. It is maximised.
            cost: The same as a cost, which is minimised. Give either `reward` or `cost`.
            allowed: `allowed(s, a)` says whether a may be taken in s. If not, the other functions are not asked.
            ends: `ends(s)` says whether the process stops on arriving in s. That move is still paid for.
            discount: As for `MDP`.

        Returns:
            An `MDP`.

        Example:
            The chance of turning 2 coins into 8, with bets that win four times in ten.

            >>> casino = pldp.MDP.from_functions(
            ...     start=2,
            ...     actions=[1, 2, 3, 4],
            ...     allowed=lambda purse, stake: stake <= min(purse, 8 - purse),
            ...     transition=lambda purse, stake: {purse + stake: 0.4, purse - stake: 0.6},
            ...     reward=lambda purse, stake, after: after == 8,
            ...     ends=lambda purse: purse in (0, 8),
            ...     discount=1,
            ... )
            >>> solution = pldp.solve(casino)
            >>> solution.action(), round(solution.value(), 6)
            (2, 0.16)
        """
        blind = tabulated(
            start={start: 1.0} if isinstance(start, Hashable) and not isinstance(start, Mapping) else start,
            actions=actions,
            transition=transition,
            observation=None,
            reward=reward,
            cost=cost,
            allowed=allowed,
            ends=ends,
            discount=discount,
            is_seen=True,
        )
        return wrap(MDP, MDPData.seeing(blind))

    @staticmethod
    def from_gymnasium(env: object, discount: float | None = None) -> "MDP":
        """Build an MDP from one of gymnasium's text environments, such as FrozenLake, Taxi or CliffWalking.

        States and actions are the environment's numbers, and the start is its own. If an episode can terminate in a
        state from which the table goes on, it is led to one more state instead, "end". A time limit is not read: give
        that as a horizon.

        Args:
            env: The environment. `env.unwrapped.P[s][a]` must list (probability, next state, reward, terminated).
            discount: As for `MDP`.

        Returns:
            An `MDP`.

        Example:
            >>> from types import SimpleNamespace
            >>> table = {0: {0: [(1.0, 0, 1.0, False)], 1: [(1.0, 0, 5.0, True)]}}
            >>> model = pldp.MDP.from_gymnasium(SimpleNamespace(P=table), discount=0.5)
            >>> model.state_names, pldp.solve(model).action(0)
            (('0', 'end'), 1)
        """
        return wrap(MDP, from_environment(env, discount))
