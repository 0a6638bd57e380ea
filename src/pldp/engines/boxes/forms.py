"""Evaluating a tape over a box, in affine arithmetic.

A *form* encloses a function on a box in two ways. It is within `error` of centre + slopes · ξ, where each entry of ξ
runs from −1 to 1 across the box. And it lies between `low` and `high`, which are exact where they can be, and know
whether they are attained: those decide which side of a threshold the box is on.
"""

from typing import NamedTuple

import numpy as np

from pldp.base.arrays import ROUNDOFF, Floats, Ints
from pldp.base.jit import inlined, inner
from pldp.expressions.operations import AFFINE, CASES, CHOICE, LEAST, PRODUCT, SUM, Tape

CENTRE, ERROR, LOW, LOW_OPEN, HIGH, HIGH_OPEN, SLOPES = range(7)
"""The columns of a form."""
MIDDLE, HALF, FIRST_OPEN, LAST_OPEN = range(4)
"""The rows of a box."""
NOW, DOUBTS = range(2)
_ALWAYS = 2**62


class FormWorkspace(NamedTuple):
    """What is known about the box in hand."""

    box: Floats  # [4, axes + integer variables]
    forms: Floats  # [nodes, SLOPES + axes]
    stamps: Ints  # [nodes] a form is up to date if this is at least counters[NOW]
    stack: Ints
    doubts: Ints  # the nodes that have a jump or a kink inside the box
    counters: Ints

    @staticmethod
    def of(tape: Tape) -> "FormWorkspace":
        count = len(tape.nodes)
        axes = tape.spread.shape[1] // 2
        box = np.zeros((4, tape.limits.shape[1]))
        forms = np.empty((count, SLOPES + axes))
        return FormWorkspace(box, forms, *(np.zeros(size, np.int64) for size in (count, count + 1, count, 2)))


@inlined
def rounding_for(axes: int) -> float:
    """The rounding of one operation on forms, as a share of their size. It is twice what the checker allows for."""
    return 4 * (axes + 8) * ROUNDOFF


@inlined
def take_box(workspace: FormWorkspace, limits: Ints, low: Ints, high: Ints, n: int, point: int) -> None:
    box = workspace.box
    axes = low.shape[1]
    workspace.counters[NOW] += 1
    workspace.counters[DOUBTS] = 0
    for k in range(axes):
        first, last = low[n, k] >> 1, (high[n, k] + 1) >> 1
        box[MIDDLE, k] = (first + last) / 2
        box[HALF, k] = (last - first) / 2
        box[FIRST_OPEN, k] = low[n, k] & 1
        box[LAST_OPEN, k] = high[n, k] & 1
    for k in range(limits.shape[1] - 1, axes - 1, -1):
        count = limits[1, k] - limits[0, k] + 1
        box[MIDDLE, k] = limits[0, k] + point % count
        point = point // count


@inlined
def radius(forms: Floats, node: int) -> float:
    total = forms[node, ERROR]
    for k in range(SLOPES, forms.shape[1]):
        total += abs(forms[node, k])
    return total


@inlined
def verdict(forms: Floats, node: int) -> int:
    """1 if a function is above 0 on the whole box, −1 if it is nowhere, and else 0."""
    if forms[node, HIGH] <= 0.0:
        return -1
    return 1 if forms[node, LOW] > 0.0 or (forms[node, LOW] == 0.0 and forms[node, LOW_OPEN] > 0.0) else 0


