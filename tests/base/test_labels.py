"""Labelled input, in any order, gives what the plain arrays give in the model's order."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pldp

STATES, ACTIONS, SIGNALS = ["low", "mid", "high"], ["wait", "fix"], ["quiet", "loud", "smoke", "fire"]
NAMES = {"state_names": STATES, "action_names": ACTIONS, "observation_names": SIGNALS}
RANDOM = np.random.default_rng(0)
MOVES, SEEN = RANDOM.dirichlet(np.ones(3), (2, 3)), RANDOM.dirichlet(np.ones(4), (2, 3))
COSTS, START = np.array([[0.0, 3, 9], [5, 4, 2]]), [0.7, 0.3, 0.0]
ARRAYS = {"transitions": MOVES, "observations": SEEN, "costs": COSTS, "start": START, "discount": 0.6}


@pytest.fixture(scope="module")
def model():
    return pldp.POMDP(**ARRAYS, **NAMES)


def frame(table, index, columns):
    return pd.DataFrame(table, index, columns).sort_index().sort_index(axis=1)


def series(values):
    return pd.Series(values, STATES).sort_index()


def by_action(tables, columns):
    return {action: frame(table, STATES, columns) for action, table in sorted(zip(ACTIONS, tables, strict=True))}


def assert_same(found, model):
    for name in ("transitions", "observations"):
        for own, other in zip(getattr(found, name), getattr(model, name), strict=True):
            assert np.allclose(own.toarray(), other.toarray())
    assert np.allclose(found.costs, model.costs) and np.allclose(found.start, model.start)


@pytest.mark.parametrize(
    "given",
    [
        {"transitions": by_action(MOVES, STATES)},
        {"transitions": [frame(table, STATES, STATES) for table in MOVES]},
        {"transitions": pd.concat(by_action(MOVES, STATES))},
        {"transitions": pd.concat(by_action(MOVES, STATES)).stack()},
        {"observations": by_action(SEEN, SIGNALS)},
        {"costs": frame(COSTS, ACTIONS, STATES)},
        {"costs": frame(COSTS, ACTIONS, STATES).T},
        {"costs": [series(row) for row in COSTS]},
        {"costs": pd.DataFrame(COSTS)},
        {"costs": sparse.csr_array(COSTS)},
        {"start": series(START)},
        {"start": series(START).drop("high")},
    ],
)
def test_tables_are_aligned(model, given):
    assert_same(pldp.POMDP(**ARRAYS | given, **NAMES), model)


def test_labels_supply_the_names(model):
    tables = {"transitions": by_action(MOVES, STATES), "observations": by_action(SEEN, SIGNALS)}
    found = pldp.POMDP(**tables, costs=pd.DataFrame(COSTS, ACTIONS, STATES), start=series(START), discount=0.6)
    assert (found.state_names, found.action_names) == (("high", "low", "mid"), ("fix", "wait"))
    assert pldp.solve(found, horizon=3).value() == pytest.approx(pldp.solve(model, horizon=3).value())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"costs": pd.DataFrame(COSTS, ACTIONS, ["low", "mid", "hihg"])}, "'hihg' .* did you mean 'high'"),
        ({"costs": pd.DataFrame(COSTS[:, :2], ACTIONS, STATES[:2])}, "nothing for the state 'high'"),
        ({"start": pd.Series(START, ["low", "low", "mid"])}, "'low' .* twice"),
    ],
)
def test_wrong_labels_are_refused_by_name(given, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.POMDP(**ARRAYS | given, **NAMES)


def test_beliefs_and_terminal_values_are_aligned(model):
    solution, belief = pldp.solve(model, horizon=1), [0.1, 0.0, 0.9]
    assert solution.action(series(belief)) == "fix" and solution.value(series(belief)) == pytest.approx(2.3)
    assert solution.value(pd.Series(belief)) == pytest.approx(2.3)
    assert solution.value(frame([belief, START], [0, 1], STATES)) == pytest.approx([2.3, 0.9])
    assert np.allclose(model.update(series(belief), "fix", "loud"), model.update(belief, "fix", "loud"))
    expected = min(START @ (COSTS[a] + 0.6 * MOVES[a] @ [1, 20, 300]) for a in range(2))
    assert pldp.solve(model, horizon=1, terminal=series([1, 20, 300])).value() == pytest.approx(expected)


def test_a_programs_state_is_aligned():
    actions = {"stay": {"cost": "x + 10 * a", "outcomes": [{"probability": 1, "next": {"x": "x"}}]}}
    start = pd.Series({"a": 0.25, "x": 1.0})
    domain = ["0 <= x <= 1", "0 <= a <= 1"]
    solution = pldp.solve(pldp.Program(variables=["x", "a"], domain=domain, actions=actions, start=start), horizon=1)
    assert (solution.value(), solution.value(start)) == pytest.approx((3.5, 3.5))
    assert solution.value(pd.DataFrame({"a": [0, 1], "x": [1, 0]})) == pytest.approx([1, 10])


def test_pandas_is_not_imported():
    code = "import pldp, sys; pldp.load(pldp.example('tiger')).update([0.5, 0.5], 0, 0); print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
