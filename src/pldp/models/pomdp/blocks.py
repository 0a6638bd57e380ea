"""Grouping a POMDP's states into blocks: a belief that lies within one block always leads to another such."""

import numpy as np

from pldp.base.arrays import Ints, Rows
from pldp.base.jit import inner, kernel


@inner
def _find(group: Ints, state: int) -> int:
    while group[state] != state:
        group[state] = group[group[state]]
        state = group[state]
    return state


@kernel
def join_groups(moves: Rows, signals: Rows, width: int, group: Ints) -> None:
    """Join groups until each action and observation takes a group into a single group."""
    count = len(group)
    head, after = np.empty(count, np.int64), np.empty(count, np.int64)
    grown, visited = np.ones(count, np.int64), np.zeros(count, np.int64)
    leader, led = np.empty(width, np.int64), np.zeros(width, np.int64)
    turn, busy = 0, True
    while busy:
        busy = False
        for s in range(count):
            head[s] = -1
        for s in range(count):
            group[s] = _find(group, s)
            after[s], head[group[s]] = head[group[s]], s
        for g in range(count):
            if head[g] < 0 or group[g] != g or not grown[g]:
                continue
            grown[g], busy = 0, True
            for a in range((len(moves.start) - 1) // count):
                turn, s = turn + 1, head[g]
                while s >= 0:
                    for t in moves.column[moves.start[a * count + s] : moves.start[a * count + s + 1]]:
                        if visited[t] == turn:
                            continue
                        visited[t] = turn
                        for z in signals.column[signals.start[a * count + t] : signals.start[a * count + t + 1]]:
                            if led[z] != turn:
                                led[z], leader[z] = turn, t
                            one, other = _find(group, leader[z]), _find(group, t)
                            if one != other:  # Its list is out of date, so it waits for the next pass.
                                group[max(one, other)] = min(one, other)
                                grown[min(one, other)], head[min(one, other)] = 1, -1
                    s = after[s]
