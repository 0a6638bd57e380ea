"""A one-dimensional solution as intervals."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from pldp.base.errors import ModelError
from pldp.base.value_names import as_given
from pldp.models.pomdp.beliefs import Beliefs
from pldp.representations.lines import LabelledLine, Line
from pldp.representations.registry import representation_of
from pldp.solutions.result import Result


class Segment(NamedTuple):
    low: float
    high: float
    has_low: bool
    has_high: bool
    action: str


def lines_of(solution: Result, step: int, at: Mapping[int, float] | None = None) -> Iterator[LabelledLine]:
    """As `Representation.lines`."""
    return representation_of(solution.stage(step).function).lines(solution, step, at or {})


def segments(solution: Result, line: Line, step: int) -> list[Segment]:
    """The policy, with equal neighbours joined. A single point is a segment if both its neighbours differ."""
    if line.whole:
        runs = itertools.groupby(
            zip(solution.action(line.states(line.cuts), step).tolist(), line.cuts.tolist(), strict=True), itemgetter(0)
        )
        return [
            Segment(run[0][1], run[-1][1], True, True, name) for name, run in ((name, list(run)) for name, run in runs)
        ]
    places = np.interp(np.arange(2 * len(line.cuts) - 1) / 2, np.arange(len(line.cuts)), line.cuts)
    result: list[Segment] = []
    actions = solution.action(line.states(places), step).tolist()
    for n in range(not line.closed[0], len(places) - (not line.closed[1])):
        low = float(line.cuts[n // 2])
        high = float(line.cuts[math.ceil(n / 2)])
        is_point = n % 2 == 0
        if result and result[-1].action == actions[n]:
            result[-1] = result[-1]._replace(high=high, has_high=is_point)
        else:
            result.append(Segment(low, high, is_point, is_point, actions[n]))
    return result


def intervals(solution: Result, step: int) -> list[tuple[float, float, Hashable]]:
    lines = [line for _, line in itertools.islice(lines_of(solution, step), 2)]
    if solution.remembers:
        raise ModelError("this policy acts on what was observed, so it has no intervals of beliefs; use pldp.plot")
    if len(lines) != 1:
        needs = (
            "two states that the agent cannot see, not counting ends"
            if isinstance(solution.space, Beliefs)
            else "exactly one variable that can vary"
        )
        raise ModelError(f"intervals need a policy with one dimension, so {needs}; use action() or pldp.plot instead")
    names = solution.action_names
    return [(part.low, part.high, as_given(names, part.action)) for part in segments(solution, lines[0], step)]
