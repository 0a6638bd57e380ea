"""An action's exact terms as matrices on cells, which is what the partitions compute with."""

from pldp.base.arrays import ints
from pldp.base.budget import current
from pldp.expressions.terms import ActionTerms, Inequality, Term
from pldp.models.program.action import Action, Outcome, Uniform
from pldp.polyhedra.chart import spanning
from pldp.polyhedra.formula import Formula, stacked, worked_out
from pldp.polyhedra.maps import Image
from pldp.polyhedra.mesh import Mesh, product
from pldp.polyhedra.pieces import Pieces
from pldp.polyhedra.region import Region


def built_action(domain: Region, action: ActionTerms) -> Action:
    """An outcome that ends the process has no matrix."""

    def formula(term: Term) -> Formula:
        current().add_work(300_000)
        current().check()
        return worked_out(term, domain, checked=True)

    allowed = formula(action.allowed)
    going_on = [o for o in action.outcomes if not o.ends]
    images = []
    cost = Pieces.rounded(formula(action.cost))
    for outcome in going_on:
        parts = (*outcome.joint, outcome.probability)
        mesh, rows = stacked([allowed, *map(formula, parts)])
        images.append(Image(parts, mesh, rows[:, 1:], rows[:, 0, -1] > 0))
    mesh, (in_cost, in_allowed, *indices) = product([cost.mesh, allowed.mesh, *(image.mesh for image in images)])
    outcomes = [
        Outcome(image.maps().take(index), outcome.uniform and _uniform(domain, outcome.uniform))  # type: ignore[arg-type]
        for outcome, image, index in zip(going_on, images, indices, strict=True)
    ]
    return Action(mesh, cost.rows[in_cost], (allowed.rows[:, -1] > 0)[in_allowed], outcomes)


def _uniform(domain: Region, walls: tuple[Inequality, ...]) -> Uniform:
    mesh, _, outside = Mesh.whole(domain).cut_by(Region.of(domain.variables, walls))
    corners = mesh.exact_corners(cell := int(outside.argmin()))
    return Uniform(domain.chart, mesh.cells.take(ints([cell])), spanning(corners - corners[0])[0])
