"""The paper's operators and its algorithm step by step, for study and for use in other algorithms.

Functions are in the model's own sense: for rewards, U_* takes the maximum and the iterates increase.
"""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from pldp.api.solve import policy_steps
from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError, index_of, number, quoted
from pldp.base.wrapper import unwrap, wrap
from pldp.engines.backups.iteration import iterates, valid_start
from pldp.engines.backups.operators import Backup, F, Operators
from pldp.engines.envelopes.operators import EnvelopeOperators
from pldp.engines.partitions.operators import PartitionOperators
from pldp.given.policy_forms import as_policies
from pldp.models.pomdp.data import POMDPData
from pldp.models.problem import AnyData, Problem, discount_of, sign_of, space_of
from pldp.models.public import Model
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.public import PiecewiseLinear, Policy
from pldp.solutions.result import summed
from pldp.values.protocols import StagePolicy, ValueFunction

Value = TypeVar("Value")


def _within_limits(budget: Budget, job: Callable[[], Value]) -> Value:
    try:
        return budget.finish(job)
    except Stopped:
        raise ModelError("the function has more cells than the limit; merge them with a tolerance") from None


def _applied(model: Model, v: object, operator: Callable[[PartitionOperators, Pieces], Value]) -> Value:
    def job() -> Value:
        data: AnyData = unwrap(model)
        ops = PartitionOperators(data, discount_of(data), whole=True)
        return operator(ops, ops.function(v, "v"))

    return _within_limits(Budget(), job)


def U_a(model: Model, action: str, v: PiecewiseLinear | str | float) -> PiecewiseLinear:
    """Look one period ahead under one action.

    Args:
        model: Any model.
        action: The action's name.
        v: The value from the next period on: a `PiecewiseLinear`, an expression or a number.

    Returns:
        The value of taking the action and then getting v, as a `PiecewiseLinear`. It is infinitely bad where the
        action is not allowed.

    Example:
        >>> reservoir = pldp.load(pldp.example("reservoir"))
        >>> round(pldp.U_a(reservoir, "release", 10)({"level": 50}), 6)  # A price of 6, and 0.9 times 10.
        15.0
    """
    index = index_of(action, model.action_names, "action")
    return wrap(PiecewiseLinear, _applied(model, v, lambda ops, y: ops.of_action(index, y)) * sign_of(model.sense))


def U_delta(model: Model, policy: Policy | str, v: PiecewiseLinear | str | float) -> PiecewiseLinear:
    """Look one period ahead under a policy.

    Args:
        model: Any model.
        policy: A `Policy`, or a rule as text.
        v: The value from the next period on: a `PiecewiseLinear`, an expression or a number.

    Returns:
        The value of following the policy for a period and then getting v, as a `PiecewiseLinear`.

    Example:
        >>> reservoir = pldp.load(pldp.example("reservoir"))
        >>> value = pldp.U_delta(reservoir, "release if level > 60 else hold", 10)
        >>> value([[50], [70]]).round(6).tolist()
        [9.0, 15.0]
    """
    rule = as_policies(Problem.of(model, 1), policy, as_written=True)[0]
    return wrap(PiecewiseLinear, _applied(model, v, lambda ops, y: ops.of_policy(rule, y)) * sign_of(model.sense))


def U_star(model: Model, v: PiecewiseLinear | str | float) -> tuple[PiecewiseLinear, Policy]:
    """Look one period ahead under the best action: one backup.

    Args:
        model: Any model.
        v: The value from the next period on: a `PiecewiseLinear`, an expression or a number.

    Returns:
        The best value as a `PiecewiseLinear`, and the `Policy` that attains it. A tie goes to the first action.

    Example:
        >>> value, greedy = pldp.U_star(pldp.load(pldp.example("reservoir")), 10)
        >>> round(value({"level": 50}), 6), greedy({"level": 50})
        (15.0, 'release')
    """
    function, policy = _applied(model, v, PartitionOperators.best)
    return wrap(PiecewiseLinear, function * sign_of(model.sense)), wrap(Policy, policy)


