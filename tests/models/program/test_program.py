import numpy as np
import pytest
from oracles import over_histories

import pldp


def program(domain="0 <= x <= 1", **action):
    spec = {"cost": "x", "outcomes": [{"probability": 1}]} | action
    return pldp.Program(variables=["x"], domain=[domain], actions={"go": spec}, discount=0.5)


def outcomes(*pairs):
    return [{"probability": probability, "next": {"x": following}} for probability, following in pairs]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": "x*x"}, r"actions.go.cost: .* product of variables, near x = 0.5"),
        (
            {"outcomes": outcomes(("x - 0.5", 0), ("1.5 - x", 0))},
            r"outcomes\[1\].probability: it is negative, -0.4\d*, at x = 0.0",
        ),
        (
            {"outcomes": outcomes(("0.9 if x == 0.3 else 1", 0))},
            r"actions.go.outcomes: .* sum to 0.9, not 1, at x = 0.3",
        ),
        ({"outcomes": outcomes((1, "x + 0.5"))}, r"outcomes\[1\]: from x = 1 the next state is x = 1.5, outside"),
        ({"domain": "0 < x <= 1", "outcomes": outcomes((1, "max(x - 0.5, 0)"))}, "next state is x = 0, outside"),
        ({"outcomes": outcomes(("x", "x"), ("1 - x", 0))}, "both vary"),
        ({"outcomes": [{"probability": 1, "uniform": ["0 <= x <= 2"]}]}, "uniform: the state x = 2 is outside"),
        ({"allowed": "x != 0.25"}, "no action is allowed at x = 0.25"),
        ({"domain": "1 < x < 1"}, "domain: it is empty"),
        ({"domain": "x >= 0"}, "domain: it is unbounded: x has no upper limit"),
        ({"alowed": "x < 1"}, "did you mean 'allowed'"),
        ({"outcomes": [{"probability": 1, "next": {"y": 0}}]}, "unknown key 'y'"),
        ({"reward": 1}, "every action needs a 'cost'"),
    ],
)
def test_refusals_name_the_key_and_a_point(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        program(**changes)


def test_an_open_end_may_be_approached():
    assert pldp.solve(program("0 < x <= 1", outcomes=outcomes((1, "x/2"))), 1e-6).value(0.75) == pytest.approx(
        1, abs=1e-6
    )


def test_a_domain_of_one_point():
    assert pldp.solve(program("x == 3")).value(3) == pytest.approx(6)


def test_bayes_form_is_a_pomdp(tiger):
    listen = [
        {"probability": "0.85*p + 0.15*(1 - p)", "joint": {"p": "0.85*p"}},
        {"probability": "0.15*p + 0.85*(1 - p)", "joint": {"p": "0.15*p"}},
    ]
    restart = [{"probability": 1, "next": {"p": 0.5}}]
    actions = {
        "listen": {"reward": -1, "outcomes": listen},
        "open_left": {"reward": "10 - 110*p", "outcomes": restart},
        "open_right": {"reward": "110*p - 100", "outcomes": restart},
    }
    solution = pldp.solve(
        pldp.Program(variables=["p"], domain=["0 <= p <= 1"], actions=actions, discount=0.95), horizon=4
    )
    for p in (0, 0.3, 0.5, 0.97):
        assert solution.value(p) == pytest.approx(over_histories([tiger] * 4, [p, 1 - p]))


@pytest.mark.parametrize(
    ("region", "mean"),
    [
        (["0 <= x <= 1", "0 <= y <= 1", "0 <= z <= 1"], 3 / 4 + 1 / 6),
        (["0 <= x <= 1", "0 <= y <= 1", "z == 0"], 2 / 3 + 1 / 2),
        (["0 <= x <= 1", "y == x", "z == 0"], 1 / 2 + 1 / 2),
        (["x == 0.5", "y == 0.5", "z == 0"], 1 / 2),
    ],
)
def test_uniform_outcomes_integrate_exactly(region, mean):
    cube = [f"0 <= {name} <= 1" for name in "xyz"]
    model = pldp.Program(
        variables=list("xyz"),
        domain=cube,
        actions={"draw": {"cost": 0, "outcomes": [{"probability": 1, "uniform": region}]}},
    )
    end = "max(x, y, z) + (1 if x + y + z < 1 else 0)"
    solution = pldp.solve(model, horizon=1, terminal=end)
    assert solution.value() == pytest.approx(mean)
    run = pldp.simulate(model, solution, 4000)
    assert abs(run.mean - mean) <= 4 * run.standard_error + 1e-9


def replacement():
    return pldp.machine_replacement(
        components=3,
        failure_probability=0.05,
        units=4,
        defect_probabilities=[0, 0.15, 0.35, 0.6],
        operating_costs=[0, 1, 2.5, 5],
        replacement_cost=8,
        discount=0.9,
    )


def test_model_3():
    lower, upper = pldp.solve(replacement()).bounds()
    assert lower <= 7.96448 and upper >= 7.96363 and upper - lower <= 0.01


def test_model_3_is_the_shared_file(shared):
    built, read = replacement(), pldp.load(shared / "models/replacement.pomdp")
    for ours, theirs in zip(built.transitions + built.observations, read.transitions + read.observations, strict=True):
        assert np.allclose(ours.toarray(), theirs.toarray(), atol=1e-10)
    assert (built.costs == read.costs).all() and (built.start == read.start).all()


Q = np.array([[[0.9, 0.3], [0.1, 0.7]], [[0.5, 0.1], [0.5, 0.9]]])
ODDS = [[0.8, 0.2], [0.3, 0.7]]
ECONOMY = {
    "prices": ["a", "b"],
    "matrices": {"wait": Q, "act": Q[::-1]},
    "cells": ["a < 0.5", "a >= 0.5"],
    "probabilities": {"wait": ODDS, "act": ODDS},
    "costs": {"wait": [1, 3], "act": "2*a + 2.5*b"},
    "discount": 0.9,
}


def test_model_4():
    def value(x, steps):
        odds = ODDS[int(x[0] >= 0.5)]
        pairs = (([1, 3], Q), ([2, 2.5], Q[::-1]))
        return steps and min(
            x @ c + 0.9 * sum(p * value(q @ x, steps - 1) for p, q in zip(odds, m, strict=True)) for c, m in pairs
        )

    solution = pldp.solve(pldp.linear_economy(**ECONOMY), horizon=4)
    for a in (0, 0.21, 0.5, 0.83):
        assert solution.value([a, 1 - a]) == pytest.approx(value(np.array([a, 1 - a]), 4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": ["a < 0.5", "a > 0.5"]}, "a = 0.5, b = 0.5 lies in 0 of the cells"),
        ({"matrices": {"wait": 1.1 * Q, "act": Q}}, "outside the domain"),
    ],
)
def test_model_4_is_checked(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.linear_economy(**ECONOMY | changes)
