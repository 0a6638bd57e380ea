"""Compiling every kernel ahead of time, by small jobs of each kind."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import sparse

import pldp
from pldp.base.budget import Budget
from pldp.engines.search.run import Search
from pldp.engines.search.setting import Setting
from pldp.models.problem import Problem, as_pomdp


def warm_up(*kinds: str) -> Iterator[str]:
    """Runs the jobs of these kinds, or of all, and names each kind before it starts."""
    pump, reservoir = (pldp.load(pldp.example(name)) for name in ("pump", "reservoir"))
    draws = {"cost": "x", "outcomes": [{"probability": 1, "uniform": ["0 <= x <= 1"]}]}
    stays = {"cost": "n", "outcomes": [{"probability": 1}]}
    jobs: dict[str, list[tuple[pldp.POMDP | pldp.Program, str]]] = {
        "envelopes": [(pump, "envelope")],
        "the search": [(pump, "search")],
        "partitions": [
            (reservoir, "partition"),
            (pldp.Program(variables=["x"], domain=["0 <= x <= 1"], actions={"a": draws}, discount=0.5), "partition"),
            (pump, "partition"),
        ],
        "boxes": [(reservoir, "search")],
        "finite models": [
            (
                pldp.Program(
                    variables=["n"], integers=["n"], domain=["0 <= n <= 1"], actions={"a": stays}, discount=0.5
                ),
                "auto",
            ),
            (_corridor(), "auto"),
        ],
    }
    for name in kinds or jobs:
        yield name
        for model, method in jobs[name]:
            for horizon in (None, 3):
                with warnings.catch_warnings(action="ignore"):
                    solution = pldp.solve(model, 0.1, horizon=horizon, method=method)
                    pldp.verify(model, solution)
                    pldp.query(model, solution)
                    pldp.simulate(model, solution, episodes=2, max_steps=2)
        if name == "finite models":
            pldp.solve(_corridor(), average=True)
            pldp.solve(_corridor(discount=1))
    yield "long searches"
    problem = as_pomdp(Problem.of(pump, None))
    Search(Setting(problem.models, problem.discounts[0], None, 0.1, Budget(threads=1))).rehearse()


def _corridor(discount: float = 0.999) -> "pldp.MDP":
    """Steps of a policy make no headway on it, so the other means of moving are tried too. Its actions have indices of
    both lengths."""
    count = 400
    moves = [
        sparse.csr_array((np.ones(count), np.minimum(places[1:], count - 1), places), (count, count))
        for places in (np.arange(count + 1, dtype=kind) for kind in (np.int32, np.int64))
    ]
    costs = np.tile(np.arange(count)[::-1], (2, 1))
    return pldp.MDP(transitions=moves, costs=costs, discount=discount)
