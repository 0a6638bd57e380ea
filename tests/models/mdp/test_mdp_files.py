"""A file with no observations is an MDP, and whatever takes a POMDP takes it too."""

from pathlib import Path

import matplotlib
import numpy as np
import pytest

import pldp

FIXTURES = Path(__file__).parents[2] / "fixtures"
RULE = "coat if wet > 0.5 else shirt"
matplotlib.use("agg")


@pytest.fixture(scope="module")
def weather():
    return pldp.load(FIXTURES / "v4/weather.mdp")


@pytest.fixture(scope="module")
def solution(weather):
    return pldp.solve(weather)


@pytest.mark.parametrize("method", ["auto", "finite", "envelope", "search", "partition"])
def test_the_state_is_seen_from_the_start(weather, method):
    found = pldp.solve(weather, method=method)
    assert isinstance(weather, pldp.MDP) and found.value() == pytest.approx(2, abs=0.01)
    assert found.value([0.3, 0.7]) == pytest.approx(2, abs=0.01) and pldp.verify(weather, found).ok
    assert found.action([[1, 0], [0.2, 0.8]]).tolist() == ["coat", "shirt"]


def test_a_stored_solution_that_began_blind_says_so(weather):
    stored = pldp.load_solution(FIXTURES / "v4/mdp.pldp", weather)
    check = pldp.verify(weather, stored)
    assert check.ok and "before the state is seen" in check.message
    assert stored.value() == pytest.approx(-2, abs=0.01) and pldp.query(weather, stored, "wet").action == "coat"
    assert pldp.evaluate(weather, stored).value() == pytest.approx(2)


def test_it_has_what_a_pomdp_has(weather):
    assert isinstance(weather, pldp.POMDP) and weather.observation_names == ("wet", "dry")
    assert np.array_equal(weather.observations[0].toarray(), np.eye(2))
    assert weather.update(weather.start, "coat", "dry").tolist() == [0, 1]
    assert next(pldp.iterate(weather, initial=0)).value("wet") == pytest.approx(1)
    assert pldp.U_star(weather, 0)[1]([1, 0]) == "coat"


@pytest.mark.parametrize("suffix", [".alpha", ".policy"])
@pytest.mark.parametrize("has_model", [False, True])
def test_vectors_are_written_for_other_tools(weather, solution, tmp_path, suffix, has_model):
    solution.save(tmp_path / "s.pldp")
    pldp.load_solution(tmp_path / "s.pldp", weather if has_model else None).save(tmp_path / f"s{suffix}")
    back = pldp.load_solution(tmp_path / f"s{suffix}", weather)
    assert [back.action(state) for state in ("wet", "dry")] == ["coat", "shirt"]
    assert back.value("wet") == pytest.approx(2, abs=0.01) and pldp.verify(weather, back).ok


def test_a_policy_graph_has_one_first_node(weather, solution, tmp_path):
    graph = pldp.policy_graph(weather, solution)
    solution.save(tmp_path / "s.pg")
    assert graph.value == pytest.approx(-2, abs=0.01) == pldp.evaluate(weather, graph).value()


def test_rules_and_functions_see_beliefs(weather):
    for rule in (RULE, pldp.Policy(weather, RULE), "shirt if observed('dry') else coat"):
        assert pldp.evaluate(weather, rule).value("wet") == pytest.approx(2, abs=0.01)
    run = pldp.simulate(weather, lambda belief: "coat" if belief[0] > 0.5 else "shirt", 10, start="wet")
    assert run.mean == pytest.approx(2)


def test_a_controller_may_begin_in_doubt(weather, solution):
    controller = pldp.Controller(weather, solution)
    controller.observe("dry", action="coat")
    assert controller.state.tolist() == [0, 1] and controller.action() == "shirt"


def test_its_solution_serves_a_model_with_hidden_states(weather, solution):
    arrays = {key: getattr(weather, key) for key in ("transitions", "rewards", "state_names", "action_names")}
    foggy = pldp.POMDP(observations=np.full((2, 2, 2), 0.5), discount=0.5, observation_names=["wet", "dry"], **arrays)
    assert pldp.evaluate(foggy, solution).value() == pytest.approx(-6, abs=0.01)
    assert pldp.solve(foggy, horizon=1, terminal=solution).value() == pytest.approx(-4, abs=0.02)
    assert pldp.solve([weather, foggy]).value("wet") == pytest.approx(1.5)


def test_it_is_queried_and_drawn(weather, solution):
    assert pldp.query(weather, solution, "wet").regrets["shirt"] == pytest.approx((8, 8), abs=0.02)
    assert pldp.query(weather, solution).action in ("coat", "shirt")
    assert len(solution.intervals()) == 2 and pldp.plot(solution).get_ylabel() == "expected reward"
    assert pldp.plot_bounds(solution).get_xlabel() == "seconds"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", [".pomdp", ".pomdpx", ".mdp"])
def test_it_is_written_and_read(weather, tmp_path, suffix):
    pldp.save(weather, tmp_path / f"m{suffix}")
    back = pldp.load(tmp_path / f"m{suffix}")
    assert pldp.solve(back).value("dry") == pytest.approx(2, abs=0.01)
    assert isinstance(back, pldp.MDP) == (suffix == ".mdp")
