"""Model 1: a Markov program on a bounded polyhedron, checked when it is built."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pldp.base.arrays import LARGEST, Array, Floats, floats
from pldp.base.budget import Stopped
from pldp.base.errors import ModelError, number, printable, quoted, suggestion
from pldp.base.wrapper import unwrap
from pldp.models.action import Action, Outcome, Uniform
from pldp.models.checks import ModelData, checked_discount, fingerprint, one_state
from pldp.polyhedra.cells import ranges
from pldp.polyhedra.expressions import check_name
from pldp.polyhedra.maps import checked_maps
from pldp.polyhedra.mesh import Mesh, product
from pldp.polyhedra.pieces import Pieces, as_function, constant_on, motion, parser
from pldp.polyhedra.region import Region

Key = tuple[str | int, ...]
MOST_VARIABLES = 100


class KeyedError(ModelError):
    """An error in the entry at `key`, which a reader can trace to a line."""

    key: Key = ()


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Name the key in any ModelError raised inside, unless it has a longer one already."""
    try:
        yield
    except KeyedError:
        raise
    except (ModelError, Stopped) as error:
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)[1:]
        cause = "it has too many cells" if isinstance(error, Stopped) else error
        keyed = KeyedError(f"{printable(path)}: {cause}" if key else str(cause))
        keyed.key = key
        raise keyed from None


def checked_table(
    table: Any, key: Key, known: Sequence[str] | None = None, required: Sequence[str] = ()
) -> Mapping[str, Any]:
    with at(*key):
        if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
            raise ModelError(f"expected a table of names and values, not {quoted(table)}")
        for name in table:
            if known is not None and name not in known:
                with at(*key, name):
                    raise ModelError(f"unknown key {quoted(name)}{suggestion(name, known)}")
        for name in required:
            if name not in table:
                raise ModelError(f"the key '{name}' is missing")
    return table


