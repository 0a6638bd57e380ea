from dataclasses import replace

import numpy as np
import pytest

import pldp
from pldp.values.partitions.cell_tree import CellTree

KINDS = [(method, horizon) for method in ("envelope", "partition", "search") for horizon in (None, 9)]


@pytest.fixture(params=KINDS, ids=str)
def solution(request, tiger):
    return pldp.solve(tiger, 0.05, method=request.param[0], horizon=request.param[1])


def change(solution, **fields):
    solution._inner.stages[0] = replace(solution._inner.stages[0], **fields)


def test_a_true_solution_passes(tiger, solution):
    result = pldp.verify(tiger, solution)
    assert result.ok and result.lower >= solution.bounds()[0] - 1e-6
    assert result.upper <= solution.bounds()[1] + 1e-6 and result.error_bound <= solution.error_bound


def other(tiger):
    arrays = {"transitions": tiger.transitions, "observations": tiger.observations, "action_names": tiger.action_names}
    return pldp.POMDP(rewards=tiger.rewards - [[0.1], [0], [0]], discount=0.95, **arrays)


def test_another_model_fails(tiger, pump, solution):
    for model in (pump, other(tiger)):
        assert pldp.verify(model, solution) == pldp.Verification(False, "the solution was made for another model")


def test_another_model_fails_even_with_its_fingerprint(tiger, solution):
    solution._inner.fingerprint = pldp.solve(other(tiger), horizon=solution.horizon, time_limit=0)._inner.fingerprint
    assert "not shown to earn" in pldp.verify(other(tiger), solution).message


def test_changed_values_fail(tiger, solution):
    function = solution._inner.stages[0].function
    if isinstance(function, CellTree):
        function.rows[0, -1] -= 0.5
    else:
        function.values[0] -= 0.5
    assert not pldp.verify(tiger, solution).ok


def test_changed_actions_fail(tiger, solution):
    policy = solution._inner.stages[0].policy
    if isinstance(policy, CellTree):
        policy.tree.children[policy.tree.children == ~0] = ~1
    else:
        policy.actions[policy.actions == 0] = 1
    assert not pldp.verify(tiger, solution).ok


def test_a_value_that_is_too_good_fails(tiger, solution):
    change(solution, offset=solution._inner.stages[0].offset - 0.06)
    assert not pldp.verify(tiger, solution).ok


def test_an_overstated_bound_fails(tiger, solution):
    solution.error_bound /= 100
    assert "overstated" in pldp.verify(tiger, solution).message


@pytest.mark.parametrize("method", ["envelope", "partition"])
@pytest.mark.parametrize("horizon", [None, 12])
def test_an_overstated_bound_fails_when_every_stored_figure_agrees(tiger, method, horizon):
    solution = pldp.solve(tiger, 3, k=1, method=method, horizon=horizon)
    solution._inner.stages = [replace(stage, below=stage.below / 1000) for stage in solution._inner.stages]
    solution.error_bound = max(stage.gap for stage in solution._inner.stages)
    assert "overstated" in pldp.verify(tiger, solution).message


def test_a_search_cannot_pass_as_a_bound_everywhere(tiger):
    solution = pldp.solve(tiger, method="search")
    solution.scope = "everywhere"
    assert not pldp.verify(tiger, solution).ok


def test_another_solvers_poor_policy_is_measured(tiger, tmp_path):
    (tmp_path / "listen.alpha").write_text("0\n50 50\n")  # It claims 50, and listening for ever earns −20.
    result = pldp.verify(tiger, pldp.load_solution(tmp_path / "listen.alpha", tiger))
    assert result.ok and result.lower <= -20 and result.upper >= 19.3713
    assert 39.3713 <= result.error_bound <= 1.06 * 39.3714


def test_another_solvers_good_policy_is_measured_everywhere(pump, tmp_path):
    best = pldp.solve(pump, 1e-6)
    best.save(tmp_path / "s.alpha")
    result = pldp.verify(pump, pldp.load_solution(tmp_path / "s.alpha", pump))
    assert "at every belief" in result.message and result.lower <= best.value() <= result.upper + 1e-6


def test_another_solvers_policy_gets_a_true_bound_in_no_time(tiger, tmp_path):
    (tmp_path / "listen.alpha").write_text("0\n50 50\n")
    seen, solution = [], pldp.load_solution(tmp_path / "listen.alpha", tiger)
    result = pldp.verify(tiger, solution, time_limit=0, threads=1, progress=seen.append)
    assert result.ok and "time limit" in result.message and np.isfinite(result.error_bound)
    assert result.lower <= -20 and result.upper >= 19.3714
    assert (seen[-1].lower, seen[-1].upper) == (result.lower, result.upper)


def started_at(model, start):
    arrays = {"transitions": model.transitions, "observations": model.observations, "rewards": model.rewards}
    return pldp.POMDP(**arrays, action_names=model.action_names, discount=model.discount, start=start)


@pytest.mark.filterwarnings("ignore:the model's start is not")
@pytest.mark.parametrize("method", ["envelope", "search"])
def test_a_changed_start_is_the_one_that_is_reported(tiger, method):
    before, after = started_at(tiger, [0.5, 0.5]), started_at(tiger, [1, 0])
    solution = pldp.solve(before, method=method)
    result = pldp.verify(after, solution)
    assert result.ok and result.lower <= 10 + 0.95 * 19.3714 and result.upper >= 10 + 0.95 * 19.3713
    assert ("not the model's" in result.message) == (method == "search")
    assert pldp.query(after, solution).value == solution.value([1, 0])


def test_the_check_reports_progress_and_obeys_its_time_limit(tiger, solution):
    seen = []
    assert pldp.verify(tiger, solution, progress=seen.append).ok and seen[-1].method == "verify"
    assert "time limit" in pldp.verify(tiger, solution, time_limit=0).message
