"""The recipe of a solution that has parts, as named arrays."""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Array
from pldp.files.solutions.packing import Unpacker
from pldp.models.pomdp.beliefs import Beliefs
from pldp.reductions.forbidden.inverse import Admissible, Bracket, OverSupports, Recipe
from pldp.reductions.forbidden.supports import DEAD, Supports
from pldp.solutions.result import Result

_NAMES = {OverSupports: "supports", Admissible: "admissible", Bracket: "bracket"}


def pack_recipe(recipe: Recipe) -> tuple[str, dict[str, Array]]:
    """Its kind, and its arrays."""
    fields = recipe._asdict()
    if isinstance(recipe, OverSupports):
        fields |= fields.pop("supports")._asdict()
    return _NAMES[type(recipe)], {f"recipe/{name}": np.atleast_1d(value) for name, value in fields.items()}


def unpack_recipe(kind: str, arrays: dict[str, Array], states: int, parts: Sequence[Result]) -> Recipe:
    stored, steps = Unpacker(arrays, "recipe"), len(parts[0].stages)
    stored.need(kind in _NAMES.values() and len(parts) == 1 + (kind == "bracket"), "kind")
    stored.need(kind == "supports" or all(len(part.start) == states for part in parts), "kind")
    stored.need(all(part.recipe is None or (kind == "bracket" and part.recipe) for part in parts), "kind")
    if kind == "admissible":
        return Admissible(stored.array("faces", "b", steps, states), bool(stored.array("exactly", "b", 1)[0]))
    if kind == "supports":
        return OverSupports(_supports(stored, states, parts[0]), bool(stored.array("every", "b", 1)[0]))
    rates, spread = stored.array("rates", "f", 2), stored.number_or("spread", np.inf)
    stored.need(not parts[0].horizon and ((rates > 1e-12) & (rates < 1)).all() and spread >= 0, "rates")
    high = float(stored.array("high", "f", 1)[0])
    low = stored.array("low", "f", states if isinstance(parts[0].space, Beliefs) else 1)
    return Bracket(rates, high, low, stored.array("proven", "b", 2), spread)


def _supports(stored: Unpacker, states: int, part: Result) -> Supports:
    origins, actions = stored.indices("origins", states), len(part.action_names)
    allowed = stored.array("allowed", "b", None, actions, states)
    taken, labels = stored.array("taken", "i", len(allowed), None, actions), stored.array("labels", "i", len(origins))
    stored.need(len(part.start) in (states, len(origins)) and len(origins) >= states, "origins")
    stored.need((((taken >= 0) & (taken < actions)).all(axis=2) | (taken == DEAD).all(axis=2)).all(), "taken")
    stored.need(labels.min() >= -1 and np.array_equal(np.unique(labels[labels >= 0]), range(taken.shape[1])), "labels")
    idle, kinds = stored.array("idle", "b", len(origins)), stored.indices("kinds", len(allowed), len(part.stages))
    return Supports(origins, labels, idle, kinds, allowed, taken)
