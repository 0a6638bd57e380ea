"""Pictures of a solution. Each function takes Matplotlib axes, or makes them, and returns them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pldp.base.errors import ModelError, printable
from pldp.base.optional import optional
from pldp.base.wrapper import unwrap
from pldp.pictures.segments import Line, line_of, segments
from pldp.pictures.slices import TRIANGLE, Slice, slice_of
from pldp.solutions.public import Solution
from pldp.solutions.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#444444")
"""Okabe and Ito's colours, which colour-blind readers can tell apart. Past eight, dashes and hatches help."""
_DASHES, _HATCHES = ("-", "--", ":", "-."), ("", "//", "..", "xx")


def _axes(ax: "Axes | None") -> "Axes":
    return (
        optional("matplotlib.pyplot", "plot").subplots(figsize=(6.4, 4.2), layout="constrained")[1]
        if ax is None
        else ax
    )


def _text(name: str) -> str:
    """A name that Matplotlib will not read as mathematics."""
    return printable(name).replace("$", r"\$")


def _styles(solution: Result, used: set[str]) -> dict[str, tuple[str, int]]:
    """A colour and a pattern for each action drawn. With few actions, each keeps its colour in every picture."""
    names = [name for name in solution.action_names if name in used or len(solution.action_names) <= len(PALETTE)]
    return {
        name: (PALETTE[n % len(PALETTE)], n // len(PALETTE) % len(_DASHES))
        for n, name in enumerate(names)
        if name in used
    }


def plot(
    solution: Solution,
    ax: "Axes | None" = None,
    *,
    step: int = 0,
    variables: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> "Axes":
    """Draw a solution: in one dimension its value, coloured by action, and in more the region of each action.

    It needs Matplotlib, which the extra `plot` installs. A belief over two states has one dimension. Beliefs over
    three fill a triangle, whose corners are certainty of each state. Of anything larger, a slice is drawn.

    Args:
        solution: The solution to draw.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        step: With a horizon, the number of decisions already taken.
        variables: The two variables of the slice, or the three states at the corners of its triangle.
        at: Values for the other variables, by name. By default they are 0 where the variables sum to 1, as in a
            belief, and otherwise as at the start.

    Returns:
        The axes.

    Example:
        >>> ax = pldp.plot(pldp.solve(pldp.load(pldp.example("tiger"))))
        >>> ax.figure.savefig("tiger.png")
    """
    solved = unwrap(solution)
    line = line_of(solved, step)
    picture = line or slice_of(solved, variables, at)
    ax = _axes(ax)
    handles = (
        _draw_line(ax, solved, picture, step) if isinstance(picture, Line) else _draw_slice(ax, solved, picture, step)
    )
    ax.legend(handles.values(), map(_text, handles), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    if solved.horizon:
        ax.set_title(f"step {step} of {solved.horizon}", loc="right", fontsize="medium")
    return ax


def _draw_line(ax: "Axes", solution: Result, line: Line, step: int) -> dict[str, Any]:
    cuts, widths = line.cuts, np.diff(line.cuts)
    # Each piece is linear, so two inner points give its limits at both ends, whatever happens there.
    near, far = (solution.value(line.states(cuts[:-1] + share * widths), step) for share in (0.25, 0.75))
    left, right = 1.5 * near - 0.5 * far, 1.5 * far - 0.5 * near
    inner, on_cuts = (
        solution.action(line.states(cuts[:-1] + widths / 2), step),
        solution.value(line.states(cuts), step),
    )
    styles, handles = _styles(solution, {segment.action for segment in segments(solution, line, step)}), {}
    small = 0.02 * max(np.ptp([*left, *right, *on_cuts]), 1e-9)
    joined = np.append(np.abs(right[:-1] - left[1:]) <= small, True)
    for name, (colour, pattern) in styles.items():
        x = np.column_stack([cuts[:-1], cuts[1:], np.where(joined, cuts[1:], np.nan)])
        y = np.where((inner == name)[:, None], np.column_stack([left, right, right]), np.nan)
        handles[name] = ax.plot(x.ravel(), y.ravel(), color=colour, linestyle=_DASHES[pattern], linewidth=2.2)[0]
    at_cuts = solution.action(line.states(cuts), step)
    for n, value in enumerate(on_cuts):  # At a jump: a full dot for the value, and a ring for each limit that differs.
        limits = [(right[n - 1], inner[n - 1])] * (n > 0) + [(left[n % len(left)], inner[n % len(left)])] * (
            n < len(left)
        )
        if apart := [(limit, name) for limit, name in limits if abs(limit - value) > small]:
            for level, name, fill in [*((*limit, "white") for limit in apart), (value, at_cuts[n], None)]:
                colour = styles.get(name, PALETTE[-1:])[0]
                ax.plot(cuts[n], level, "o", color=colour, markerfacecolor=fill or colour, markersize=5)
    ax.set(xlabel=_text(line.label), ylabel=f"expected {solution.sense}")
    ax.spines[["top", "right"]].set_visible(False)
    return handles


def _draw_slice(ax: "Axes", solution: Result, view: Slice, step: int) -> dict[str, Any]:
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    actions, image, handles = solution.action(view.states, step), np.zeros((*view.inside.shape, 4)), {}
    for name, (colour, pattern) in _styles(solution, set(actions.tolist())).items():
        region = view.inside.copy()
        region[view.inside] = actions == name
        image[region], handles[name] = to_rgba(colour), Patch(facecolor=colour, hatch=_HATCHES[pattern])
        if pattern:
            ax.contourf(
                region, [0.5, 1.5], colors="none", hatches=[_HATCHES[pattern]], extent=view.extent, origin="lower"
            )
    ax.imshow(image, extent=view.extent, origin="lower", aspect="equal" if len(view.labels) == 3 else "auto")
    if len(view.labels) == 3:
        ax.fill(*TRIANGLE.T, fill=False, edgecolor="black", linewidth=0.8, clip_on=False)
        for (x, y), label, shift in zip(TRIANGLE, view.labels, (-11, -11, 8), strict=True):
            ax.annotate(
                _text(label),
                (x, y),
                (0, shift),
                textcoords="offset points",
                ha="center",
                va="center",
                annotation_clip=False,
            )
        ax.set_axis_off()
    else:
        ax.set(xlabel=_text(view.labels[0]), ylabel=_text(view.labels[1]))
    ax.set_title(
        _text(", ".join(f"{name} = {value:.4g}" for name, value in view.fixed.items())), loc="left", fontsize="medium"
    )
    return handles


def plot_bounds(solution: Solution, ax: "Axes | None" = None) -> "Axes":
    """Draw how the lower and upper bounds at the start closed in during the solve. It needs Matplotlib.

    Args:
        solution: A solution that pldp found. Another solver's has no history.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> ax = pldp.plot_bounds(pldp.solve(pldp.load(pldp.example("tiger"))))
        >>> ax.get_ylabel()
        'expected reward at the start'
    """
    solved = unwrap(solution)
    history = np.array(
        [
            (point.seconds, point.upper, point.lower)
            for point in solved.history
            if np.isfinite(point.lower) and point.method == solved.method
        ]
    )
    if not len(history):
        raise ModelError("this solution has no history of its bounds")
    ax, seconds = _axes(ax), np.maximum(history[:, 0], 1e-4)
    upper, lower = np.minimum.accumulate(history[:, 1]), np.maximum.accumulate(history[:, 2])
    ax.fill_between(seconds, lower, upper, step="post", color="0.92")
    for bound, name, colour in ((upper, "upper bound", PALETTE[0]), (lower, "lower bound", PALETTE[1])):
        ax.step(seconds, bound, where="post", color=colour, label=name, marker="o", markevery=[-1], markersize=4)
    ax.set(xscale="log", xlabel="seconds", ylabel=f"expected {solved.sense} at the start")
    ax.legend(frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
