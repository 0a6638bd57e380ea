"""Many episodes of a program at once, by evaluating its formulas in floating point."""

import numpy as np

from pldp.analysis.episodes import Measure
from pldp.base.arrays import Floats, Ints, floats
from pldp.base.errors import ModelError, quoted
from pldp.expressions.points import Evaluator
from pldp.expressions.terms import OutcomeTerms
from pldp.models.program.data import ProgramData
from pldp.polyhedra.chart import homogeneous
from pldp.polyhedra.region import Region


class Mover:
    """What a program does to computed states."""

    def __init__(self, domain: Region) -> None:
        self._domain = domain
        self.value = Evaluator(domain.state_tolerances)
        self._plainly = Evaluator(0 * domain.state_tolerances)
        self._regions = dict[object, Region]()

    def chances(self, model: ProgramData, action: int, states: Floats) -> Floats:
        """[outcomes, states]. The action must be allowed."""
        terms = model.terms[action]
        refused = states[self.value(terms.allowed, states) <= 0]
        if len(refused := refused[self._plainly(terms.allowed, refused) <= 0]):
            name = quoted(model.action_names[action])
            place = model.domain.words(refused[0])
            raise ModelError(f"the action {name} is not allowed at {place}")
        return np.array([self.value(outcome.probability, states) for outcome in terms.outcomes])

    def after(self, outcome: OutcomeTerms, states: Floats, chances: Floats, random: np.random.Generator) -> Floats:
        columns = zip(outcome.following, outcome.joint, strict=True)
        moved = np.column_stack(
            [self.value(joint, states) / chances if own is None else self.value(own, states) for own, joint in columns]
        )
        places = list(self._domain.integers)
        whole = np.rint(moved[:, places])
        if outcome.uniform is not None:
            if outcome.uniform not in self._regions:
                self._regions[outcome.uniform] = Region.of(self._domain.variables, outcome.uniform)
            moved = _uniform_points(self._regions[outcome.uniform], len(states), random)
        elif self._domain.chart.size <= len(self._domain.variables):  # Rounding must not add up across an equality.
            moved = self._domain.chart.outward(self._domain.chart.inward(moved))
        moved[:, places] = whole
        return moved


class ProgramEpisodes:
    """Episodes of a general program, whose state is in plain view."""

    def __init__(self, model: ProgramData, start: Floats, count: int, random: np.random.Generator) -> None:
        self._random = random
        self._mover = Mover(model.domain)
        self.seen = np.tile(start, (count, 1))
        self.running = np.ones(count, dtype=bool)

    def measure(self, model: ProgramData, function: Measure, actions: Ints) -> Floats:
        """For each running episode."""
        pairs = zip(self.seen[self.running], actions[self.running].tolist(), strict=True)
        return floats([function(state, model.action_names[action]) for state, action in pairs])

    def describe(self, _: ProgramData, episode: int) -> list[object]:
        return self.seen[episode].tolist()

    def advance(self, model: ProgramData, actions: Ints) -> tuple[Floats, Ints]:
        """Each episode's cost and outcome. One that has ended stays where it was, at no cost."""
        draws = self._random.random(len(actions))
        costs = np.zeros(len(actions))
        heard = np.zeros(len(actions), np.int64)
        mover = self._mover
        running = self.running.copy()
        for action in np.unique(actions[running]).tolist():
            terms = model.terms[action]
            rows = np.flatnonzero((actions == action) & running)
            chances = np.maximum(mover.chances(model, action, here := self.seen[rows]), 0.0)
            totals = np.cumsum(chances, axis=0)
            heard[rows] = drawn = (totals > draws[rows] * totals[-1]).argmax(axis=0)
            costs[rows] = mover.value(terms.own_cost or terms.cost, here)
            for number in np.unique(drawn).tolist():
                outcome = terms.outcomes[number]
                some = np.flatnonzero(drawn == number)
                if outcome.cost is not None:
                    costs[rows[some]] += mover.value(outcome.cost, here[some])
                if outcome.ends:
                    self.running[rows[some]] = False
                else:
                    self.seen[rows[some]] = mover.after(outcome, here[some], chances[number, some], self._random)
        return costs, heard

    def observation_name(self, model: ProgramData, action: int, observation: int) -> str:
        return model.terms[action].outcomes[observation].name


def _uniform_points(region: Region, count: int, random: np.random.Generator) -> Floats:
    """By a triangulation, since a thin polyhedron would make rejection endless."""
    from scipy.spatial import Delaunay

    corners = region.chart.cell.vertices[:, :-1]
    simplices = np.arange(len(corners))[None] if len(corners) == corners.shape[1] + 1 else Delaunay(corners).simplices
    volumes = np.abs(np.linalg.det(homogeneous(corners)[simplices]))
    picked = simplices[random.choice(len(simplices), count, p=volumes / volumes.sum())]
    return np.einsum("nv,nvc->nc", random.dirichlet(np.ones(picked.shape[1]), count), region.vertices[picked])
