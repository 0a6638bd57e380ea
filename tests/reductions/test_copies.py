"""Observations of the state before the move, and a user's own values, from solving to running."""

import numpy as np
import pytest
from oracles import over_moves, random_moves

import pldp

POINTS = np.vstack([np.eye(3), [[0.2, 0.3, 0.5], [0.6, 0.4, 0]]])


def build(tables, discount=0.8):
    moves, signals, costs = tables
    return pldp.POMDP(
        transitions=moves,
        observations=signals,
        costs=costs,
        discount=discount,
        start=POINTS[-1],
        state_names=["a", "b", "c"],
    )


@pytest.mark.parametrize("method", ["envelope", "search", "partition"])
@pytest.mark.parametrize("seed", range(2))
def test_steps_with_different_copies_agree_with_brute_force(method, seed, tmp_path):
    steps = [random_moves(seed + 10 * n) for n in range(3)]
    steps[1][1][:] = steps[1][1][:, :1]
    models, terminal = list(map(build, steps)), np.array([[1, -2, 0.5], [0, 1, -1]])
    pldp.solve(models, 1e-6, method=method, terminal=terminal).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    assert solution.converged and solution.start.tolist() == POINTS[-1].tolist() and pldp.verify(models, solution).ok
    for x in POINTS:
        lower, upper = solution.bounds(x)
        for policy in (None, lambda y, step: int(solution.action(y, step))):
            assert lower <= over_moves(steps, x, 0.8, lambda y: min(terminal @ y), policy) <= upper


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_the_policy_earns_its_value_on_the_models_own_beliefs(method):
    tables = random_moves(3)
    model = build(tables, 0.6)
    solution = pldp.solve(model, 0.02, method=method)
    assert solution.converged and pldp.verify(model, solution).ok
    for x in POINTS:
        lower, upper = solution.bounds(x)
        ahead = over_moves([tables] * 2, x, 0.6, solution.value, lambda y, _: int(solution.action(y)))
        assert lower <= ahead <= upper + 1e-9
    run = pldp.simulate(model, solution, 2000)
    assert abs(run.mean - solution.value()) < 4 * run.standard_error + 0.02
    assert pldp.policy_graph(model, solution).value == pytest.approx(solution.value(), abs=0.05)
    lower, upper = pldp.solve(model, horizon=1, terminal=solution).bounds()
    assert lower <= solution.bounds()[1] and solution.bounds()[0] <= upper
    assert not pldp.verify(build(random_moves(4), 0.6), solution).ok


def test_a_rule_is_about_the_models_own_states():
    tables, rule = random_moves(1), "'1' if b > 0.31 else '0'"
    model, exact = build(tables), over_moves([tables] * 3, POINTS[-1], 0.8, policy=lambda y, _: int(y[1] > 0.31))
    assert pldp.evaluate(model, rule, horizon=3).value() == pytest.approx(exact)
    run = pldp.simulate(model, rule, 4000, horizon=3)
    assert abs(run.mean - exact) < 4 * run.standard_error


@pytest.mark.parametrize("actions", [[(0, 1), (1, 0)], [1, 0]], ids=str)
def test_a_users_own_actions_come_out(actions, tmp_path):
    stay, go = actions
    model = pldp.POMDP.from_functions(
        start={2: 1},
        actions=actions,
        transition=lambda s, a: {1 if a == go else s: 1},
        observation=lambda s, a, t: {t: 1},
        cost=lambda s, a, t, z: s + 0.1 * (a == go),
        discount=0.5,
    )
    pldp.solve(model, 1e-6).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp", model)
    assert solution.action({2: 1}) == go and solution.action(np.eye(2)).tolist() == actions
    assert pldp.load_solution(tmp_path / "s.pldp").action({1: 1}) == str(stay)
    advice = pldp.query(model, solution, 1)
    assert advice.action == stay and list(advice.regrets) == actions
    controller = pldp.Controller(model, solution)
    assert controller.action() == go
    controller.observe(1)
    assert controller.action() == stay and pldp.Controller(model, go).action() == go


@pytest.mark.parametrize("rule", ["0", "1 if observed('0') else 0", "1 if x['0'] > 0.31 and step > 0 else 0"])
def test_baselines_are_followed_over_the_copies(tmp_path, monkeypatch, rule):
    monkeypatch.setattr("pldp.strategies.methods.evaluation._FEW_FOR_A_RULE", 0)
    random, rule = np.random.default_rng(1), rule.replace("1 if", "'1' if").replace("else 0", "else '0'")
    moves, signals, costs = (
        random.dirichlet([1] * 3, (2, 3)),
        random.dirichlet([1] * 2, (2, 3, 3)),
        random.random((2, 3)),
    )
    model = pldp.POMDP(transitions=moves, observations=signals, costs=costs, discount=0.5)

    def cost(x, step, heard):
        a = int(heard == 0 if "observed" in rule else "step" in rule and step > 0 and x[0] > 0.31 * x.sum())
        joint = np.einsum("s,st,stz->zt", x, moves[a], signals[a])
        return x @ costs[a] + (0.5 * sum(cost(y, step + 1, z) for z, y in enumerate(joint)) if step < 5 else 0)

    pldp.evaluate(model, rule, 1e-6, horizon=6).save(tmp_path / "s.pldp")
    found = pldp.load_solution(tmp_path / "s.pldp")
    assert found.converged and found.bounds()[0] <= cost(model.start, 0, None) <= found.bounds()[1]
    assert pldp.verify(model, found).ok
    if "step" not in rule:
        endless = pldp.evaluate(model, rule)
        assert 0 < endless.value() - found.value() < 2**-5 and pldp.verify(model, endless).ok
