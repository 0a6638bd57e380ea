"""A user's own monotone contraction: the general program of the paper's Section 2."""

from collections.abc import Callable, Iterable
from typing import Any

from pldp.base.errors import ModelError, located, number, quoted
from pldp.functions.piecewise import PiecewiseLinear, as_function
from pldp.geometry.polyhedron import Polyhedron
from pldp.models.checks import Checked, checked_names, fingerprint
from pldp.models.program import start_state


class Contraction(Checked):
    """A program given by its loss function: `loss(action, v)` returns U_a v, and costs are minimised.

    The bounds hold if it is monotone in v and contracts with modulus `discount`. pldp cannot prove that;
    it refuses a loss that visibly fails on constant functions.
    """

    sense = "cost"

    def __init__(
        self,
        *,
        domain: Polyhedron,
        actions: Iterable[str],
        loss: Callable[[str, PiecewiseLinear], PiecewiseLinear],
        discount: float,
        start: Any = None,
    ) -> None:
        names = [actions] if isinstance(actions, str) else list(actions)
        if not names:
            raise ModelError("there must be at least one action")
        self.domain, self.variables, self._loss = domain, domain.variables, loss
        self.action_names = checked_names(names, len(names), "action")
        self.discount = number(discount, "the discount", 0, 1)
        with located("domain"):
            _ = domain._chart
        with located("start"):
            self.start = start_state(domain, start)
        marks = []
        for action, name in enumerate(self.action_names):
            at_zero = self._apply(action, PiecewiseLinear(domain, 0))
            size = 1 + at_zero.norm()
            for level in (-100 * size, -size, size, 100 * size):
                image = self._apply(action, PiecewiseLinear(domain, level))
                low, high = ((image - at_zero) / level)._extremes()
                if not -1e-9 <= low <= high <= self.discount + 1e-9:
                    raise ModelError(
                        f"the loss of {quoted(name)} is not a monotone contraction with modulus {self.discount:g}: "
                        f"adding a constant to v adds between {low:g} and {high:g} times as much"
                    )
                marks.append(f"{image(self.start):.6g}")
        self._fingerprint = fingerprint(self.discount, self.action_names, domain._rows, marks)

    def _apply(self, action: int, y: PiecewiseLinear) -> PiecewiseLinear:
        with located(f"the loss of {quoted(self.action_names[action])}"):
            return as_function(self.domain, self._loss(self.action_names[action], y))

    def _facts(self) -> dict[str, Any]:
        return {"variables": self.variables, "actions": self.action_names, "discount": self.discount}
