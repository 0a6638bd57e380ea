"""The states of a solution with one dimension."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Floats, Sparse, ints
from pldp.base.kinds import as_kind
from pldp.base.numbered_names import NumberedNames
from pldp.models.pomdp.beliefs import Beliefs
from pldp.solutions.result import Result


class Line(NamedTuple):
    """The states of a solution with one dimension, by one coordinate."""

    label: str
    cuts: Floats  # the ends, and between them every place where the value or the policy may change
    ends: Floats  # the two end states
    closed: tuple[bool, bool]
    whole: bool = False  # whether the cuts are the only states, being the values of an integer variable
    among: int = 0  # if the cuts are the indices of an MDP's states, how many it has

    def states(self, places: Floats) -> Floats | Sparse:
        if self.among:
            return Beliefs(NumberedNames(self.among)).certain(ints(places))
        along = (places - self.cuts[0]) / (self.cuts[-1] - self.cuts[0] or 1)
        return self.ends[0] + along[:, None] * (self.ends[1] - self.ends[0])


LabelledLine = tuple[dict[str, int], Line]
"""With the values of the integer variables on it."""


def live_ends(solution: Result) -> Floats | None:
    """A POMDP's certainty of its second live state and of its first, if it has two and they look alike."""
    space = as_kind(solution.space, Beliefs)
    live = solution.live
    hidden = len(space.variables) // space.visible
    if len(live) != 2 or live[0] // hidden != live[1] // hidden:
        return None
    ends = np.zeros((2, len(space.variables)))
    ends[[1, 0], live] = 1
    return ends


def between_beliefs(solution: Result, cuts: Floats, ends: Floats) -> LabelledLine:
    return {}, Line(f"P({solution.space.variables[solution.live[0]]})", cuts, ends, (True, True))
