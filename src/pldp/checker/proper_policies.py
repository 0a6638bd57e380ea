"""Showing that a POMDP's given policy is *proper*: from the start, it ends the process in a finite expected time.

The beliefs that it can reach are covered with *cells*. A cell has a node of the policy's memory, and for each state a
range for the ratio of its probability to that of one state. An adversary may take any action that the policy may take
in a cell, and go on from any cell that the next belief may lie in. If even the adversary cannot put the end off for
ever, its expected number of steps bounds the policy's.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pldp.base.arrays import Array, Floats, Ints, ints, offsets
from pldp.checker.baselines import PolicyStep
from pldp.checker.claims import InvalidCertificate, Tick
from pldp.checker.outward import moved, rounding_share
from pldp.checker.stored import StoredBaseline
from pldp.checker.unrolling import Bundles, possible

_RESOLUTIONS = (1, 4, 16, 64)
"""Cells for each doubling of a ratio, in each try."""
_DOUBLINGS = 24
"""The lowest range of a ratio runs from 0 to 2 to minus this."""
_MOST_STATES = 300
_MOST_CELLS = 20_000
_MOST_LINKS = 300_000
_MOST_SWEEPS = 5000
_IMPOSSIBLE = -(2**40)
"""In place of a range, for a state that has no probability."""
_ONE = 2**40
"""The same for the state that the others are compared with."""
_MARGIN = 1e-9
"""A share that covers all the rounding in one step."""
_FAINT = 1e-60

_Cell = tuple[int, ...]
"""The node, and then the number of each state's range."""


class _Game(NamedTuple):
    cells: Ints  # [cells, 1 + S]
    option_cell: Ints  # an *option* is a cell with an action; these ascend
    branch_option: Ints  # a *branch* is an option with an observation
    branch_table: Ints  # action · Z + observation
    link_start: Ints  # [branches + 1]
    link_cell: Ints


def most_steps_from(step: PolicyStep, policy: StoredBaseline, start: Floats, ends: Array, tick: Tick) -> float:
    """A bound on the expected steps from every belief that the policy reaches, in each of its possible states."""
    if step.process.states <= _MOST_STATES and step.process.actions * step.process.width <= _MOST_STATES:
        tables = _joint_chances(step, len(start))
        for resolution in _RESOLUTIONS:
            if not (game := _game(tables, policy, start, ends[: len(start)], resolution, tick)):
                break
            if (steps := _longest(game, tables, ends[: len(start)], tick)) < math.inf:
                return steps
    raise InvalidCertificate("the policy is not shown to end the process")


def _joint_chances(step: PolicyStep, states: int) -> Floats:
    """[A, Z, S, S] of each observation and next state. One that is possible is never 0."""
    origins = np.arange(states) if step.origins is None else step.origins
    summing = origins[:, None] == np.arange(states)
    result = []
    for action in range(step.process.actions):
        moves = step.moves(action).toarray()[:states]
        observations = step.observation_rows(action).toarray().T[:, None]
        result.append(np.maximum(moves * observations, 1e-300 * (moves > 0) * (observations > 0)) @ summing)
    return np.array(result)


def _game(
    tables: Floats, policy: StoredBaseline, start: Floats, ends: Array, resolution: int, tick: Tick
) -> _Game | None:
    """None if it has too many cells."""
    numbers = {cell: n for n, cell in enumerate(_cells_meeting(0, start, start, resolution))}
    options = list[int]()
    branches = list[tuple[int, int]]()
    links = list[list[int]]()
    done = count = 0
    while fresh := list(numbers)[done:]:
        cells = ints(fresh)
        low, high = _ranges(cells[:, 1:], resolution)
        actions = possible(policy, 0, Bundles(np.arange(len(start)), cells[:, 0], low, low, high), len(tables), tick)
        actions[~(high[:, ~ends] > 0).any(axis=1)] = False  # The process has ended there.
        for row, action in np.argwhere(actions).tolist():
            tick(1)
            least = low[row] @ (tables[action] * (tables[action] > _FAINT))
            most = high[row] @ np.maximum(tables[action], _FAINT * (tables[action] > 0))
            for z in np.flatnonzero(most.any(axis=1)).tolist():
                met = _cells_meeting(int(policy.links[cells[row, 0], z]), least[z], most[z], resolution)
                links.append(
                    [numbers.setdefault(cell, len(numbers)) for cell in itertools.islice(met, _MOST_CELLS + 1)]
                )
                branches.append((len(options), action * tables.shape[1] + z))
                if (count := count + len(links[-1])) > _MOST_LINKS or len(numbers) > _MOST_CELLS:
                    return None
            options.append(done + row)
        done += len(fresh)
    option, table = ints(branches).reshape(-1, 2).T
    targets = ints(list(itertools.chain.from_iterable(links)))
    return _Game(ints(list(numbers)), ints(options), option, table, offsets(list(map(len, links))), targets)