@inlined
def _affine(forms: Floats, node: int, rows: Floats, row: int, rounding_share: float, box: Floats) -> None:
    centre = rows[row, box.shape[1]]
    spread = 0.0
    low_open = 0.0
    high_open = 0.0
    for k in range(box.shape[1]):
        centre += rows[row, k] * box[MIDDLE, k]
    for k in range(forms.shape[1] - SLOPES):
        forms[node, SLOPES + k] = slope = rows[row, k] * box[HALF, k]
        spread += abs(slope)
        if slope != 0.0 and rounding_share == 0.0:
            low_open = max(low_open, box[FIRST_OPEN if slope > 0.0 else LAST_OPEN, k])
            high_open = max(high_open, box[LAST_OPEN if slope > 0.0 else FIRST_OPEN, k])
    forms[node, CENTRE] = centre
    forms[node, ERROR] = rounding_share
    forms[node, LOW] = centre - spread - rounding_share
    forms[node, LOW_OPEN] = low_open
    forms[node, HIGH] = centre + spread + rounding_share
    forms[node, HIGH_OPEN] = high_open


@inlined
def _copy(forms: Floats, node: int, source: int) -> None:
    for column in range(forms.shape[1]):
        forms[node, column] = forms[source, column]


@inner
def _blend(forms: Floats, node: int, a: int, first: float, b: int, second: float, rounding_share: float) -> None:
    """first · a + second · b, without its limits."""
    rounding = rounding_share * abs(first) * (abs(forms[a, CENTRE]) + radius(forms, a))
    rounding += rounding_share * abs(second) * (abs(forms[b, CENTRE]) + radius(forms, b))
    forms[node, CENTRE] = first * forms[a, CENTRE] + second * forms[b, CENTRE]
    forms[node, ERROR] = abs(first) * forms[a, ERROR] + abs(second) * forms[b, ERROR] + rounding
    for k in range(SLOPES, forms.shape[1]):
        forms[node, k] = first * forms[a, k] + second * forms[b, k]


@inner
def _limits_of_plane(forms: Floats, node: int, rounding_share: float) -> None:
    spread = radius(forms, node)
    spread += rounding_share * (abs(forms[node, CENTRE]) + spread)
    forms[node, LOW], forms[node, HIGH] = forms[node, CENTRE] - spread, forms[node, CENTRE] + spread
    forms[node, LOW_OPEN] = forms[node, HIGH_OPEN] = 0.0


@inner
def _sum(forms: Floats, node: int, a: int, b: int, rounding_share: float) -> None:
    _blend(forms, node, a, 1.0, b, 1.0, rounding_share)
    _limits_of_plane(forms, node, rounding_share)
    for end, sign in ((LOW, -1.0), (HIGH, 1.0)):
        total = forms[a, end] + forms[b, end]
        is_open = max(forms[a, end + 1], forms[b, end + 1])
        if total - forms[a, end] != forms[b, end] or total - forms[b, end] != forms[a, end]:
            total = total + sign * rounding_share * abs(total)
            is_open = 0.0
        if sign * total <= sign * forms[node, end]:
            forms[node, end] = total
            forms[node, end + 1] = is_open


@inner
def _take_end(forms: Floats, node: int, a: int, b: int, end: int, sign: float) -> None:
    """The lesser of two limits, or for a negative sign the greater. An open one is a little inside its value."""
    inward = 1.0 if end == LOW else -1.0
    apart = forms[a, end] - forms[b, end]
    apart = apart if apart != 0.0 else inward * (forms[a, end + 1] - forms[b, end + 1])
    source = a if sign * apart <= 0.0 else b
    forms[node, end], forms[node, end + 1] = forms[source, end], forms[source, end + 1]


@inner
def _extreme(forms: Floats, node: int, a: int, b: int, sign: float, rounding_share: float) -> bool:
    """The lesser of two, or for a negative sign the greater. Returns whether they may cross."""
    if forms[a, HIGH] <= forms[b, LOW] or forms[b, HIGH] <= forms[a, LOW]:
        _copy(forms, node, a if (forms[a, HIGH] <= forms[b, LOW]) == (sign > 0.0) else b)
        return False
    _blend(forms, node, a, sign, b, -sign, rounding_share)
    _limits_of_plane(forms, node, rounding_share)
    under, over = max(-forms[node, LOW], 0.0), max(forms[node, HIGH], 0.0)
    if under == 0.0 or over == 0.0:
        _copy(forms, node, a if over == 0.0 else b)
        return False
    share = under / (under + over)  # The chord, from which the kink stands out by share · over.
    _blend(forms, node, a, share, b, over / (under + over), rounding_share)
    forms[node, CENTRE] -= sign * share * over / 2
    forms[node, ERROR] += share * over * (0.5 + rounding_share)
    _take_end(forms, node, a, b, LOW, sign)
    _take_end(forms, node, a, b, HIGH, sign)
    return True


