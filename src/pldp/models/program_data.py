"""Model 1: a Markov program on a bounded polyhedron, checked when it is built."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST, Floats
from pldp.base.errors import ModelError, number
from pldp.base.loading import advance
from pldp.base.wrapper import unwrap
from pldp.expressions.parser import check_name
from pldp.expressions.rationals import Written
from pldp.expressions.terms import ActionTerms
from pldp.models.action import Action
from pldp.models.action_reader import ActionReader, bounded_region
from pldp.models.checks import ModelData, checked_discount, fingerprint, one_state
from pldp.models.keys import at, checked_table
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.region import Region

MOST_VARIABLES = 100


class ProgramData(ModelData):
    """Users see it as a `Program`."""

    def __init__(
        self,
        *,
        variables: Sequence[str],
        domain: Any,
        actions: Mapping[str, Mapping[str, Any]],
        discount: float | None = None,
        start: Any = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        with at("discount"):
            self.discount = checked_discount(discount)
        with at("variables"):
            if not isinstance(variables, list | tuple) or len(variables) > MOST_VARIABLES:
                raise ModelError(f"expected a list of at most {MOST_VARIABLES} names")
            for name in variables:
                check_name(name)
            self.variables = Region.parsed(variables, []).variables
        self.parameters: dict[str, float] = {}
        for name, value in checked_table({} if parameters is None else parameters, ("parameters",)).items():
            with at("parameters", name):
                check_name(name)
                if name in self.variables:
                    raise ModelError("a variable has this name too")
                checked = number(value, "a parameter", -LARGEST, LARGEST)
                self.parameters[name] = value if isinstance(value, Written) else checked
        with at("domain"):
            self.domain = bounded_region(self.variables, domain, self.parameters)
        with at("start"):
            self.start = start_state(self.domain, start)
        self.action_names = tuple(checked_table(actions, ("actions",)))
        self.sense = (
            "reward" if any(isinstance(spec, Mapping) and "reward" in spec for spec in actions.values()) else "cost"
        )
        self.actions: list[Action] = []
        self.terms: list[ActionTerms] = []
        """The same actions as they were written, for the checker."""
        reader = ActionReader(self.domain, self.parameters, self.sense)
        for name, spec in actions.items():
            with at("actions", name):
                advance("building the actions", len(self.actions) / len(actions))
                action, terms = reader.read(spec, ("actions", name))
            self.actions.append(action)
            self.terms.append(terms)
        with at("actions"):
            self._check_some_action()
        described = _canonical([self.variables, domain, list(actions.items()), self.parameters])
        self.fingerprint = fingerprint(self.discount, *described)

    def facts(self) -> dict[str, Any]:
        return {
            "variables": self.variables,
            "dimension": self.domain.chart.size - 1,
            "actions": self.action_names,
            "parameters": tuple(f"{name} = {value:g}" for name, value in self.parameters.items()),
            "discount": self.discount,
            "values": f"{self.sense}s",
        }

    def _check_some_action(self) -> None:
        if not self.actions:
            raise ModelError("there must be at least one action")
        if any(action.allowed.all() for action in self.actions):
            return
        mesh, stuck = Mesh.whole(self.domain), np.ones(1, dtype=bool)
        for action in self.actions:
            mesh, source, target = mesh.overlay(action.mesh, stuck)
            stuck = stuck[source] & ~action.allowed[target]
        if stuck.any():
            raise ModelError(f"no action is allowed at {mesh.inside(int(stuck.argmax()))}")


def start_state(domain: Region, start: Any) -> Floats:
    """The given state, checked, or by default the mean of the domain's vertices."""
    return one_state(domain, domain.vertices.mean(axis=0) if start is None else start)


def _canonical(spec: Any) -> Iterator[Any]:
    """What a program was given, without the order of its keys and its spaces."""
    if isinstance(spec := unwrap(spec), Mapping):
        spec = sorted(spec.items())
    if isinstance(spec, str):
        yield "".join(spec.split())
    elif isinstance(spec, Pieces):
        yield from (spec.rows, spec.mesh.tree.planes.rows, spec.mesh.tree.children)
    elif isinstance(spec, Region):
        yield from (spec.rows, spec.strict)
    elif isinstance(spec, list | tuple):
        yield len(spec)
        for part in spec:
            yield from _canonical(part)
    else:
        yield float(spec) if isinstance(spec, int | float | np.number) else str(spec)
