import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from oracles import beliefs
from pomdp_py.utils.interfaces.conversion import AlphaVectorPolicy, PolicyGraph

import pldp

FIXTURES = Path(__file__).parents[2] / "fixtures"
STORED = {
    f"{path.parent.name}/{name}": expected
    for path in sorted(FIXTURES.glob("v*/expected.json"))
    for name, expected in json.loads(path.read_text()).items()
}


def stored_model(expected):
    """No model file can forbid an action, so "forbidden" lists an action and a state."""
    model = pldp.load(FIXTURES / expected["model"])
    if "forbidden" not in expected:
        return model
    keys = "transitions", "observations", "costs", "start", "discount", "state_names", "action_names"
    arrays = {key: getattr(model, key) for key in (*keys, "observation_names")}
    arrays["costs"][tuple(expected["forbidden"])] = np.inf
    return pldp.POMDP(**arrays)


@pytest.mark.parametrize("name", STORED)
def test_files_of_every_version_always_open(name):
    """These files stand for what users have stored. They must never be made again."""
    expected, solution = STORED[name], pldp.load_solution(FIXTURES / name)
    step = (solution.horizon or 1) - 1
    assert solution.value() == pytest.approx(expected["value"], rel=1e-12)
    assert solution.bounds(expected["x"], step) == pytest.approx(expected["bounds"], rel=1e-12)
    assert (solution.action(expected["x"], step), solution.scope, solution.error_bound) == tuple(expected["facts"])
    assert pldp.verify(stored_model(expected), solution).ok


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
def test_a_solution_comes_back_whole(pump, tmp_path, method, horizon):
    solution, points = pldp.solve(pump, 0.1, horizon=horizon, method=method), beliefs(pump, 30)
    solution.save(tmp_path / "s.pldp")
    back = pldp.load_solution(tmp_path / "s.pldp")
    for step in range(horizon or 1):
        assert np.array_equal(back.bounds(points, step), solution.bounds(points, step))
        assert (back.action(points, step) == solution.action(points, step)).all()
    assert repr(back) == repr(solution) and len(back.history) == len(solution.history)


