import itertools

import numpy as np
import pytest
from scipy import sparse

from pldp.numerics.finite_mdp import FiniteMDP
from pldp.numerics.fixed_point.exact import fixed_point


@pytest.mark.parametrize("seed", range(5))
def test_optimal_stopping_against_every_policy(seed):
    random = np.random.default_rng(seed)
    moves, costs = 0.9 * random.dirichlet(np.ones(4), (2, 4)), random.normal(size=(2, 4))
    costs[1, 0] = np.inf
    process = FiniteMDP(sparse.csr_array(moves.reshape(8, 4)), costs)
    *_, values = process.stopping_values(fixed_point, 1e-12, None, None)
    moves, costs = np.vstack([moves, np.zeros((1, 4, 4))]), np.vstack([costs, np.zeros(4)])  # The third action stops.
    policies = [(list(policy), range(4)) for policy in itertools.product(range(3), repeat=4) if policy[0] != 1]
    best = np.min([np.linalg.solve(np.eye(4) - moves[policy], costs[policy]) for policy in policies], axis=0)
    assert values == pytest.approx(best)
    assert process.bellman(values) == pytest.approx((costs + moves @ values)[:2].min(axis=0))
