"""A state that a user gives is read by one rule, whatever holds the solution."""

import math

import numpy as np
import pytest

import pldp

METHODS = ["partition", "search"]
LEVELS = [0.3, 1 / 3, 3 * 0.1, math.sqrt(0.5), 0.12345678912345]


def resting(cost, variables=("x",), move="x", **keys):
    """The cost is paid for ever, so the value is ten times it."""
    actions = {"stay": {"cost": cost, "outcomes": [{"probability": 1, "next": {"x": move}}]}}
    domain = [f"0 <= {name} <= 1" for name in variables]
    return pldp.Program(variables=list(variables), domain=domain, actions=actions, discount=0.9, **keys)


def holds(solution, states, value):
    lower, upper = solution.bounds(states)
    return bool(np.all((lower <= value) & (value <= upper)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("sign", "on_it", "above"), [(">=", 0, 0), (">", 100, 0), ("==", 0, 100)])
def test_a_state_within_the_tolerance_is_on_the_threshold(method, level, sign, on_it, above, tmp_path):
    model = resting(f"0 if x {sign} level else 10", parameters={"level": level}, start=[level])
    pldp.solve(model, method=method).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    assert solution.converged
    near = [level, level - 9e-13, level + 9e-13, math.nextafter(level, 0), float(f"{level:.12g}")]
    assert holds(solution, np.array(near)[:, None], on_it)
    assert holds(solution, [level - 1e-11], 100) and holds(solution, [level + 1e-11], above)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("slope", "level"), [(1, 1), (3, 1), (1, 7 * 0.1), (math.sqrt(2), 0.9)])
def test_states_computed_to_lie_on_an_oblique_threshold(method, slope, level):
    parameters = {"slope": slope, "level": level}
    model = resting("0 if slope*x + y >= level else 10", "xy", parameters=parameters, start=[0.9, 0.9])
    x = np.random.default_rng(0).random(100) * level / slope
    solution, states = pldp.solve(model, method=method, time_limit=1), np.column_stack([x, level - slope * x])
    assert holds(solution, states, 0) and holds(solution, np.maximum(states - 1e-10, 0), 100)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("test", "state"), [("x > 0.5 - 1e-13", 0.5), ("x < 1e-13", 0), ("abs(x - 0.5) < 1e-14", 0.5)])
def test_a_threshold_that_avoids_a_round_number_leaves_it_alone(method, test, state):
    model = resting(f"0 if {test} else 10", start=[state])
    assert holds(pldp.solve(model, method=method, time_limit=0.5), [state], 0)
    assert pldp.simulate(model, "stay", 2, horizon=3).mean == 0


def test_boxes_converge_where_the_process_moves_from_one_computed_threshold_to_another():
    parameters = {"first": 3 * 0.1, "second": 7 * 0.1}
    cost = "(0 if x >= first else 10) + (1 if x >= second else 0)"
    solution = pldp.solve(resting(cost, move="second", parameters=parameters, start=[3 * 0.1]), method="search")
    assert solution.converged and holds(solution, None, 9)


def test_a_function_and_a_policy_have_the_same_tolerance():
    level = math.sqrt(0.5)
    model = pldp.Program(
        variables=["x"],
        domain=["0 <= x <= 1"],
        parameters={"level": level},
        actions={name: {"cost": 0, "outcomes": [{"probability": 1}]} for name in "ab"},
    )
    function = pldp.PiecewiseLinear(model.domain, "1 if x >= level else 0", {"level": level})
    states = [[level - 5e-13], [level - 1e-11]]
    assert function(states).tolist() == [1, 0]
    assert pldp.Policy(model, "a if x >= level else b")(states).tolist() == ["a", "b"]


def faint(costs):
    """The second state follows the first, and is then seen, with a chance of 1e-400."""
    moves, signals = np.array([[1, 1e-200], [0, 1]]), np.zeros((2, 2, 2, 2))
    signals[:, 0, 0], signals[:, 0, 1], signals[:, 1, 1] = [1, 0], [1e-200, 1], [0, 1]
    return pldp.POMDP(transitions=[moves] * 2, observations=signals, costs=costs, discount=0.5, start=[1, 0])


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_a_chance_that_underflows_is_not_zero(method):
    model = faint([[1, 1], [0, np.inf]])
    solution = pldp.solve(model, method=method)
    assert holds(solution, None, 1) and pldp.verify(model, solution).ok
    controller = pldp.Controller(model, solution)
    controller.observe(0)
    assert controller.state[1] > 0 and controller.action() == "0"


def test_an_infinite_cost_forbids_however_unlikely_its_move_is():
    costs = np.zeros((2, 2, 2, 2))
    costs[1, 0, 1, 0] = np.inf
    assert faint(costs).costs.tolist() == [[0, 0], [np.inf, 0]]


def test_a_long_run_of_one_observation_rules_no_state_out(tiger):
    belief = tiger.start
    for _ in range(500):
        belief = tiger.update(belief, "listen", "growl_left")
    assert belief[1] > 0 and pldp.Policy(tiger, "listen if right > 0 else open_right")(belief) == "listen"
