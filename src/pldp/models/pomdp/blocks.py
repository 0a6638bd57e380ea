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
def join_groups(moves: Rows, observations: Rows, width: int, group: Ints) -> None:
    """Join groups until each action and observation takes a group into a single group."""
    count = len(group)
    head = np.empty(count, np.int64)
    after = np.empty(count, np.int64)
    grown = np.ones(count, np.int64)
    visited = np.zeros(count, np.int64)
    leader = np.empty(width, np.int64)
    led = np.zeros(width, np.int64)
    turn = 0
    busy = True
    while busy:
        busy = False
        for s in range(count):
            head[s] = -1
        for s in range(count):
            group[s] = _find(group, s)
            after[s] = head[group[s]]
            head[group[s]] = s
        for g in range(count):
            if head[g] < 0 or group[g] != g or not grown[g]:
                continue
            grown[g] = 0
            busy = True
            for a in range((len(moves.start) - 1) // count):
                turn = turn + 1
                s = head[g]
                while s >= 0:
                    for t in moves.column[moves.start[a * count + s] : moves.start[a * count + s + 1]]:
                        if visited[t] == turn:
                            continue
                        visited[t] = turn
                        for z in observations.column[
                            observations.start[a * count + t] : observations.start[a * count + t + 1]
                        ]:
                            if led[z] != turn:
                                led[z] = turn
                                leader[z] = t
                            one, other = _find(group, leader[z]), _find(group, t)
                            if one != other:  # Its list is out of date, so it waits for the next pass.
                                group[max(one, other)] = min(one, other)
                                grown[min(one, other)] = 1
                                head[min(one, other)] = -1
                    s = after[s]
