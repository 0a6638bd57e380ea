"""Orbits that land exactly on a threshold, or rest on a point that repels, where no rounding can be forgiven."""

import numpy as np
import pytest

import pldp


def line(cost, move, discount=0.9, width=1):
    action = {"cost": cost, "outcomes": [{"probability": 1, "next": {"x": move}}]}
    return pldp.Program(variables=["x"], domain=[f"0 <= x <= {width}"], actions={"go": action}, discount=discount)


def check(model, x, truth, epsilon=0.01):
    for solution in (pldp.solve(model, epsilon), pldp.evaluate(model, model.action_names[0], epsilon)):
        lower, upper = solution.bounds(x)
        assert solution.converged and lower - 1e-14 <= truth <= upper + 1e-14 and pldp.verify(model, solution).ok


def test_the_fifth_step_lands_on_the_threshold():
    check(line("1 if x < 0.99999 else 0", "0.1*x + 0.9"), 0, 4.0951)


def test_a_landing_in_exact_doubles():
    check(line("1 if x <= 7.999786376953125 else 0", "0.125*x + 7", width=10), 1, 4.68559)


def test_a_state_that_rests_where_its_neighbours_are_driven_away():
    check(line("1 if x >= 0.5 else 0", "min(2*x, 1)", 0.85), 0, 0)


def test_a_threshold_inside_a_thin_strip():
    draw = {"probability": 1, "uniform": ["0 <= x <= 0.5", "0 <= y - x <= 5e-10"]}
    actions = {"draw": {"cost": "1 if y - x > 1.25e-10 else 0", "outcomes": [draw]}}
    model = pldp.Program(variables=["x", "y"], domain=["0 <= x <= 1", "0 <= y <= 1"], actions=actions, discount=0.9)
    check(model, [0.5, 0], 6.75)


def test_only_the_users_state_has_a_tolerance():
    at_once = pldp.solve(line("1 if x <= 0.3 else 0", "x"), horizon=1)
    assert at_once.value(0.1 + 0.2) == pytest.approx(1)
    later = pldp.solve(line("1 if x <= 0.3 else 0", "0.3 + 1e-15"), horizon=2)
    assert later.value(1) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["partition", "search"])
def test_an_entry_that_is_0_stays_0_where_the_others_are_rounded(method):
    cost = "(1 if a > 0 else 0) + (1 if 0.12345678912345 * a + d > 0 else 0)"
    actions = {"stay": {"cost": cost, "outcomes": [{"probability": 1, "next": {}}]}}
    domain = ["a >= 0", "b >= 0", "c >= 0", "d >= 0", "a + b + c + d == 1"]
    model = pldp.Program(variables=list("abcd"), domain=domain, actions=actions, discount=0.9)
    states = np.pad(np.random.default_rng(0).dirichlet([1, 1], 30), [(0, 0), (1, 1)])
    lower, upper = pldp.solve(model, horizon=1, method=method, time_limit=1).bounds(states)
    assert (lower <= 0).all() and (upper >= 0).all()


@pytest.mark.parametrize(("sign", "steps"), [("<", 5), ("<=", 6)])
def test_a_belief_lands_on_the_threshold_of_a_rule(sign, steps):
    wear = [[0.1, 0.9], [0, 1]]
    model = pldp.POMDP(
        transitions=[wear, wear], observations=[[[1], [1]]] * 2, costs=[[1, 1], [0, 0]], discount=0.9, start=[1, 0]
    )
    solution = pldp.evaluate(model, f"0 if x[1] {sign} 0.99999 else 1", 1e-4)
    lower, upper = solution.bounds()
    assert lower <= (1 - 0.9**steps) / 0.1 <= upper <= lower + 1e-4 and pldp.verify(model, solution).ok
