import numpy as np
import pytest
from scipy.optimize import linprog

from pldp.base.budget import Budget
from pldp.engines.envelopes.pruning import largest_excess, prune_sums


def highs(kept, candidate):
    """max over the simplex of min (kept − candidate)·x"""
    count, size = kept.shape
    rows = np.column_stack([candidate - kept, np.ones(count)])
    bounds = [(0, 1)] * size + [(None, None)]
    return -linprog(-np.eye(size + 1)[-1], rows, np.zeros(count), [[1] * size + [0]], [1], bounds).fun


def vectors(random, count, size, kind):
    if kind == "tangent":  # All of them are needed.
        return -np.log(random.dirichlet(np.full(size, 3.0), count))
    values = random.normal(size=(count, size))
    if kind == "degenerate":
        values = np.rint(values)
        values[:, -1] = values[:, 0]
    return values


@pytest.mark.parametrize("kind", ["normal", "tangent", "degenerate"])
@pytest.mark.parametrize("size", [1, 2, 3, 7, 15])
def test_the_lp_agrees_with_highs(size, kind):
    random = np.random.default_rng(size)
    for count in (1, 5, 200):
        kept = vectors(random, count, size, kind)
        for candidate in (*vectors(random, 4, size, kind), kept[0]):
            expected = highs(kept, candidate)
            for unit in (1, 1e-6, 1e7):
                bound = Budget().run(largest_excess, unit * kept, unit * candidate[None], 0.0)
                assert bound / unit == pytest.approx(expected, abs=1e-7)


def test_slack_does_not_add_up_over_candidates():
    kept = vectors(np.random.default_rng(0), 300, 5, "tangent")
    lower = vectors(np.random.default_rng(1), 300, 5, "tangent")
    exact = Budget().run(largest_excess, kept, lower, 0.0)
    assert exact <= Budget().run(largest_excess, kept, lower, 0.01) <= exact + 0.012


@pytest.mark.parametrize("kind", ["normal", "tangent", "degenerate"])
@pytest.mark.parametrize("tolerance", [1e-12, 0.05])
def test_pruning_loses_no_more_than_it_reports(kind, tolerance):
    random = np.random.default_rng(3)
    left, right, none = vectors(random, 12, 4, kind), vectors(random, 9, 4, kind), np.zeros((0, 4))
    pairs, witnesses, loss = Budget().run(prune_sums, left, right, none, none, tolerance)
    sums, kept = (left[:, None] + right).reshape(-1, 4), left[pairs[:, 0]] + right[pairs[:, 1]]
    assert loss <= tolerance
    assert max(highs(kept, vector) for vector in sums) <= loss + 1e-8
    assert np.allclose((kept * witnesses).sum(axis=1), (witnesses @ sums.T).min(axis=1))


def test_a_run_that_is_stopped_claims_nothing():
    kept = np.eye(3)
    assert largest_excess(kept, kept, 0.0, np.array([0, -1])) == np.inf
