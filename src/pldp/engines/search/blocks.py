"""What can follow each action in each block."""

import numpy as np

from pldp.base.arrays import Ints, Rows
from pldp.base.jit import kernel


@kernel
def followers(
    moves: Rows, observations: Rows, width: int, block_start: Ints, block_of: Ints
) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The last five fields of a `Layout`: the next states and the branches of each run."""
    count = len(block_of)
    choices = (len(moves.start) - 1) // count
    runs = (len(block_start) - 1) * choices
    arrival_start = np.zeros(runs + 1, np.int64)
    branch_start = np.zeros(runs + 1, np.int64)
    for filling in range(2):  # First count, then fill.
        arrivals = np.empty(arrival_start[runs], np.int64)
        observation = np.empty(branch_start[runs], np.int64)
        block = np.empty(len(observation), np.int64)
        visited = np.full(count, -1, np.int64)
        heard = np.full(width, -1, np.int64)
        arrived = branched = 0
        for run in range(runs):
            b, a = divmod(run, choices)
            for t in moves.column[
                moves.start[a * count + block_start[b]] : moves.start[a * count + block_start[b + 1]]
            ]:
                if visited[t] == run:
                    continue
                if filling:
                    arrivals[arrived] = t
                visited[t] = run
                arrived = arrived + 1
                for z in observations.column[observations.start[a * count + t] : observations.start[a * count + t + 1]]:
                    if heard[z] != run:
                        if filling:
                            observation[branched] = z
                            block[branched] = block_of[t]
                        heard[z] = run
                        branched = branched + 1
            arrival_start[run + 1] = arrived
            branch_start[run + 1] = branched
    return arrival_start, arrivals, branch_start, observation, block
