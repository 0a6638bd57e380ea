"""Model 1: a Markov program on a bounded polyhedron, checked when it is built."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pldp.base.arrays import Floats
from pldp.base.errors import ModelError, index_of, quoted, whole
from pldp.base.kinds import as_kind
from pldp.base.wrapper import unwrap
from pldp.expressions.cells import between
from pldp.expressions.parser import Parser
from pldp.expressions.pieces import span
from pldp.expressions.rationals import ZERO, Rational, Row, as_written
from pldp.expressions.scope import check_name
from pldp.expressions.terms import ActionTerms, Term
from pldp.expressions.thresholds import thresholds_of
from pldp.models.checks import LONGEST_HORIZON, ModelData, checked_discount, fingerprint, one_state
from pldp.models.program.action import Action
from pldp.models.program.action_builder import built_action
from pldp.models.program.action_reader import ActionReader, sense_of
from pldp.models.program.actions import Actions
from pldp.models.program.inspection import Inspector
from pldp.models.program.integers.model import IntegerProgram
from pldp.models.program.keys import at, checked_table
from pldp.models.program.names import checked_definitions, checked_parameters, in_brief
from pldp.models.program.outcome_reader import bounded_region
from pldp.polyhedra.pieces import Pieces, as_term
from pldp.polyhedra.region import Region

MOST_VARIABLES = 100


class ProgramData(ModelData):
    """Users see it as a `Program`."""

    _has_own_costs = True

    def __init__(
        self,
        *,
        variables: Sequence[str],
        domain: Any,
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
        with at("discount"):
            self.discount = checked_discount(discount)
        with at("horizon"):
            self.horizon = None if horizon is None else whole(horizon, "the horizon", 1, LONGEST_HORIZON)
        with at("average"):
            if not isinstance(average, bool | np.bool_):
                raise ModelError(f"expected true or false, not {quoted(average)}")
            if average and (discount is not None or horizon is not None):
                raise ModelError("an average takes the place of a discount and of a horizon: give only one of them")
            self.average = bool(average)
        with at("variables"):
            if not isinstance(variables, list | tuple) or len(variables) > MOST_VARIABLES:
                raise ModelError(f"expected a list of at most {MOST_VARIABLES} names")
            for name in variables:
                check_name(name)
            self.variables = Region.parsed(variables, []).variables
        self.parameters = checked_parameters(parameters, self.variables)
        self.names = {**self.parameters, **checked_definitions(definitions, self.variables, self.parameters)}
        with at("domain"):
            self.domain = bounded_region(self.variables, domain, self.names)
        with at("integers"):
            if not isinstance(integers, list | tuple) or not all(isinstance(name, str) for name in integers):
                raise ModelError("expected a list of names of variables")
            if integers or self.domain.integers:
                self.domain = self.domain.with_integers({index_of(n, self.variables, "variable") for n in integers})
        reader = ActionReader(self.domain, self.names, sense_of(checked_table(actions, ("actions",))))
        self.sense = reader.sense
        self.inspector = reader.inspector
        with at("integers"):
            if not self.inspector.state_in(self.inspector.whole):
                raise ModelError("they have no whole values in the domain")
        with at("start"):
            self.start = start_state(self.domain, start)
        self.terminal = terminal
        with at("terminal"):
            self.function(0 if terminal is None else terminal)
            self.terminal_fingerprint = "" if terminal is None else fingerprint(*_canonical(terminal))
        self._actions = Actions(reader, _copied(actions))
        self.action_names = self._actions.names
        described = [self.variables, domain, list(actions.items()), self.parameters]
        described += [definitions or {}, list(self.domain.integers)] if definitions or integers else []
        self.fingerprint = fingerprint(self.discount, *_canonical(described))

    @cached_property
    def terms(self) -> list[ActionTerms]:
        return self._actions.terms

    @property
    def finite(self) -> IntegerProgram | None:
        return self._actions.finite if self._has_own_costs else None

    @cached_property
    def actions(self) -> list[Action]:
        """As the partitions need them. That can be far larger than the terms, so it is left until a solve asks."""
        if self.domain.integers:
            raise ModelError("partitions take no integer variables; solve or evaluate with the method 'auto'")
        return [built_action(self.domain, action) for action in self.terms]

    @cached_property
    def thresholds(self) -> tuple[Row, ...]:
        """Where its costs, its outcomes or what it allows may jump."""
        if len(self.domain.integers) == len(self.variables):
            return ()
        formulas: list[Term] = []
        for action in self.terms:
            formulas += [action.cost, action.allowed]
            for outcome in action.outcomes:
                formulas += [outcome.probability, *outcome.joint]
                formulas += [term for term in outcome.following if term is not None]
        return thresholds_of(formulas, self.domain.integers)

    @cached_property
    def ends(self) -> bool:
        if self.finite:
            return self.finite.ends
        return any(outcome.ends for action in self.terms for outcome in action.outcomes)

    @cached_property
    def cost_range(self) -> tuple[Rational, Rational]:
        """Exact numbers between which every period's expected cost lies. After an end, that is 0."""
        low, high = span([action.cost for action in self.terms], self.inspector.whole)
        return (min(low, ZERO), max(high, ZERO)) if self.ends else (low, high)

    @property
    def least_total(self) -> float:
        """Without a horizon, no policy costs less."""
        return math.nextafter(float(self.cost_range[0] / (1 - as_written(as_kind(self.discount, float)))), -math.inf)

    def with_costs(self, costs: Sequence[Term], discount: float, label: str) -> "ProgramData":
        """A program that moves as this one does. The `label` tells it from any other that is made so."""
        model = copy.copy(self)
        model.terms = [action._replace(cost=cost) for action, cost in zip(self.terms, costs, strict=True)]
        model._has_own_costs = False  # noqa: SLF001
        model.discount = discount
        model.fingerprint = fingerprint(self.fingerprint, discount, label)
        for name in ("actions", "cost_range"):
            vars(model).pop(name, None)
        return model

    def parser(self) -> Parser:
        return Parser(self.variables, self.names, self.domain.integers)

    def function(self, given: Any) -> Term:
        """A number, an expression or a `PiecewiseLinear`, checked."""
        if isinstance(given, Term):
            return given
        if isinstance(unwrap(given), Pieces):
            return as_term(self.domain, given)
        return self.inspector.check(self.parser().function(given), [self.inspector.whole])

    def check_rule(self, conditions: Sequence[Term]) -> None:
        """That some action's condition holds at every state, and that the action is allowed wherever it does."""
        inspector = self.inspector
        if all(condition is action.allowed for condition, action in zip(conditions, self.terms, strict=True)):
            return
        for name, condition, action in zip(self.action_names, conditions, self.terms, strict=True):
            taken = inspector.where(inspector.check(condition, [inspector.whole]), [inspector.whole])
            for state in filter(None, map(inspector.state_in, inspector.where(action.allowed, taken, positive=False))):
                raise ModelError(
                    f"the policy takes {quoted(name)} at {inspector.words(state)}, where it is not allowed"
                )
        inspector.check_cover(conditions, "the policy takes no action")

    def facts(self) -> dict[str, object]:
        integers = tuple(self.variables[place] for place in self.domain.integers)
        return {
            "variables": self.variables,
            **({"integers": integers} if integers else {}),
            "dimension": self.domain.chart.size - 1,
            "actions": self.action_names,
            "parameters": tuple(f"{name} = {in_brief(value)}" for name, value in self.parameters.items()),
            **({"average": True} if self.average else {"discount": self.discount}),
            **({"horizon": self.horizon} if self.horizon else {}),
            "values": f"{self.sense}s",
        }


