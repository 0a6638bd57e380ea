"""What comes before an engine's first bounds counts toward the limits, and answers Ctrl-C."""

import math
import signal

import numpy as np
import pytest
from campaign.pomdp_cases import minefield
from oracles import over_histories
from scipy import sparse

import pldp
from pldp.base.budget import Budget, Stopped
from pldp.numerics.fixed_point import exact as linear_systems
from pldp.reductions.forbidden.supports import SupportGraph

pytestmark = pytest.mark.usefixtures("nothing_is_revealed")


@pytest.fixture
def no_grace(monkeypatch):
    """A small model is then stopped as a large one would be."""
    monkeypatch.setattr("pldp.base.budget._SETTING_UP_SECONDS", 0)
    monkeypatch.setattr("pldp.base.budget._SETTING_UP_BYTES", 0)


def through_a_file(model, solution, tmp_path):
    solution.save(tmp_path / "s.pldp")
    loaded = pldp.load_solution(tmp_path / "s.pldp", model)
    assert loaded.bounds() == solution.bounds() and pldp.verify(model, loaded).ok
    return loaded


@pytest.mark.parametrize(
    ("limit", "status"), [({"time_limit": 0}, "time limit"), ({"memory_limit": 0.1}, "memory limit")]
)
def test_supports_stop_at_a_limit(no_grace, limit, status, tmp_path):
    model = minefield(12)
    solution = through_a_file(model, pldp.solve(model, **limit), tmp_path)
    assert (solution.status, solution.bounds(), solution.value()) == (status, (0, math.inf), math.inf)
    assert solution.action()[0] == "probe"


def test_supports_answer_ctrl_c(monkeypatch):
    label, calls = SupportGraph.label, iter(range(1000))

    def pressing(graph, members):
        if next(calls, None) == 999:
            signal.raise_signal(signal.SIGINT)
        return label(graph, members)

    monkeypatch.setattr(SupportGraph, "label", pressing)
    solution = pldp.solve(minefield(15))
    assert solution.status == "interrupted" and solution.bounds()[0] <= 1 + 1 / 15 <= solution.bounds()[1]


@pytest.mark.parametrize("policy", [None, "replace if failing > 0.3 else run"])
def test_the_range_of_the_costs_bounds_a_pomdp(no_grace, pump, policy, tmp_path):
    options = {"horizon": 3, "terminal": [1, 2, 30], "time_limit": 0}
    solution = pldp.evaluate(pump, policy, **options) if policy else pldp.solve(pump, method="search", **options)
    lower, upper = through_a_file(pump, solution, tmp_path).bounds()
    for acting in (solution.action, None)[: 1 if policy else 2]:
        assert lower <= over_histories([pump] * 3, pump.start, lambda x: x @ [1, 2, 30], acting) <= upper < math.inf


@pytest.mark.parametrize("horizon", [None, 3])
def test_the_range_of_the_costs_bounds_a_program(no_grace, reservoir, horizon, tmp_path):
    best = pldp.solve(reservoir, 1, horizon=horizon)
    solution = through_a_file(reservoir, pldp.solve(reservoir, horizon=horizon, time_limit=0), tmp_path)
    lower, upper = solution.bounds()
    assert solution.iterations == 0 and -math.inf < lower <= pldp.simulate(reservoir, solution, 10).mean
    assert best.value() <= upper < math.inf


def test_a_bound_that_claims_more_than_that_range_is_refused(no_grace, pump):
    solution = pldp.solve(pump, horizon=3, method="search", time_limit=0)
    object.__setattr__(stage := solution._inner.stages[0], "below", stage.below / 2)
    assert not pldp.verify(pump, solution).ok


def scattered(size):
    """A system whose factors would fill in."""
    columns = np.random.default_rng(0).integers(size, size=3 * size)
    moves = sparse.csr_array((np.full(3 * size, 0.33), (np.repeat(np.arange(size), 3), columns)), (size, size))
    return sparse.csr_array(sparse.eye_array(size) - moves)


def test_only_a_system_that_stays_sparse_is_factored_at_once():
    chain = sparse.eye_array(50_000) - sparse.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(50_000, 50_000))
    assert linear_systems.is_quick_to_factor(chain) and not linear_systems.is_quick_to_factor(scattered(5000))


@pytest.mark.parametrize("rounds", [0, 12])
def test_a_large_system_is_solved_by_iteration_or_else_factored(rounds, monkeypatch):
    monkeypatch.setattr(linear_systems, "_QUICK_WORK", 0)
    monkeypatch.setattr(linear_systems, "_ROUNDS", rounds)
    system, right = scattered(300), np.random.default_rng(1).normal(size=(300, 2))
    assert linear_systems.fixed_point(sparse.eye_array(300) - system, right) == pytest.approx(
        np.linalg.solve(system.toarray(), right)
    )


def test_a_factorisation_that_would_not_fit_is_not_begun(monkeypatch):
    monkeypatch.setattr(linear_systems, "_ROUNDS", 0)
    budget = Budget()
    budget.memory = 1e6
    with pytest.raises(Stopped, match="memory limit"):
        budget.under(lambda: linear_systems.fixed_point(sparse.eye_array(5000) - scattered(5000), np.arange(5000.0)))


@pytest.mark.parametrize("loop", [False, True])
def test_durations_are_found_without_a_factorisation(loop, monkeypatch):
    monkeypatch.setattr(linear_systems, "_QUICK_WORK", 0)
    ending = [[0.5, 0.25, 0.25], [0.25, 0.5, 0.25], [0, 0, 1]]
    moves, costs = [ending, np.eye(3) if loop else ending], [[1, 1, 0], [2, 2, 0]]
    model = pldp.POMDP(transitions=moves, observations=[np.eye(3)] * 2, costs=costs, discount=1, start=0)
    solution = pldp.solve(model)
    assert solution.value() == pytest.approx(4, abs=0.01) and pldp.verify(model, solution).ok
