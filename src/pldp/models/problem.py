"""A model, or one model for each step, together with a horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeGuard, TypeVar

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, finite_array
from pldp.base.errors import ModelError, quoted, whole
from pldp.base.labels import Axis, aligned_rows
from pldp.base.wrapper import unwrap
from pldp.models.checks import LONGEST_HORIZON, fingerprint
from pldp.models.contraction_data import ContractionData
from pldp.models.criteria import CRITERIA, TOTAL, Criterion
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.pomdp.data import POMDPData, augmented_models
from pldp.models.program.data import ProgramData
from pldp.models.public import Model, Models
from pldp.polyhedra.region import Region

AnyData = POMDPData | ProgramData | ContractionData
Space = Beliefs | Region
Data = TypeVar("Data", bound=AnyData, covariant=True)
Built = TypeVar("Built")


def space_of(model: AnyData) -> Space:
    return model.space if isinstance(model, POMDPData) else model.domain


def sign_of(sense: str) -> float:
    """What turns values into costs, and back."""
    return 1.0 if sense == "cost" else -1.0


def cost_vectors(model: POMDPData, values: Any, name: str) -> Floats:
    """A number, a vector or a set of vectors that a user gave in the model's own sense, as rows of costs."""
    values = (
        values.toarray() if sparse.issparse(values) else aligned_rows(values, Axis("state", model.state_names), name)
    )
    array = sign_of(model.sense) * finite_array(values, name)
    states = len(model.state_names)
    if np.ndim(array) == 0:
        return np.full((1, states), array)
    if array.ndim > 2 or array.shape[-1] != states or array.size == 0:
        raise ModelError(
            f"{name} must be a number, or one or more vectors of {states} values, not the shape {array.shape}"
        )
    return np.atleast_2d(array)


def discount_of(model: AnyData) -> float:
    return 1.0 if model.discount is None else model.discount


@dataclass(frozen=True)
class Problem(Generic[Data]):
    models: Sequence[Data]
    """One for each step, or a single one for an infinite horizon."""
    horizon: int | None

    @staticmethod
    def of(given: Models, horizon: int | None) -> "AnyProblem":
        horizon = None if horizon is None else whole(horizon, "the horizon", 1, LONGEST_HORIZON)
        if isinstance(given, Model):
            horizon = horizon or unwrap(given).horizon
            if horizon is None and given.discount is None:
                raise ModelError("the model has no discount: give one (--discount), or a horizon (--horizon)")
            if horizon is None and given.discount == 1 and isinstance(unwrap(given), ContractionData):
                raise ModelError("with discount 1, a Contraction needs a horizon")
            return Problem([unwrap(given)] * (horizon or 1), horizon)
        if not isinstance(given, Sequence) or not given or not all(isinstance(model, Model) for model in given):
            raise ModelError(f"expected a model or a list of models, not {quoted(given)}; pldp.load reads a file")
        if horizon not in (None, len(given)):
            raise ModelError(f"there are {len(given)} models, one for each step, but the horizon is {horizon}")
        models: list[AnyData] = [unwrap(model) for model in given]
        for step, model in enumerate(models):
            if _outline(model) != _outline(models[0]) or not (
                isinstance(model, POMDPData) or model.domain.same(models[0].domain)
            ):
                raise ModelError(
                    f"the model of step {step} differs from the first in its states, actions, observations or sense"
                )
        return Problem(models, len(models))

    @property
    def first(self) -> Data:
        return self.models[0]

    @property
    def forbids(self) -> bool:
        """Whether it is a POMDP in which some action is not allowed."""
        return any(model.forbids for model in self.models)

    @property
    def is_undiscounted(self) -> bool:
        """Whether it asks for the total until the process ends."""
        return self.criterion is TOTAL

    @property
    def criterion(self) -> Criterion:
        return next(criterion for criterion in CRITERIA if criterion.applies(self.horizon, discount_of(self.first)))

    @property
    def discounts(self) -> list[float]:
        """That of each step."""
        return list(map(discount_of, self.models))

    def at(self, step: int) -> Data:
        return self.models[0 if self.horizon is None else step]

    def each(self, build: Callable[[Data, float], Built]) -> list[Built]:
        """`build(model, discount)` for each step, called once for each distinct model."""
        built = {
            key: build(model, discount_of(model)) for key, model in {id(model): model for model in self.models}.items()
        }
        return [built[id(model)] for model in self.models]

    def from_start(self: "POMDPProblem", start: Floats) -> "POMDPProblem":
        """A POMDP's problem with this start belief."""

        def moved(model: POMDPData, _: float) -> POMDPData:
            result = model.with_costs(model.costs, model.discount)
            result.start = start
            return result

        return self if np.array_equal(self.first.start, start) else Problem(self.each(moved), self.horizon)

    def augmented(self: "POMDPProblem") -> tuple["POMDPProblem", Ints] | None:
        """The problem over copies of its states, and the state of each copy. None if it needs no copies."""
        copies = augmented_models(self.models)
        return (Problem(copies[0], self.horizon), copies[1]) if copies else None

    @property
    def fingerprint(self) -> str:
        """A model that is kept as its factors is known by those, so that it need not be multiplied out."""
        digests = (model.factor_fingerprint or model.fingerprint for model in self.models)
        return fingerprint(self.horizon, *digests)

    def has_fingerprint(self, stored: str) -> bool:
        return stored == self.fingerprint or stored == fingerprint(self.horizon, *(m.fingerprint for m in self.models))


AnyProblem = Problem[AnyData]
POMDPProblem = Problem[POMDPData]
ProgramProblem = Problem[ProgramData]


def is_pomdp(problem: AnyProblem) -> TypeGuard[POMDPProblem]:
    """All the models of a problem are of one kind."""
    return isinstance(problem.first, POMDPData)


def as_pomdp(problem: AnyProblem) -> POMDPProblem:
    """Raises TypeError if it is none."""
    if not is_pomdp(problem):
        raise TypeError("expected a POMDP")
    return problem


def is_program(problem: AnyProblem) -> TypeGuard[ProgramProblem]:
    return isinstance(problem.first, ProgramData)


def _outline(model: AnyData) -> tuple[object, ...]:
    rest = (model.space, model.observation_names) if isinstance(model, POMDPData) else (model.domain.integers,)
    return type(model), model.sense, model.action_names, *rest
