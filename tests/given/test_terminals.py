"""Terminal values are used or refused, and `verify` knows whose they are."""

import math

import numpy as np
import pytest

import pldp


def halving(terminal=None, horizon=2, **keys):
    actions = {"a": {"cost": "x", "outcomes": [{"probability": 1, "next": {"x": "x/2"}}]}}
    return pldp.Program(
        variables=["x"], domain=["0 <= x <= 1"], horizon=horizon, terminal=terminal, start=[1], actions=actions, **keys
    )


@pytest.mark.parametrize("method", ["partition", "search"])
@pytest.mark.parametrize(
    ("changed", "word"),
    [({"terminal": "100*x"}, "terminal"), ({"terminal": None}, "terminal"), ({"horizon": 5}, "horizon")],
)
def test_a_program_whose_own_defaults_have_changed(method, changed, word, tmp_path):
    pldp.solve(halving("x"), method=method).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    check = pldp.verify(halving(**{"terminal": "x"} | changed), solution)
    assert not check.ok and word in check.message
    assert "stored" not in pldp.verify(halving(" x "), solution).message


def test_what_the_solve_overrode_is_said():
    check = pldp.verify(halving("100*x", 5), pldp.solve(halving("x"), horizon=2, terminal=1))
    assert check.ok and check.lower <= 2.5 <= check.upper
    assert "horizon of 2, not the program's own 5" in check.message
    assert "stored terminal values, not the program's own" in check.message


def test_a_file_that_does_not_say_whose_they_are_still_verifies():
    solution = pldp.solve(halving())
    solution._inner.has_own_horizon, solution._inner.own_terminal = False, None  # As before version 5.
    check = pldp.verify(halving("100*x", 5), solution)
    assert check.ok and "horizon" in check.message and "terminal" in check.message


def test_a_what_if_is_simulated_with_the_new_programs_terminal_values():
    assert pldp.simulate(halving("100*x"), pldp.solve(halving("x")), 2).mean == 26.5


def test_terminal_values_without_a_horizon_get_a_warning():
    with pytest.warns(UserWarning, match="terminal values are not used"):
        pldp.solve(halving("x", None, discount=0.5))


def staying(top, **keys):
    actions = {"a": {"cost": "100 if x > 1 else x", "outcomes": [{"probability": 1}]}}
    return pldp.Program(variables=["x"], domain=[top], discount=0.5, start=[1], actions=actions, **keys)


@pytest.mark.parametrize("method", ["partition", "search"])
@pytest.mark.parametrize("narrow", ["0 <= x <= 1", "0 < x <= 10"])
def test_a_terminal_solution_must_cover_the_domain(method, narrow):
    wide, part = staying("0 <= x <= 10"), staying(narrow)
    with pytest.raises(pldp.ModelError, match="no value at some states"):
        pldp.solve(wide, horizon=1, terminal=pldp.solve(part, method=method))
    lower, upper = pldp.solve(part, 0.1, horizon=1, terminal=pldp.solve(wide, method=method), time_limit=1).bounds()
    assert lower <= 2 <= upper


def test_a_solution_at_whole_numbers_does_not_cover_the_rest():
    with pytest.raises(pldp.ModelError, match="no value at some states"):
        pldp.solve(staying("0 <= x <= 3"), horizon=1, terminal=pldp.solve(staying("0 <= x <= 3", integers=["x"])))


@pytest.mark.parametrize("terminal", [100, [100, 100], [[100, 100], [100, 101]], "100"])
@pytest.mark.parametrize("forbidden", [5, np.inf])
def test_evaluating_a_models_own_solution_with_other_terminal_values(terminal, forbidden):
    eye, costs = np.eye(2), [[1, 2], [0, forbidden]]
    model = pldp.POMDP(transitions=[eye] * 2, observations=[eye] * 2, costs=costs, discount=1, start=[0.5, 0.5])
    plan = pldp.solve(model, horizon=2)
    if forbidden == np.inf and (np.ndim(terminal) == 2 or isinstance(terminal, str)):
        with pytest.raises(pldp.ModelError, match="a number or a single vector"):
            pldp.evaluate(model, plan, terminal=terminal)
    else:
        assert pldp.evaluate(model, plan, terminal=terminal).value() == pytest.approx(102.5)


def test_a_pomdp_goes_to_partitions_for_terminal_values_that_need_them(tiger):
    later = pldp.solve(tiger, horizon=2, method="partition")
    assert pldp.solve(tiger, horizon=2, terminal=later).value() == pytest.approx(pldp.solve(tiger, horizon=4).value())
    with pytest.raises(pldp.ModelError, match="needs the method 'partition'"):
        pldp.solve(tiger, horizon=2, terminal=later, method="search")


def test_the_value_is_infinite_where_the_policys_bound_is():
    actions = {
        "go": {"cost": 1, "outcomes": [{"probability": 1, "next": {"x": "x/2"}}]},
        "stop": {"allowed": "x > 1/2", "cost": 2000, "outcomes": [{"probability": 1, "end": True}]},
    }
    model = pldp.Program(variables=["x"], domain=["0 <= x <= 1"], discount=1, start=[1], actions=actions)
    solution = pldp.solve(model, time_limit=0)
    assert solution.value([0.2]) == solution.bounds([0.2])[1] == math.inf


def test_a_uniform_outcome_over_an_open_domain_with_an_integer():
    def program(region):
        actions = {"a": {"outcomes": [{"probability": 1, "uniform": [region]}]}}
        domain = ["0 < x < 1", "0 <= n <= 1"]
        return pldp.Program(variables=["x", "n"], integers=["n"], domain=domain, terminal="x", actions=actions)

    assert pldp.solve(program("0 < x < 1"), horizon=1).value() == pytest.approx(0.5)
    for region in ("x == 0", "0 < x < 2"):
        with pytest.raises(pldp.ModelError, match="outside the domain"):
            program(region)
