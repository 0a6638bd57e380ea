"""A user's own monotone contraction: the general program of the paper's Section 2."""

from collections.abc import Callable, Iterable
from typing import Any

from pldp.base.errors import ModelError, located, number, quoted
from pldp.base.wrapper import wrap
from pldp.models.checks import ModelData, checked_names, fingerprint
from pldp.models.program.data import start_state
from pldp.polyhedra.pieces import Pieces, as_function
from pldp.polyhedra.public import PiecewiseLinear
from pldp.polyhedra.region import Region


class ContractionData(ModelData):
    """Users see it as a `Contraction`."""

    sense = "cost"

    def __init__(
        self,
        *,
        domain: Region,
        actions: Iterable[str],
        loss: Callable[[str, PiecewiseLinear], PiecewiseLinear],
        discount: float,
        start: Any = None,
    ) -> None:
        names = [actions] if isinstance(actions, str) else list(actions)
        if not names:
            raise ModelError("there must be at least one action")
        self.domain = domain
        self.variables = domain.variables
        self._loss = loss
        self.action_names = checked_names(names, len(names), "action")
        self.discount = number(discount, "the discount", 0, 1)
        with located("domain"):
            _ = domain.chart
        with located("start"):
            self.start = start_state(domain, start)
        marks = []
        for action, name in enumerate(self.action_names):
            at_zero = self.apply(action, as_function(domain, 0))
            size = 1 + at_zero.norm()
            for level in (-100 * size, -size, size, 100 * size):
                image = self.apply(action, as_function(domain, level))
                low, high = ((image - at_zero) / level).extremes(outward=False)
                if not -1e-9 <= low <= high <= self.discount + 1e-9:
                    raise ModelError(
                        f"the loss of {quoted(name)} is not a monotone contraction with modulus {self.discount:g}: "
                        f"adding a constant to v adds between {low:g} and {high:g} times as much"
                    )
                marks.append(f"{image(self.start):.6g}")
        self.fingerprint = fingerprint(self.discount, self.action_names, domain.rows, marks)

    def apply(self, action: int, y: Pieces) -> Pieces:
        with located(f"the loss of {quoted(self.action_names[action])}"):
            return as_function(self.domain, self._loss(self.action_names[action], wrap(PiecewiseLinear, y)))

    def facts(self) -> dict[str, object]:
        return {"variables": self.variables, "actions": self.action_names, "discount": self.discount}
