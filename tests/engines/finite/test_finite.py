"""The finite engine on models that need each of its means of moving. The campaign has the small ones."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

import pldp
from pldp.base.budget import Stopped
from pldp.engines.finite.operators import Operators


def moving(*ways):
    """A matrix from (next states, chance) for each way."""
    count = len(ways[0][0])
    entries = (
        np.repeat([chance for _, chance in ways], count),
        (np.tile(range(count), len(ways)), np.concatenate([to for to, _ in ways])),
    )
    return sparse.csr_array(entries, (count, count))


def family(name, count=900):
    random, here = np.random.default_rng(0), np.arange(count)
    costs = 0.5 + random.random((2, count))
    if name == "mixing":
        return [moving(*((random.integers(count, size=count), 0.25) for _ in range(4))) for _ in range(2)], costs
    if name == "cycle":
        return [moving(((here + step) % count, 1.0)) for step in (1, 7)], costs
    down, up = np.maximum(here - 1, 0), np.minimum(here + 1, count - 1)
    if name == "queue":
        return [moving((down, chance), (up, 1 - chance)) for chance in (0.5, 0.6)], costs + here / 100
    costs[:, 0] = 0
    return [moving((down, chance), (up * (here > 0), 1 - chance)) for chance in (0.8, 0.9)], costs


def exact_values(moves, costs, discount):
    """By Howard's policy iteration."""
    count, stacked = costs.shape[1], sparse.vstack(moves, format="csr")
    policy, here = np.zeros(count, int), np.arange(count)
    while True:
        system = sparse.eye_array(count) - discount * stacked[policy * count + here]
        values = linalg.spsolve(sparse.csc_array(system), costs[policy, here])
        ahead = costs + discount * (stacked @ values).reshape(costs.shape)
        if not (better := ahead.min(axis=0) < values - 1e-9).any():
            return values
        policy = np.where(better, ahead.argmin(axis=0), policy)


@pytest.mark.parametrize("discount", [0.9, 0.9999])
@pytest.mark.parametrize("name", ["mixing", "cycle", "queue", "goal"])
def test_the_bounds_hold_and_meet_at_every_state(name, discount):
    moves, costs = family(name)
    model = pldp.MDP(transitions=moves, costs=costs, discount=discount)
    solution, values = pldp.solve(model), exact_values(moves, costs, discount)
    table = solution.table()
    assert solution.converged and solution.scope == "everywhere" and solution.iterations < 200
    assert (table["lower"] <= values + 1e-6).all() and (values - 1e-6 <= table["upper"]).all()
    assert pldp.verify(model, solution).ok


@pytest.mark.parametrize("name", ["mixing", "cycle", "queue", "goal"])
def test_the_average_is_the_limit_of_the_discounted_cost(name):
    moves, costs = family(name)
    model = pldp.MDP(transitions=moves, costs=costs)
    solution = pldp.solve(model, 1e-6, average=True)
    assert solution.converged and pldp.verify(model, solution).ok
    assert solution.value(0) == pytest.approx(
        pldp.occupancy(model, solution) @ costs[solution.table()["action"].astype(int), range(900)], abs=2e-6
    )
    assert solution.value(0) == pytest.approx(1e-6 * exact_values(moves, costs, 1 - 1e-6)[0], abs=2e-3)


@pytest.mark.parametrize("discount", [1, 1 - 1e-13])
def test_a_total_until_the_end(discount):
    moves, costs = family("goal")
    model = pldp.MDP(transitions=moves, costs=costs, discount=discount)
    solution = pldp.solve(model, 1e-4)
    assert solution.converged and pldp.verify(model, solution).ok
    assert solution.table()["value"] == pytest.approx(exact_values(moves, costs, 1 - 1e-13), abs=2e-4)


def test_more_policy_steps_take_fewer_backups():
    moves, costs = family("queue", 30)
    model = pldp.MDP(transitions=moves, costs=costs, discount=0.9)
    solutions = [pldp.solve(model, k=k) for k in (1, 5, math.inf)]
    assert solutions[0].iterations > solutions[1].iterations > solutions[2].iterations
    assert all(found.value() == pytest.approx(solutions[0].value(), abs=0.01) for found in solutions)


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr("pldp.engines.finite.operators._ENTRIES_FOR_A_THREAD", 100)
    monkeypatch.setattr("pldp.base.budget._WORTH_A_THREAD", 0)
    moves, costs = family("mixing")
    model = pldp.MDP(transitions=moves, costs=costs, discount=0.99)
    one, three = (pldp.solve(model, threads=threads).table() for threads in (1, 3))
    assert all(np.array_equal(one[column], three[column]) for column in one)


def test_the_gain_depends_on_where_the_process_settles():
    """From 0, "left" leads to a cycle of costs 1 and 5, and "right" by a coin to costs of 0 or 4 for ever."""
    left = [[0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
    model = pldp.MDP(transitions=[left, [[0, 0, 0, 0.5, 0.5], *left[1:]]], costs=[[9, 1, 5, 0, 4]] * 2, start=0)
    solution = pldp.solve(model, 1e-9, average=True)
    assert solution.table()["value"] == pytest.approx([2, 3, 3, 0, 4], abs=1e-9) and solution.action() == "1"
    assert pldp.query(model, solution).regrets["0"] == pytest.approx((1, 1))
    assert pldp.occupancy(model, solution) == pytest.approx([0, 0, 0, 0.5, 0.5])
    assert pldp.occupancy(model, "0", average=True) == pytest.approx([0, 0.5, 0.5, 0, 0])
    assert pldp.simulate(model, "0", 5, average=True).mean == 3


def test_a_free_loop_is_left_if_that_pays():
    """Idling ties with playing, and never wins."""
    play = [[0, 0.5, 0.2, 0.3], [0.5, 0, 0.2, 0.3], [0, 0, 1, 0], [0, 0, 0, 1]]
    model = pldp.MDP(transitions=[np.eye(4), play], rewards=[[0] * 4, [0.2, 0.2, 0, 0]], discount=1, start=0)
    solution = pldp.solve(model, 1e-9)
    assert solution.bounds() == pytest.approx((0.4, 0.4), abs=1e-9) and solution.action(0) == solution.action(1) == "1"
    assert pldp.occupancy(model, solution) == pytest.approx([4 / 3, 2 / 3, np.inf, np.inf])
    assert pldp.evaluate(model, "0").bounds() == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ([[1, 1], [1, 1]], "never ends"),
        ([[-1, 0], [0, 0]], "a loop in which '0' gains for ever"),
        ([[1, 0], [np.inf, 0]], "from the state '0', no policy is sure"),
    ],
)
def test_a_total_that_is_infinite_points_to_the_average(costs, message):
    model = pldp.MDP(transitions=[np.eye(2), [[0, 1], [0, 1]]], costs=costs, discount=1, start=0)
    with pytest.raises(pldp.ModelError, match=f"{message}.*--average"):
        pldp.solve(model)


def test_a_horizon_cut_short_repeats_the_last_policy_found(monkeypatch):
    model = pldp.load(pldp.example("seats"))
    whole, calls, original = pldp.solve(model, horizon=9), iter(range(99)), Operators.back_up

    def stopping(*arguments):
        if next(calls) == 4:
            raise Stopped("time limit")
        return original(*arguments)

    monkeypatch.setattr(Operators, "back_up", stopping)
    short = pldp.solve(model, horizon=9)
    assert short.status == "time limit" and pldp.verify(model, short).ok
    assert short.bounds()[0] <= whole.value() <= short.bounds()[1]
    assert len({short.action(step=step) for step in range(5)}) == 1
