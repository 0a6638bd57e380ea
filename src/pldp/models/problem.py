"""A model, or one model for each step, together with a horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeGuard, TypeVar

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, finite_array
from pldp.base.errors import ModelError, quoted, whole
from pldp.base.kinds import as_kind
from pldp.base.labels import Axis, aligned_rows
from pldp.base.wrapper import unwrap
from pldp.models.checks import LONGEST_HORIZON, fingerprint
from pldp.models.contraction_data import ContractionData
from pldp.models.criteria import CRITERIA, TOTAL, Criterion
from pldp.models.finite.protocol import FiniteModel
from pldp.models.mdp.data import MDPData
from pldp.models.pomdp.beliefs import Beliefs, Split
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


def finite_of(model: AnyData) -> FiniteModel:
    """Raises TypeError if it is none."""
    return as_kind(model.finite, FiniteModel)


def split_states(space: Space, states: object) -> Split:
    if isinstance(space, Beliefs):
        return space.split(states)
    rows, single = space.checked(states)
    return Split(rows, None, single)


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
    average: bool = False
    """Whether the cost for each period in the long run is wanted. Every discount then counts as 1."""

    @staticmethod
    def of(given: Models, horizon: int | None, average: bool | None = None) -> "AnyProblem":
        """By default the model says whether it is an average, unless a horizon is given."""
        horizon = None if horizon is None else whole(horizon, "the horizon", 1, LONGEST_HORIZON)
        if average is not None and not isinstance(average, bool | np.bool_):
            raise ModelError(f"average must be True or False, not {quoted(average)}")
        if average and (horizon or (isinstance(given, Sequence) and not isinstance(given, str))):
            raise ModelError("an average is over an endless run of one model, so it takes no horizon and no list")
        if isinstance(given, Model):
            return _of_one_model(unwrap(given), horizon, average)
        if not isinstance(given, Sequence) or not given or not all(isinstance(model, Model) for model in given):
            raise ModelError(f"expected a model or a list of models, not {quoted(given)}; pldp.load reads a file")
        if horizon not in (None, len(given)):
            raise ModelError(f"there are {len(given)} models, one for each step, but the horizon is {horizon}")
        models: list[AnyData] = [unwrap(model) for model in given]
        if any(type(model) is POMDPData for model in models):
            models = list(map(_unseen_at_first, models))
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

    @cached_property
    def start(self) -> Split:
        """Checked and split once, since a solve looks it up at every turn."""
        return split_states(space_of(self.first), self.first.start)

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
        facts = self.horizon, discount_of(self.first), self.average
        return next(criterion for criterion in CRITERIA if criterion.applies(*facts))

    @property
    def is_finite(self) -> bool:
        """Whether it has finitely many states, all in plain view."""
        return self.first.finite is not None

    def discount_of(self, model: AnyData) -> float:
        return 1.0 if self.average else discount_of(model)

    def unseen_at_first(self) -> "AnyProblem":
        """If it is an MDP's, the problem of a first decision that is made before the state is seen."""
        return Problem(list(map(_unseen_at_first, self.models)), self.horizon, self.average)

    @property
    def discounts(self) -> list[float]:
        """That of each step."""
        return list(map(self.discount_of, self.models))

    def at(self, step: int) -> Data:
        return self.models[0 if self.horizon is None else step]

    def each(self, build: Callable[[Data, float], Built]) -> list[Built]:
        """`build(model, discount)` for each step, called once for each distinct model."""
        distinct = {id(model): model for model in self.models}
        built = {key: build(model, self.discount_of(model)) for key, model in distinct.items()}
        return [built[id(model)] for model in self.models]

    def from_start(self: "POMDPProblem", start: Floats) -> "POMDPProblem":
        """A POMDP's problem with this start belief."""

        def moved(model: POMDPData, _: float) -> POMDPData:
            result = model.with_costs(model.costs, model.discount)
            result.start = start
            return result

        return self if np.array_equal(self.first.start, start) else replace(self, models=self.each(moved))

    def augmented(self: "POMDPProblem") -> tuple["POMDPProblem", Ints] | None:
        """The problem over copies of its states, and the state of each copy. None if it needs no copies."""
        copies = augmented_models(self.models)
        return (replace(self, models=copies[0]), copies[1]) if copies else None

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


def _of_one_model(model: AnyData, horizon: int | None, average: bool | None) -> AnyProblem:
    if average or (average is None and model.average and not horizon):
        if isinstance(model, ContractionData):
            raise ModelError("a Contraction has its discount in its loss, so it has no average")
        return Problem([model], None, True)
    horizon = horizon or model.horizon
    if horizon is None and model.discount is None:
        raise ModelError(
            "the model has no discount: give one (--discount), or a horizon (--horizon), or ask for the average "
            "(--average)"
        )
    if horizon is None and model.discount == 1 and isinstance(model, ContractionData):
        raise ModelError("with discount 1, a Contraction needs a horizon")
    return Problem([model] * (horizon or 1), horizon)


def _unseen_at_first(model: AnyData) -> AnyData:
    return model.unseen_at_first if isinstance(model, MDPData) else model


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
