"""A solution in a few lines. Bounds are rounded outward, so that they stay true as printed."""

import itertools
import math

import numpy as np

from pldp.base.errors import printable
from pldp.base.rounding import rounded_up
from pldp.cli.terminal import table
from pldp.models.pomdp.beliefs import Beliefs
from pldp.models.problem import split_states
from pldp.representations.intervals import Segment, lines_of, segments
from pldp.representations.lines import Line
from pldp.solutions.result import Result

_MOST_SEGMENTS = 12
_ENDINGS = {
    "time limit": "The time limit cut the solve short.",
    "memory limit": "The memory limit cut the solve short.",
    "cell limit": "The limit on cells cut the solve short.",
    "interrupted": "Ctrl-C cut the solve short.",
    "precision": "The epsilon that was asked for cannot be certified.",
}


def _digits(low: float, high: float) -> int:
    """Enough significant digits to tell the two apart."""
    size = max(abs(low), abs(high))
    return max(6, 2 + math.ceil(math.log10(size / (high - low)))) if 1e-8 * size < high - low < math.inf else 9


def interval(low: float, high: float, digits: int | None = None) -> str:
    digits = digits or _digits(low, high)
    return f"[{rounded_up(low, digits, -1)}, {rounded_up(high, digits)}]"


def at_state(quantity: str, value: float, low: float, high: float, action: str) -> list[tuple[str, str]]:
    return [
        (quantity.capitalize(), f"{value:.{_digits(low, high)}g}, proven to lie in {interval(low, high)}"),
        ("Action", action),
    ]


def _first_action(solution: Result) -> str:
    """An MDP may start in one of several states, each with an action of its own."""
    space = solution.space
    is_seen = isinstance(space, Beliefs) and space.is_seen
    if is_seen and len(np.unique(solution.choose(split_states(space, solution.start).rows, 0))) > 1:
        return "depends on the state; the value is the mean over the start's states"
    return str(solution.action())


def _guarantee(solution: Result) -> str:
    bound = rounded_up(solution.error_bound, 2)
    state = "belief" if isinstance(solution.space, Beliefs) and not solution.space.is_seen else "state"
    if solution.evaluates:
        where = "at the start only" if solution.scope == "start" else f"at every {state}"
        return f"This is the value of the given policy, to within {bound} {where}."
    if solution.scope == "start":
        cause = " (by search)" * (solution.method == "search")
        return f"The value and the policy are within {bound} of optimal at the start {state} only{cause}."
    steps = f" and each of the {solution.horizon} steps" if (solution.horizon or 0) > 1 else ""
    return f"The value and the policy are within {bound} of optimal at every {state}{steps}."


def _segment(label: str, segment: Segment) -> str:
    if segment.low == segment.high:
        return f"{label} = {segment.low:.6g}"
    left, right = ("<=" if closed else "<" for closed in (segment.has_low, segment.has_high))
    return f"{segment.low:.6g} {left} {label} {right} {segment.high:.6g}"


def summary(solution: Result) -> list[str]:
    lines = [
        "At the start:",
        *(
            "  " + line
            for line in table(
                at_state(solution.quantity, solution.value(), *solution.bounds(), _first_action(solution))
            )
        ),
    ]
    if solution.status in _ENDINGS:
        lines.append(f"{_ENDINGS[solution.status]} The bounds are true all the same.")
    lines.append(_guarantee(solution))
    return [
        *lines,
        *_policy(solution),
        f"{solution.pieces:,} pieces, {solution.iterations:,} iterations, {solution.seconds:.2f} s",
    ]


def _policy(solution: Result) -> list[str]:
    """Neighbouring values of the last integer variable are joined if their intervals read the same."""
    found = ((fixed, _intervals(solution, line)) for fixed, line in lines_of(solution, 0))
    runs = itertools.groupby(found, lambda pair: (list(pair[0].values())[:-1], pair[1]))
    lines = []
    for count, ((_, rows), run) in enumerate(runs):
        if count == _MOST_SEGMENTS:
            lines.append("  ... and more; see pldp plot")
            break
        values = [fixed for fixed, _ in run]
        names = [f"{n} = {v}" if values[-1][n] == v else f"{v} <= {n} <= {values[-1][n]}" for n, v in values[0].items()]
        lines += [f"  With {printable(', '.join(names))}:"] * bool(names) + [
            "    "[: 2 + 2 * bool(names)] + row for row in rows
        ]
    when = " at the first step" if solution.horizon else ""
    when += (
        ", while the process has not ended"
        if len(solution.live) < len(solution.start) and solution.method != "finite"
        else ""
    )
    proof = (
        ", which may be poor where the start does not lead"
        if solution.scope == "start" and not solution.observation_names and not solution.evaluates
        else ""
    )
    return [f"Policy{when}{proof}:", *lines] if lines else []


def _intervals(solution: Result, line: Line) -> list[str]:
    parts = segments(solution, line, 0)
    if line.among:
        names = solution.space.variables
        ends = [dict.fromkeys(names[int(end)] for end in (part.low, part.high)) for part in parts[:_MOST_SEGMENTS]]
        rows = table((" ... ".join(own), part.action) for own, part in zip(ends, parts, strict=False))
        return rows + ["... and more; --output policy.csv writes them all"] * (len(parts) > _MOST_SEGMENTS)
    rows = table((_segment(line.label, part), part.action) for part in parts[:_MOST_SEGMENTS])
    return rows + [f"... and {len(parts) - _MOST_SEGMENTS} more intervals; see pldp plot"] * (
        len(parts) > _MOST_SEGMENTS
    )


def as_json(solution: Result) -> dict[str, object]:
    lower, upper = solution.bounds()
    names = (
        "converged",
        "status",
        "scope",
        "error_bound",
        "epsilon",
        "horizon",
        "average",
        "method",
        "sense",
        "pieces",
        "iterations",
        "seconds",
    )
    return {"value": solution.value(), "lower": lower, "upper": upper, "action": solution.action()} | {
        name: getattr(solution, name) for name in names
    }
