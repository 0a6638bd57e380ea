"""A piecewise constant policy: one action on each cell of a simple partition."""

from collections.abc import Mapping
from dataclasses import dataclass

from pldp.base.arrays import Ints, ints
from pldp.expressions.parser import Parser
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
    def parsed(domain: Region, text: str, names: tuple[str, ...], parameters: Mapping[str, float]) -> "Rule":
        function = worked_out(Parser(domain.variables, parameters).choice(text, names), domain)
        return Rule(function.mesh, ints(function.rows[:, -1]), names)

    def on(self, domain: Region) -> "Rule":
        """The same rule on another copy of its domain."""
        mesh, _, cell = Mesh.whole(domain).overlay(self.mesh)
        return Rule(mesh, self.labels[cell], self.names)

    def by_action(self) -> Tree:
        """A small tree whose leaves are the actions."""
        return self.mesh.tree.labelled(self.labels)
