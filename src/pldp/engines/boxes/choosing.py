"""Which boxes to split: those with the most occupancy times what they add to the gap."""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Floats, Ints, Rows
from pldp.engines.boxes.layer import Layer
from pldp.engines.boxes.local_errors import NARROW, LocalErrors, Pins
from pldp.engines.boxes.steps import Step
from pldp.expressions.operations import OUTSIDE
from pldp.numerics.fixed_point.sweeps import by_sweeps

_COVERED = 0.8
"""A round splits the boxes that cause this share of the gap."""
_FEWEST = 0.05
"""It splits at least this share of all the boxes."""
_MOST = 0.4
"""And at most this share."""
_FOR_THE_REST = (0.03, 0.25)
"""It also splits large boxes with wide gaps, so that the policy is sensible where no occupancy goes: this share as
many, for the start or for everywhere."""
_ALWAYS = 16
"""The fewest of those."""
_STUCK = 0.75
"""The search ends when this share of the gap comes from boxes that are as narrow as they can be."""
_SWEEPS = 6


def occupancies_of(
    steps: Sequence[Step],
    step_errors: Sequence[LocalErrors],
    start: tuple[Ints, Ints] | None,
    epsilon: float,
    most: float,
) -> list[Pins]:
    """Set each layer's occupancy: from the start, or else from the widest gaps. Returns the pins into each.

    Its discount is at `most` so large.
    """
    layers = [step.layer for step in steps]
    pins = [Pins.none() for _ in steps]
    if start is None:
        gaps = [layer.gaps[:-1] * (layer.actions != OUTSIDE) for layer in layers]
        widest = max(max(map(np.max, gaps)), 1e-300)
        sources = [(gap / widest) ** 2 * (gap >= min(epsilon, widest) / 2) for gap in gaps]
        total = sum(map(np.sum, sources)) or 1.0
        sources = [source / total for source in sources]
    else:
        sources = [np.zeros(len(layer)) for layer in layers]
        box = layers[0].forest.find(*start)
        position = start[1][0]
        sources[0][box] = 1.0
        wide = np.flatnonzero(NARROW * (layers[0].sources.high - layers[0].sources.low)[box[0]] > 1)
        places = np.column_stack([wide, position[wide], position[wide]])
        pins[0] = Pins(0 * wide, box.repeat(len(wide)), np.ones(len(wide)), places)
    for n, (step, local_errors) in enumerate(zip(steps, step_errors, strict=True)):
        layer = step.layer
        discount = min(step.finder.discount, most)
        back = local_errors.moves[:, :-1].T
        if n + 1 < len(steps):
            layer.occupancy = sources[n]
            sources[n + 1] = sources[n + 1] + discount * (back @ layer.occupancy)
        elif n:
            layer.occupancy = sources[n]
            break
        else:
            tolerance = 0.3 / len(layer) + 0.1 * layer.occupancy
            layer.occupancy = np.maximum(
                by_sweeps(Rows.of(back.tocsr()), discount, sources[0], tolerance, _SWEEPS, layer.occupancy), sources[0]
            )
        into = min(n + 1, len(steps) - 1)
        occupancies = discount * layer.occupancy[local_errors.pins.source] * local_errors.pins.chance
        pins[into] = Pins.joined([pins[into], local_errors.pins._replace(chance=occupancies)])
    return pins


def chosen_boxes(layers: Sequence[Layer], step_errors: Sequence[LocalErrors], everywhere: bool) -> list[Ints]:
    """Those of each layer, or nothing if no split can help."""
    weighted_error: Floats = np.concatenate(
        [layer.occupancy * local_errors.own for layer, local_errors in zip(layers, step_errors, strict=True)]
    )
    wide = np.concatenate([(layer.sources.high > layer.sources.low).any(axis=1) for layer in layers])
    if not weighted_error.any():  # A loop has drawn a bound away, and no single backup shows where.
        weighted_error = np.concatenate(
            [layer.occupancy * layer.gaps[:-1] * (layer.gaps[:-1] > 1e4 * layer.rounding) for layer in layers]
        )
    if weighted_error[~wide].sum() >= _STUCK * weighted_error.sum():
        return []
    order = np.argsort(-weighted_error * wide, kind="stable")
    ordered = (weighted_error * wide)[order]
    count = np.searchsorted(np.cumsum(ordered), _COVERED * ordered.sum()) + 1
    count = np.clip(count, 8 + int(_FEWEST * len(weighted_error)), 8 + int(_MOST * len(weighted_error)))
    chosen = order[: min(count, (ordered > 1e-7 * ordered[0]).sum())]
    vague = np.concatenate(list(map(_vagueness, layers))) * wide
    others = np.argsort(-vague, kind="stable")[: max(int(_FOR_THE_REST[everywhere] * count), _ALWAYS)]
    chosen = np.union1d(chosen, others[vague[others] > 0])
    starts = np.cumsum([0, *map(len, layers)])
    parts = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    return [part - first for part, first in zip(parts, starts, strict=False)]


def _vagueness(layer: Layer) -> Floats:
    """Each box's gap times its share of the volume, if the gap is more than rounding."""
    low = layer.sources.low
    high = layer.sources.high
    frame = layer.frame
    gaps = layer.gaps[:-1] * (layer.actions != OUTSIDE) * (layer.gaps[:-1] > 1e4 * layer.rounding)
    return gaps * ((high - low + 1) / (frame.high - frame.low + 1)).prod(axis=1)
