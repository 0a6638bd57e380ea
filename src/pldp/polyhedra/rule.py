"""A piecewise constant policy: one action on each cell of a simple partition."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pldp.base.arrays import Floats, Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions.parser import Parser
from pldp.expressions.points import Evaluator
from pldp.expressions.terms import Term
from pldp.polyhedra.belief_rule import BeliefRule
from pldp.polyhedra.formula import worked_out
from pldp.polyhedra.locating import locate
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


@dataclass(frozen=True, eq=False)
class Rule:
    """Users see it as a `Policy`."""

    mesh: Mesh
    labels: Ints  # the action on each cell
    names: tuple[str, ...]
    text: str | None = None  # what a user wrote, if the cells are those of a text
    source: Term | None = None  # the same as a term

    @staticmethod
    def parsed(domain: Region, text: str, names: tuple[str, ...], meanings: Mapping[str, Any]) -> "Rule":
        if domain.integers:
            raise ModelError("a Policy takes no integer variables; give the rule as text wherever one is needed")
        term = Parser(domain.variables, meanings).choice(text, names)
        return replace(Rule.of(domain, term, names), text=text, source=term)

    @staticmethod
    def of(domain: Region, term: Term, names: tuple[str, ...]) -> "Rule":
        """The term's value is the action's number."""
        function = worked_out(term, domain)
        return Rule(function.mesh, ints(function.rows[:, -1]), names)

    def choose(self, states: Floats, *, exact: bool = False) -> Ints:
        """The action at each row. A written rule acts as its text does. `exact` is for any other, as in `locate`."""
        domain = self.mesh.domain
        if self.source is None:
            return self.labels[locate(self.mesh.tree, domain, states, exact=exact)]
        if domain.of_beliefs:
            return self._on_beliefs.choose(states)
        return ints(Evaluator(domain.state_tolerances)(self.source, states))

    @cached_property
    def _on_beliefs(self) -> BeliefRule:
        assert self.source is not None
        return BeliefRule.of(self.source, ints(range(len(self.mesh.domain.variables))))

    def on(self, domain: Region) -> "Rule":
        """The same rule on another copy of its domain."""
        mesh, _, cell = Mesh.whole(domain).overlay(self.mesh)
        return Rule(mesh, self.labels[cell], self.names)

    def by_action(self) -> Tree:
        """A small tree whose leaves are the actions."""
        return self.mesh.tree.labelled(self.labels)