def test_a_later_version_gets_a_clear_message(tmp_path):
    with zipfile.ZipFile(tmp_path / "s.pldp", "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "pldp solution", "version": 99}))
    with pytest.raises(pldp.ModelError, match=r"version 99 .* upgrade pldp"):
        pldp.load_solution(tmp_path / "s.pldp")


def test_pickles_and_bombs_are_refused(tmp_path):
    header = json.dumps({"format": "pldp solution", "version": 1})
    with zipfile.ZipFile(tmp_path / "pickle.pldp", "w") as archive:
        archive.writestr("header.json", header)
        with archive.open("start.npy", "w") as member:
            np.save(member, np.array([print], dtype=object))
    with (
        zipfile.ZipFile(tmp_path / "bomb.pldp", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("header.json", "w") as member,
    ):
        for _ in range(300):
            member.write(b" " * 2**20)
    for name, message in (("pickle", "wrong type"), ("bomb", "absurd size")):
        with pytest.raises(pldp.ModelError, match=message):
            pldp.load_solution(tmp_path / f"{name}.pldp")


def test_a_kill_during_a_save_leaves_the_old_file_whole(tmp_path):
    target = tmp_path / "s.pldp"
    target.write_bytes(b"old")
    code = "import os, sys, numpy, pldp; s = pldp.load_solution(sys.argv[1]);"
    code += "numpy.save = lambda *a, **k: os._exit(9); s.save(sys.argv[2])"
    assert subprocess.run([sys.executable, "-c", code, FIXTURES / "v1/envelope.pldp", target]).returncode == 9
    assert target.read_bytes() == b"old"


class Agent:
    def __init__(self, states, x):
        self.belief = dict(zip(states, x, strict=True))


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_pomdp_py_picks_the_same_actions(pump, tmp_path, method):
    solution, states, actions = (pldp.solve(pump, method=method), list(pump.state_names), list(pump.action_names))
    files = {kind: str(tmp_path / f"s.{kind}") for kind in ("alpha", "pg", "policy")}
    for path in files.values():
        solution.save(path)
    for theirs in (
        AlphaVectorPolicy.construct(files["alpha"], states, actions, solver="vi"),
        AlphaVectorPolicy.construct(files["policy"], states, actions),
    ):
        for x in beliefs(pump, 100):
            assert theirs.plan(Agent(states, x)) == solution.action(x)
            assert -theirs.value(Agent(states, x).belief) == pytest.approx(solution.value(x))
    graph = PolicyGraph.construct(files["alpha"], files["pg"], states, actions, list(pump.observation_names))
    controller, agent = pldp.Controller(pump, solution), Agent(states, pump.start)
    for observation in ["quiet", "noisy", "noisy", "noisy", "noisy", "quiet", "quiet"]:
        assert graph.plan(agent) == controller.action()
        graph.update(agent, controller.action(), observation)
        controller.observe(observation)


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("method", ["envelope", "search"])
def test_a_written_graph_is_closed_and_earns_what_is_said(pump, tmp_path, method, horizon):
    solution = pldp.solve(pump, horizon=horizon, method=method)
    solution.save(tmp_path / "s.pg")
    table, graph = np.loadtxt(tmp_path / "s.pg", dtype=int), pldp.policy_graph(pump, solution)
    assert (table[:, 0] == np.arange(len(table))).all() and table[:, 2:].min() >= 0 and table[:, 2:].max() < len(table)
    moves, signals = (
        np.array([m.toarray() for m in matrices])[table[:, 1]] for matrices in (pump.transitions, pump.observations)
    )
    values = np.zeros((len(table), 3))
    for _ in range(horizon or 600):
        values = pump.costs[table[:, 1]] + 0.95 * np.einsum("nst,ntz,nzt->ns", moves, signals, values[table[:, 2:]])
    assert graph.value == pytest.approx(values[graph.start[0]] @ pump.start)
    assert graph.value == pytest.approx(solution.value(), abs=0.05)


@pytest.mark.parametrize("kind", ["alpha", "policy"])
def test_vectors_read_back(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("pldp.certify.imported._BEAMS", (3000,))  # Wider ones take seconds.
    model = pldp.load(FIXTURES / "ferry.pomdpx")
    solution = pldp.solve(model, method="search")
    solution.save(tmp_path / f"s.{kind}")
    back, points = pldp.load_solution(tmp_path / f"s.{kind}", model), beliefs(model, 20)
    assert back.value(points) == pytest.approx(solution.value(points)) and back.error_bound == np.inf
    assert pldp.verify(model, back).error_bound < 0.15


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.alpha", "0\n1 2 3\n", "line 2: this vector does not have 2 values"),
        ("s.alpha", "0\n1\n\n1\n2\n", "line 2: this vector"),
        ("s.alpha", "0\n1 2\n\n3\n1 2", "line 4: expected an action's index below 3"),
        ("s.alpha", "0\n1,5 2\n", "line 2: '1,5' is not a number"),
        ("s.policy", '<Policy><AlphaVector vectorLength="3" numObsValue="1"/></Policy>', "line 1: .* does not fit"),
    ],
)
def test_vectors_that_do_not_fit(tiger, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(pldp.ModelError, match=message):
        pldp.load_solution(tmp_path / name, tiger)


def test_sparse_vectors(tiger, tmp_path):
    vector = '<SparseVector action="2" obsValue="0"><Entry>1 4.25</Entry></SparseVector>'
    (tmp_path / "s.policy").write_text(
        f'<Policy><AlphaVector vectorLength="2" numObsValue="1">{vector}</AlphaVector></Policy>', "utf-16"
    )
    assert pldp.load_solution(tmp_path / "s.policy", tiger).value(np.eye(2)).tolist() == [0, 4.25]
