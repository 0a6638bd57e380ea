"""Pictures of a solution. Each function takes Matplotlib axes, or makes them, and returns them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pldp.base.errors import ModelError, index_of
from pldp.base.optional import optional
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import unwrap
from pldp.pictures.colours import DASHES, HATCHES, PALETTE, Colours, text
from pldp.pictures.segments import Line, lines_of, segments
from pldp.pictures.slices import TRIANGLE, Slice, slice_of
from pldp.solutions.public import Solution
from pldp.solutions.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6
"""With more values of the integer variables, regions are drawn instead."""


def _axes(ax: "Axes | None") -> "Axes":
    return (
        optional("matplotlib.pyplot", "plot").subplots(figsize=(6.4, 4.2), layout="constrained")[1]
        if ax is None
        else ax
    )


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
    three fill a triangle, whose corners are certainty of each state. Of anything larger, a slice is drawn. One
    continuous variable with a few values of integer ones gives a curve for each of those.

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
    fixed = {index_of(name, solved.space.variables, "variable"): value for name, value in (at or {}).items()}
    lines = list(itertools.islice(lines_of(solved, step, fixed), _MOST_CURVES + 1))
    if 0 < len(lines) <= _MOST_CURVES and not (lines[0][0] and len(variables or ()) == 2):
        _draw_lines(ax := _axes(ax), solved, lines, step)
    else:
        view = slice_of(solved, variables, at)
        _draw_slice(ax := _axes(ax), solved, view, step)
    notes = [f"step {step} of {solved.horizon}"] if solved.horizon else []
    if not solved.converged and not solved.imported:
        notes.append(f"not converged: error up to {rounded_up(solved.error_bound, 2)}")
    if solved.scope == "start" and not solved.observation_names:
        notes.append("proven from the start only")
    ax.set_title("\n".join(notes), loc="right", fontsize="medium", pad=6 if ax.axison else 22)
    return ax


def _draw_lines(ax: "Axes", solution: Result, lines: list[tuple[dict[str, int], Line]], step: int) -> None:
    used = {segment.action for _, line in lines for segment in segments(solution, line, step)}
    colours, handles = Colours(solution.action_names, used), dict[str, Any]()
    for _, line in lines:
        handles |= (_draw_dots if line.whole else _draw_line)(ax, solution, line, step, colours.styles)
    if lines[0][0]:
        _name_curves(ax, solution, lines, step)
    ax.set(xlabel=text(line.label), ylabel=f"expected {solution.sense}")
    ax.spines[["top", "right"]].set_visible(False)
    colours.draw_key(ax, handles)


def _name_curves(ax: "Axes", solution: Result, lines: list[tuple[dict[str, int], Line]], step: int) -> None:
    """At their right ends, moved apart where those are close."""
    ends = [(solution.value(line.states(line.cuts[-1:]), step)[0], line.cuts[-1], fixed) for fixed, line in lines]
    (left, right), spacing, height = ax.get_xlim(), 0.05 * np.ptp(ax.get_ylim()), -np.inf
    for value, end, fixed in sorted(ends, key=lambda end: end[0]):
        label, height = ", ".join(f"{name} = {n}" for name, n in fixed.items()), max(value, height + spacing)
        ax.text(end + 0.015 * (right - left), height, text(label), va="center", fontsize="small")
    ax.set_xlim(left, right + min(0.018 * len(label), 0.6) * (right - left))


def _draw_dots(ax: "Axes", solution: Result, line: Line, step: int, styles: dict[str, Any]) -> dict[str, Any]:
    values, actions = solution.value(line.states(line.cuts), step), solution.action(line.states(line.cuts), step)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return {
        name: ax.plot(line.cuts[actions == name], values[actions == name], "os^D"[pattern], color=colour)[0]
        for name, (colour, pattern) in styles.items()
    }


def _draw_line(ax: "Axes", solution: Result, line: Line, step: int, styles: dict[str, Any]) -> dict[str, Any]:
    cuts, widths, handles = line.cuts, np.diff(line.cuts), {}
    # Each piece is linear, so two inner points give its limits at both ends, whatever happens there.
    near, far = (solution.value(line.states(cuts[:-1] + share * widths), step) for share in (0.25, 0.75))
    left, right = 1.5 * near - 0.5 * far, 1.5 * far - 0.5 * near
    inner, on_cuts = (
        solution.action(line.states(cuts[:-1] + widths / 2), step),
        solution.value(line.states(cuts), step),
    )
    small = 0.02 * max(np.ptp([*left, *right, *on_cuts]), 1e-9)
    joined = np.append(np.abs(right[:-1] - left[1:]) <= small, True)
    for name, (colour, pattern) in styles.items():
        x = np.column_stack([cuts[:-1], cuts[1:], np.where(joined, cuts[1:], np.nan)])
        y = np.where((inner == name)[:, None], np.column_stack([left, right, right]), np.nan)
        handles[name] = ax.plot(x.ravel(), y.ravel(), color=colour, linestyle=DASHES[pattern], linewidth=2.2)[0]
    at_cuts = solution.action(line.states(cuts), step)
    for n, value in enumerate(on_cuts):  # At a jump: a full dot for the value, and a ring for each limit that differs.
        limits = [(right[n - 1], inner[n - 1])] * (n > 0) + [(left[n % len(left)], inner[n % len(left)])] * (
            n < len(left)
        )
        if apart := [(limit, name) for limit, name in limits if abs(limit - value) > small]:
            for level, name, fill in [*((*limit, "white") for limit in apart), (value, at_cuts[n], None)]:
                colour = styles.get(name, PALETTE[-1:])[0]
                ax.plot(cuts[n], level, "o", color=colour, markerfacecolor=fill or colour, markersize=5)
    return handles


def _draw_slice(ax: "Axes", solution: Result, view: Slice, step: int) -> None:
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    actions, image, handles = solution.action(view.states, step), np.zeros((*view.inside.shape, 4)), {}
    colours = Colours(solution.action_names, set(actions.tolist()))
    for name, (colour, pattern) in colours.styles.items():
        region = view.inside.copy()
        region[view.inside] = actions == name
        image[region], handles[name] = to_rgba(colour), Patch(facecolor=colour, hatch=HATCHES[pattern])
        if pattern:
            ax.contourf(
                region, [0.5, 1.5], colors="none", hatches=[HATCHES[pattern]], extent=view.extent, origin="lower"
            )
    ax.imshow(
        image,
        extent=view.extent,
        origin="lower",
        interpolation="nearest",
        aspect="equal" if len(view.labels) == 3 else "auto",
    )
    if len(view.labels) == 3:
        ax.fill(*TRIANGLE.T, fill=False, edgecolor="black", linewidth=0.8, clip_on=False)
        for (x, y), label, shift in zip(TRIANGLE, view.labels, (-11, -11, 8), strict=True):
            ax.annotate(
                text(label),
                (x, y),
                (0, shift),
                textcoords="offset points",
                ha="center",
                va="center",
                annotation_clip=False,
            )
        ax.set_axis_off()
    else:
        ax.set(xlabel=text(view.labels[0]), ylabel=text(view.labels[1]))
        for axis, label in zip((ax.xaxis, ax.yaxis), view.labels, strict=True):
            axis.get_major_locator().set_params(integer=solution.space.variables.index(label) in view.whole)  # type: ignore[call-arg]
    ax.set_title(
        text(", ".join(f"{name} = {value:.4g}" for name, value in view.fixed.items())), loc="left", fontsize="medium"
    )
    colours.draw_key(ax, handles)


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
