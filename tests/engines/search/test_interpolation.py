import numpy as np
import pytest
from oracles import QUIRKS, beliefs, over_histories, random_arrays, random_pomdp
from scipy.optimize import linprog

import pldp
from pldp.base.arrays import Rows, ints
from pldp.base.budget import Budget
from pldp.engines.search.informed import repeated_rows
from pldp.engines.search.interpolation.grid import empty_grid, with_points
from pldp.engines.search.interpolation.mixing import Mixer
from pldp.engines.search.layout import lay_out
from pldp.models.problem import Problem
from pldp.values.vectors.interpolation import InterpolationBound


def floor_of(solution):
    return solution._inner.stages[0].lower_bound


def layout_of(model):
    tables = Problem.of(model, None).first.tables
    return lay_out([tables], np.zeros(len(model.start), int), model.discount, 0.0, None)[0]


def checked(model, solution, tmp_path):
    solution.save(tmp_path / "s.pldp")
    stored = pldp.load_solution(tmp_path / "s.pldp")
    assert stored.bounds() == solution.bounds()
    return pldp.verify(model, stored).ok


@pytest.mark.parametrize("seed, quirk", list(enumerate(QUIRKS)))
def test_bounds_are_true_at_every_belief(interpolation_only, tmp_path, seed, quirk):
    model = random_pomdp(seed, quirk, states=4, actions=3, observations=2, discount=[0.7, 0.9][seed % 2])
    found, best = pldp.solve(model, 1e-3, method="search"), pldp.solve(model, 1e-5)
    (lower, upper), (low, high) = (solution.bounds(beliefs(model, 100)) for solution in (found, best))
    assert found.converged and (lower <= high).all() and (low <= upper).all()
    assert checked(model, found, tmp_path)


@pytest.mark.parametrize("seed, quirk", list(enumerate(QUIRKS)))
def test_with_a_horizon_and_more_terminal_vectors_than_actions(interpolation_only, tmp_path, seed, quirk):
    models = [random_pomdp(2 * (seed + step) + 1, quirk, states=4, actions=2, observations=2) for step in range(4)]
    ends = np.random.default_rng(seed).normal(size=(1 + seed % 3, 4))
    found = pldp.solve(models, 1e-5, method="search", terminal=ends)
    assert found.converged and checked(models, found, tmp_path)
    for step in range(4):
        for x in beliefs(models[0]):
            lower, upper = found.bounds(x, step)
            assert lower <= over_histories(models[step:], x, lambda y: (ends @ y).min()) <= upper


def dense_model():
    """The cost is for guessing a state that moves slowly and is seen badly."""
    moves, signals, _ = random_arrays(3, states=6, actions=6, observations=3)
    return pldp.POMDP(
        transitions=0.8 * np.eye(6) + 0.2 * moves, observations=0.1 + 0.7 * signals, costs=1 - np.eye(6), discount=0.9
    )


def test_it_closes_a_gap_that_the_trials_leave_open_whatever_the_threads(monkeypatch):
    model = dense_model()
    one, two = (pldp.solve(model, 0.4, method="search", threads=threads) for threads in (1, 2))
    assert one.converged and one.bounds() == two.bounds() and isinstance(floor_of(one), InterpolationBound)
    assert pldp.verify(model, one).ok
    monkeypatch.setattr("pldp.engines.search.run.interpolation_share", lambda *_: 0.0)
    assert pldp.solve(model, 0.4, method="search", memory_limit=2).error_bound > 0.8


def test_points_are_dropped_to_stay_within_memory(interpolation_only, monkeypatch):
    model, found = dense_model(), []
    for goes_on in (np.inf, 0.1):
        monkeypatch.setattr("pldp.engines.search.run._WORTH_GOING_ON", goes_on)
        found.append(pldp.solve(model, 1e-6, method="search", memory_limit=2))
    assert found[1].status == "memory limit" and found[1].error_bound < found[0].error_bound
    assert sum(np.asarray(part).nbytes for part in vars(floor_of(found[1])).values() if type(part) is not list) < 1e6
    assert pldp.verify(model, found[1]).ok


@pytest.mark.parametrize("seed", range(4))
def test_mixtures_fit_and_come_near_the_best(seed):
    model, random = random_pomdp(seed, states=6, actions=1, observations=3), np.random.default_rng(seed)
    layout, points = layout_of(model), np.zeros((60, 12))
    points[:, 6:] = random.dirichlet(np.full(6, 0.7), 60)  # The first states are the copies for the start.
    grid = with_points(empty_grid(np.zeros((12, 1))), layout, Rows.of(points), *np.zeros((2, 60), int), np.zeros(60))
    grid.points.excess[:] = gain = grid.points.impurity * random.uniform(0.9, 1, 60)
    for _ in range(8):
        grid = Mixer.of(layout, grid, 0.0).mix(grid, ints(range(3)), 0.0, Budget())
    joint = (points[0, 6:] @ model.transitions[0])[:, None] * model.observations[0].toarray()
    for mixture, posterior in zip(grid.slots.mixture[:3, 0], joint.T, strict=True):
        links = slice(*grid.links.start[mixture : mixture + 2])
        chosen, weights = grid.links.point[links], grid.links.weight[links]
        assert (weights >= 0).all() and (weights @ points[chosen, 6:] <= posterior).all()
        assert weights @ gain[chosen] >= -0.999 * linprog(-gain, points[:, 6:].T, posterior).fun


def test_rows_count_as_repeats_only_with_the_same_observations():
    moves, signals, costs = random_arrays(0, states=12, actions=3, observations=8)
    model = pldp.POMDP(transitions=[moves[0]] * 3, observations=signals[[0, 1, 0]], costs=costs, discount=0.5)
    same = repeated_rows(layout_of(model)).reshape(3, -1)
    assert (same[0] == same[2]).all() and len(set(same[0])) == 12 and not set(same[0]) & set(same[1])
    found = pldp.solve(model, 0.01, method="search")
    assert pldp.verify(model, found).ok


def test_a_large_policy_is_thinned(monkeypatch):
    model = dense_model()
    whole = pldp.solve(model, 0.8, method="search")
    monkeypatch.setattr("pldp.engines.search.thinning.MANY_PLANS", 50)
    thinned = pldp.solve(model, 0.8, method="search")
    assert thinned.converged and thinned.pieces < whole.pieces / 3 and pldp.verify(model, thinned).ok
