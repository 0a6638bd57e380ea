"""The region of each action on a slice."""

from typing import TYPE_CHECKING

import numpy as np

from pldp.pictures.colours import HATCHES, Colours
from pldp.pictures.labels import wrapped
from pldp.pictures.slices import NOTHING, TRIANGLE, Slice
from pldp.solutions.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_HEIGHT = 0.07
"""Room for a line of text, where the triangle's side is 1."""


def draw_regions(ax: "Axes", solution: Result, view: Slice) -> str:
    """Returns a caption."""
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    image = np.zeros((*view.inside.shape, 4))
    colours = Colours(solution.action_names, set(view.actions.tolist()))
    for name, (colour, pattern) in colours.styles.items():
        region = view.inside.copy()
        region[view.inside] = view.actions == name
        image[region] = to_rgba(colour)
        if pattern:
            ax.contourf(
                region, [0.5, 1.5], colors="none", hatches=[HATCHES[pattern]], extent=view.extent, origin="lower"
            )
    is_triangle = len(view.labels) == 3
    ax.imshow(
        image, extent=view.extent, origin="lower", interpolation="nearest", aspect="equal" if is_triangle else "auto"
    )
    if is_triangle:
        _name_corners(ax, view.labels)
    else:
        ax.set(xlabel=wrapped(view.labels[0]), ylabel=wrapped(view.labels[1], 36))
        for axis, whole in zip((ax.xaxis, ax.yaxis), view.whole, strict=True):
            axis.get_major_locator().set_params(integer=whole, nbins=6 if view.remark else "auto")  # type: ignore[call-arg]
    colours.draw_key(ax, {name: Patch(**colours.fill(name)) for name in colours.styles})
    held = ", ".join(f"{name} = {value:.4g}" for name, value in view.fixed.items())
    remark = "one action throughout this picture" if len(colours.styles) == 1 and not view.remark else view.remark
    if NOTHING in view.actions and NOTHING not in view.remark:
        remark = "; ".join(filter(None, [view.remark, f"where it is blank, {NOTHING}"]))
    return "; ".join(filter(None, [held, remark]))


def _name_corners(ax: "Axes", names: list[str]) -> None:
    labels = [wrapped(name, width) for name, width in zip(names, (22, 22, 40), strict=True)]
    ax.fill(*TRIANGLE.T, fill=False, edgecolor="black", linewidth=0.8, clip_on=False)
    for corner, label, shift, side in zip(TRIANGLE, labels, (-5, -5, 3), ("top", "top", "bottom"), strict=True):
        ax.annotate(
            label, tuple(corner), (0, shift), textcoords="offset points", ha="center", va=side, annotation_clip=False
        )
    ax.set(xlim=(0, 1), ylim=(0, TRIANGLE[2, 1] + _LINE_HEIGHT * len(labels[2].splitlines())))  # The titles go above.
    ax.set_axis_off()
