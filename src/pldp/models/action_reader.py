"""From the keys of one action to its exact terms and its matrices, with every check on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pldp.base.arrays import Array, ints
from pldp.base.errors import ModelError
from pldp.base.wrapper import unwrap
from pldp.expressions import terms
from pldp.expressions.parser import Parser
from pldp.expressions.rationals import ONE
from pldp.expressions.terms import ActionTerms, OutcomeTerms, Term
from pldp.models.action import Action, Outcome, Uniform
from pldp.models.keys import Key, at, checked_table
from pldp.polyhedra.chart import spanning
from pldp.polyhedra.formula import Formula, multiplied, stacked, worked_out
from pldp.polyhedra.maps import Image, centre_of, kept_inside, next_terms
from pldp.polyhedra.mesh import Mesh, product
from pldp.polyhedra.pieces import Pieces, as_term
from pldp.polyhedra.region import Region


def bounded_region(variables: tuple[str, ...], given: Any, parameters: Mapping[str, float]) -> Region:
    given = unwrap(given)
    result = given if isinstance(given, Region) else Region.parsed(variables, given, parameters)
    if result.variables != variables:
        raise ModelError("it has other variables than the program")
    _ = result.chart  # Refuses one that is empty or unbounded.
    return result


class ActionReader:
    def __init__(self, domain: Region, parameters: Mapping[str, float], sense: str) -> None:
        self._domain, self._parameters, self._sense = domain, parameters, sense
        self._count = len(domain.variables)
        self._formulas: dict[Term, Formula] = {}

    def read(self, spec: Any, key: Key) -> tuple[Action, ActionTerms]:
        checked_table(spec, key, ("cost", "reward", "allowed", "outcomes"), ("outcomes",))
        if self._sense not in spec or ("cost" in spec and "reward" in spec):
            raise ModelError("every action needs a 'cost', or else every action a 'reward'")
        with at(*key, self._sense):
            given = as_term(self._domain, spec[self._sense], self._parameters)
            cost_term = terms.scaled(given, ONE if self._sense == "cost" else -ONE, self._count)
            cost = Pieces.of(self._domain, cost_term)
        with at(*key, "allowed"):
            condition = Parser(self._domain.variables, self._parameters).condition(spec.get("allowed", True))
            allowed = worked_out(condition, self._domain)
        names, images, regions = self._outcomes(spec["outcomes"], (*key, "outcomes"), allowed)
        mesh, (in_cost, in_allowed, *indices) = product([cost.mesh, allowed.mesh, *(image.mesh for image in images)])
        outcomes = [
            Outcome(name, image.maps().take(index), region)
            for name, image, region, index in zip(names, images, regions, indices, strict=True)
        ]
        exact = tuple(
            OutcomeTerms(image.terms[-1], image.terms[:-1], region and region.polyhedron.inequalities)
            for image, region in zip(images, regions, strict=True)
        )
        action = Action(mesh, cost.rows[in_cost], (allowed.rows[:, -1] > 0)[in_allowed], outcomes)
        return action, ActionTerms(cost_term, condition, exact)

    def _outcomes(self, specs: Any, key: Key, allowed: Formula) -> tuple[list[str], list[Image], list[Uniform | None]]:
        with at(*key):
            if not isinstance(specs, list | tuple) or not specs:
                raise ModelError("expected a list of one or more outcomes")
        parts = [self._outcome(spec, (*key, n), allowed) for n, spec in enumerate(specs)]
        images, regions, near = [part[0] for part in parts], [part[1] for part in parts], self._domain.chart.tolerance
        for n, image in enumerate(images):
            with at(*key, n, "probability"):
                _extremes(image.mesh, image.rows[:, -1], image.used, -near, np.inf, "it is negative, {:.10g},")
        with at(*key):
            mesh, rows = stacked(
                [allowed, worked_out(terms.added([image.terms[-1] for image in images]), self._domain)]
            )
            problem = "the probabilities sum to {:.13g}, not 1,"
            least, most = _extremes(mesh, rows[:, 1], rows[:, 0, -1] > 0, 1 - near, 1 + near, problem)
        for n, spec in enumerate(specs):
            with at(*key, n):
                images[n], chance = kept_inside(images[n] if "joint" in spec else self._weighted(images[n]))
                least, most = least + chance, most + chance
        names = [str(spec.get("name", n + 1)) for n, spec in enumerate(specs)]
        # Probabilities that were computed in floating point miss 1 a little. They are scaled to sum to at most 1, and
        # where the sum varies, what is left leads to the domain's centre.
        if most != 1:
            images = [image.scaled(1 / most) for image in images]
        if least != most:
            rest = terms.added(
                [terms.constant(ONE, self._count), *(terms.scaled(i.terms[-1], -ONE, self._count) for i in images)]
            )
            image = self._image([*self._centre(), rest], allowed)
            return [*names, "rounding"], [*images, self._weighted(image)], [*regions, None]
        return names, images, regions

    def _outcome(self, spec: Any, key: Key, allowed: Formula) -> tuple[Image, Uniform | None]:
        checked_table(spec, key, ("probability", "name", "next", "joint", "uniform"), ("probability",))
        forms = [form for form in ("next", "joint", "uniform") if form in spec] or ["next"]
        with at(*key):
            if len(forms) > 1:
                raise ModelError(f"give '{forms[0]}' or '{forms[1]}', not both")
        probability, key = self._term(spec["probability"], (*key, "probability")), (*key, forms[0])
        if "uniform" in spec:
            with at(*key):
                return self._image([*self._centre(), probability], allowed), self._uniform(spec["uniform"])
        variables = self._domain.variables
        given = checked_table(spec.get(forms[0], {}), key, variables, variables if "joint" in spec else ())
        moves = next_terms(self._domain, {name: self._term(given[name], (*key, name)) for name in given})
        return self._image([*moves, probability], allowed), None

    def _term(self, given: Any, key: Key) -> Term:
        with at(*key):
            term = as_term(self._domain, given, self._parameters)
            Pieces.rounded(self._formula(term))  # Refuses one that is not linear, or too large.
            return term

    def _formula(self, term: Term) -> Formula:
        if term not in self._formulas:
            self._formulas[term] = worked_out(term, self._domain)
        return self._formulas[term]

    def _centre(self) -> list[Term]:
        return [terms.constant(entry, self._count) for entry in centre_of(self._domain)[:-1]]

    def _image(self, parts: list[Term], allowed: Formula) -> Image:
        mesh, rows = stacked([allowed, *map(self._formula, parts)])
        return Image(tuple(parts), mesh, rows[:, 1:], rows[:, 0, -1] > 0)

    def _weighted(self, image: Image) -> Image:
        """The next state times the probability, which is linear only if one of the two is constant."""
        rows, (*moves, probability) = image.rows.copy(), image.terms
        for n in range(self._count):
            rows[:, n], linear = multiplied(image.mesh, rows[:, -1], rows[:, n])
            if (wrong := image.used & ~linear).any():
                raise ModelError(
                    f"the probability and the next state both vary near {image.mesh.inside(int(wrong.argmax()))}, "
                    "so the program is not piecewise linear; for Bayes' rule use 'joint'"
                )
        return image._replace(terms=(*(terms.Product(probability, move) for move in moves), probability), rows=rows)

    def _uniform(self, given: Any) -> Uniform:
        domain = self._domain
        region = bounded_region(domain.variables, given, self._parameters)
        domain.checked(region.vertices)
        mesh, _, outside = Mesh.whole(domain).cut_by(region)
        if outside.all():
            raise ModelError(f"{region.words(region.vertices[0])} is outside the domain")
        corners = mesh.exact_corners(cell := int(outside.argmin()))
        return Uniform(region, domain.chart, mesh.cells.take(ints([cell])), spanning(corners - corners[0])[0])


def _extremes(mesh: Mesh, rows: Array, used: Array, least: float, most: float, problem: str) -> tuple[Any, Any]:
    """The exact extremes of a function on the used cells, which must be within the limits."""
    found = []
    for cell in np.flatnonzero(used):
        values = mesh.exact_corners(cell) @ rows[cell] if (rows[cell, :-1] != 0).any() else rows[cell, -1:]
        if values.min() < least or values.max() > most:
            corners = mesh.cells.corners(cell)
            points = np.vstack([corners.mean(axis=0), 0.999 * corners + 0.001 * corners.mean(axis=0), corners])
            heights = points @ rows[cell].astype(np.float64)
            first = int(((heights < least) | (heights > most)).argmax())
            raise ModelError(f"{problem.format(heights[first])} at {mesh.domain.place(points[first])}")
        found += [values.min(), values.max()]
    return min(found, default=ONE), max(found, default=ONE)
