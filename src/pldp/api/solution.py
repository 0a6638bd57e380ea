"""A solution as users see it."""

from typing import Any

from pldp.api.wide_gaps import warn_of_a_wide_gap, warn_of_wide_gaps
from pldp.base.arrays import Array, Floats
from pldp.base.display import Described
from pldp.base.errors import located
from pldp.base.files import FilePath
from pldp.base.outputs import output_suffix
from pldp.base.value_names import as_given
from pldp.base.wrapper import forwarded
from pldp.files.solutions.save_solution import save
from pldp.files.solutions.table_csv import write_tables
from pldp.reductions.revealed.seen_states import with_vectors
from pldp.representations.intervals import intervals
from pldp.representations.listing import table_of, vectors_of
from pldp.solutions.progress import Progress
from pldp.solutions.result import Result


def _field(name: str, doc: str) -> Any:
    return forwarded(name, doc, settable=True)


class Solution(Described[Result]):
    """A policy, its value and a proven bound on their error. `solve`, `evaluate` and `load_solution` return one.

    The policy says which action to take in each state; for a POMDP, read "belief" for "state". The value is the
    expected total of the discounted costs or rewards. `error_bound` says how far both can be from the best possible,
    and `scope` says where that holds. After `evaluate`, the bounds are on the given policy's value instead.

    Example:
        >>> solution = pldp.solve(pldp.load(pldp.example("tiger")), epsilon=0.001)
        >>> solution.action(), round(solution.value(), 1)
        ('listen', 19.4)
        >>> solution.error_bound <= 0.001, solution.scope, solution.status
        (True, 'everywhere', 'converged')
    """

    error_bound: float = _field(
        "error_bound", "Bounds the error of `value` and the policy's loss, throughout the scope."
    )
    scope: str = _field("scope", 'Where `error_bound` holds: "everywhere", or at the "start" after a search.')
    status: str = _field(
        "status",
        'Why it ended: "converged", "time limit", "memory limit", "cell limit", "precision" or "interrupted". '
        'Another solver\'s file is "imported".',
    )
    converged: bool = forwarded("converged", "Whether `error_bound <= epsilon`; for an exact solve, whether it ended.")
    epsilon: float | None = _field("epsilon", "The bound that was asked for, or None for an exact solve.")
    horizon: int | None = _field("horizon", "The number of decisions, or None if they never end.")
    average: bool = _field("average", "Whether the values are amounts for each period in the long run.")
    method: str = _field("method", 'The method that found it: "finite", "envelope", "partition" or "search".')
    iterations: int = _field("iterations", "How many backups, or rounds of the search, were made.")
    seconds: float = _field("seconds", "How long the solve took, without compiling or loading kernels.")
    pieces: int = forwarded("pieces", "How many states, vectors, cells or boxes the first step's value has.")
    sense: str = _field("sense", 'Whether the values are of the kind "cost" or "reward".')
    start: Floats = _field("start", "The model's start when it was solved.")
    action_names: tuple[str, ...] = _field("action_names", "The names of the model's actions.")
    history: list[Progress] = _field("history", "The course of the solve.")

    def value(self, x: Any = None, step: int = 0) -> Any:
        """Give the expected total of the discounted costs or rewards from a state.

        Args:
            x: A state or belief, or a table with one a row. By default the start.
            step: With a horizon, the number of decisions already taken.

        Returns:
            A number, or for a table an array. Throughout the scope it is within `error_bound` of the optimum. The
            policy does at least this well, so it is infinite where the bound on the policy is.

        Example:
            >>> solution = pldp.solve(pldp.load(pldp.example("tiger")))
            >>> round(solution.value(), 1), round(solution.value("left"), 1)
            (19.4, 28.4)
        """
        result = self._inner.value(x, step)
        warn_of_a_wide_gap(self._inner, x, step)
        return result

    def bounds(self, x: Any = None, step: int = 0) -> tuple[Any, Any]:
        """Give an interval that holds both the optimum and the policy's value. It is true outside the scope too.

        Args:
            x: A state or belief, or a table with one a row. By default the start.
            step: With a horizon, the number of decisions already taken.

        Returns:
            (lower, upper): two numbers, or for a table two arrays.

        Example:
            >>> lower, upper = pldp.solve(pldp.load(pldp.example("tiger"))).bounds()
            >>> round(lower, 1), round(upper, 1)
            (19.4, 19.4)
        """
        result = self._inner.bounds(x, step)
        warn_of_a_wide_gap(self._inner, x, step)
        return result

    def action(self, x: Any = None, step: int = 0) -> Any:
        """Say what the policy does in a state.

        Args:
            x: A state or belief, or a table with one a row. By default the start.
            step: With a horizon, the number of decisions already taken.

        Returns:
            The action's name, or for a table an array of them. For a model from functions, the action itself.

        Example:
            >>> solution = pldp.solve(pldp.load(pldp.example("tiger")))
            >>> solution.action({"left": 0.99, "right": 0.01})
            'open_right'
        """
        result = self._inner.action(x, step)
        warn_of_a_wide_gap(self._inner, x, step)
        return as_given(self._inner.action_names, result)

    def table(self, step: int = 0) -> dict[str, Array]:
        """List the policy, the value and the bounds at every state, in the model's order.

        It is for an `MDP` or a program of integers. For a POMDP, each row is for certainty of its state.

        Args:
            step: With a horizon, the number of decisions already taken.

        Returns:
            The columns "state", "action", "value", "lower" and "upper", as arrays. A program has a column for each
            variable in place of "state". At a dead end the action is None. `pandas.DataFrame` takes the whole.

        Example:
            >>> moves = [[[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]]
            >>> machine = pldp.MDP(transitions=moves, costs=[[0, 4], [3, 3]], discount=0.5)
            >>> table = pldp.solve(machine).table()
            >>> table["action"].tolist(), table["value"].round(2).tolist()
            (['0', '1'], [1.2, 3.6])
        """
        result = table_of(self._inner, step)
        warn_of_wide_gaps(self._inner, result["lower"], result["upper"])
        return result

    def vectors(self, step: int = 0) -> tuple[Floats, Array]:
        """Give a POMDP's alpha vectors. The value at a belief is the best of their products with it.

        An entry is infinite where the vector's plan may not be followed. For an average, they are relative values.

        Args:
            step: With a horizon, the number of decisions already taken.

        Returns:
            An array [vectors, states] of costs or rewards, as the model has them, and the action of each vector.

        Example:
            >>> vectors, actions = pldp.solve(pldp.load(pldp.example("tiger"))).vectors()
            >>> best = (vectors @ [0.5, 0.5]).argmax()
            >>> actions[best], vectors[best].round(1).tolist()
            ('listen', [19.4, 19.4])
        """
        return vectors_of(with_vectors(self._inner), step)

    def intervals(self, step: int = 0) -> list[tuple[float, float, Any]]:
        """List a policy that has one dimension, by the thresholds at which its action changes.

        The dimension is a program's only variable, the index of an MDP's state, or the probability of the first of a
        POMDP's two states. Ends, which every action keeps at no cost, do not count as states. With more dimensions it
        raises `ModelError`. If the scope is "start", the policy may be poor where the start does not lead.

        Args:
            step: With a horizon, the number of decisions already taken.

        Returns:
            A list of (low, high, action), from low to high. At an end that two intervals share, `action` says which
            of them holds. The intervals of an integer variable include both their ends.

        Example:
            >>> solution = pldp.solve(pldp.load(pldp.example("tiger")))
            >>> [(round(low, 2), round(high, 2), action) for low, high, action in solution.intervals()]
            [(0.0, 0.04, 'open_left'), (0.04, 0.96, 'listen'), (0.96, 1.0, 'open_right')]
        """
        return intervals(self._inner, step)

    def save(self, path: FilePath) -> None:
        """Write the solution to a file, whole or not at all.

        Args:
            path: The extension picks the format. `.pldp` holds everything, and `.csv` the `table`. `.alpha`, `.pg` and
                `.policy` are for other POMDP tools, and hold no bound.

        Example:
            >>> pldp.solve(pldp.load(pldp.example("tiger"))).save("tiger.pldp")
            >>> pldp.load_solution("tiger.pldp").action()
            'listen'
        """
        if output_suffix(path, ".pldp") == ".csv":
            with located(path):
                write_tables(
                    path, [table_of(self._inner, step) for step in range(len(self._inner.stages))], self.horizon
                )
        else:
            save(self._inner, path)
