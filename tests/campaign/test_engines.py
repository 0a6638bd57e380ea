"""Try to make a bound false: every method against brute force, and against each other.

Run more with `pytest tests/campaign/test_engines.py --campaign 0:10000 -n 2`. Each seed is one model.
"""

from fractions import Fraction

import numpy as np
import pytest
from oracles import (
    QUIRKS,
    beliefs,
    check_lookahead,
    critical_program,
    grid_points,
    over_histories,
    pointwise,
    random_arrays,
    random_program,
    textbook_program,
)

import pldp

pytestmark = pytest.mark.filterwarnings("ignore:.* is below what floating point")
SECONDS = 0.3
"""A solve that this cuts short must have true bounds all the same."""
DELICATE = (179, 197, 1078, 2358, 2748, 3528, 4211, 4313, 5611, 6508, 8294, 8439, 10611)
"""Degenerate LPs, and planes that nearly coincide. These always run."""


def pytest_generate_tests(metafunc):
    seeds = range(*map(int, metafunc.config.getoption("campaign").split(":")))
    metafunc.parametrize("seed", sorted({*seeds, *(DELICATE if metafunc.function is test_bounds_hold else ())}))


def test_bounds_hold(seed):
    (check_program if seed % 3 == 2 else check_pomdp)(seed, np.random.default_rng([seed, 1]))


def test_orbits_that_meet_a_boundary(seed):
    random = np.random.default_rng([seed, 2])
    spec, start = critical_program(seed)
    x, way = [float(start)], random.choice(["solve", "horizon", "evaluate", "loss"])
    model = as_contraction(spec) if way == "loss" else pldp.Program(**spec)
    if way == "evaluate":
        solution = pldp.evaluate(model, "go", 1e-3)
        spec["actions"] = {"go": spec["actions"]["go"]}
    else:
        solution = pldp.solve(model, 1e-3, horizon=12 if way == "horizon" else None)
    truth = pointwise(spec, [start], solution.horizon or 30)
    rest = 1e-14 if solution.horizon else 0.7**30 / 0.3
    lower, upper = solution.bounds(x)
    assert lower - rest <= truth <= upper + 1e-14, way
    too_steep = seed % 2 == 0 and spec["actions"]["go"]["cost"].endswith("x")  # Each step away multiplies the slope.
    assert solution.converged or (too_steep and solution.status == "precision")
    assert pldp.verify(model, solution).ok


