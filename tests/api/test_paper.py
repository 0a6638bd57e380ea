"""The paper's example, with the corrected values, and its theorems."""

import math
from itertools import islice, pairwise

import numpy as np
import pytest
from oracles import beliefs, grid_points, pointwise, random_pomdp, random_program

import pldp

X = np.linspace(0, 1, 43)
BELIEFS = np.column_stack([X, 1 - X])
LIMIT = np.minimum(-(523 + 37 * X) / 29, -(505 + 100 * X) / 29)
METHODS = ["envelope", "partition"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [1, 4, 5, math.inf, "auto"])
def test_the_example_has_the_corrected_limit(paper, k, method):
    solution = pldp.solve(paper, 1e-6, k=k, method=method)
    lower, upper = solution.bounds(BELIEFS)
    assert solution.converged and (lower <= LIMIT).all() and (upper >= LIMIT).all()
    assert solution.value(BELIEFS) == pytest.approx(LIMIT, abs=1e-6)
    assert solution.action([[x, 1 - x] for x in (2 / 7 - 1e-4, 2 / 7 + 1e-4)]).tolist() == ["a2", "a1"]


@pytest.mark.parametrize("method", METHODS)
def test_the_corrected_table_ii(paper, method):
    y = [None, *islice(pldp.iterate(paper, k=1, initial=0, method=method), 36)]
    rows = {
        1: ([(-3, -1), (-1, -4)], 5),
        2: ([(-5.72, -1.08), (-4.68, -3.36), (-4.564, -3.528)], 3.2533),
        10: ([(-15.889, -1.2759), (-15.2683, -3.4483)], 0.5364),
    }
    for n, (lines, residual) in rows.items():
        assert y[n].value(BELIEFS) == pytest.approx(np.min([a + b * X for a, b in lines], axis=0), abs=2e-4)
        assert y[n].residual == pytest.approx(residual, abs=1e-4)
    assert [y[1].action([x, 1 - x]) for x in (0.66, 0.67)] == ["a2", "a1"]
    assert y[35].residual > 0.002 >= y[36].residual


def test_the_printed_table_is_the_cost_of_two_fixed_plans(paper):
    tail = 0
    for _ in range(9):
        tail = pldp.U_a(paper, "a2", tail)
    assert pldp.U_a(paper, "a2", tail)(BELIEFS) == pytest.approx(-14.889 - 1.086 * X, abs=2e-3)
    assert pldp.U_a(paper, "a1", tail)(BELIEFS) == pytest.approx(-13.324 - 3.826 * X, abs=2e-3)


@pytest.mark.parametrize("k", [1, 2, 5, math.inf, "auto"])
@pytest.mark.parametrize("seed", [1, 3, 5])
def test_theorem_2_on_envelopes(seed, k):
    model = random_pomdp(seed, states=3, actions=3, observations=2)
    points, best = beliefs(model, 50), pldp.solve(model, 1e-6)
    values = [step.value(points) for step in islice(pldp.iterate(model, k=k), 7)]
    assert all((new <= old + 1e-9).all() for old, new in pairwise(values))
    assert (values[-1] >= best.bounds(points)[0] - 1e-9).all() and (values[-1] < values[0] + 1e-9).all()


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_theorem_2_on_unmerged_partitions(seed, k):
    spec = random_program(seed, 1 + seed % 2)
    points = np.array(grid_points(spec, 40), dtype=float)
    values = [step.value(points) for step in islice(pldp.iterate(pldp.Program(**spec), k=k), 6 // k)]
    assert all((new <= old + 1e-8).all() for old, new in pairwise(values))


def test_more_policy_steps_go_further(tiger):
    one, five, many = (next(islice(pldp.iterate(tiger, k=k), 2, None)).value([0.5, 0.5]) for k in (1, 5, math.inf))
    assert one <= five <= many <= 19.3714 and one < many


def test_a_start_that_is_too_good_is_remarked_on_and_still_converges(pump):
    with pytest.warns(UserWarning, match="need not be monotone"):
        last = next(islice(pldp.iterate(pump, k=5, initial=0, tolerance=1e-4), 200, None))
    assert last.value(pump.start) == pytest.approx(pldp.solve(pump).value(), abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_theorem_1(seed):
    spec = random_program(seed, 2)
    model, v = pldp.Program(**spec), "x if y <= 0.5 else -1"
    best, greedy = pldp.U_star(model, v)
    assert (pldp.U_delta(model, greedy, v) - best).norm() < 1e-12
    for point in grid_points(spec, 20):
        x = [float(entry) for entry in point]
        assert best(x) == pytest.approx(pointwise(spec, point, 1, lambda p: p[0] if p[1] <= 0.5 else -1), abs=1e-12)
        each = np.array([pldp.U_a(model, name, v)(x) for name in model.action_names])
        assert greedy(x) == model.action_names[(each <= each.min() + 1e-12).argmax()]
