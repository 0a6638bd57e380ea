"""A piecewise constant policy: one action on each cell of a simple partition."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pldp.base.arrays import Ints, ints
from pldp.base.errors import ModelError
from pldp.expressions.parser import Parser
from pldp.expressions.terms import Term
from pldp.polyhedra.formula import worked_out
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree


@dataclass(frozen=True, eq=False)
class Rule:
    """Users see it as a `Policy`."""

    mesh: Mesh
    labels: Ints  # the action on each cell
    names: tuple[str, ...]

    @staticmethod
    def parsed(domain: Region, text: str, names: tuple[str, ...], meanings: Mapping[str, Any]) -> "Rule":
        if domain.integers:
            raise ModelError("a Policy takes no integer variables; give the rule as text wherever one is needed")
        return Rule.of(domain, Parser(domain.variables, meanings).choice(text, names), names)

    @staticmethod
    def of(domain: Region, term: Term, names: tuple[str, ...]) -> "Rule":
        """The term's value is the action's number."""
        function = worked_out(term, domain)
        return Rule(function.mesh, ints(function.rows[:, -1]), names)

    def on(self, domain: Region) -> "Rule":
        """The same rule on another copy of its domain."""
        mesh, _, cell = Mesh.whole(domain).overlay(self.mesh)
        return Rule(mesh, self.labels[cell], self.names)

    def by_action(self) -> Tree:
        """A small tree whose leaves are the actions."""
        return self.mesh.tree.labelled(self.labels)
