"""Whether a POMDP's tables have shapes that fit together, and what is wrong if they do not."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from pldp.base.errors import ModelError

_AXES = ("action", "state", "next state", "observation")


class _Table(NamedTuple):
    name: str
    shape: tuple[int, ...]
    meaning: tuple[str, ...]  # of each axis, in the right layout

    def expected(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        return tuple(sizes[axis] for axis in self.meaning)

    def transposition(self, sizes: Mapping[str, int]) -> tuple[int, ...] | None:
        """The axes for `np.transpose` that make it fit. A state is taken to come before the next state."""
        orders = itertools.permutations(range(len(self.shape))) if len(self.shape) <= len(_AXES) else ()
        return next((order for order in orders if tuple(self.shape[n] for n in order) == self.expected(sizes)), None)


def check_shapes(
    transitions: tuple[int, ...],
    observations: tuple[int, ...] | None,
    amounts: tuple[int, ...],
    sense: str,
    counts: Mapping[str, int],
) -> None:
    """`counts` has the number of names of each kind that were given. Any table may be the one that is wrong.

    An MDP has no observations.
    """
    tables = [_Table("transitions", transitions, _AXES[:3])]
    if observations is not None:
        tables.append(_Table("observations", observations, _AXES if len(observations) == 4 else (_AXES[0], *_AXES[2:])))
    tables.append(_Table(f"{sense}s", amounts, _AXES[: min(max(len(amounts), 2), len(tables) + 2)]))
    usual = _sizes(transitions[0], transitions[1], observations[-1] if observations else 1)
    if all(table.shape == table.expected(usual) for table in tables):
        return

    def support(sizes: Mapping[str, int]) -> tuple[int, int]:
        """How many arguments agree with these sizes in some layout, and how many as they are."""
        names = sum(count == sizes[kind] for kind, count in counts.items())
        somehow = sum(table.transposition(sizes) is not None for table in tables)
        return names + somehow, names + sum(table.shape == table.expected(sizes) for table in tables)

    lengths = sorted({length for table in tables for length in table.shape[: len(_AXES)]})
    sizes = max([usual, *itertools.starmap(_sizes, itertools.product(lengths, repeat=3))], key=support)
    table = next((table for table in tables if table.shape != table.expected(sizes)), None)
    assert table is not None
    message = (
        f"{table.name} must have the shape {table.expected(sizes)} ({', '.join(table.meaning)}), not {table.shape}"
    )
    if order := table.transposition(sizes):
        layout = ", ".join(table.meaning[order.index(axis)] for axis in range(len(order)))
        message += f"; it seems to be laid out as ({layout}), so pass np.transpose({table.name}, {order})"
    raise ModelError(message)


def _sizes(actions: int, states: int, observations: int) -> dict[str, int]:
    return dict(zip(_AXES, (actions, states, states, observations), strict=True))
