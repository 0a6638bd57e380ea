"""A policy with one dimension over its whole horizon: the intervals of each action against the step."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pldp.pictures.colours import Colours
from pldp.pictures.labels import wrapped
from pldp.pictures.zoom import window
from pldp.representations.intervals import lines_of, segments
from pldp.solutions.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 500
"""About as many as the picture has pixels for."""


def draw_thresholds(ax: "Axes", solution: Result, at: Mapping[int, float]) -> str:
    """Returns a caption."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    horizon = len(solution.stages)
    stride = math.ceil(horizon / _MOST_STEPS)
    steps = range(0, horizon, stride)
    columns = []
    boxes = dict[str, list[Any]]()
    for step in steps:
        fixed, line = next(lines_of(solution, step, at))
        columns.append(segments(solution, line, step))
    shown = None if line.whole else window(line, columns)
    pad = 0.5 if line.whole else 0.0
    bottom, top = shown or (line.cuts[0] - pad, line.cuts[-1] + pad)
    for step, parts in zip(steps, columns, strict=True):
        left, right = step - 0.5, step + stride - 0.5
        for part in parts:
            low, high = part.low - pad, part.high + pad
            boxes.setdefault(part.action, []).append([(left, low), (right, low), (right, high), (left, high)])
    colours = Colours(solution.action_names, set(boxes))
    for name, (colour, _) in colours.styles.items():
        ax.add_collection(PolyCollection(boxes[name], antialiased=False, **colours.fill(name)))
        if points := [box[:2] for box in boxes[name] if box[0] == box[3]]:  # An interval that is one state has no area.
            ax.add_collection(PolyCollection(points, edgecolor=colour, linewidth=2, zorder=2))
    ax.set(xlim=(-0.5, horizon - 0.5), ylim=(bottom, top), xlabel="step", ylabel=wrapped(line.label, 36))
    for axis, whole in ((ax.xaxis, True), (ax.yaxis, line.whole)):
        axis.get_major_locator().set_params(integer=whole)  # type: ignore[call-arg]
    colours.draw_key(ax, {name: Patch(**colours.fill(name)) for name in colours.styles})

    remarks = [f"{name} = {value}" for name, value in fixed.items()] + [f"one step in {stride}"] * (stride > 1)
    if shown:
        hidden = sum(any(not bottom <= part.low <= top for part in parts[1:]) for parts in columns)
        remarks.append("zoomed in" + f"; {hidden} of the steps have a threshold outside" * bool(hidden))
    return ", ".join(remarks)
