import numpy as np
import pytest
from oracles import QUIRKS, beliefs, grid_points, over_histories, pointwise, random_arrays, random_pomdp, random_program

import pldp


@pytest.mark.parametrize("method", ["envelope", "partition"])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_finite_horizon_equals_brute_force(quirk, method):
    for seed in range(3):
        model = random_pomdp(seed, quirk, discount=1.0 if seed else 0.9, states=3, actions=3, observations=2)
        solution = pldp.solve(model, horizon=4, method=method)
        assert solution.converged and solution.scope == "everywhere"
        for x in beliefs(model, 1):
            for step in (0, 2):
                expected = over_histories([model] * (4 - step), x)
                assert solution.value(x, step) == pytest.approx(expected, abs=1e-7 if quirk != "penalty" else 1e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_a_program_equals_pointwise_recursion_on_thresholds(seed, dimension):
    spec = random_program(seed, dimension, discount=1)
    solution = pldp.solve(pldp.Program(**spec), horizon=3)
    for point in grid_points(spec, 30):
        assert solution.value(np.array(point, dtype=float)) == pytest.approx(pointwise(spec, point, 3), abs=1e-8)


@pytest.mark.parametrize("method", ["envelope", "partition"])
def test_ten_chained_steps_equal_one_solve(tiger, method):
    chained, points = None, beliefs(tiger, 100)
    for _ in range(10):
        chained = pldp.solve(tiger, horizon=1, terminal=chained, method=method)
    assert chained.value(points) == pytest.approx(pldp.solve(tiger, horizon=10).value(points), abs=1e-8)


def test_the_search_closes_a_long_horizon(tiger):
    found = pldp.solve(tiger, 1e-3, horizon=150, method="search")
    assert found.converged and found.value() == pytest.approx(pldp.solve(tiger, 1e-3, horizon=150).value(), abs=1e-3)


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_models_that_change_and_a_set_of_terminal_vectors(method):
    models = []
    for seed in range(4):
        transitions, observations, costs = random_arrays(seed, "zeros", 3, 2, 2)
        models.append(pldp.POMDP(transitions=transitions, observations=observations, costs=costs, discount=1))
    terminal = np.random.default_rng(0).normal(size=(5, 3)) + 100
    solution = pldp.solve(models, 1e-7, terminal=terminal, method=method)
    expected = over_histories(models, models[0].start, lambda x: (terminal @ x).min())
    assert solution.horizon == 4 and solution.value() == pytest.approx(expected, abs=1e-7)
    assert pldp.verify(models, solution).ok and not pldp.verify(models[::-1], solution).ok
    run = pldp.simulate(models, solution)
    assert abs(run.mean - expected) < 4 * run.standard_error


def test_an_epsilon_buys_a_smaller_policy(tiger):
    exact, rough = pldp.solve(tiger, horizon=25), pldp.solve(tiger, 0.1, horizon=25)
    assert rough.pieces < exact.pieces and 0 <= exact.value() - rough.value() <= rough.error_bound <= 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "between 1 and"),
        ({"horizon": 2.5}, "whole"),
        ({"terminal": [0, 0]}, "need a horizon"),
        ({"horizon": 2, "terminal": [1, 2, 3]}, "vectors of 2 values"),
    ],
)
def test_bad_options(tiger, options, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.solve(tiger, **options)


def test_steps_are_checked(tiger, pump):
    with pytest.raises(pldp.ModelError, match="between 0 and 2"):
        pldp.solve(tiger, horizon=3).action(step=3)
    with pytest.raises(pldp.ModelError, match="step 1 differs"):
        pldp.solve([tiger, pump])


@pytest.mark.filterwarnings("ignore:.* the terminal solution's own error")
@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_the_error_of_a_terminal_solution_is_carried(tiger, method, tmp_path):
    rough = pldp.solve(tiger, 30, k=1, method=method.replace("search", "envelope"))
    assert rough.value() < 19
    pldp.solve(tiger, horizon=1, terminal=rough, method=method).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    lower, upper = solution.bounds()
    assert lower <= 19.3713 and upper >= 19.3714 and upper - lower <= solution.error_bound
    assert pldp.verify(tiger, solution).ok


def test_asking_for_more_never_gives_less(monkeypatch):
    monkeypatch.setattr("pldp.strategies.methods.envelopes._FIRST_WORK", 1e8)
    monkeypatch.setattr("pldp.strategies.methods.envelopes._HORIZON_SHARE", 0)
    model = random_pomdp(5, states=3, actions=3, observations=2, discount=1)
    model = pldp.POMDP(
        transitions=[0.9 * np.eye(3) + 0.1 * t for t in model.transitions],
        observations=model.observations,
        costs=(1 - np.eye(3)) / 10,
    )
    coarse, exact = (pldp.solve(model, epsilon, horizon=20) for epsilon in (0.01, None))
    assert coarse.scope == exact.scope == "everywhere" and 1e-9 < exact.error_bound <= coarse.error_bound
    assert exact.converged and exact.epsilon == 0.01 and pldp.verify(model, exact).ok
