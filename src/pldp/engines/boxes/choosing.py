"""Which boxes to cut: those with the most flow times what they add to the gap."""

from collections.abc import Sequence

import numpy as np

from pldp.base.arrays import Floats, Ints, Rows
from pldp.engines.boxes.blame import NARROW, Blame, Pins
from pldp.engines.boxes.layer import Layer
from pldp.engines.boxes.steps import Step
from pldp.expressions.operations import OUTSIDE
from pldp.numerics.fixed_point import solved

_COVERED, _FEWEST, _MOST = 0.8, 0.05, 0.4
"""A round cuts the boxes that cause this share of the gap, but between these two shares of all the boxes."""
_FOR_THE_REST, _ALWAYS = (0.03, 0.25), 16
"""It also cuts large boxes with wide gaps, so that the policy is sensible where no flow goes: this share as many, for
the start or for everywhere, and at least so many."""
_STUCK = 0.75
"""The search ends when this share of the gap comes from boxes that are as narrow as they can be."""
_SWEEPS = 6


def flows_of(
    steps: Sequence[Step], blames: Sequence[Blame], start: tuple[Ints, Ints] | None, epsilon: float, most: float
) -> list[Pins]:
    """Set each layer's flow: from the start, or else from the widest gaps. Returns the pins into each.

    Its discount is at `most` so large.
    """
    layers, pins = [step.layer for step in steps], [Pins.none() for _ in steps]
    if start is None:
        gaps = [layer.gaps[:-1] * (layer.actions != OUTSIDE) for layer in layers]
        widest = max(max(map(np.max, gaps)), 1e-300)
        sources = [(gap / widest) ** 2 * (gap >= min(epsilon, widest) / 2) for gap in gaps]
        total = sum(map(np.sum, sources)) or 1.0
        sources = [source / total for source in sources]
    else:
        sources, box, position = [np.zeros(len(layer)) for layer in layers], layers[0].forest.find(*start), start[1][0]
        sources[0][box] = 1.0
        wide = np.flatnonzero(NARROW * (layers[0].sources.high - layers[0].sources.low)[box[0]] > 1)
        places = np.column_stack([wide, position[wide], position[wide]])
        pins[0] = Pins(0 * wide, box.repeat(len(wide)), np.ones(len(wide)), places)
    for n, (step, blame) in enumerate(zip(steps, blames, strict=True)):
        layer, discount, back = step.layer, min(step.linker.discount, most), blame.moves[:, :-1].T
        if n + 1 < len(steps):
            layer.flow = sources[n]
            sources[n + 1] = sources[n + 1] + discount * (back @ layer.flow)
        elif n:
            layer.flow = sources[n]
            break
        else:
            tolerance = 0.3 / len(layer) + 0.1 * layer.flow
            layer.flow = np.maximum(
                solved(Rows.of(back.tocsr()), discount, sources[0], tolerance, _SWEEPS, layer.flow), sources[0]
            )
        into, flows = min(n + 1, len(steps) - 1), discount * layer.flow[blame.pins.source] * blame.pins.chance
        pins[into] = Pins.joined([pins[into], blame.pins._replace(chance=flows)])
    return pins


def chosen_boxes(layers: Sequence[Layer], blames: Sequence[Blame], everywhere: bool) -> list[Ints]:
    """Those of each layer, or nothing if no cut can help."""
    harm: Floats = np.concatenate([layer.flow * blame.own for layer, blame in zip(layers, blames, strict=True)])
    wide = np.concatenate([(layer.sources.high > layer.sources.low).any(axis=1) for layer in layers])
    if not harm.any():  # A loop has drawn a bound away, and no single backup shows where.
        harm = np.concatenate(
            [layer.flow * layer.gaps[:-1] * (layer.gaps[:-1] > 1e4 * layer.rounding) for layer in layers]
        )
    if harm[~wide].sum() >= _STUCK * harm.sum():
        return []
    order = np.argsort(-harm * wide, kind="stable")
    ordered = (harm * wide)[order]
    count = np.searchsorted(np.cumsum(ordered), _COVERED * ordered.sum()) + 1
    count = np.clip(count, 8 + int(_FEWEST * len(harm)), 8 + int(_MOST * len(harm)))
    chosen = order[: min(count, (ordered > 1e-7 * ordered[0]).sum())]
    vague = np.concatenate(list(map(_vagueness, layers))) * wide
    others = np.argsort(-vague, kind="stable")[: max(int(_FOR_THE_REST[everywhere] * count), _ALWAYS)]
    chosen, starts = np.union1d(chosen, others[vague[others] > 0]), np.cumsum([0, *map(len, layers)])
    parts = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    return [part - first for part, first in zip(parts, starts, strict=False)]


def _vagueness(layer: Layer) -> Floats:
    """Each box's gap times its share of the volume, if the gap is more than rounding."""
    low, high, frame = layer.sources.low, layer.sources.high, layer.frame
    gaps = layer.gaps[:-1] * (layer.actions != OUTSIDE) * (layer.gaps[:-1] > 1e4 * layer.rounding)
    return gaps * ((high - low + 1) / (frame.high - frame.low + 1)).prod(axis=1)
