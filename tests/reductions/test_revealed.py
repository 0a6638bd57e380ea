"""A POMDP whose observations reveal its state goes to the finite engine, and is answered at every belief."""

from pathlib import Path

import numpy as np
import pytest
from oracles import beliefs

import pldp
from pldp.base.wrapper import unwrap


def revealing(count, **changes):
    random = np.random.default_rng(3)
    moves, costs = random.dirichlet(np.full(count, 0.2), (3, count)), random.random((3, count))
    return pldp.POMDP(
        **{"transitions": moves, "observations": [np.eye(count)] * 3, "costs": costs, "discount": 0.9} | changes
    )


@pytest.mark.parametrize("options", [{}, {"horizon": 3, "terminal": [[0, 5, 1, 2], [4, 0, 1, 1]]}, {"average": True}])
def test_it_agrees_with_envelopes(options):
    model = revealing(4)
    found, exact = (pldp.solve(model, 1e-6, method=method, **options) for method in ("auto", "envelope"))
    points = beliefs(model, 20)
    assert (found.method, found.scope) == ("finite", "everywhere") and pldp.verify(model, found).ok
    assert found.value(points) == pytest.approx(exact.value(points), abs=2e-6)


def test_a_large_one_is_solved_at_every_belief():
    model = revealing(600)
    solution = pldp.solve(model)
    seen = pldp.solve(pldp.MDP(transitions=model.transitions, costs=model.costs, discount=0.9), 1e-6).table()["value"]
    ahead = model.costs + 0.9 * np.array([moves @ seen for moves in model.transitions])
    vectors, actions = solution.vectors()
    assert solution.converged and solution.scope == "everywhere" and actions.tolist() == ["0", "1", "2"]
    assert vectors == pytest.approx(ahead, abs=0.01) and solution.table()["value"] == pytest.approx(seen, abs=0.01)


def test_its_solution_is_one_of_vectors_for_every_use(tmp_path):
    model = pldp.load(Path(__file__).parents[1] / "fixtures/v5/window.pomdp")
    solution = pldp.solve(model)
    assert solution.value() == pytest.approx(-2) == pldp.policy_graph(model, solution).value
    assert solution.intervals()[0] == pytest.approx((0, 5 / 9, "shirt"))
    assert pldp.solve(model, horizon=1, terminal=solution).value("wet") == pytest.approx(2)
    assert pldp.evaluate(model, solution).value() == pytest.approx(-2)
    assert pldp.evaluate(
        pldp.load(Path(__file__).parents[1] / "fixtures/v5/window.pomdp", discount=0.75), solution
    ).value() == pytest.approx(0, abs=0.01)
    solution.save(tmp_path / "s.alpha")
    assert pldp.load_solution(tmp_path / "s.alpha", model).action([0.9, 0.1]) == "coat"


def test_one_doubt_is_enough_for_the_usual_route():
    observations = np.array([np.eye(4)] * 3)
    observations[2, 0] = [0.999, 0.001, 0, 0]
    assert pldp.solve(revealing(4, observations=observations)).method == "envelope"


def test_a_belief_takes_only_what_all_its_states_allow():
    costs = [[0, np.inf, 0], [np.inf, 0, 0], [5, 5, np.inf]]
    model = revealing(3, costs=costs, start=[0.5, 0.5, 0])
    solution = pldp.solve(model)
    assert (solution.action(), solution.action([0.5, 0, 0.5])) == ("2", "0") and solution.value() == pytest.approx(5)
    with pytest.raises(pldp.ModelError, match="no action is allowed at this belief"):
        solution.action([0.4, 0.3, 0.3])
    with pytest.raises(pldp.ModelError, match=r"no action is allowed at the start.*'0' is in '1'"):
        pldp.solve(revealing(3, costs=costs))


@pytest.mark.parametrize(("side", "shift"), [("lower", 0.001), ("upper", -0.001)])
def test_a_false_vector_is_not_confirmed(side, shift):
    model = revealing(4)
    solution = pldp.solve(model)
    getattr(unwrap(solution).inverse, side)[0, 1, 2] += shift
    assert "first step" in pldp.verify(model, solution).message