class ProgramData(ModelData):
    """Users see it as a `Program`."""

    def __init__(
        self,
        *,
        variables: Sequence[str],
        domain: Any,
        actions: Mapping[str, Mapping[str, Any]],
        discount: float | None = None,
        start: Any = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        with at("discount"):
            self.discount = checked_discount(discount)
        with at("variables"):
            if not isinstance(variables, list | tuple) or len(variables) > MOST_VARIABLES:
                raise ModelError(f"expected a list of at most {MOST_VARIABLES} names")
            for name in variables:
                check_name(name)
            self.variables = Region.parsed(variables, []).variables
        self.parameters: dict[str, float] = {}
        for name, value in checked_table({} if parameters is None else parameters, ("parameters",)).items():
            with at("parameters", name):
                check_name(name)
                if name in self.variables:
                    raise ModelError("a variable has this name too")
                self.parameters[name] = number(value, "a parameter", -LARGEST, LARGEST)
        with at("domain"):
            self.domain = self._polyhedron(domain)
        with at("start"):
            self.start = start_state(self.domain, start)
        self.action_names = tuple(checked_table(actions, ("actions",)))
        self.sense = (
            "reward" if any(isinstance(spec, Mapping) and "reward" in spec for spec in actions.values()) else "cost"
        )
        self.actions = []
        for name, spec in actions.items():
            with at("actions", name):
                self.actions.append(self._action(spec, ("actions", name)))
        with at("actions"):
            self._check_some_action()
        described = _canonical([self.variables, domain, list(actions.items()), self.parameters])
        self.fingerprint = fingerprint(self.discount, *described)

    def facts(self) -> dict[str, Any]:
        return {
            "variables": self.variables,
            "dimension": self.domain.chart.size - 1,
            "actions": self.action_names,
            "parameters": tuple(f"{name} = {value:g}" for name, value in self.parameters.items()),
            "discount": self.discount,
            "values": f"{self.sense}s",
        }

    def _polyhedron(self, given: Any) -> Region:
        given = unwrap(given)
        result = given if isinstance(given, Region) else Region.parsed(self.variables, given, self.parameters)
        if result.variables != self.variables:
            raise ModelError("it has other variables than the program")
        _ = result.chart  # Refuses one that is empty or unbounded.
        return result

    def _function(self, given: Any, key: Key) -> Pieces:
        with at(*key):
            return as_function(self.domain, given, self.parameters)

    def _action(self, spec: Any, key: Key) -> Action:
        checked_table(spec, key, ("cost", "reward", "allowed", "outcomes"), ("outcomes",))
        if self.sense not in spec or ("cost" in spec and "reward" in spec):
            raise ModelError("every action needs a 'cost', or else every action a 'reward'")
        cost = self._function(spec[self.sense], (*key, self.sense)) * (1.0 if self.sense == "cost" else -1.0)
        with at(*key, "allowed"):
            allowed = parser(self.domain, self.parameters).condition(spec.get("allowed", True))
        key = (*key, "outcomes")
        with at(*key):
            if not isinstance(spec["outcomes"], list | tuple) or not spec["outcomes"]:
                raise ModelError("expected a list of one or more outcomes")
        parts = [self._outcome(outcome, (*key, n)) for n, outcome in enumerate(spec["outcomes"])]
        mesh, (in_cost, in_allowed, *indices) = product([cost.mesh, allowed.mesh, *(part[0] for part in parts)])
        used = allowed.rows[in_allowed, -1] > 0
        rows = [part[1][index] for part, index in zip(parts, indices, strict=True)]
        near, outcomes = self.domain.chart.tolerance, []
        for n, maps in enumerate(rows):
            with at(*key, n, "probability"):
                _require(mesh, maps[:, -1], used, -near, np.inf, "it is negative, {:.10g},")
        with at(*key):
            total = np.sum([maps[:, -1] for maps in rows], axis=0)
            _require(mesh, total, used, 1 - near, 1 + near, "the probabilities sum to {:.13g}, not 1,")
        for n, (maps, outcome) in enumerate(zip(rows, spec["outcomes"], strict=True)):
            with at(*key, n):
                weighted = maps if "joint" in outcome else _weighted(mesh, maps, used & ("uniform" not in outcome))
                within = checked_maps(mesh, weighted, used & ("uniform" not in outcome))
                outcomes.append(Outcome(str(outcome.get("name", n + 1)), within, parts[n][2]))
        return Action(mesh, cost.rows[in_cost], used, outcomes)

    def _outcome(self, spec: Any, key: Key) -> tuple[Mesh, Floats, Uniform | None]:
        checked_table(spec, key, ("probability", "name", "next", "joint", "uniform"), ("probability",))
        forms = [form for form in ("next", "joint", "uniform") if form in spec] or ["next"]
        with at(*key):
            if len(forms) > 1:
                raise ModelError(f"give '{forms[0]}' or '{forms[1]}', not both")
        probability = self._function(spec["probability"], (*key, "probability"))
        key = (*key, forms[0])
        if "uniform" in spec:
            with at(*key):
                return *motion(probability, {}), self._uniform(spec["uniform"])
        given = checked_table(spec.get(forms[0], {}), key, self.variables, self.variables if "joint" in spec else ())
        return *motion(probability, {name: self._function(given[name], (*key, name)) for name in given}), None

    def _uniform(self, given: Any) -> Uniform:
        region = self._polyhedron(given)
        self.domain.checked(region.vertices)
        mesh, _, outside = Mesh.whole(self.domain).cut_by(region)
        if outside.all():
            raise ModelError(f"{region.words(region.vertices[0])} is outside the domain")
        return Uniform(region, mesh.cells.take(np.flatnonzero(outside == 0)))

    def _check_some_action(self) -> None:
        if not self.actions:
            raise ModelError("there must be at least one action")
        marks = (Pieces.steps(action.mesh, action.allowed) for action in self.actions if not action.allowed.all())
        if not any(action.allowed.all() for action in self.actions):
            some = functools.reduce(lambda so_far, mark: so_far.select(1.0, mark), marks)
            if not some.rows[:, -1].all():
                raise ModelError(f"no action is allowed at {some.mesh.inside(int(some.rows[:, -1].argmin()))}")


def start_state(domain: Region, start: Any) -> Floats:
    """The given state, checked, or by default the mean of the domain's vertices."""
    return one_state(domain, domain.vertices.mean(axis=0) if start is None else start)


def _require(mesh: Mesh, rows: Floats, used: Array, least: float, most: float, problem: str) -> None:
    low, high = ranges(mesh.cells, floats(rows))
    wrong = used & ((low < least) | (high > most))
    if wrong.any():
        cell = int(wrong.argmax())
        corners = mesh.cells.corners(cell)
        points = np.vstack([corners.mean(axis=0), 0.999 * corners + 0.001 * corners.mean(axis=0), corners])
        values = points @ rows[cell]
        first = int(((values < least) | (values > most)).argmax())
        raise ModelError(f"{problem.format(values[first])} at {mesh.domain.place(points[first])}")


def _weighted(mesh: Mesh, maps: Floats, used: Array) -> Floats:
    """The next state's rows times the probability, which is linear only if one of the two is constant."""
    fixed, level = zip(*(constant_on(mesh, maps[:, r]) for r in range(maps.shape[1])), strict=True)
    wrong = used & ~(fixed[-1] | np.all(fixed[:-1], axis=0))
    if wrong.any():
        raise ModelError(
            f"the probability and the next state both vary near {mesh.inside(int(wrong.argmax()))}, "
            "so the program is not piecewise linear; for Bayes' rule use 'joint'"
        )
    result = np.where(
        fixed[-1][:, None, None], maps * level[-1][:, None, None], np.transpose(level)[:, :, None] * maps[:, -1:]
    )
    result[:, -1] = maps[:, -1]
    return result


def _canonical(spec: Any) -> Iterator[Any]:
    """What a program was given, without the order of its keys and its spaces."""
    if isinstance(spec := unwrap(spec), Mapping):
        spec = sorted(spec.items())
    if isinstance(spec, str):
        yield "".join(spec.split())
    elif isinstance(spec, Pieces):
        yield from (spec.rows, *spec.mesh.tree)
    elif isinstance(spec, Region):
        yield from (spec.rows, spec.strict)
    elif isinstance(spec, list | tuple):
        yield len(spec)
        for part in spec:
            yield from _canonical(part)
    else:
        yield float(spec) if isinstance(spec, int | float | np.number) else str(spec)
