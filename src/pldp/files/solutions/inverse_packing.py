"""The inverse data of a solution that has parts, as named arrays."""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array
from pldp.files.solutions.packing import Unpacker
from pldp.models.pomdp.beliefs import Beliefs
from pldp.reductions.forbidden.inverse import Admissible, Bracket, InverseData, OverSupports
from pldp.reductions.forbidden.supports import DEAD, Supports
from pldp.solutions.result import Result

_NAMES = {OverSupports: "supports", Admissible: "admissible", Bracket: "bracket"}


def pack_inverse(inverse: InverseData) -> tuple[str, dict[str, Array]]:
    """Its kind, and its arrays."""
    fields = inverse._asdict()
    if isinstance(inverse, OverSupports):
        fields |= fields.pop("supports")._asdict()
    return _NAMES[type(inverse)], {f"recipe/{name}": np.atleast_1d(value) for name, value in fields.items()}


def unpack_inverse(kind: str, arrays: dict[str, Array], states: int, parts: Sequence[Result]) -> InverseData:
    stored = Unpacker(arrays, "recipe")
    steps = len(parts[0].stages)
    stored.need(kind in _NAMES.values() and len(parts) == 1 + (kind == "bracket"), "kind")
    stored.need(kind == "supports" or all(len(part.start) == states for part in parts), "kind")
    stored.need(all(part.inverse is None or (kind == "bracket" and part.inverse) for part in parts), "kind")
    if kind == "admissible":
        return Admissible(stored.array("faces", "b", steps, states), bool(stored.array("exactly", "b", 1)[0]))
    if kind == "supports":
        return OverSupports(_supports(stored, states, parts[0]), bool(stored.array("every", "b", 1)[0]))
    rates = stored.array("rates", "f", 2)
    spread = stored.number_or("spread", np.inf)
    stored.need(not parts[0].horizon and ((rates > 1e-12) & (rates < 1)).all() and spread >= 0, "rates")
    high = float(stored.array("high", "f", 1)[0])
    low = stored.array("low", "f", states if isinstance(parts[0].space, Beliefs) else 1)
    return Bracket(rates, high, low, stored.array("proven", "b", 2), spread)


def _supports(stored: Unpacker, states: int, part: Result) -> Supports:
    origins = stored.indices("origins", states)
    actions = len(part.action_names)
    allowed = stored.array("allowed", "b", None, actions, states)
    taken = stored.array("taken", "i", len(allowed), None, actions)
    labels = stored.array("labels", "i", len(origins))
    stored.need(len(part.start) in (states, len(origins)) and len(origins) >= states, "origins")
    stored.need((((taken >= 0) & (taken < actions)).all(axis=2) | (taken == DEAD).all(axis=2)).all(), "taken")
    stored.need(labels.min() >= -1 and np.array_equal(np.unique(labels[labels >= 0]), range(taken.shape[1])), "labels")
    idle = stored.array("idle", "b", len(origins))
    kinds = stored.indices("kinds", len(allowed), len(part.stages))
    return Supports(origins, labels, idle, kinds, allowed, taken)
