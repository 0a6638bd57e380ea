"""Compiling every kernel ahead of time, by small jobs of each kind."""

import warnings
from collections.abc import Iterator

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
    jobs = {
        "envelopes": [(pump, "envelope")],
        "the search": [(pump, "search")],
        "partitions": [
            (reservoir, "partition"),
            (pldp.Program(variables=["x"], domain=["0 <= x <= 1"], actions={"a": draws}, discount=0.5), "partition"),
            (pump, "partition"),
        ],
        "boxes": [
            (reservoir, "search"),
            (
                pldp.Program(
                    variables=["n"], integers=["n"], domain=["0 <= n <= 1"], actions={"a": stays}, discount=0.5
                ),
                "search",
            ),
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
    yield "long searches"
    problem = as_pomdp(Problem.of(pump, None))
    Search(Setting(problem.models, problem.discounts[0], None, 0.1, Budget(threads=1))).rehearse()
