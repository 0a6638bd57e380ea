"""Choosing the states at which `verify` tries a solution's look-up. The choice is seeded, so a check repeats."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pldp.base.arrays import Floats, Ints
from pldp.certify.look_ups.readings import Probe
from pldp.checker.lookups import Point
from pldp.expressions.cells import dot
from pldp.expressions.rationals import ONE, ZERO, Rational, Row, as_written
from pldp.expressions.thresholds import tolerance_of
from pldp.models.pomdp.beliefs import Beliefs
from pldp.polyhedra.region import Region

# How many of each are tried.
_RANDOM = 8
_CORNERS = 4
_THRESHOLDS = 6
_TIES = 2

_MOST_POSSIBLE = 30
"""States that a random belief leaves possible."""
_FAINT = 1e-200
_DIGITS = 4
"""Of a random state, as a share of the domain's width."""
_TYPED_DIGITS = 9
_NUDGE = 0.3
"""As a multiple of a threshold's tolerance, a state this near counts as on it."""
_BESIDE = 100
"""One this far does not."""
_SECTIONS = 32
"""A tie is found by cutting the line between two states into so many parts."""
_ROUNDS = 11
"""That is done so many times."""


def of_beliefs(space: Beliefs, start: Floats, supports: Sequence[Ints], random: np.random.Generator) -> list[Probe]:
    """The start, corners, and beliefs on the `supports`, some of them faint. Each fixes what is fully observed."""
    hidden = len(start) // space.visible
    parts = space.parts(start[None])[0]
    beliefs = [parts[[n]].toarray()[0] for n in random.permutation(parts.shape[0])[:_CORNERS]]
    beliefs = [start] if len(beliefs) == 1 else beliefs
    for count in range(_RANDOM + _CORNERS):
        states = supports[int(random.integers(len(supports)))]
        states = random.permutation(states[states // hidden == random.choice(states) // hidden])
        states = states[: 1 if count < _CORNERS else _MOST_POSSIBLE]
        belief = np.zeros(len(start))
        belief[states] = random.dirichlet(np.ones(len(states)))
        if count == _CORNERS and len(states) > 1:
            belief[states[0]] = _FAINT
        beliefs.append(belief / belief.sum())
    return list(map(Probe, beliefs))


class PointProbes:
    """Probes of a polyhedron."""

    def __init__(self, domain: Region, other_planes: Sequence[Row], random: np.random.Generator) -> None:
        """The domain has the thresholds that a look-up respects. Near `other_planes` it may take either side."""
        self._domain = domain
        self._random = random
        self._slack = domain.state_tolerances * ~np.isin(np.arange(len(domain.variables)), list(domain.integers))
        self._exact_slack = (*map(Rational, self._slack.tolist()), ZERO)
        self._others = [plane for plane in other_planes if plane not in set(domain.thresholds)]
        self._planes = [*domain.thresholds, *self._others, *(wall.row for wall in domain.inequalities)]
        self._rows = np.array(self._planes, dtype=np.float64)

    def usual(self, start: Floats) -> list[Probe]:
        """The start, corners, random states, and states on and beside thresholds."""
        corners = [tuple(vertex) for vertex in self._random.permutation(self._domain.exact_vertices)[:_CORNERS]]
        inside = [state for state in (self._random_state() for _ in range(_RANDOM)) if self._holds(state)]
        probes = [self.near(start), *(self._at(state) for state in (*filter(self._holds, corners), *inside))]
        planes = [*self._domain.thresholds, *self._others]
        for n in self._random.permutation(len(planes))[:_THRESHOLDS].tolist():
            if crossing := next(self._crossings(planes[n], inside), None):
                probes += self._around(planes[n], *crossing)
        return probes

    def near(self, given: Floats) -> Probe:
        """The state as it is written, which need not be quite in the domain."""
        state = (*map(as_written, given.tolist()), ONE)
        return self._at(state) if self._holds(state) else Probe(given, Point(state, self._exact_slack))

    def _at(self, state: Row, threshold: Row | None = None) -> Probe:
        given = np.array(state[:-1], dtype=np.float64)
        heights = np.abs(self._rows @ np.append(given, 1.0))
        near = [self._planes[n] for n in np.flatnonzero(heights <= 8 * np.abs(self._rows[:, :-1]) @ self._slack)]
        is_clear = not any(dot(plane, state) for plane in near)
        is_typed = all(as_written(float(f"{float(entry):.{_TYPED_DIGITS}g}")) == entry for entry in state)
        is_respected = is_clear and not any(plane in self._others for plane in near)
        return Probe(given, Point(state, self._exact_slack, is_clear and is_typed, threshold if is_respected else None))

    def _holds(self, state: Row) -> bool:
        heights = ((dot(row, state), strict) for row, strict in self._domain.inequalities)
        is_whole = all(state[place].denominator == 1 for place in self._domain.integers)
        return is_whole and all(height < 0 or not (height or strict) for height, strict in heights)

    def _random_state(self) -> Row:
        chart = self._domain.chart
        vertices = self._domain.vertices
        rough = self._random.dirichlet(np.full(len(vertices), 2 / len(vertices))) @ vertices
        places = np.where(self._slack[chart.free] > 0, _DIGITS - np.ceil(np.log10(chart.width)), 0)
        entries = [as_written(round(float(rough[n]), int(d))) for n, d in zip(chart.free, places, strict=True)]
        return tuple(chart.exact_embedding @ chart.exact_inward([*entries, ONE]))

    def _crossings(self, plane: Row, states: list[Row]) -> Iterator[tuple[Row, Row]]:
        """States on the plane, each with a direction in the domain along which its height rises by 1."""
        for direction in map(tuple, self._domain.chart.exact_embedding.T[:-1]):
            if (rise := dot(plane, direction)) and not any(direction[place] for place in self._domain.integers):
                unit = tuple(entry / rise for entry in direction)
                moved = (_along(state, unit, -dot(plane, state)) for state in states)
                yield from ((state, unit) for state in moved if self._holds(state))

    def _around(self, plane: Row, state: Row, unit: Row) -> Iterator[Probe]:
        yield (probe := self._at(state, plane))
        band = Rational(float(np.abs(np.array(plane[:-1], dtype=np.float64)) @ self._slack))
        beside = [_along(state, unit, side * _BESIDE * band) for side in (-1, 1)]
        yield from map(self._at, filter(self._holds, beside))
        assert probe.point is not None
        rough = np.append(probe.given, 1.0) @ self._domain.rows.T
        if (rough < -1e-6 * self._domain.reach).all() or (sum(map(bool, plane[:-1])) == 1 == len(self._slack)):
            share = _NUDGE * tolerance_of(plane, self._slack) / float(band)
            step = share * self._slack * np.sign(np.array(plane[:-1], dtype=np.float64))
            yield from (Probe(probe.given + side * step, probe.point._replace(is_typed=False)) for side in (-1, 1))


def _along(state: Row, direction: Row, distance: Rational) -> Row:
    return tuple(entry + distance * step for entry, step in zip(state, direction, strict=True))


def at_ties(states: Floats, actions: Ints, kinds: Ints, choose: Callable[[Floats], Ints]) -> list[Floats]:
    """States just either side of where the action changes, and a little further off, between some of one kind."""
    differ = (actions[:, None] < actions) & (kinds[:, None] == kinds)
    result = []
    for first, second in np.argwhere(differ)[:: int(differ.sum()) // _TIES + 1].tolist():
        origin = states[first]
        direction = states[second] - states[first]
        low = 0.0
        high = 1.0
        for _ in range(_ROUNDS):
            shares = np.linspace(low, high, _SECTIONS + 1)
            changed = choose(origin + shares[1:, None] * direction) != actions[first]
            place = int(changed.argmax()) if changed.any() else _SECTIONS - 1
            low, high = float(shares[place]), float(shares[place + 1])
        result += [origin + share * direction for share in np.clip([low - 1e-9, low, high, high + 1e-9], 0, 1)]
    return result
