"""Bounds and a policy on boxes, as a solution holds them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints, ints
from pldp.base.jit import kernel
from pldp.expressions.operations import OUTSIDE
from pldp.expressions.points import value_at
from pldp.expressions.rationals import Row
from pldp.expressions.terms import Meaningless, Term
from pldp.polyhedra.frame import Frame
from pldp.polyhedra.region import Region
from pldp.values.protocols import ValueFunction

AXIS, SPLIT, BELOW, ABOVE = range(4)
"""The entries of a node. Positions up to the split go below. A reference is a later node's index, or ~i for box i."""
MOST_HALVINGS = 12
"""Of the region of a uniform outcome."""


class Forest(NamedTuple):
    """A k-d tree for each point."""

    roots: Ints  # [points]
    nodes: Ints  # [nodes, 4]

    def find(self, points: Ints, positions: Ints) -> Ints:
        """The box that holds each row of positions."""
        return _descend(self.roots, self.nodes, points, positions)


@dataclass(frozen=True, eq=False)
class Boxes(ValueFunction):
    """On a box, slopes · coordinates + lower is below the optimum, and the same + upper above the policy's cost."""

    has_both_sides: ClassVar[bool] = True

    frame: Frame
    forest: Forest
    slopes: Floats  # [boxes, axes]
    lower: Floats
    upper: Floats
    actions: Ints  # or UNDECIDED or OUTSIDE
    conditions: tuple[Term, ...]
    """One for each action. Some one holds at every state, and where it does, its action is allowed."""
    least: float
    """The optimum is nowhere below this, even where the lower plane is."""
    guide: Floats
    steepest: float
    jump_weight: float
    """With the slopes, these three define the certificate: see `engines/boxes/assumed_planes.py`."""
    halvings: int
    """How finely the region of a uniform outcome is divided."""

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def nbytes(self) -> int:
        return self.slopes.nbytes + 4 * self.lower.nbytes + self.forest.nodes.nbytes + self.forest.roots.nbytes

    @property
    def domain(self) -> Region:
        return self.frame.domain

    @property
    def is_zero(self) -> bool:
        """Planes for 0 are a margin for underflow away from it."""
        return not (np.abs(np.column_stack([self.slopes, self.lower, self.upper])) > 1e-150).any()

    @property
    def lower_side(self) -> "LowerPlanes":
        return LowerPlanes(self)

    def meant(self, state: Floats) -> Row:
        """The exact (x, 1) that a user's state stands for."""
        return self.frame.meant(state)

    def flat(self, lower: float, upper: float) -> "Boxes":
        """With the same two offsets on every box."""
        return replace(self, lower=np.full(len(self), lower), upper=np.full(len(self), upper))

    @cached_property
    def lookup_error(self) -> float:
        """How far a plane's value at a user's state can be from that at the state which was meant."""
        reach = self.frame.reach[: self.slopes.shape[1]]
        offsets = np.abs(self.lower) + np.abs(self.upper)
        rounding = 4 * (len(reach) + 4) * ROUNDOFF
        return float((np.abs(self.slopes) @ (2 * self.frame.leeway + rounding * reach) + rounding * offsets).max())

    @cached_property
    def widest(self) -> float:
        """At least the distance between the two planes on any box, as they are looked up."""
        widths = (self.upper - self.lower)[self.actions != OUTSIDE]
        return float(widths.max(initial=0.0)) + self.lookup_error

    def locate(self, states: Floats) -> Ints:
        """Near a side, a state is placed exactly, as the state that it stands for."""
        frame = self.frame
        points = self.frame.point_of(states)
        coordinates = self.frame.coordinates(states)
        boxes, others = (self.forest.find(points, frame.positions(coordinates + s * frame.leeway)) for s in (-1, 1))
        if (near := np.flatnonzero(boxes != others)).size:
            distinct, which = np.unique(states[near], axis=0, return_inverse=True)
            positions = ints(list(map(frame.exact_positions, distinct)))[which.ravel()]
            boxes[near] = self.forest.find(points[near], positions)
        if (strays := np.flatnonzero(self.actions[boxes] == OUTSIDE)).size:  # They miss the domain by a rounding error.
            inward = frame.positions(frame.coordinates(self._inward(states[strays])))
            boxes[strays] = self.forest.find(points[strays], inward)
        return boxes

    def _inward(self, states: Floats) -> Floats:
        moved = states + 1e-7 * (self.frame.domain.vertices.mean(axis=0) - states)
        moved[:, self.frame.places] = states[:, self.frame.places]
        return moved

    def plane(self, states: Floats, offsets: Floats) -> Floats:
        boxes = self.locate(states)
        return (self.slopes[boxes] * self.frame.coordinates(states)).sum(axis=1) + offsets[boxes]

    def evaluate(self, states: Floats) -> Floats:
        return self.plane(states, self.upper)

    def choose(self, states: Floats) -> Ints:
        actions = self.actions[self.locate(states)]
        if (open_ := np.flatnonzero(actions < 0)).size:
            distinct, which = np.unique(states[open_], axis=0, return_inverse=True)
            actions[open_] = ints(list(map(self._undecided_action, distinct)))[which.ravel()]
        return actions

    def action_at(self, state: Row) -> int:
        """At an exact (x, 1) of the domain, with no tolerance."""
        point = self.frame.point_of(np.array([state[:-1]], dtype=np.float64))
        action = int(self.actions[self.forest.find(point, self.frame.positions_at(state)[None])[0]])
        return action if action >= 0 else self._first_condition(state) or 0

    def _undecided_action(self, state: Floats) -> int:
        action = self._first_condition(self.frame.meant(state))
        if action is None:  # It misses the domain by a rounding error.
            action = self._first_condition(self.frame.meant(self._inward(state[None])[0]))
        return action or 0

    def _first_condition(self, state: Row) -> int | None:
        for action, condition in enumerate(self.conditions):
            try:
                if value_at(condition, state) > 0:
                    return action
            except Meaningless:  # Only outside the domain.
                continue
        return None


class LowerPlanes(NamedTuple):
    """The lower bound."""

    boxes: Boxes

    def evaluate(self, states: Floats) -> Floats:
        return np.maximum(self.boxes.plane(states, self.boxes.lower), self.boxes.least)


@kernel
def _descend(roots: Ints, nodes: Ints, points: Ints, positions: Ints) -> Ints:
    boxes = np.empty(len(points), np.int64)
    for n in range(len(points)):
        node = roots[points[n]]
        while node >= 0:
            above = positions[n, nodes[node, AXIS]] > nodes[node, SPLIT]
            node = nodes[node, ABOVE if above else BELOW]
        boxes[n] = ~node
    return boxes
