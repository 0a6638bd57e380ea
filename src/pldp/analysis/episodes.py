"""Many episodes of a model at once, advanced one step at a time by kernels."""

from typing import Any

import numpy as np
from scipy import sparse

from pldp.base.arrays import Floats, Ints, Rows, floats
from pldp.base.growth import doubled
from pldp.base.jit import inner, kernel
from pldp.models.pomdp_data import POMDPData
from pldp.models.program_data import ProgramData
from pldp.polyhedra.chart import homogeneous
from pldp.polyhedra.region import Region


class BeliefEpisodes:
    """Episodes of a POMDP: the true state of each, and the belief that its policy sees."""

    def __init__(self, model: POMDPData, start: Floats, count: int, random: np.random.Generator) -> None:
        self._random, self._states = random, random.choice(len(start), count, p=start)
        run = len(start) // model.space.visible
        part = np.searchsorted(np.unique(np.flatnonzero(start) // run), self._states // run)
        self.seen = model.space.parts(start[None])[0][part]
        self._tables: tuple[POMDPData, Rows, Rows] | None = None

    def describe(self, model: POMDPData, episode: int) -> list[Any]:
        return [model.state_names[self._states[episode]]]

    def advance(self, model: POMDPData, actions: Ints) -> tuple[Floats, Ints]:
        """Each episode's cost and observation."""
        if self._tables is None or self._tables[0] is not model:
            self._tables = model, Rows.of(model.transitions), Rows.of(model.observations)
        costs, draws = model.costs[actions, self._states], self._random.random((len(actions), 2))
        beliefs, signals = _advance(
            *self._tables[1:], self.seen.shape[1], Rows.of(self.seen), self._states, actions, draws
        )
        self.seen = sparse.csr_array(beliefs[::-1], self.seen.shape)
        return costs, signals

    def signal_name(self, model: POMDPData, _: int, signal: int) -> str:
        return model.observation_names[signal]


@inner
def _draw(table: Rows, row: int, uniform: float) -> int:
    for e in range(table.start[row], table.start[row + 1] - 1):
        uniform -= table.value[e]
        if uniform < 0.0:
            return table.column[e]
    return table.column[table.start[row + 1] - 1]


@kernel
def _advance(
    moves: Rows, signals: Rows, size: int, beliefs: Rows, states: Ints, actions: Ints, draws: Floats
) -> tuple[Rows, Ints]:
    start, heard = np.zeros(len(states) + 1, np.int64), np.empty(len(states), np.int64)
    index, value = np.empty(len(beliefs.column) + size, np.int32), np.empty(len(beliefs.column) + size)
    predicted, reached, end = np.full(size, -1.0), np.empty(size, np.int64), 0
    for n in range(len(states)):
        if end + size > len(index):
            index, value = doubled(index), doubled(value)
        base, count, mass = actions[n] * size, 0, 0.0
        states[n] = _draw(moves, base + states[n], draws[n, 0])
        heard[n] = _draw(signals, base + states[n], draws[n, 1])
        for k in range(beliefs.start[n], beliefs.start[n + 1]):
            for e in range(moves.start[base + beliefs.column[k]], moves.start[base + beliefs.column[k] + 1]):
                t = moves.column[e]
                if predicted[t] < 0.0:
                    predicted[t], reached[count], count = 0.0, t, count + 1
                predicted[t] += beliefs.value[k] * moves.value[e]
        for t in reached[:count]:
            low, high = signals.start[base + t], signals.start[base + t + 1] - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if signals.column[middle] < heard[n] else (low, middle)
            if signals.column[low] == heard[n]:  # The floor keeps underflow from ruling out the true state.
                index[end], value[end] = t, max(predicted[t] * signals.value[low], 1e-250)
                mass, end = mass + value[end], end + 1
            predicted[t] = -1.0
        for k in range(start[n], end):
            value[k] /= mass
        start[n + 1] = end
    return Rows(start, index[:end], value[:end]), heard


class ProgramEpisodes:
    """Episodes of a general program, whose state is in plain view."""

    def __init__(self, model: ProgramData, start: Floats, count: int, random: np.random.Generator) -> None:
        self._random, self.seen = random, np.tile(start, (count, 1))

    def describe(self, _: ProgramData, episode: int) -> list[Any]:
        return self.seen[episode].tolist()

    def advance(self, model: ProgramData, actions: Ints) -> tuple[Floats, Ints]:
        """Each episode's cost and outcome."""
        chart, draws = model.domain.chart, self._random.random(len(actions))
        points, costs, heard = (chart.inward(self.seen), np.empty(len(actions)), np.empty(len(actions), dtype=np.int64))
        for a in np.unique(actions):
            action, rows = model.actions[a], np.flatnonzero(actions == a)
            here = points[rows]
            cells = action.cells_at(self.seen[rows], model.action_names[a])
            costs[rows] = np.einsum("nc,nc->n", action.costs[cells], here)
            heard[rows] = _move(
                floats([outcome.maps.matrices for outcome in action.outcomes]), cells, here, draws[rows]
            )
            self.seen[rows] = chart.outward(here)
            for o, outcome in enumerate(action.outcomes):
                if outcome.uniform is not None:
                    drawn = rows[heard[rows] == o]
                    self.seen[drawn] = _uniform_points(outcome.uniform.polyhedron, len(drawn), self._random)
        return costs, heard

    def signal_name(self, model: ProgramData, action: int, signal: int) -> str:
        return model.actions[action].outcomes[signal].name


@kernel
def _move(maps: Floats, cells: Ints, points: Floats, draws: Floats) -> Ints:
    """Draw an outcome for each point, and move the point by it. `maps` is [outcomes, cells, D, D]."""
    size = points.shape[1]
    chosen, image = np.zeros(len(points), np.int64), np.empty(size)
    for n in range(len(points)):
        left = draws[n]
        for o in range(len(maps)):
            probability = 0.0
            for c in range(size):
                probability += maps[o, cells[n], size - 1, c] * points[n, c]
            if probability > 0.0 and left >= 0.0:
                chosen[n], left = o, left - probability
        for r in range(size):
            image[r] = 0.0
            for c in range(size):
                image[r] += maps[chosen[n], cells[n], r, c] * points[n, c]
        for r in range(size):
            points[n, r] = image[r] / image[size - 1]
    return chosen


def _uniform_points(region: Region, count: int, random: np.random.Generator) -> Floats:
    """By a triangulation, since a thin polyhedron would make rejection endless."""
    from scipy.spatial import Delaunay

    corners = region.chart.cell.vertices[:, :-1]
    simplices = np.arange(len(corners))[None] if len(corners) == corners.shape[1] + 1 else Delaunay(corners).simplices
    volumes = np.abs(np.linalg.det(homogeneous(corners)[simplices]))
    picked = simplices[random.choice(len(simplices), count, p=volumes / volumes.sum())]
    return np.einsum("nv,nvc->nc", random.dirichlet(np.ones(picked.shape[1]), count), region.vertices[picked])
