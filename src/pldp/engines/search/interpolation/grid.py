"""The arrays of the interpolation model, and how points are added to them and dropped from them."""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, Rows, floats, ints, offsets, owners, runs
from pldp.base.growth import extended
from pldp.base.jit import kernel
from pldp.engines.search.layout import Layout
from pldp.engines.search.posteriors import Nodes


class GridLinks(NamedTuple):
    """The mixtures, as sparse rows. One never changes once it is added, and mixture 0 is empty."""

    start: Ints
    point: Array  # int32
    weight: Array  # float32


class Points(NamedTuple):
    run: Ints  # its block times A, plus its action
    corner: Ints  # its place in the flattened table if it is certain of one state, and else −1
    key: Ints  # a hash of its belief and action
    impurity: Floats
    value: Floats
    excess: Floats
    occupancy: Floats


class Slots(NamedTuple):
    """The arrays with two columns are for the best next action and the second best."""

    mixture: Array  # int32 [slots, A]
    action: Array  # int32 [slots, 2]
    mass: Array  # float32 [slots, 2] the branch's probability, times that action's share of the occupancy
    loss: Array  # float32 [slots, 2] likewise
    tries: Array  # int8 [slots, 2] how often a point has been made for it
    age: Array  # float32: the points added since its mixtures were found, as a share of all


class Grid(NamedTuple):
    beliefs: Nodes
    points: Points
    slot_start: Ints  # [P+1]
    slots: Slots
    links: GridLinks
    table: Floats  # [N, A]
    at_corner: Array  # int32 [N·A] the point for each entry of the table, or −1

    @property
    def size(self) -> int:
        return len(self.points.run)

    @property
    def nbytes(self) -> int:
        return sum(
            a.nbytes for a in (*self.beliefs, *self.points, *self.slots, *self.links, self.table, self.at_corner)
        )

    def owner(self, slots: Ints) -> Ints:
        return ints(np.searchsorted(self.slot_start, slots, "right") - 1)


def _blank_slots(count: int, choices: int) -> Slots:
    pairs = (np.zeros((count, 2), kind) for kind in (np.int32, np.float32, np.float32, np.int8))
    return Slots._make([np.zeros((count, choices), np.int32), *pairs, np.zeros(count, np.float32)])


def empty_grid(informed: Floats) -> Grid:
    return Grid(
        beliefs=Nodes(ints([0]), np.zeros(0, np.int32), np.zeros(0)),
        points=Points._make(np.zeros(0, kind) for kind in (np.int64,) * 3 + (np.float64,) * 4),
        slot_start=ints([0]),
        slots=_blank_slots(0, informed.shape[1]),
        links=GridLinks(ints([0, 0]), np.zeros(0, np.int32), np.zeros(0, np.float32)),
        table=informed.copy(),
        at_corner=np.full(informed.size, -1, np.int32),
    )


def with_points(grid: Grid, layout: Layout, beliefs: Rows, actions: Ints, keys: Ints, occupancy: Floats) -> Grid:
    """Each new point has the table's value, and no mixtures."""
    count = len(actions)
    choices = grid.table.shape[1]
    first = beliefs.column[beliefs.start[:-1]].astype(np.int64)
    run = layout.block_of[first] * choices + actions
    owner = owners(beliefs.start)
    new = Points(
        run=run,
        corner=np.where(np.diff(beliefs.start) == 1, first * choices + actions, -1),
        key=keys,
        impurity=floats(1 - np.bincount(owner, beliefs.value**2, count)),
        value=floats(np.bincount(owner, beliefs.value * grid.table[beliefs.column, actions[owner]], count)),
        excess=np.zeros(count),
        occupancy=occupancy,
    )
    grid.at_corner[new.corner[new.corner >= 0]] = grid.size + np.flatnonzero(new.corner >= 0)
    slots = offsets(layout.branch_start[run + 1] - layout.branch_start[run])
    return grid._replace(
        beliefs=Nodes._make(_stacked(grid.beliefs, beliefs)),
        points=Points._make(map(extended, grid.points, new)),
        slot_start=extended(grid.slot_start, grid.slot_start[-1] + slots[1:]),
        slots=Slots._make(map(extended, grid.slots, _blank_slots(slots[-1], choices))),
    )


def with_mixtures(grid: Grid, places: Ints, new: GridLinks) -> Grid:
    """`places` are in the flattened `slots.mixture`."""
    grid.slots.mixture.ravel()[places] = len(grid.links.start) - 1 + np.arange(len(places))
    return grid._replace(links=GridLinks._make(_stacked(grid.links, new)))


def _stacked(rows: tuple[Array, ...], more: tuple[Array, ...]) -> list[Array]:
    return list(map(extended, rows, (rows[0][-1] + more[0][1:], *more[1:])))


def only(grid: Grid, keep: Array) -> Grid:
    """A copy with just these points, which must include all that are corners, and the mixtures that are in use."""
    chosen = np.flatnonzero(keep)
    renamed = np.where(keep, np.cumsum(keep) - 1, -1).astype(np.int32)
    entries = runs(grid.beliefs.start, chosen)[0]
    places = runs(grid.slot_start, chosen)[0]
    slots = Slots._make(array[places] for array in grid.slots)
    return Grid(
        beliefs=Nodes(
            offsets(np.diff(grid.beliefs.start)[chosen]), grid.beliefs.state[entries], grid.beliefs.weight[entries]
        ),
        points=Points._make(array[chosen] for array in grid.points),
        slot_start=offsets(np.diff(grid.slot_start)[chosen]),
        slots=slots,
        links=_links_in_use(grid.links, slots.mixture.ravel(), renamed),
        table=grid.table.copy(),
        at_corner=np.append(renamed, np.int32(-1))[grid.at_corner],
    )


@kernel
def _links_in_use(old: GridLinks, mixtures: Array, renamed: Array) -> GridLinks:
    """The mixtures are numbered anew in place."""
    count = size = 0
    for m in mixtures:
        count = count + (m > 0)
        size = size + old.start[m + 1] - old.start[m]
    start = np.empty(count + 2, np.int64)
    point = np.empty(size, np.int32)
    weight = np.empty(size, np.float32)
    start[0] = start[1] = end = 0
    count = 1
    for n in range(len(mixtures)):
        for k in range(old.start[mixtures[n]], old.start[mixtures[n] + 1]):
            if renamed[old.point[k]] >= 0:
                point[end] = renamed[old.point[k]]
                weight[end] = old.weight[k]
                end = end + 1
        mixtures[n] = 0
        if end > start[count]:
            mixtures[n] = count
            start[count + 1] = end
            count = count + 1
    return GridLinks(start[: count + 1], point[:end], weight[:end])
