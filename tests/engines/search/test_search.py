import numpy as np
import pytest
from oracles import beliefs, random_pomdp

import pldp


@pytest.mark.parametrize("quirk", ["zeros", "blocks", "penalty"])
@pytest.mark.parametrize("seed", range(3))
def test_bounds_are_true_at_every_belief_and_the_policy_earns_its_side(seed, quirk):
    model = random_pomdp(seed, quirk, states=3, actions=3, observations=2, discount=0.7)
    found, best, points = (pldp.solve(model, 0.05, method="search"), pldp.solve(model, 1e-6), beliefs(model, 100))
    assert found.converged and found.scope == "start"
    lower, upper = found.bounds(points)
    for other in (best, pldp.evaluate(model, found, 0.01)):
        assert (lower <= other.bounds(points)[1]).all() and (other.bounds(points)[0] <= upper).all()


@pytest.mark.parametrize("seed", [1, 3])
def test_the_policy_earns_its_side_after_plans_were_dropped(seed):
    model = random_pomdp(seed, "zeros", states=12, actions=4, observations=4, discount=0.9)
    found = pldp.solve(model, 1e-6, method="search", memory_limit=1)
    run = pldp.simulate(model, found, 4000)
    assert found.iterations > 5 and run.mean <= found.value() + 4 * run.standard_error
    assert pldp.policy_graph(model, found).value <= found.value() + 1e-8
    assert pldp.verify(model, found).ok


def test_the_bounds_only_close(pump):
    history = pldp.solve(pump, method="search").history
    assert (np.diff([point.lower for point in history]) >= -1e-9).all()
    assert (np.diff([point.upper for point in history]) <= 1e-9).all()
    assert history[-1].error_bound <= 0.01 < history[0].error_bound