def _copied(spec: Any) -> Any:
    """Its tables and lists, since some are read later, when the caller may have changed them."""
    if isinstance(spec, Mapping):
        return {name: _copied(part) for name, part in spec.items()}
    if isinstance(spec, list | tuple):
        return type(spec)(map(_copied, spec)) if type(spec) in (list, tuple) else spec
    return spec.copy() if isinstance(spec, np.ndarray) else spec


def start_state(domain: Region, start: Any) -> Floats:
    """The given state, checked, or by default the mean of the domain's vertices, or a state near that."""
    if start is None:
        start = domain.vertices.mean(axis=0)
        if domain.integers:
            inspector = Inspector(domain)
            cell = inspector.whole
            for place, values in domain.integers.items():
                nearest = sorted(values, key=lambda value: abs(value - start[place]))
                cell = next(part for n in nearest if (part := between(cell, place, n, n)) and inspector.state_in(part))
            start = np.array(inspector.state_in(cell), dtype=np.float64)[:-1]
    return one_state(domain, start)


def _canonical(spec: Any) -> Iterator[object]:
    """What a program was given, without the order of its keys and its spaces."""
    if isinstance(spec := unwrap(spec), Mapping):
        lists = spec.get("for")  # The order of a family's names gives its members theirs.
        spec = sorted({**spec, **({"for": list(lists.items())} if isinstance(lists, Mapping) else {})}.items())
    if isinstance(spec, np.ndarray):
        spec = spec.tolist()
    if isinstance(spec, str):
        yield "".join(spec.split())
    elif isinstance(spec, Pieces):
        yield from (spec.rows, spec.mesh.tree.planes.rows, spec.mesh.tree.children)
    elif isinstance(spec, Region):
        yield from (spec.rows, spec.strict)
    elif isinstance(spec, list | tuple | range):
        yield len(spec)
        for part in spec:
            yield from _canonical(part)
    else:
        yield float(spec) if isinstance(spec, int | float | np.number) else str(spec)
