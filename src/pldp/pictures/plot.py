"""Pictures of a solution. Each function takes Matplotlib axes, or makes them, and returns them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pldp.api.solution import Solution
from pldp.base.errors import ModelError, index_of
from pldp.base.labels import as_dictionary
from pldp.base.optional import optional
from pldp.base.rounding import rounded_up
from pldp.base.wrapper import unwrap
from pldp.models.pomdp.beliefs import Beliefs
from pldp.pictures.colours import PALETTE
from pldp.pictures.curves import draw_curves, draw_states
from pldp.pictures.episodes import can_run, draw_episodes
from pldp.pictures.labels import set_titles
from pldp.pictures.regions import draw_regions
from pldp.pictures.slices import likeliest, slice_of
from pldp.pictures.thresholds import draw_thresholds
from pldp.representations.intervals import lines_of
from pldp.solutions.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6
"""With more values of the integer variables, regions are drawn instead."""


class _Unchosen(int):
    """The default step. It is 0, as released, but can be told from a 0 that the caller chose."""


_ANY_STEP = _Unchosen(0)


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
    step: int = _ANY_STEP,
    variables: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> "Axes":
    """Draw a solution: in one dimension its value, coloured by action, and in more the region of each action.

    It needs Matplotlib, which the extra `plot` installs. An MDP's states lie side by side. A belief over two states has
    one dimension, and ends do not count. With a horizon and one dimension, the thresholds are drawn against the step.
    Beliefs over three states fill a triangle, whose corners are certainty of each. Of anything larger, a slice is
    drawn, or simulated episodes of a POMDP if that would say little. One continuous variable with a few values of
    integer ones gives a curve for each of those. If the action changes only near an edge, the picture zooms in.

    Args:
        solution: The solution to draw.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        step: With a horizon, the number of decisions already taken. If it is given, only that step is drawn.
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
    at = as_dictionary(at)
    ax, caption, one_step = _draw(ax, solved, step, variables, at)
    notes = [f"step {step} of {solved.horizon}"] if solved.horizon and one_step else []
    if not solved.converged and not solved.imported:
        notes.append(f"not converged: error up to {rounded_up(solved.error_bound, 2)}")
    if solved.scope == "start":
        notes.append("proven from the start only")
    set_titles(ax, caption, notes)
    return ax


def _draw(
    ax: "Axes | None", solution: Result, step: int, variables: Sequence[str] | None, at: Mapping[str, float] | None
) -> tuple["Axes", str, bool]:
    """Choose the picture. Returns its axes, its caption, and whether it is of one step."""
    fixed = {index_of(name, solution.space.variables, "variable"): value for name, value in (at or {}).items()}
    lines = list(itertools.islice(lines_of(solution, step, fixed), _MOST_CURVES + 1))
    if lines and lines[0][1].among and not variables and not at:
        return (ax := _axes(ax)), draw_states(ax, solution, lines[0][1], step), True
    if isinstance(solution.space, Beliefs):
        wants_slice = len(solution.start) > 2 and (len(variables or ()) > 2 or bool(at))
    else:
        wants_slice = bool(lines and lines[0][0]) and len(variables or ()) == 2
    may_run = step is _ANY_STEP and not variables and not at and can_run(solution)
    if solution.remembers and not may_run:
        raise ModelError(
            "this policy acts on what was observed, so it can be drawn only as simulated episodes. That takes its "
            "model, and no step or slice"
        )
    if 0 < len(lines) <= _MOST_CURVES and not wants_slice:
        if step is _ANY_STEP and len(lines) == 1 and (solution.horizon or 1) > 1:
            return (ax := _axes(ax)), draw_thresholds(ax, solution, fixed), False
        if not (may_run and solution.evaluates and solution.scope == "start"):  # Elsewhere its value is a guess.
            return (ax := _axes(ax)), draw_curves(ax, solution, lines, step), True
    if not (may_run and (lines or _slice_misleads(solution))):
        view = slice_of(solution, variables, at, step)
        if not may_run or len(set(view.actions.tolist())) > 1:
            return (ax := _axes(ax)), draw_regions(ax, solution, view), True
    return (ax := _axes(ax)), draw_episodes(ax, solution), False


def _slice_misleads(solution: Result) -> bool:
    """Whether a POMDP's policy is not a function of the belief, or was not made for the beliefs of a slice."""
    far_from_start = solution.start[likeliest(solution)[:3]].sum() < solution.start[solution.live].sum() / 2
    first_step_is_a_point = solution.scope == "start" and solution.horizon and not solution.evaluates
    return bool(solution.remembers or far_from_start or first_step_is_a_point)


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
    ax = _axes(ax)
    seconds = np.maximum(history[:, 0], 1e-4)
    upper = np.minimum.accumulate(history[:, 1])
    lower = np.maximum.accumulate(history[:, 2])
    ax.fill_between(seconds, lower, upper, step="post", color="0.92")
    for bound, name, colour in ((upper, "upper bound", PALETTE[0]), (lower, "lower bound", PALETTE[1])):
        ax.step(seconds, bound, where="post", color=colour, label=name, marker="o", markevery=[-1], markersize=4)
    ax.set(xscale="log", xlabel="seconds", ylabel=f"{solved.quantity} at the start")
    ax.legend(frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