class Iterate:
    """One step of `iterate`: the function yⁿ, and the policy whose steps made it.

    Attributes:
        index: n, from 1.
        residual: ‖yⁿ − yⁿ⁻¹‖, the largest change at any state.
        pieces: How many vectors or cells yⁿ has.

    Example:
        >>> first = next(pldp.iterate(pldp.load(pldp.example("tiger")), initial=-20))
        >>> first.index, round(first.residual, 6)
        (1, 11.0)
    """

    def __init__(
        self, model: AnyData, index: int, function: ValueFunction, policy: StagePolicy, residual: float
    ) -> None:
        self.index = index
        self.residual = residual
        self.pieces = len(function)
        self._model = model
        self._function = function
        self._policy = policy

    def value(self, x: Any) -> Any:
        """Evaluate yⁿ.

        Args:
            x: A state or belief, or a table with one a row.

        Returns:
            A number, or for a table an array.

        Example:
            >>> first = next(pldp.iterate(pldp.load(pldp.example("tiger")), initial=-20))
            >>> round(first.value("left"), 6)
            -9.0
        """
        return sign_of(self._model.sense) * summed(space_of(self._model), x, self._function.evaluate) + 0.0

    def action(self, x: Any) -> Any:
        """Say what the policy that made yⁿ does.

        Args:
            x: A state or belief, or a table with one a row.

        Returns:
            The action's name, or for a table an array of them.

        Example:
            >>> next(pldp.iterate(pldp.load(pldp.example("tiger")), initial=-20)).action("left")
            'open_right'
        """
        rows, single = space_of(self._model).checked(x)
        names = np.array(self._model.action_names)[self._policy.choose(rows)]
        return str(names[0]) if single else names

    def __repr__(self) -> str:
        return f"<Iterate {self.index}: {self.pieces:,} pieces, residual {self.residual:.6g}>"


def iterate(
    model: Model, k: float | str = 1, initial: Any = None, *, method: str = "auto", tolerance: float = 0.0
) -> Iterator[Iterate]:
    """Run the algorithm of the paper's Section 4 one step at a time.

    The iterates improve at every state (Theorem 2) if y⁰ is no better than its own backup, as the default is, and
    nothing is merged or pruned beyond rounding, as by default.

    Args:
        model: One model, with a discount below 1.
        k: The number of policy steps for each improvement: 1, 2, ..., `math.inf` or "auto". 1 is value iteration.
        initial: y⁰, as a number, vectors or a function.
        method: "envelope" or "partition". "auto" takes envelopes for a POMDP, unless it forbids some actions or its
            observations depend on the state before the move.
        tolerance: About how much each step may drop to keep the iterates small.

    Returns:
        An iterator without end, which gives an `Iterate` for y¹, y², ...

    Example:
        >>> steps = pldp.iterate(pldp.load(pldp.example("tiger")), initial=-20)
        >>> [round(next(steps).value([0.5, 0.5]), 1) for _ in range(3)]
        [-20.0, -20.0, -14.8]
    """
    problem = Problem.of(model, None)
    steps = policy_steps(k)
    budget = Budget()
    if problem.is_undiscounted:
        raise ModelError("the paper's iteration needs a discount below 1")
    if problem.horizon:
        raise ModelError("iterate takes one model")
    methods = ("auto", "envelope", "partition") if isinstance(problem.first, POMDPData) else ("auto", "partition")
    if method not in methods:
        raise ModelError(f"the method must be one of {', '.join(methods)}, not {quoted(method)}")
    number(tolerance, "the tolerance", 0)
    first = problem.first
    is_usual = isinstance(first, POMDPData) and not first.move_observations and not first.forbids
    if not isinstance(first, POMDPData) or method == "partition" or (method == "auto" and not is_usual):
        partitions = PartitionOperators(first, discount_of(first), whole=True)
        return _iterates(first, partitions, initial, steps, tolerance, budget)
    if first.forbids:
        raise ModelError("where some actions are not allowed, the iterates jump, so they need the method 'partition'")
    envelopes = EnvelopeOperators(first, discount_of(first), budget, whole=True)
    return _iterates(first, envelopes, initial, steps, tolerance, budget)


def _iterates(
    model: AnyData, ops: Operators[F], initial: object, k: float | None, tolerance: float, budget: Budget
) -> Iterator[Iterate]:
    """A fault in `initial` is raised at once, and not at the first step."""
    start = valid_start(ops) if initial is None else ops.function(initial, "initial")
    sequence = iterates(ops, start, k, lambda y: max(tolerance, ops.finest(y)))

    def advance(index: int) -> tuple[Iterate, Backup[F]]:
        y, backup, following = next(sequence)
        new = following()
        return Iterate(model, index, ops.frozen(new), ops.frozen(backup.policy), ops.distance(new, y)), backup

    def generate() -> Iterator[Iterate]:
        for index in itertools.count(1):
            result, backup = _within_limits(budget, functools.partial(advance, index))
            if index == 1 and backup.high > 8 * max(tolerance, ops.finest(start)):
                warnings.warn(
                    "the initial function beats its own backup somewhere, so the iterates need not be monotone",
                    stacklevel=2,
                )
            yield result

    return generate()
