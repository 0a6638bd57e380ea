"""The paper's operators and its algorithm step by step, for study and for use in other algorithms.

Functions are in the model's own sense: for rewards, U_* takes the maximum and the iterates increase.
"""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from pldp.base.budget import Budget, Stopped
from pldp.base.errors import ModelError, index_of, number, quoted
from pldp.base.wrapper import unwrap, wrap
from pldp.models.pomdp_data import POMDPData
from pldp.models.problem import AnyData, Problem, discount_of, sign_of, space_of
from pldp.models.public import Model
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.public import PiecewiseLinear, Policy
from pldp.solutions.result import summed
from pldp.solvers.arguments import as_policies
from pldp.solvers.envelopes.operators import EnvelopeOperators
from pldp.solvers.iteration import iterates, valid_start
from pldp.solvers.partitions.operators import PartitionOperators
from pldp.solvers.protocol import Backup, Operators
from pldp.solvers.solve import policy_steps

Value = TypeVar("Value")


def _within_limits(budget: Budget, job: Callable[[], Value]) -> Value:
    try:
        return budget.finish(job)
    except Stopped:
        raise ModelError("the function has more cells than the limit; merge them with a tolerance") from None


def _applied(model: Model, v: Any, operator: Callable[[PartitionOperators, Pieces], Value]) -> Value:
    def job() -> Value:
        data: Any = unwrap(model)
        ops = PartitionOperators(data, discount_of(data), whole=True)
        return operator(ops, ops.function(v, "v"))

    return _within_limits(Budget(), job)


def U_a(model: Model, action: str, v: PiecewiseLinear | str | float) -> PiecewiseLinear:
    """One period under an action, then v. It is infinitely bad where the action is not allowed."""
    index = index_of(action, model.action_names, "action")
    return wrap(PiecewiseLinear, _applied(model, v, lambda ops, y: ops.of_action(index, y)) * sign_of(model.sense))


def U_delta(model: Model, policy: Policy | str, v: PiecewiseLinear | str | float) -> PiecewiseLinear:
    """One period under a policy, then v."""
    rule = as_policies(Problem.of(model, 1), policy)[0]
    return wrap(PiecewiseLinear, _applied(model, v, lambda ops, y: ops.of_policy(rule, y)) * sign_of(model.sense))


def U_star(model: Model, v: PiecewiseLinear | str | float) -> tuple[PiecewiseLinear, Policy]:
    """One period under the best action, then v; and the greedy policy. A tie goes to the first action."""
    function, policy = _applied(model, v, PartitionOperators.best)
    return wrap(PiecewiseLinear, function * sign_of(model.sense)), wrap(Policy, policy)


class Iterate:
    """yⁿ for n = `index`, with the policy whose steps made it, and `residual` = ‖yⁿ − yⁿ⁻¹‖."""

    def __init__(self, model: AnyData, index: int, function: Any, policy: Any, residual: float) -> None:
        self.index, self.residual, self.pieces = index, residual, len(function)
        self._model, self._function, self._policy = model, function, policy

    def value(self, x: Any) -> Any:
        return sign_of(self._model.sense) * summed(space_of(self._model), x, self._function.evaluate) + 0.0

    def action(self, x: Any) -> Any:
        rows, single = space_of(self._model).checked(x)
        names = np.array(self._model.action_names)[self._policy.choose(rows)]
        return str(names[0]) if single else names

    def __repr__(self) -> str:
        return f"<Iterate {self.index}: {self.pieces:,} pieces, residual {self.residual:.6g}>"


def iterate(
    model: Model, k: float | str = 1, initial: Any = None, *, method: str = "auto", tolerance: float = 0.0
) -> Iterator[Iterate]:
    """The iterates y¹, y², ... of Section 4, without end.

    `initial` is y⁰: a number, vectors or a function. They improve at every state (Theorem 2) if y⁰ is no
    better than its own backup, as the default is, and nothing is merged or pruned beyond rounding, as by
    default. With a `tolerance`, each step may drop about that much.
    """
    problem, steps, budget = Problem.of(model, None), policy_steps(k), Budget()
    if problem.horizon:
        raise ModelError("iterate takes one model")
    methods = ("auto", "envelope", "partition") if isinstance(problem.first, POMDPData) else ("auto", "partition")
    if method not in methods:
        raise ModelError(f"the method must be one of {', '.join(methods)}, not {quoted(method)}")
    number(tolerance, "the tolerance", 0)
    on_envelopes = isinstance(problem.first, POMDPData) and method != "partition"
    build: Any = functools.partial(EnvelopeOperators, budget=budget) if on_envelopes else PartitionOperators
    ops: Operators[Any] = build(problem.first, discount_of(problem.first), whole=True)
    start = valid_start(ops) if initial is None else ops.function(initial, "initial")
    sequence = iterates(ops, start, steps, lambda y: max(tolerance, ops.finest(y)))

    def generate() -> Iterator[Iterate]:
        for index in itertools.count(1):

            def advance(index: int = index) -> tuple[Iterate, Backup[Any]]:
                y, backup, following = next(sequence)
                new = following()
                return Iterate(
                    problem.first, index, ops.frozen(new), ops.frozen(backup.policy), ops.distance(new, y)
                ), backup

            result, backup = _within_limits(budget, advance)
            if index == 1 and backup.high > 8 * max(tolerance, ops.finest(start)):
                warnings.warn(
                    "the initial function beats its own backup somewhere, so the iterates need not be monotone",
                    stacklevel=2,
                )
            yield result

    return generate()
