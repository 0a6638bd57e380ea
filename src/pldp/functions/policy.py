"""The paper's piecewise constant policy."""

from typing import Any

import numpy as np

from pldp.base.arrays import Array, Ints, ints
from pldp.base.errors import printable
from pldp.functions.partition import Partition
from pldp.functions.piecewise import parser
from pldp.geometry.tree import Tree, labelled


class Policy:
    """One action on each cell of a simple partition: `Policy(model, "replace if worn > 0.3 else run")`.

    The rule may use the model's variables and parameters. For a POMDP a state's name stands for its
    probability. Write `x['tiger-left']` or `x[0]`, and `'open-left'`, where a name is not an identifier.
    """

    def __init__(self, model: Any, rule: str) -> None:
        parsed = parser(model.domain, getattr(model, "parameters", None)).choice(rule, model.action_names)
        self.partition: Partition = parsed.partition
        self._labels: Ints = ints(parsed._rows[:, -1])
        self._names: tuple[str, ...] = model.action_names

    @staticmethod
    def _of(partition: Partition, labels: Ints, names: tuple[str, ...]) -> "Policy":
        result = Policy.__new__(Policy)
        result.partition, result._labels, result._names = partition, labels, names
        return result

    @property
    def actions(self) -> list[str]:
        """The action on each cell."""
        return [self._names[label] for label in self._labels]

    def __call__(self, x: Any) -> str | Array:
        """The action at a state, or at each row of a table of states."""
        labels = self._labels[self.partition.index(x)]
        return np.array(self._names)[labels] if np.ndim(labels) else self._names[labels]

    def __repr__(self) -> str:
        return f"<Policy among {printable(', '.join(self._names))} on {len(self.partition):,} cells>"

    def _by_action(self) -> Tree:
        """A small tree whose leaves are the actions."""
        return labelled(self.partition._tree, self._labels)
