"""Memory, rounding, and states that cannot be reached."""

from fractions import Fraction

import numpy as np
import pytest
from oracles import beliefs, over_histories, random_pomdp
from scipy import sparse

import pldp
from pldp.base.budget import Budget


def leak(states, discount, start=0):
    """A prize of 500,000 a period until a fair coin ends it. Every other state pays 7 for ever."""
    moves = sparse.lil_array(sparse.eye_array(states))
    moves[0, :2] = 0.5
    rewards = [[5e5, 0, *[7] * (states - 2)]]
    return pldp.POMDP(
        transitions=[moves], observations=[np.ones((states, 1))], rewards=rewards, discount=discount, start=start
    )


def test_a_discount_near_one_converges_on_the_states_that_are_reached():
    model = leak(600, 0.99999)
    solution = pldp.solve(model, 1e-4)
    lower, upper = solution.bounds()
    assert solution.converged and lower <= Fraction(500_000) / (1 - Fraction(0.99999) / 2) <= upper
    lower, upper = solution.bounds(5)
    assert lower <= 7e5 <= upper and pldp.verify(model, solution).ok


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_precision_is_lost_only_near_what_doubles_can_hold(method):
    """Most states earn much at first, and nothing in the long run."""
    moves = [[0.5, 0, 0.5], [0, 0.5, 0.5], [0, 0, 1]]
    model = pldp.POMDP(transitions=[moves], observations=[[[1]] * 3], rewards=[[5e5, 5e5, 0]], discount=0.99999)
    with pytest.warns(UserWarning, match="floating point"):
        solution = pldp.solve(model, 1e-12, method=method)
    assert solution.error_bound < (1e-4 if method == "search" else 1e-2)


def test_a_penalty_that_is_never_paid_costs_the_search_no_precision(tiger):
    rewards = np.vstack([tiger.rewards, [[-1e15, -1e15]]])
    tables = {name: [*getattr(tiger, name), getattr(tiger, name)[0]] for name in ("transitions", "observations")}
    solution = pldp.solve(pldp.POMDP(rewards=rewards, discount=0.95, **tables), 1e-6, method="search")
    assert solution.converged and solution.value() == pytest.approx(19.371368, abs=1e-5)


@pytest.mark.parametrize("horizon", [None, 3])
def test_bounds_stay_true_at_states_that_cannot_be_reached(horizon):
    model = leak(4, 0.5, start=1)
    solution = pldp.solve(model, horizon=horizon, method="search")
    for x in beliefs(model):
        lower, upper = solution.bounds(x)
        assert lower - 1e-3 <= over_histories([model] * (horizon or 40), x) <= upper


@pytest.mark.parametrize("horizon", [None, 40])
@pytest.mark.parametrize("method", ["envelope", "partition"])
def test_the_memory_limit_covers_every_method(method, horizon):
    model = random_pomdp(1, states=4 if method == "partition" else 14, actions=5, observations=8, discount=0.9)
    solution = pldp.solve(model, 1e-7, horizon=horizon, method=method, memory_limit=0.2)
    found = pldp.solve(model, 0.1, horizon=horizon, method="search", time_limit=1)
    assert solution.status == "memory limit"
    assert solution.bounds()[0] <= found.bounds()[1] and found.bounds()[0] <= solution.bounds()[1]


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_running_out_of_memory_ends_with_the_best_bound(pump, method, horizon, monkeypatch):
    best, run, calls = pldp.solve(pump, horizon=horizon).value(), Budget.run, iter(range(40))

    def failing(budget, *arguments):
        if next(calls, None) is None:
            raise MemoryError
        return run(budget, *arguments)

    monkeypatch.setattr(Budget, "run", failing)
    solution = pldp.solve(pump, 1e-6, horizon=horizon, method=method)
    assert solution.status == "memory limit" and solution.bounds()[0] <= best <= solution.bounds()[1]


def test_a_partition_keeps_no_larger_buffer_alive(reservoir):
    partition = pldp.Partition(reservoir.domain, ["level < 3", "level < 70"])
    assert all(array.base is None for array in partition._inner.cells[:-1])
