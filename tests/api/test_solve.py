import _thread
import math

import numpy as np
import pytest
from oracles import (
    QUIRKS,
    beliefs,
    check_lookahead,
    grid_points,
    over_histories,
    pointwise,
    random_arrays,
    random_pomdp,
    random_program,
)

import pldp
from pldp.polyhedra import cutting


def hard():
    return random_pomdp(1, states=14, actions=5, observations=8, discount=0.99)


def survives_lookahead(model, solution, steps=2):
    for x in beliefs(model, 1):
        check_lookahead(lambda x, end, policy: over_histories([model] * steps, x, end, policy), solution, x)


@pytest.mark.parametrize("quirk", QUIRKS)
def test_bounds_survive_lookahead(quirk):
    for seed, k in enumerate([1, 5, math.inf, "auto"]):
        model = random_pomdp(seed, quirk, states=3, actions=3, observations=2)
        solution = pldp.solve(model, 1e-3, k=k)
        assert solution.converged and solution.scope == "everywhere"
        survives_lookahead(model, solution, 2)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_bounds_of_programs_survive_lookahead(seed, dimension):
    spec = random_program(seed, dimension, discount=0.4)
    solution = pldp.solve(pldp.Program(**spec), 0.05)
    assert solution.converged
    for point in grid_points(spec, 6):
        check_lookahead(
            lambda _, end, policy, x=point: pointwise(spec, x, 4, end, policy), solution, np.array(point, dtype=float)
        )


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e7, 0), (1e-6, 1e6), (1e7, -1e6)])
def test_results_do_not_depend_on_units(pump, unit, offset, method):
    arrays = {"transitions": pump.transitions, "observations": pump.observations, "discount": 0.9}
    plain = pldp.solve(pldp.POMDP(costs=pump.costs, **arrays), 0.01, method=method)
    scaled = pldp.solve(pldp.POMDP(costs=(pump.costs + offset) * unit, **arrays), 0.01 * unit, method=method)
    assert scaled.converged and scaled.action() == plain.action()
    assert scaled.value() / unit - 10 * offset == pytest.approx(plain.value(), abs=0.01)
    assert scaled.pieces <= 2 * plain.pieces + 5


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_the_thread_count_does_not_change_the_result(pump, method, monkeypatch):
    monkeypatch.setattr("pldp.base.budget._WORTH_A_THREAD", 0)
    points = beliefs(pump, 20)
    one, two, five = (
        pldp.solve(pump, 0.01 if method != "envelope" else 1e-5, method=method, threads=n) for n in (1, 2, 5)
    )
    for other in (two, five):
        assert other.error_bound == one.error_bound and (other.value(points) == one.value(points)).all()


def test_partitions_agree_with_envelopes(pump):
    points = beliefs(pump, 200)
    first, second = pldp.solve(pump, method="envelope"), pldp.solve(pump, method="partition")
    assert np.abs(first.value(points) - second.value(points)).max() <= max(first.error_bound, second.error_bound)


@pytest.mark.parametrize("method", ["auto", "envelope", "search"])
@pytest.mark.parametrize("seconds", [0, 0.3])
def test_a_time_limit_leaves_true_bounds(method, seconds):
    model = hard()
    solution = pldp.solve(model, 1e-7, method=method, time_limit=seconds)
    assert solution.status == "time limit" and not solution.converged
    survives_lookahead(model, solution, 1)


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_a_horizon_that_is_cut_short_has_a_policy_and_true_bounds_for_every_step(pump, method):
    solution = pldp.solve(pump, horizon=5, method=method, time_limit=0, terminal=[0, 5, 30])
    for step in (0, 3):
        lower, upper = solution.bounds([0.2, 0.3, 0.5], step)
        for policy in (None, lambda x, n, step=step: solution.action(x, step + n)):
            assert (
                lower <= over_histories([pump] * (5 - step), [0.2, 0.3, 0.5], lambda x: x @ [0, 5, 30], policy) <= upper
            )
    assert pldp.verify(pump, solution).ok


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_ctrl_c_returns_the_best_so_far(method):
    model, sent = hard(), []
    pldp.solve(model, 1e-7, method=method, time_limit=1)  # Compile first: that cannot be interrupted.

    def interrupt(progress):
        if progress.iterations >= 2 and not sent:
            sent.append(_thread.interrupt_main())

    solution = pldp.solve(model, 1e-7, method=method, progress=interrupt)
    assert solution.status == "interrupted"
    survives_lookahead(model, solution, 1)


@pytest.mark.parametrize("method", ["auto", "partition", "search"])
def test_an_impossible_epsilon_ends_with_a_message(paper, method):
    with pytest.warns(UserWarning, match="below what floating point can certify"):
        solution = pldp.solve(paper, 1e-18, method=method)
    lower, upper = solution.bounds()
    assert solution.status == "precision" and lower <= -555 / 29 <= upper <= lower + 1e-6


def test_the_cell_limit_ends_with_the_best_bound(reservoir, monkeypatch):
    best = pldp.solve(reservoir).bounds()
    monkeypatch.setattr(cutting, "MOST_CELLS", 300)
    assert pldp.solve(reservoir).converged
    solution = pldp.solve(reservoir, method="partition")
    assert solution.status == "cell limit" and solution.iterations > 1
    assert solution.bounds()[0] <= best[1] and best[0] <= solution.bounds()[1]


def test_auto_gives_up_by_work_and_says_so():
    solution = pldp.solve(hard(), 1e-6, memory_limit=0.5)
    assert (solution.scope, solution.method, solution.status) == ("start", "search", "memory limit")
    assert solution.history[0].method == "envelope"
    assert pldp.verify(hard(), solution).ok


def test_many_observations():
    transitions, observations, costs = random_arrays(0, states=6, actions=2, observations=500)
    model = pldp.POMDP(transitions=transitions, observations=observations, costs=costs, discount=0.5)
    solution = pldp.solve(model, 1e-9, time_limit=1)
    check_lookahead(lambda x, end, policy: over_histories([model], x, end, policy), solution, model.start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0}, "above 0"),
        ({"epsilon": math.nan}, "finite"),
        ({"k": 0}, "k must be"),
        ({"method": "serch"}, "did you mean 'search'"),
        ({"time_limit": -1}, "at least 0"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options(tiger, options, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.solve(tiger, **options)


@pytest.mark.parametrize(
    ("x", "message"),
    [([0.5, 0.6], "sum to 1"), ([1.5, -0.5], "negative"), ([1, 0, 0], "2 probabilities"), ([np.nan, 1], "finite")],
)
def test_bad_beliefs(tiger, x, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.solve(tiger).value(x)


def test_the_library_prints_nothing(tiger, reservoir, capfd):
    pldp.solve(tiger, method="search"), pldp.solve(reservoir, 1.0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(6))
def test_a_repr_rounds_its_bounds_outward(seed):
    solution = pldp.solve(random_pomdp(seed), 1e-6)
    low, high = map(float, repr(solution).split("bounds: [")[1].split("]")[0].split(","))
    assert low <= solution.bounds()[0] and solution.bounds()[1] <= high
