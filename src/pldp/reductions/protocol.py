"""What a reduction provides. The design follows that of CVXPY (Agrawal, Verschueren, Diamond and Boyd, 2018)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from pldp.base.arrays import Floats, Ints
from pldp.base.budget import Budget
from pldp.models.problem import AnyProblem, POMDPProblem, cost_vectors, sign_of
from pldp.solutions.incumbent import Incumbent, result_of
from pldp.solutions.result import InverseData, Result
from pldp.values.baselines.policies import Baseline


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is to be solved. A reduction changes some of these fields, and passes any others of a subclass on."""

    problem: AnyProblem
    method: str
    terminal: object
    """In the model's own sense: a number, vectors or a function."""
    evaluates: bool = False
    """Whether the cost of a given policy is wanted, in place of the optimum."""
    baseline: Baseline | None = None
    """That policy, if it is a POMDP's and is not held on partitions."""


AnyRequest = TypeVar("AnyRequest", bound=Request)
Inversion = Callable[[Result], Result]
"""From the solution of the reduced problem to that of the problem."""
MixtureProver = Callable[[Floats, Floats, float, float, Budget], tuple[Ints, Floats]]
"""A prover: `mixtures` of `checker/envelopes.py::Prover`, with a tolerance and a budget after its arguments."""


class Checked(NamedTuple):
    """A solution is true for the problem that was posed if it is true for this one."""

    problem: AnyProblem
    solution: Result
    subproblems: Sequence[AnyProblem] = ()
    """If there are any, it is true for this one if each of its parts is true for its subproblem."""


class Reduction(ABC):
    @abstractmethod
    def applies(self, request: Request) -> bool: ...

    @abstractmethod
    def check(self, problem: AnyProblem, solution: Result, budget: Budget, mixtures: MixtureProver) -> Checked:
        """What is left to verify once this reduction is accounted for. Raises InvalidCertificate if it is not valid.

        A solution that did not come by way of this reduction is passed on as it is.
        """


class ExactReduction(Reduction):
    """One that gives a single problem with the same values. Any other has parameters, which a strategy searches for."""

    @abstractmethod
    def apply(self, request: AnyRequest) -> tuple[AnyRequest, Inversion]: ...


def assembled(problem: AnyProblem, inverse: InverseData, part: Result) -> Result:
    """The solution of a problem, from that of its one subproblem."""
    return result_of(problem, inverse.invert([part]), part.epsilon, part.seconds, part.history)


def incumbent_like(part: Result, inverse: InverseData, parts: Sequence[Result]) -> Incumbent:
    """With the figures of one of the parts, and no stages yet."""
    return Incumbent(
        method=part.method,
        previous=part.previous,
        previous_offset=part.previous_offset,
        terminal_error=part.terminal_error,
        iterations=sum(one.iterations for one in parts),
        status=part.status,
        everywhere=part.scope == "everywhere",
        close_call=part.close_call,
        parts=tuple(parts),
        inverse=inverse,
    )


def terminal_over_copies(problem: POMDPProblem, terminal: object, origins: Ints) -> object:
    """The terminal values for a problem whose states are copies of these `origins`."""
    if not problem.horizon:
        return terminal
    costs = cost_vectors(problem.first, terminal, "the terminal values")
    return sign_of(problem.first.sense) * costs.take(origins, axis=1)
