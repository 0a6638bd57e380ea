"""The controller, queries and simulation."""

import csv

import numpy as np
import pytest
from oracles import over_histories

import pldp


def test_a_controller_listens_twice_and_opens(tiger):
    controller, taken = pldp.Controller(tiger, pldp.solve(tiger)), []
    for _ in range(4):
        taken.append(controller.action())
        controller.observe("growl_left")
    assert taken == ["listen", "listen", "open_right", "listen"]
    assert controller.state == pytest.approx([0.85, 0.15])
    with pytest.raises(pldp.ModelError, match="did you mean 'growl_left'"):
        controller.observe("growl-left")
    assert controller.step == 4


def test_a_controller_of_a_program_over_a_horizon(reservoir):
    controller = pldp.Controller(reservoir, pldp.solve(reservoir, horizon=2), start=10)
    with pytest.raises(pldp.ModelError, match="'release' is not allowed at level = 10"):
        controller.observe("rain", action="release")
    controller.observe("rain")
    assert controller.state == pytest.approx([39]) and controller.action() == "release"
    controller.observe(state={"level": 3})
    with pytest.raises(pldp.ModelError, match="all 2 steps"):
        controller.action()


def test_an_impossible_outcome_is_an_error():
    model = pldp.load(pldp.example("reservoir"), parameters={"wet": 0})
    with pytest.raises(pldp.ModelError, match="'rain' is impossible"):
        pldp.Controller(model, "hold").observe("rain")


@pytest.mark.parametrize("method", ["envelope", "partition", "search"])
@pytest.mark.parametrize("step", [0, 2])
def test_regrets_hold_the_true_ones(tiger, method, step):
    x, solution = np.array([0.9, 0.1]), pldp.solve(tiger, horizon=3, method=method)
    advice, best = pldp.query(tiger, solution, x, step), over_histories([tiger] * (3 - step), x)
    for name, (low, high) in advice.regrets.items():
        rest = over_histories([tiger], x, lambda y: over_histories([tiger] * (2 - step), y), lambda *_, name=name: name)
        assert low <= best - rest + 1e-12 <= high + 2e-12
        assert method == "search" or high - low < 1e-6


def test_a_query_leaves_out_what_is_not_allowed(reservoir):
    solution = pldp.solve(reservoir, horizon=1)
    assert list(pldp.query(reservoir, solution, 10).regrets) == ["hold"]
    assert pldp.query(reservoir, solution, 30).regrets["hold"] == pytest.approx((6, 6))


@pytest.mark.parametrize("horizon", [None, 7])
@pytest.mark.parametrize("name", ["pump", "reservoir"])
def test_simulation_meets_the_proven_value(request, name, horizon):
    model = request.getfixturevalue(name)
    solution = pldp.solve(model, horizon=horizon)
    run = pldp.simulate(model, solution, episodes=4000, seed=1)
    assert abs(run.mean - solution.value()) < 4 * run.standard_error + solution.error_bound
    assert run.truncation_error < run.standard_error
    assert run.mean == pldp.simulate(model, solution, 4000, 1).mean != pldp.simulate(model, solution, 4000, 2).mean


def test_a_rule_in_each_form_gives_the_same_episodes(pump):
    text = "replace if failing > 0.3 else run"
    runs = [
        pldp.simulate(pump, rule, 50, horizon=30)
        for rule in (text, pldp.Policy(pump, text), lambda x: "replace" if x[2] > 0.3 else "run")
    ]
    assert runs[0].mean == runs[1].mean == runs[2].mean > 0


def test_truncation_is_reported(tiger):
    with pytest.warns(UserWarning, match="cut after 5 steps"):
        run = pldp.simulate(tiger, pldp.solve(tiger), 500, max_steps=5)
    assert abs(run.mean - 19.3713) <= run.truncation_error


def test_traces_add_up_and_keep_text_as_text(tiger, tmp_path):
    names = ["=1+1", 'a,"b"', "@c"]
    model = pldp.POMDP(
        transitions=tiger.transitions, observations=tiger.observations, rewards=tiger.rewards, action_names=names
    )
    run = pldp.simulate(model, pldp.solve(model, horizon=6), 20, traces=tmp_path / "t.csv", traced=15)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert np.array([float(row["reward"]) for row in rows]).reshape(15, 6).sum(axis=1) == pytest.approx(run.totals[:15])
    assert {row["action"] for row in rows} == {"'=1+1", 'a,"b"', "'@c"}


def test_episodes_stop_at_an_end_and_measures_are_not_discounted(tmp_path):
    model = pldp.POMDP(
        transitions=[[[0.75, 0.25], [0, 1]]],
        observations=[[[1], [1]]],
        costs=[[1, 0]],
        discount=0.5,
        start="on",
        state_names=["on", "off"],
    )
    measures = {"steps": lambda *_: 1, "off": lambda state, _: state == "off"}
    run = pldp.simulate(model, "0", 4000, measures=measures, traces=tmp_path / "t.csv")
    mean, error = run.measures["steps"]  # Geometric, with mean 4 and variance 12.
    assert abs(mean - 4) < 4 * error and error == pytest.approx((12 / 4000) ** 0.5, rel=0.1)
    assert run.measures["off"] == (0, 0) and run.truncation_error == 0 and run.steps < 100
    assert abs(run.mean - 1.6) < 4 * run.standard_error and "off" not in (tmp_path / "t.csv").read_text()
    ended = pldp.simulate(model, "0", 10, start="off", horizon=2, terminal=[0, 8], measures=measures)
    assert ended.mean == 2 and ended.measures["steps"] == (0, 0)
    with pytest.warns(UserWarning, match="had not ended after 20 steps"):
        pldp.simulate(model, "0", 4000, measures=measures, max_steps=20)


def test_measures_of_a_program(reservoir):
    measures = {"level": lambda x, action: x[0] * (action == "hold")}
    assert pldp.simulate(reservoir, ["hold"], 5, start=40, measures=measures).measures == {"level": (40, 0)}
    with pytest.raises(pldp.ModelError, match="need a horizon"):
        pldp.simulate(reservoir, "hold", measures=measures)
    with pytest.raises(pldp.ModelError, match="the measure 'bad' must be a finite number"):
        pldp.simulate(reservoir, ["hold"], measures={"bad": lambda *_: None})


def test_a_controller_follows_steps_observations_and_graphs(pump, tiger):
    def actions(model, policy, heard):
        controller, taken = pldp.Controller(model, policy), []
        for observation in heard:
            taken.append(controller.action())
            controller.observe(observation)
        return taken

    rule, heard = "replace if observed('noisy') else inspect if step == 2 else run", ["noisy", "quiet", "quiet"]
    assert actions(pump, rule, heard) == ["run", "replace", "inspect"]
    assert actions(pump, [lambda _: "inspect", rule, pldp.Policy(pump, "run")], heard) == ["inspect", "replace", "run"]
    graph = pldp.policy_graph(tiger, pldp.solve(tiger))
    assert actions(tiger, graph, ["growl_left"] * 4) == ["listen", "listen", "open_right", "listen"]
    run = pldp.simulate(tiger, graph, 500)
    assert abs(run.mean - graph.value) < 4 * run.standard_error
    with pytest.raises(pldp.ModelError, match="give the observation"):
        pldp.Controller(pump, rule).observe(state="good")
