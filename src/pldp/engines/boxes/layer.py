"""The boxes of one step while they are being solved."""

from collections.abc import Iterable, Iterator

import numpy as np

from pldp.base.arrays import Floats, Ints, ints
from pldp.engines.boxes.images import Ahead
from pldp.engines.boxes.transitions import Sources, Transitions
from pldp.expressions.operations import UNDECIDED
from pldp.polyhedra.frame import Frame
from pldp.values.boxes.boxes import ABOVE, AXIS, BELOW, SPLIT, Forest

JUMP_WEIGHT = 0.3
"""See `assumed_planes.py`. A staircase of many small jumps needs it, but a ramp fits one large jump badly."""


class Layer:
    """No array is changed in place, so a solution may keep them. Neighbouring boxes have neighbouring numbers."""

    def __init__(self, frame: Frame, forest: Forest, sources: Sources) -> None:
        self.frame = frame
        self.forest = forest
        self.sources = sources
        low = sources.low
        point = sources.point
        self.slopes: Floats = np.zeros(low.shape)
        self.bounds: Floats = np.zeros((len(point) + 1, 2))
        """The two offsets of each box, and last those of the end of the process, which stay 0."""
        self.guide = np.zeros(len(point))
        self.occupancy = np.zeros(len(point))
        self.actions = np.full(len(point), UNDECIDED, np.int64)
        self.rounding = 0.0
        self.least = -np.inf

    @staticmethod
    def of(frame: Frame, forest: Forest | None, actions: int) -> "Layer":
        """By default there is one box for each point."""
        forest = forest or Forest(~np.arange(frame.points, dtype=np.int64), np.zeros((0, 4), np.int64))
        low, high, point = extents(frame, forest)
        return Layer(frame, forest, Sources(low, high, point, np.ones((len(point), actions), np.bool_)))

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def gaps(self) -> Floats:
        return np.maximum(self.bounds[:, 1] - self.bounds[:, 0], 0.0)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.forest, *self.sources, self.slopes)) + 40 * len(self)

    @property
    def size(self) -> float:
        """At least every term in the value of a plane."""
        rises = np.abs(self.slopes) @ self.frame.reach[: self.slopes.shape[1]]
        return float((np.abs(self.bounds[:-1]).sum(axis=1) + np.abs(self.guide) + 2 * rises).max())

    def ahead(self, for_jumps: float) -> Ahead:
        steepest = for_jumps / self.frame.reach[: len(self.frame.axes)]
        return Ahead(
            self.forest, *self.sources[:2], self.slopes, self.guide, self.actions, steepest, JUMP_WEIGHT, self.least
        )

    def tilt(self, slopes: Floats) -> None:
        """Take other slopes, and keep the bounds at the middle of each box."""
        change = np.append(((self.slopes - slopes) * middles(self.sources)).sum(axis=1), 0.0)
        self.slopes = slopes
        self.bounds = self.bounds + change[:, None]
        self.guide = self.guide + change[:-1]

    def split(self, boxes: Ints, axis: Ints, split: Ints) -> Ints:
        """Split some boxes, given in order, in two. Returns the old box of each new one."""
        counts = np.ones(len(self), np.int64)
        counts[boxes] = 2
        old = np.repeat(np.arange(len(self)), counts)
        number = np.cumsum(counts) - counts
        first = number[boxes]
        renamed = ~number
        renamed[boxes] = len(self.forest.nodes) + np.arange(len(boxes))
        roots = self.forest.roots.copy()
        nodes = np.vstack([self.forest.nodes, np.column_stack([axis, split, ~first, ~first - 1])])
        for references in (roots, nodes[: len(self.forest.nodes), BELOW:]):
            references[references < 0] = renamed[~references[references < 0]]
        self.forest, self.sources = Forest(roots, nodes), self.sources.take(old)
        share = (split - self.sources.low[first, axis] + 1) / (self.sources.high - self.sources.low + 1)[first, axis]
        self.sources.high[first, axis] = split
        self.sources.low[first + 1, axis] = split + 1
        self.slopes = self.slopes[old]
        self.guide = self.guide[old]
        self.actions = self.actions[old]
        self.occupancy = self.occupancy[old]
        self.occupancy[first] *= share
        self.occupancy[first + 1] *= 1 - share
        self.bounds = self.bounds[np.append(old, -1)]
        return old


def middles(sources: Sources) -> Floats:
    return ((sources.low >> 1) + ((sources.high + 1) >> 1)) / 2


def in_parts(chunks: Iterable[Transitions]) -> Iterator[tuple[Transitions, slice]]:
    """With the boxes that each is for."""
    first = 0
    for transitions in chunks:
        yield transitions, slice(first, first := first + transitions.boxes)


def extents(frame: Frame, forest: Forest) -> tuple[Ints, Ints, Ints]:
    """The first and last positions of every box, and its point."""
    count = frame.points + len(forest.nodes)
    found = list[tuple[Ints, ...]]()
    node = forest.roots
    point = np.arange(frame.points)
    low, high = (np.tile(end, (frame.points, 1)) for end in (frame.low, frame.high))
    while len(node):
        found.append((~node[node < 0], low[node < 0], high[node < 0], point[node < 0]))
        rows = np.flatnonzero(node >= 0)
        nodes = forest.nodes[node[rows]]
        first = np.arange(len(rows))
        low, high, point = (array[np.append(rows, rows)] for array in (low, high, point))
        high[first, nodes[:, AXIS]] = nodes[:, SPLIT]
        low[first + len(rows), nodes[:, AXIS]] = nodes[:, SPLIT] + 1
        node = np.append(nodes[:, BELOW], nodes[:, ABOVE])
    box, low, high, point = map(np.concatenate, zip(*found, strict=True))
    order = np.empty(count, np.int64)
    order[box] = np.arange(count)
    return ints(low[order]), ints(high[order]), ints(point[order])
