"""The value along one dimension, coloured by action."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pldp.pictures.colours import DASHES, PALETTE, Colours
from pldp.pictures.labels import text, wrapped
from pldp.pictures.zoom import window
from pldp.representations.intervals import segments
from pldp.representations.lines import Line
from pldp.solutions.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_NAMES = 20


def draw_curves(ax: "Axes", solution: Result, lines: list[tuple[dict[str, int], Line]], step: int) -> str:
    """Returns a caption."""
    used = {segment.action for _, line in lines for segment in segments(solution, line, step)}
    colours = Colours(solution.action_names, used)
    handles = dict[str, Any]()
    for _, line in lines:
        handles |= (_draw_dots if line.whole else _draw_line)(ax, solution, line, step, colours.styles)
    if lines[0][0]:
        _name_curves(ax, solution, lines, step)
    ax.set(xlabel=wrapped(line.label), ylabel=solution.quantity)
    ax.spines[["top", "right"]].set_visible(False)
    colours.draw_key(ax, handles)
    return "" if lines[0][0] or line.whole else _zoom(ax, solution, line, step)


def draw_states(ax: "Axes", solution: Result, line: Line, step: int) -> str:
    """An MDP's, with their names if they are few. Returns a caption."""
    caption = draw_curves(ax, solution, [({}, line)], step)
    if line.among <= _MOST_NAMES:
        ax.set_xticks(
            range(line.among), [wrapped(name, 16, 2) for name in solution.space.variables], rotation=45, ha="right"
        )
    else:
        for dots in ax.lines:
            dots.set(markersize=2, rasterized=line.among > 5000)
    return caption


def _zoom(ax: "Axes", solution: Result, line: Line, step: int) -> str:
    parts = segments(solution, line, step)
    if not (shown := window(line, [parts])):
        return ""
    low, high = shown
    places = np.array([low, *line.cuts[(line.cuts > low) & (line.cuts < high)], high])
    values = solution.value(line.states(np.concatenate([places[:-1] + 1e-3 * np.diff(places), places[1:-1]])), step)
    values = np.append(values, solution.value(line.states(places[-1:] - 1e-3 * (high - low)), step))
    ax.set_xlim(low, high)
    if margin := 0.05 * np.ptp(values):
        ax.set_ylim(values.min() - margin, values.max() + margin)
    return f"zoomed in; elsewhere: {max(parts, key=lambda part: part.high - part.low).action}"


def _name_curves(ax: "Axes", solution: Result, lines: list[tuple[dict[str, int], Line]], step: int) -> None:
    """At their right ends, moved apart where those are close."""
    ends = [(solution.value(line.states(line.cuts[-1:]), step)[0], line.cuts[-1], fixed) for fixed, line in lines]
    left, right = ax.get_xlim()
    spacing = 0.05 * np.ptp(ax.get_ylim())
    height = -np.inf
    for value, end, fixed in sorted(ends, key=lambda end: end[0]):
        label = ", ".join(f"{name} = {n}" for name, n in fixed.items())
        height = max(value, height + spacing)
        ax.text(end + 0.015 * (right - left), height, text(label), va="center", fontsize="small")
    ax.set_xlim(left, right + min(0.018 * len(label), 0.6) * (right - left))


def _draw_dots(ax: "Axes", solution: Result, line: Line, step: int, styles: dict[str, Any]) -> dict[str, Any]:
    values = solution.value(line.states(line.cuts), step)
    actions = solution.action(line.states(line.cuts), step)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return {
        name: ax.plot(line.cuts[actions == name], values[actions == name], "os^D"[pattern], color=colour)[0]
        for name, (colour, pattern) in styles.items()
    }


def _draw_line(ax: "Axes", solution: Result, line: Line, step: int, styles: dict[str, Any]) -> dict[str, Any]:
    cuts = line.cuts
    widths = np.diff(line.cuts)
    handles = {}
    # Each piece is linear, so two inner points give its limits at both ends, whatever happens there.
    near, far = (solution.value(line.states(cuts[:-1] + share * widths), step) for share in (0.25, 0.75))
    left, right = 1.5 * near - 0.5 * far, 1.5 * far - 0.5 * near
    inner = solution.action(line.states(cuts[:-1] + widths / 2), step)
    on_cuts = solution.value(line.states(cuts), step)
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
