"""The ways to give an MDP, and what is wrong with each."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pldp

MOVES = [[[0.75, 0.25], [0, 1]], [[1, 0], [1, 0]]]
COSTS = [[0, 4], [3, 3]]
NAMES = {"state_names": ["good", "worn"], "action_names": ["run", "mend"]}
VALUES = [2 / 3, 10 / 3]
"""Run while it is good, at discount 0.5."""


def machine(**changes):
    return pldp.MDP(**{"transitions": MOVES, "costs": COSTS, "discount": 0.5, **NAMES} | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"transitions": [sparse.csc_matrix(np.array(moves, np.float32)) for moves in MOVES]},
        {"transitions": [sparse.csr_array(([0.5, 0.25, 0.25, 0.0, 1], [0, 0, 1, 0, 1], [0, 3, 5])), MOVES[1]]},
        {"costs": [[[-1, 3], [9, 4]], [[3, 7], [3, 7]]]},
        {"costs": [[0, np.inf], [3, 3]], "transitions": [[[0.75, 0.25], [0, 0]], MOVES[1]]},
        {"costs": pd.DataFrame([[3, 3], [4, 0]], ["mend", "run"], ["worn", "good"])},
    ],
)
def test_each_form_of_the_tables(changes):
    table = pldp.solve(machine(**changes)).table()
    assert list(table) == ["state", "action", "value", "lower", "upper"]
    assert table["state"].tolist() == ["good", "worn"] and table["action"].tolist() == ["run", "mend"]
    assert table["value"] == pytest.approx(VALUES)


def test_a_start_that_is_a_distribution_is_an_average():
    solution = pldp.solve(machine(start={"good": 0.25, "worn": 0.75}))
    assert solution.value() == pytest.approx(np.dot(VALUES, [0.25, 0.75]))
    assert solution.value("worn") == solution.value(1) == solution.value(np.int64(1))


def test_the_caller_s_matrices_are_neither_changed_nor_kept():
    given = [sparse.csr_array(np.array(moves) * 1.00001) for moves in MOVES]
    model = machine(transitions=given)
    assert given[1].data.tolist() == [1.00001] * 2
    given[0].data[:] = 7
    assert pldp.solve(pickle.loads(pickle.dumps(model))).value("good") == pytest.approx(VALUES[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [[[0.7, 0.2], [0, 1]], MOVES[1]]}, "for action 'run' and state 'good' sum to 0.9, not 1"),
        ({"transitions": [MOVES[0], [[1, 0], [0, 0]]]}, "for action 'mend' and state 'worn' sum to 0,"),
        ({"transitions": [MOVES[0], [[1, 0], [1.5, -0.5]]]}, "'mend' and state 'worn' include a negative one"),
        ({"transitions": [sparse.csr_array([[np.nan, 1], [0, 1]])] * 2}, "must be finite"),
        ({"transitions": [sparse.csr_array([[np.inf, 1], [0, 1]])] * 2}, "sum to inf"),
        ({"costs": [[0, -np.inf], [3, 3]]}, "or else inf where an action is not allowed"),
        ({"rewards": COSTS}, "either rewards or costs"),
        ({"start": "new"}, "unknown state 'new'"),
        (
            {"transitions": np.full((3, 2, 3), 1 / 3), "costs": np.ones((2, 3)), "state_names": None},
            r"np.transpose\(transitions, \(1, 0, 2\)\)",
        ),
    ],
)
def test_bad_tables(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        machine(**changes)


def pairs(**changes):
    rows = {
        "states": [1, 0, 1],
        "actions": [1, 0, 0],
        "transitions": [[1, 0], [0.75, 0.25], [0, 1]],
        "costs": [3, 0, 4],
    }
    return pldp.MDP.from_pairs(**rows | {"discount": 0.5} | changes)


@pytest.mark.parametrize(
    ("changes", "action"),
    [
        ({}, "1"),
        ({"actions": [-5, 2.5, 2.5]}, -5),
        ({"states": ["worn", "good", "worn"], "actions": ["mend", "run", "run"], **NAMES}, "mend"),
    ],
)
def test_pairs_in_any_order(changes, action):
    solution = pldp.solve(pairs(**changes))
    assert solution.table()["value"] == pytest.approx(VALUES) and solution.action(1) == action


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actions": [0, 0, 0]}, "the state '1' with the action '0' is listed twice, in the rows 0 and 2"),
        ({"states": [1, 0, 2]}, "row 2 has the state 2, but they are numbered 0 to 1"),
        ({"states": [1, 0]}, "3 rows, one for each pair, but states has 2"),
        ({"states": ["a", "b", "c"]}, "row 0 has the state 'a'"),
        ({"costs": [1, 2]}, "must hold 3 numbers"),
        ({"transitions": MOVES}, "a row for each pair"),
    ],
)
def test_bad_pairs(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        pairs(**changes)


def test_functions_keep_their_values():
    model = pldp.MDP.from_functions(
        start=(0, "a"),
        actions=[1, 2],
        transition=lambda s, a: {(s[0] + a, "a"): 1},
        reward=lambda s, a, after: a * after[0],
        allowed=lambda s, a: s[0] + a <= 3,
        ends=lambda s: s[0] == 3,
        discount=1,
    )
    solution = pldp.solve(model)
    assert solution.value() == pytest.approx(7) and solution.action((1, "a")) == 2
    assert solution.table()["state"][0] == (0, "a")
    controller = pldp.Controller(model, solution, start=(1, "a"))
    with pytest.raises(pldp.ModelError, match=r"\(2, 'a'\)' is impossible after '2'"):
        controller.observe((2, "a"))
    controller.observe((3, "a"))
    assert controller.state == (3, "a")
    assert pldp.evaluate(model, lambda state: 1).value() == pytest.approx(6)


def test_nothing_is_paid_after_an_episode_has_terminated():
    table = {0: {0: [(0.5, 1, 2, True), (0.25, 0, 0, False), (0.25, 0, 0, False)]}, 1: {0: [(1.0, 1, 100, False)]}}
    environment = SimpleNamespace(unwrapped=SimpleNamespace(P=table, initial_state_distrib=np.array([1.0, 0])))
    solution = pldp.solve(pldp.MDP.from_gymnasium(environment, discount=0.5))
    assert solution.table()["value"] == pytest.approx([4 / 3, 200, 0], abs=1e-9)
    assert solution.value() == solution.value(0) and solution.action(0) == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "has no table P"),
        ({0: {0: [(1.0, 3, 0, False)]}}, r"P\[0\]\[0\]: a next state must be between 0 and 0"),
        ({0: {0: [(1.0, 0)]}}, "expected a list of"),
        ({0: {0: [(0.5, 0, 0, False)]}}, "sum to 0.5"),
    ],
)
def test_bad_environments(table, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.MDP.from_gymnasium(SimpleNamespace(P=table), discount=0.9)


def test_a_dead_end():
    changes = {"costs": [[0, np.inf], [3, np.inf]]}
    with pytest.raises(pldp.ModelError, match="no action is allowed at the start, which may be the state 'worn'"):
        pldp.solve(machine(**changes))
    solution = pldp.solve(machine(**changes, start="good"))
    assert solution.table()["action"].tolist() == ["mend", None] and solution.table()["value"][1] == np.inf
    with pytest.raises(pldp.ModelError, match="no action is allowed in this state"):
        solution.action("worn")


def test_the_table_as_csv(tmp_path):
    solution = pldp.solve(machine(state_names=["=1+1", "a,b"]), horizon=2)
    solution.save(tmp_path / "policy.csv")
    table = pd.read_csv(tmp_path / "policy.csv")
    assert table["step"].tolist() == [0, 0, 1, 1] and table["state"].tolist()[:2] == ["'=1+1", "a,b"]
    assert table["value"].to_numpy() == pytest.approx([0.375, 3, 0, 3], abs=1e-9)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"good": "run"}, "the policy takes no action at the state 'worn'"),
        ({"good": "run", "new": "run"}, "unknown state 'new'"),
        ({"good": "run", 0: "run"}, "the state 'good' is there twice"),
        ({"good": "fly", "worn": "run"}, "for the state 'good': unknown action 'fly'"),
        ({"good": {"run": 0.5, "mend": 0.4}, "worn": "run"}, "the chances for the state 'good' sum to 0.9"),
    ],
)
def test_bad_dictionaries(policy, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.evaluate(machine(), policy)


def test_a_random_policy_is_drawn_from_wherever_it_is_run():
    model, policy = machine(start="worn"), {"good": "run", "worn": {"run": 0.5, "mend": 0.5}}
    found = pldp.evaluate(model, policy)
    assert found.value() == pytest.approx(5) and pldp.verify(model, found).ok
    for given in (policy, found):
        run = pldp.simulate(model, given, 2000)
        assert abs(run.mean - 5) < 4 * run.standard_error + run.truncation_error
        assert {pldp.Controller(model, given, seed=seed).action() for seed in range(20)} == {"run", "mend"}


def test_a_dictionary_needs_states_that_can_be_listed(tiger):
    with pytest.raises(pldp.ModelError, match="a dictionary is a policy for an MDP"):
        pldp.evaluate(tiger, {"left": "listen", "right": "listen"})


def test_a_solution_gives_the_terminal_values():
    model = machine()
    solution = pldp.solve(model, horizon=2, terminal=pldp.solve(model))
    assert solution.table(1)["value"] == pytest.approx(VALUES) and pldp.verify(model, solution).ok


def test_a_sweep():
    with ThreadPoolExecutor(1) as thread:
        rows = pldp.sweep(
            lambda fee: machine(costs=[[0, 4], [fee, fee]]), {"fee": [3, 5]}, executor=thread, average=True
        )
    assert [row["value"] for row in rows] == pytest.approx([0.6, 1])