def test_boxes_hold(seed, tmp_path):
    random = np.random.default_rng([seed, 3])
    discount = random.choice([0, 0.5, 0.5, 0.8, 0.99])
    if seed % 3 == 0:
        spec = random_program(seed, discount=discount)
        points = grid_points(spec, 6, seed)
    elif seed % 6 == 1:
        spec, start = critical_program(seed // 6)
        spec["start"], points = [float(start)], [[start]]
    else:
        spec, points = textbook_program(seed, discount)
        spec["actions"]["stop"]["allowed"] = "low" if spec["actions"]["go"]["allowed"] == "not low" else "True"
    model, limits = pldp.Program(**spec), {"method": "search", "time_limit": random.choice([0, 0.03, SECONDS / 2])}
    terminal = random.choice(["0", f"abs({spec['variables'][0]} - 0.5)"])
    finite = pldp.solve(model, 1e-3, horizon=3, terminal=terminal, **limits)
    endless = pldp.solve(model, 0.01, **limits)
    for x in points:
        state, end = [float(entry) for entry in x], lambda y: abs(y[0] - 0.5) * (terminal != "0")
        lower, upper = finite.bounds(state)
        assert lower - 1e-15 <= pointwise(spec, x, 3, end) <= pointwise(spec, x, 3, end, finite.action) <= upper + 1e-15
        check_lookahead(lambda _, end, policy, x=x: pointwise(spec, x, 2, end, policy), endless, state)
    for solution in (finite, endless):
        solution.save(tmp_path / "s.pldp")
        check = pldp.verify(model, pldp.load_solution(tmp_path / "s.pldp"))
        assert check.ok, check.message


def as_contraction(spec):
    domain = pldp.Polyhedron(spec["variables"], spec["domain"])

    def loss(name, v):
        action = spec["actions"][name]
        ahead = v.compose(action["outcomes"][0]["next"])
        return pldp.PiecewiseLinear(domain, action["cost"]) + spec["discount"] * ahead

    return pldp.Contraction(domain=domain, actions=list(spec["actions"]), loss=loss, discount=spec["discount"])


def check_pomdp(seed, random):
    transitions, observations, costs = random_arrays(seed, random.choice(QUIRKS))
    discount, unit = random.choice([0, 0.3, 0.7, 0.9, 0.95, 0.9999]), random.choice([1, 1, 1e-6, 1e7])
    values = (costs + random.choice([0, 0, 1e5])) * unit
    given = {"costs": values} if seed % 2 else {"rewards": -values}
    model = pldp.POMDP(transitions=transitions, observations=observations, discount=discount, **given)
    points, noise = beliefs(model, 1, seed), 1e-14 * (np.abs(values).max() + unit)
    epsilon = unit * random.choice([0.3, 0.01]) * (100 if discount > 0.99 else 1)

    terminal = unit * random.normal(size=(random.integers(1, 5), len(model.start)))
    best = np.min if model.sense == "cost" else np.max
    truth = np.array([over_histories([model] * 3, x, lambda y: best(terminal @ y)) for x in points])
    for method in ("envelope", "partition", "search"):
        wanted = epsilon if method == "search" or random.random() < 0.3 else None
        solution = pldp.solve(model, wanted, horizon=3, terminal=terminal, method=method, time_limit=SECONDS)
        lower, upper = solution.bounds(points)
        earned = np.array(
            [over_histories([model] * 3, x, lambda y: best(terminal @ y), solution.action) for x in points]
        )
        assert (lower - noise <= np.minimum(truth, earned)).all() and (
            np.maximum(truth, earned) <= upper + noise
        ).all(), method
        assert upper[0] - lower[0] <= solution.error_bound + noise
        if wanted is None and solution.converged:
            assert solution.error_bound <= 1e-8 * (np.abs(values).max() + unit)
        assert pldp.verify(model, solution).ok, method

    found = []
    for method in ("envelope", "partition", "search"):
        k = [1, 3, np.inf, "auto", "auto"][random.integers(5)]
        solution = pldp.solve(model, epsilon, method=method, k=k, time_limit=SECONDS)
        found.append(solution.bounds(points))
        for x in points[-2:]:
            check_lookahead(lambda x, end, policy: over_histories([model] * 2, x, end, policy), solution, x, 1e-14)
        if solution.converged:
            assert pldp.verify(model, solution).ok, method
    lower, upper = np.max([pair[0] for pair in found], axis=0), np.min([pair[1] for pair in found], axis=0)
    assert (lower <= upper).all()
    if len(costs) == 1:
        exact = one_action_values(transitions[0], values[0] if seed % 2 else -values[0], discount)
        for n, value in enumerate(exact[:2], 1):
            assert Fraction(lower[n]) <= value <= Fraction(upper[n])


def one_action_values(transitions, values, discount):
    """The solution of v = c + βTv in exact arithmetic, with the rows of T exactly normalised."""
    rows = [[Fraction(p) / sum(map(Fraction, row)) for p in row] for row in transitions]
    system = [
        [(i == j) - Fraction(discount) * p for j, p in enumerate(row)] + [Fraction(values[i])]
        for i, row in enumerate(rows)
    ]
    for i in range(len(system)):
        pivot = [entry / system[i][i] for entry in system[i]]
        system = [
            pivot if j == i else [a - row[i] * b for a, b in zip(row, pivot, strict=True)]
            for j, row in enumerate(system)
        ]
    return [row[-1] for row in system]


def check_program(seed, random):
    spec = random_program(seed, discount=random.choice([0, 0.3, 0.5, 0.5, 0.8, 0.9999]))
    model, points = pldp.Program(**spec), grid_points(spec, 8, seed)
    solution = pldp.solve(model, None if random.random() < 0.7 else 0.1, horizon=3, time_limit=SECONDS)
    for x in points:
        lower, upper = solution.bounds([float(entry) for entry in x])
        assert lower <= pointwise(spec, x, 3) <= pointwise(spec, x, 3, policy=solution.action) <= upper
    if solution.epsilon is None and solution.converged:
        assert solution.error_bound < 1e-4
    assert pldp.verify(model, solution).ok

    k = [1, 3, np.inf, "auto"][random.integers(4)]
    solution = pldp.solve(model, 0.05 if spec["discount"] < 0.9 else 500, k=k, time_limit=SECONDS)
    for x in points[:4]:
        check_lookahead(
            lambda _, end, policy, x=x: pointwise(spec, x, 4, end, policy), solution, [float(entry) for entry in x]
        )
    if solution.converged:
        assert pldp.verify(model, solution).ok
