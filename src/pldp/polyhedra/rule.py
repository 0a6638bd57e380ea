"""A piecewise constant policy: one action on each cell of a simple partition."""

from collections.abc import Mapping
from dataclasses import dataclass

from pldp.base.arrays import Ints, ints
from pldp.polyhedra.mesh import Mesh
from pldp.polyhedra.pieces import parser
from pldp.polyhedra.region import Region
from pldp.polyhedra.tree import Tree, labelled


@dataclass(frozen=True, eq=False)
class Rule:
    """Users see it as a `Policy`."""

    mesh: Mesh
    labels: Ints  # the action on each cell
    names: tuple[str, ...]

    @staticmethod
    def parsed(domain: Region, text: str, names: tuple[str, ...], parameters: Mapping[str, float]) -> "Rule":
        function = parser(domain, parameters).choice(text, names)
        return Rule(function.mesh, ints(function.rows[:, -1]), names)

    def by_action(self) -> Tree:
        """A small tree whose leaves are the actions."""
        return labelled(self.mesh.tree, self.labels)