@inner
def _hull(forms: Floats, node: int, a: int, b: int, rounding_share: float) -> None:
    """Either of two."""
    _blend(forms, node, a, 0.5, b, 0.5, rounding_share)
    apart = abs(forms[a, CENTRE] - forms[b, CENTRE]) + abs(forms[a, ERROR] - forms[b, ERROR])
    for k in range(SLOPES, forms.shape[1]):
        apart += abs(forms[a, k] - forms[b, k])
    forms[node, ERROR] += apart / 2
    _take_end(forms, node, a, b, LOW, 1.0)
    _take_end(forms, node, a, b, HIGH, -1.0)


@inner
def _product(forms: Floats, node: int, a: int, b: int, rounding_share: float) -> None:
    _blend(forms, node, a, forms[b, CENTRE], b, forms[a, CENTRE], rounding_share)
    forms[node, CENTRE] /= 2
    forms[node, ERROR] += radius(forms, a) * radius(forms, b) * (1 + rounding_share) + 1e-280
    _limits_of_plane(forms, node, rounding_share)


@inlined
def evaluate(tape: Tape, workspace: FormWorkspace, node: int) -> None:
    """Bring the form of a node up to date. A branch that the box does not reach is left alone."""
    if workspace.stamps[node] < workspace.counters[NOW]:
        _evaluate(tape.nodes, tape.rows, tape.rounding_share, tape.branches, workspace, node)


@inner
def _evaluate(nodes: Ints, rows: Floats, slacks: Floats, branches: Ints, workspace: FormWorkspace, root: int) -> None:
    forms = workspace.forms
    stamps = workspace.stamps
    stack = workspace.stack
    now = workspace.counters[NOW]
    stack[0] = root
    top = 0
    rounding_share = rounding_for(forms.shape[1] - SLOPES)
    while top >= 0:
        node = stack[top]
        kind = nodes[node, 0]
        a = nodes[node, 1]
        b = nodes[node, 2]
        test = nodes[node, 3]
        if kind == AFFINE:
            _affine(forms, node, rows, a, 2 * slacks[a], workspace.box)
            stamps[node] = now if b else _ALWAYS
            top = top - 1
            continue
        if kind == CASES:
            a = b = branches[b + int(workspace.box[MIDDLE, forms.shape[1] - SLOPES + a])]
        elif kind == CHOICE:
            holds = verdict(forms, test) if stamps[test] >= now else 0
            a, b = (test, test) if stamps[test] < now else (b if holds < 0 else a, a if holds > 0 else b)
        if stamps[a] < now or stamps[b] < now:
            stack[top + 1] = a if stamps[a] < now else b
            top = top + 1
            continue
        uncertainty = False
        if kind == SUM:
            _sum(forms, node, a, b, rounding_share)
        elif kind == PRODUCT:
            _product(forms, node, a, b, rounding_share)
        elif a == b:
            _copy(forms, node, a)
        elif kind == CHOICE:
            _hull(forms, node, a, b, rounding_share)
            uncertainty = True
        else:
            uncertainty = _extreme(forms, node, a, b, 1.0 if kind == LEAST else -1.0, rounding_share)
        if uncertainty:
            workspace.doubts[workspace.counters[DOUBTS]] = node
            workspace.counters[DOUBTS] += 1
        stamps[node] = now
        top = top - 1