def _cells_meeting(node: int, low: Floats, high: Floats, resolution: int) -> Iterator[_Cell]:
    """Cells that hold every belief with a multiple in a box."""
    if not low.any():  # Any possible state may be the likeliest.
        for state in np.flatnonzero(high).tolist():
            certain = 1.0 * (np.arange(len(high)) == state)
            yield from _cells_meeting(node, certain, np.sign(high), resolution)
        return
    anchor = int(low.argmax())
    lowest = -_DOUBLINGS * resolution - 1
    with np.errstate(divide="ignore"):
        first, last = (np.log2(ratio) * resolution for ratio in (low / high[anchor], high / low[anchor]))
    first, last = (np.floor(np.maximum(end, lowest)).astype(int) for end in (first - 1e-6, last + 1e-6))
    ranges = [range(a, b + 1) if top else [_IMPOSSIBLE] for a, b, top in zip(first, last, high, strict=True)]
    ranges[anchor] = [_ONE]
    yield from itertools.product([node], *ranges)


def _ranges(numbers: Ints, resolution: int) -> tuple[Floats, Floats]:
    """The boxes of some cells."""
    exponents = np.clip(numbers / resolution, -1000, 200)
    low = np.where(numbers < -_DOUBLINGS * resolution, 0.0, np.exp2(exponents) * (1 - _MARGIN))
    high = np.where(numbers == _IMPOSSIBLE, 0.0, np.exp2(exponents + 1 / resolution) * (1 + _MARGIN))
    if (numbers[numbers != _ONE] >= 200 * resolution).any():
        raise InvalidCertificate("its numbers are too large to be checked")
    return np.where(numbers == _ONE, 1.0, low), np.where(numbers == _ONE, 1.0, high)


def _longest(game: _Game, tables: Floats, ends: Array, tick: Tick) -> float:
    """Value iteration for the adversary. If a sweep adds at most d < 1 to N, then N / (1 − d) is a bound."""
    live = (game.cells[:, 1:] != _IMPOSSIBLE) & ~ends
    steps = np.zeros(live.shape)
    tables = tables.reshape(-1, len(ends), len(ends))
    groups = [(tables[n].T, np.flatnonzero(game.branch_table == n)) for n in np.unique(game.branch_table)]
    if not groups:
        return 0.0
    first_branch = np.flatnonzero(np.diff(game.branch_option, prepend=-1))
    first_option = np.flatnonzero(np.diff(game.option_cell, prepend=-1))
    before = math.inf
    for sweep in range(1, _MOST_SWEEPS):
        ahead = np.maximum.reduceat(steps[game.link_cell], game.link_start[:-1])
        for table, branches in groups:
            ahead[branches] = ahead[branches] @ table
        backed_up = np.zeros(live.shape)
        backed_up[game.option_cell[first_option]] = np.maximum.reduceat(
            np.add.reduceat(ahead, first_branch), first_option
        )
        backed_up = moved(1 + backed_up, _MARGIN) * live
        tick(len(game.link_cell))
        if (added := float((backed_up - steps).max())) < 0.5:
            return float(moved(steps.max() / (1 - max(added, 0.0)), rounding_share(4)))
        if not sweep % 200 and added >= before:  # The adversary has a loop, as far as can be seen.
            break
        steps = backed_up
        before = before if sweep % 200 else added
    return math.inf
