"""False claims about a finite model that a residual alone would not show."""

from dataclasses import replace

import numpy as np
import pytest

import pldp
from pldp.base.wrapper import unwrap
from pldp.models.finite.chains import TablePolicy

LEAVE = [[0, 1, 0], [0, 1, 0], [0, 0, 1]]


def verdict(model, solution, **fields):
    stage = unwrap(solution).stages[0]
    fields = {name: np.array(given, float) if isinstance(given, list) else given for name, given in fields.items()}
    table = replace(stage.function, **fields)
    unwrap(solution).stages[0] = replace(
        stage, function=table, policy=table, lower_bound=table.lower_side, below=1e-9, above=1e-9
    )
    solution.error_bound, solution.status = np.inf, "time limit"
    return pldp.verify(model, solution)


def waiting(cost_of_leaving, **options):
    """One may stay for free in any state, or go from the first to the second."""
    return pldp.MDP(transitions=[np.eye(3), LEAVE], costs=[[0, 0, 0], [cost_of_leaving, 0, 0]], **options)


@pytest.mark.parametrize(
    ("cost", "fields", "is_true"),
    [
        (1, {"lower": [0, 0, 0], "upper": [0, 0, 0]}, True),
        (1, {"lower": [0.5, 0, 0], "upper": [0.5, 0, 0]}, False),  # It is a fixed point, but waiting costs less.
        (1, {"lower": [np.inf, 0, 0], "upper": [np.inf, 0, 0]}, False),
        (-1, {"upper": [-0.9, 0, 0]}, True),
        (-1, {"upper": [-0.9, 0, 0], "policy": TablePolicy(np.zeros(3, int))}, False),  # It ties, and never leaves.
        (-1, {"lower": [-0.9, 0, 0], "upper": [-0.9, 0, 0]}, False),
    ],
)
def test_a_total(cost, fields, is_true):
    model = waiting(cost, discount=1)
    assert verdict(model, pldp.solve(model), **fields).ok == is_true


@pytest.mark.parametrize(
    ("fields", "is_true"),
    [
        ({"lower": [0.9, 0.9, 4.9], "upper": [1.2, 1.1, 5.1]}, True),
        ({"lower": [2.9, 0.9, 4.9], "upper": [3.1, 1.1, 5.1]}, False),  # The gain of staying, where one can leave.
        ({"lower": [0.9, 0.9, 4.9], "upper": [1.2, 1.1, 5.1], "policy": TablePolicy(np.zeros(3, int))}, False),
        ({"lower": [0.9, 0.9, 5.1], "upper": [1.2, 1.1, 5.1]}, False),
        ({"bias": None}, False),
    ],
)
def test_an_average(fields, is_true):
    model = pldp.MDP(transitions=[np.eye(3), LEAVE], costs=[[3, 1, 5]] * 2)
    assert verdict(model, pldp.solve(model, average=True), **fields).ok == is_true


def test_an_infinite_cost_does_not_prove_itself():
    model = waiting(1, discount=0.5)
    lost = np.array([0, 0, np.inf])
    check = verdict(model, pldp.solve(model), lower=lost, upper=lost)
    assert not check.ok and "not shown to be infinite" in check.message


def test_a_forbidden_action_is_refused():
    model = waiting(np.inf, discount=0.5)
    assert "not allowed" in verdict(model, pldp.solve(model), policy=TablePolicy(np.ones(3, int))).message


def test_a_look_up_that_is_wrong_is_noticed(monkeypatch):
    model = waiting(-1, discount=0.5)
    solution = pldp.solve(model)
    monkeypatch.setattr("pldp.values.tables.state_table.numbers_of", lambda _, rows: np.ones(rows.shape[0], int))
    assert "is not the one that it holds" in pldp.verify(model, solution).message


def test_a_solution_of_another_model_or_criterion_is_refused():
    solution = pldp.solve(waiting(1, discount=0.5))
    assert not pldp.verify(waiting(2, discount=0.5), solution).ok
    solution.average = True
    assert not pldp.verify(waiting(1, discount=0.5), solution).ok
