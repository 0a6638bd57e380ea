"""The inverse data of a solution that has parts, as named arrays."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pldp.files.solutions.codecs.protocol import Arrays
from pldp.files.solutions.packing import Unpacker, named
from pldp.models.pomdp.beliefs import Beliefs
from pldp.reductions.admissible import Admissible
from pldp.reductions.brackets.inverse import Bracket
from pldp.reductions.forbidden.inverse import OverSupports
from pldp.reductions.forbidden.supports import DEAD, Supports
from pldp.reductions.revealed.inverse import Revealed
from pldp.solutions.result import InverseData, Result
from pldp.values.tables.state_table import StateTable


class InverseCodec(NamedTuple):
    tag: str
    """The header's `recipe`."""
    kind: type
    parts: int
    unpack: Callable[[Unpacker, int, Sequence[Result]], InverseData]
    """It is given the arrays, the number of variables or states, and the parts."""
    keeps_observations: bool = True
    """Whether the parts have the observations of the whole."""


def pack_inverse(inverse: InverseData) -> Arrays:
    """The names of its fields, and of those of any record within it, are those of the arrays."""

    def flattened(record: object) -> Iterator[tuple[str, ArrayLike]]:
        for name in getattr(record, "_fields", ()):
            value = getattr(record, name)
            yield from flattened(value) if isinstance(value, tuple) else [(name, value)]

    return named("recipe", dict(flattened(inverse)))


def unpack_admissible(stored: Unpacker, states: int, parts: Sequence[Result]) -> Admissible:
    (part,) = parts
    stored.need(len(part.start) == states and part.inverse is None, "kind")
    return Admissible(stored.array("faces", "b", len(part.stages), states), bool(stored.array("exactly", "b", 1)[0]))


def unpack_bracket(stored: Unpacker, states: int, parts: Sequence[Result]) -> Bracket:
    stored.need(all(len(part.start) == states for part in parts), "kind")
    rates = stored.array("rates", "f", 2)
    spread = stored.number_or("spread", np.inf)
    stored.need(not parts[0].horizon and ((rates > 1e-12) & (rates < 1)).all() and spread >= 0, "rates")
    high = float(stored.array("high", "f", 1)[0])
    low = stored.array("low", "f", states if isinstance(parts[0].space, Beliefs) else 1)
    return Bracket(rates, high, low, stored.array("proven", "b", 2), spread)


def unpack_revealed(stored: Unpacker, states: int, parts: Sequence[Result]) -> Revealed:
    (part,) = parts
    shape = len(part.stages), len(part.action_names)
    stored.need(len(part.start) == states and part.inverse is None, "kind")
    stored.need(isinstance(part.stages[0].function, StateTable) and isinstance(part.space, Beliefs), "kind")
    lower, upper = (stored.extended(side, *shape, states) for side in ("lower", "upper"))
    stored.need((lower <= upper).all() and (upper > -np.inf).all() and (lower < np.inf).any(axis=(1, 2)).all(), "upper")
    links = stored.array("links", "i", *shape, None)
    stored.need(((links >= 0) & (links < shape[1])).all(), "links")
    return Revealed(lower, upper, links)


def unpack_supports(stored: Unpacker, states: int, parts: Sequence[Result]) -> OverSupports:
    (part,) = parts
    stored.need(part.inverse is None, "kind")
    return OverSupports(_supports(stored, states, part), bool(stored.array("every", "b", 1)[0]))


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
