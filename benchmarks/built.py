"""Models that the benchmarks build for themselves. `worker.py` calls these functions."""

import itertools
import math
import tomllib
from pathlib import Path

import numpy as np

import pldp

STEPS = {"north": 1j, "south": -1j, "east": 1, "west": -1}


def rock_sample(side: int, count: int, penalty: float = math.inf) -> pldp.POMDP:
    """Smith and Simmons's RockSample, with rocks at random places. A state is a square and the set of good rocks.

    A step into a wall and a sample of bare ground are not allowed, or else have the penalty.
    """
    rocks = [complex(*divmod(n, side)) for n in np.random.default_rng(0).permutation(side**2)[:count]]

    def is_possible(state, action):
        square = state[0] + STEPS.get(action, 0)
        return square in rocks if action == "sample" else square.real >= 0 and 0 <= square.imag < side

    def transition(state, action):
        if not is_possible(state, action):
            return {state: 1}
        square, good = state[0] + STEPS.get(action, 0), state[1] - {state[0]} if action == "sample" else state[1]
        return {"gone" if square.real == side else (square, good): 1}

    def observation(state, action, _):
        if isinstance(action, str):
            return {None: 1}
        accuracy, is_good = 0.5 + 0.5 ** (1 + abs(state[0] - rocks[action]) / 4), rocks[action] in state[1]
        return {is_good: accuracy, not is_good: 1 - accuracy}

    def reward(state, action, after, _):
        if not is_possible(state, action):
            return -penalty
        return 10 * (after == "gone") + (action == "sample") * (10 if state[0] in state[1] else -10)

    subsets = [frozenset(some) for size in range(count + 1) for some in itertools.combinations(rocks, size)]
    return pldp.POMDP.from_functions(
        start={(side // 2 * 1j, good): 1 / len(subsets) for good in subsets},
        actions=[*STEPS, "sample", *range(count)],
        transition=transition,
        observation=observation,
        reward=reward,
        allowed=is_possible if penalty == math.inf else None,
        ends=lambda state: state == "gone",
        discount=0.95,
    )


def chance_of_ending(path: str) -> pldp.POMDP:
    """A file's POMDP, with the chance of ever reaching an end as its reward."""
    model = pldp.load(path)
    ends = np.all([moves.diagonal() == 1 for moves in model.transitions], axis=0)
    rewards = [(moves @ ends) * ~ends for moves in model.transitions]
    tables = {"transitions": model.transitions, "observations": model.observations}
    return pldp.POMDP(**tables, rewards=rewards, start=model.start, discount=1)


def without_horizon(path: str) -> pldp.Program:
    return pldp.Program(**tomllib.loads(Path(path).read_text()) | {"horizon": None, "discount": 1})
