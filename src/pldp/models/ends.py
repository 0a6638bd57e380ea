"""The quick refusal of a total with no discount, where the process never ends."""

import numpy as np

from pldp.base.arrays import Array, Floats
from pldp.base.errors import ModelError
from pldp.models.finite.graphs import end_components
from pldp.models.finite.protocol import FiniteModel
from pldp.models.pomdp.data import POMDPData
from pldp.models.pomdp.tables import idle_among
from pldp.models.problem import AnyData
from pldp.models.program.data import ProgramData

ADVICE = "give a horizon (--horizon), or a lower --discount, or ask for the average (--average)"


def check_has_ends(ends: Array, costs: Floats) -> None:
    if not ends.any():
        amounts = costs[np.isfinite(costs)]
        verdict = "is not bounded" if (amounts > 0).all() or (amounts < 0).all() else "cannot be bounded"
        raise ModelError(
            f"with discount 1 the total {verdict}, since the process never ends (an end is a state that every action "
            f"keeps, at no cost): {ADVICE}"
        )


def check_can_end(model: AnyData) -> None:
    """The quick refusal of a process that never ends."""
    if model.finite:
        _check_can_rest(model, model.finite)
    elif isinstance(model, POMDPData):
        if not model.deferred:
            check_has_ends(idle_among(model.transitions, model.costs), model.costs)
    elif isinstance(model, ProgramData) and not model.ends:
        verdict = "is not bounded" if model.cost_range[0] > 0 or model.cost_range[1] < 0 else "cannot be bounded"
        raise ModelError(f"with discount 1 the total {verdict}, since no outcome ends the process: {ADVICE}")


def _check_can_rest(model: AnyData, finite: FiniteModel) -> None:
    """A finite model need not end, if it can go on for free."""
    if isinstance(model, ProgramData):
        low, high = finite.cost_range
        if not model.ends and (low > 0 or high < 0):
            raise ModelError(f"with discount 1 the total is not bounded, since no outcome ends the process: {ADVICE}")
    else:
        pairs = finite.pairs
        check_has_ends(end_components(pairs, pairs.cost == 0).label >= 0, pairs.cost)
