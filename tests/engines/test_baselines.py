"""Evaluating a POMDP's given policy without partitions, against recursion over histories and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import QUIRKS, beliefs, over_histories, random_pomdp
from scipy import sparse

import pldp
from pldp.base.wrapper import unwrap


@pytest.fixture
def no_partitions(monkeypatch):
    monkeypatch.setattr("pldp.strategies.methods.evaluation._suits_partitions", lambda *_: False)


def with_memory(model, x, policy, steps, step=0, last=None):
    """The value of `policy(belief, step, last observation)`."""
    if step == steps:
        return 0.0
    a = model.action_names.index(policy(x, step, last))
    joint = (x @ model.transitions[a].toarray())[:, None] * model.observations[a].toarray()
    ahead = sum(
        column.sum() * with_memory(model, column / column.sum(), policy, steps, step + 1, z)
        for z, column in enumerate(joint.T)
        if column.sum() > 0
    )
    return (model.costs if model.sense == "cost" else model.rewards)[a] @ x + model.discount * ahead


def holds(solution, truth, x=None, step=0):
    lower, upper = solution.bounds(x, step)
    return lower - 1e-14 * abs(truth) <= truth <= upper + 1e-14 * abs(truth)


def confirmed(model, solution, tmp_path):
    solution.save(tmp_path / "e.pldp")
    loaded = pldp.load_solution(tmp_path / "e.pldp")
    assert (loaded.bounds(), loaded.action()) == (solution.bounds(), solution.action())
    return pldp.verify(model, loaded).ok


@pytest.mark.parametrize("quirk", QUIRKS)
def test_schedules_and_rules_on_observations_equal_the_recursion(quirk, tmp_path):
    model = random_pomdp(QUIRKS.index(quirk), quirk, states=4, actions=3, observations=2)
    schedule, end = ["2", "0", "1", "0"], np.arange(4.0)
    listed = pldp.evaluate(model, schedule, terminal=end)
    reacting = pldp.evaluate(model, "2 if observed('1') else 1 if step % 2 == 1 else 0", horizon=4)
    for x in beliefs(model, 1):
        assert holds(listed, over_histories([model] * 4, x, end.dot, lambda _, t: schedule[t]), x)
        assert holds(reacting, with_memory(model, x, lambda _, t, z: str(2 if z == 1 else t % 2), 4), x)
        for last in (0, 1):
            assert holds(reacting, with_memory(model, x, lambda _, t, z: str(2 if z == 1 else t % 2), 4, 2, last), x, 2)
    assert listed.scope == "everywhere" and max(listed.error_bound, reacting.error_bound) < 1e-5
    assert confirmed(model, listed, tmp_path) and confirmed(model, reacting, tmp_path)


@pytest.mark.parametrize("quirk", QUIRKS)
def test_thresholds_and_solutions_are_bounded_at_the_start(quirk, no_partitions, tmp_path):
    seed = QUIRKS.index(quirk)
    model, other = (random_pomdp(seed + n, quirk, states=4, actions=3, observations=2) for n in (0, 20))
    text = "1 if observed('1') and x[2] < 0.3 else 2 if max(x[0], 2 * x[1]) - abs(x[3] - 0.1) > 0.27 else 0"

    def rule(x, _, z):
        return "1" if z == 1 and x[2] < 0.3 else "2" if max(x[0], 2 * x[1]) - abs(x[3] - 0.1) > 0.27 else "0"

    solved = pldp.solve(other, 0.5, horizon=4, method="search" if seed % 2 else "envelope")
    for given, policy in ((text, rule), (solved, lambda x, t, _: solved.action(x, t))):
        found = pldp.evaluate(model, given, 1e-6 if seed % 3 else 1.0, horizon=4)
        assert all(holds(found, with_memory(model, x, policy, 4), x) for x in beliefs(model, 0))
        assert found.converged or (given is solved and quirk in ("ties", "twins", "parallel", "equal"))
        assert confirmed(model, found, tmp_path)


def test_joined_histories_keep_the_bounds_true(pump, no_partitions, monkeypatch):
    truth = over_histories([pump] * 9, pump.start, policy=lambda x, _: "replace" if x[2] > 0.2 else "run")
    monkeypatch.setattr("pldp.engines.baselines.run._MOST_WORK", 0)
    for beam in (4, 12, 40):
        monkeypatch.setattr("pldp.engines.baselines.run._FIRST_BEAM", beam)
        found = pldp.evaluate(pump, "replace if failing > 0.2 else run", 1e-9, horizon=9)
        assert holds(found, truth) and found.status == "cell limit" and pldp.verify(pump, found).ok
    assert found.error_bound < 0.2 * truth


def test_a_belief_on_a_threshold_widens_the_bounds(tiger, no_partitions):
    rule = "open_right if left {0} else open_left if right {0} else listen".format
    assert holds(pldp.evaluate(tiger, rule(">= 0.85"), 1.0), (-1 - 0.95 * 6.5) / (1 - 0.95**2))
    assert holds(pldp.evaluate(tiger, rule("> 0.85"), 1.0), 19.37137)
    clear = pldp.evaluate(tiger, rule("> 0.8"), 0.1)
    assert holds(clear, (-1 - 0.95 * 6.5) / (1 - 0.95**2)) and clear.converged and clear.scope == "start"


def test_a_graph_and_a_rule_on_the_last_observation_have_closed_forms(tiger, tmp_path):
    links = {5: {"growl_left": 7, "growl_right": 9}} | {n: dict.fromkeys(tiger.observation_names, 5) for n in (7, 9)}
    once = pldp.evaluate(tiger, pldp.PolicyGraph(0, [5], {7: "open_right", 5: "listen", 9: "open_left"}, links))
    assert holds(once, (-1 - 0.95 * 6.5) / (1 - 0.95**2)) and once.error_bound < 1e-8 and once.scope == "everywhere"
    assert confirmed(tiger, once, tmp_path)
    graph = pldp.policy_graph(tiger, pldp.solve(tiger))
    assert pldp.evaluate(tiger, graph).value() == pytest.approx(graph.value)
    with pytest.warns(UserWarning, match="left out"), pytest.raises(pldp.ModelError, match="max_nodes=None"):
        pldp.evaluate(tiger, pldp.policy_graph(tiger, pldp.solve(tiger), max_nodes=2))


def test_a_solution_bounds_its_own_policy(tiger, no_partitions, tmp_path):
    solved = pldp.solve(tiger, horizon=4, method="search")
    found = pldp.evaluate(tiger, solved)
    assert holds(found, over_histories([tiger] * 4, tiger.start, policy=solved.action))
    assert found.bounds() == solved.bounds() and confirmed(tiger, found, tmp_path)


def ladder(size, discount):
    """Waiting climbs a rung with chance a half, at a cost of 1. The top is an end."""
    climb = sparse.diags_array([[0.5] * (size - 1) + [1.0], [0.5] * (size - 1)], offsets=[0, 1])
    return pldp.POMDP(
        transitions=[climb, sparse.eye_array(size)],
        observations=[np.ones((size, 1))] * 2,
        costs=[[1] * (size - 1) + [0]] * 2,
        discount=discount,
        start=0,
        action_names=["wait", "stay"],
    )


def test_thousands_of_states(tmp_path):
    model = ladder(2500, 0.9)
    always, rule = pldp.evaluate(model, "wait", 1e-8), pldp.evaluate(model, "wait if x[0] > 0.2 else stay")
    assert holds(always, 1 / 0.55, 2498) and always.converged and holds(rule, 10) and rule.converged
    assert confirmed(model, always, tmp_path) and confirmed(model, rule, tmp_path)


def test_with_no_discount_the_policy_must_end():
    model = ladder(30, 1)
    found = pldp.evaluate(model, "wait", 1e-8)
    assert holds(found, 58) and found.converged and pldp.verify(model, found).ok
    with pytest.raises(pldp.ModelError, match="not shown to end"):
        pldp.evaluate(model, "stay")
    run = pldp.simulate(model, "wait", 500)
    assert abs(run.mean - 58) < 4 * run.standard_error and run.truncation_error == 0 and run.steps == run.totals.max()
    with pytest.warns(UserWarning, match="by any amount"):
        assert pldp.simulate(model, "stay", 5, max_steps=9).truncation_error == np.inf


@pytest.mark.parametrize("rule", ["run", "replace if observed('noisy') else run", "replace if worn > 0.3 else run"])
@pytest.mark.parametrize("horizon", [None, 5])
def test_a_false_claim_is_not_confirmed(pump, rule, horizon, no_partitions):
    found = pldp.evaluate(pump, rule, 100.0, horizon=horizon)
    stages, first = unwrap(found).stages, unwrap(found).stages[0]
    assert pldp.verify(pump, found).ok

    def shifted(side, by):
        return (
            replace(side, at_start=side.at_start + by)
            if side.start is not None
            else replace(side, vector=side.vector + by)
        )

    other = unwrap(pldp.evaluate(pump, "inspect", horizon=horizon)).stages[0].policy
    for change in (
        {"function": shifted(first.function, -1e-6)},
        {"lower_bound": shifted(first.lower_bound, 1e-6)},
        {"policy": other},
    ):
        stages[0] = replace(first, **change)
        assert not pldp.verify(pump, found).ok


def test_an_evaluation_can_follow_a_horizon_and_be_run(pump):
    rule = "replace if observed('noisy') else run"
    always = pldp.evaluate(pump, "run")
    assert holds(longer := pldp.evaluate(pump, ["run"] * 3, terminal=always), always.value())
    assert pldp.verify(pump, longer).ok and pldp.query(pump, always).regrets["run"] == pytest.approx((0, 0), abs=1e-6)
    runs = [pldp.simulate(pump, policy, 20, horizon=9) for policy in (rule, pldp.evaluate(pump, rule))]
    assert runs[0].mean == runs[1].mean


def test_steps_in_the_rule_of_a_program(reservoir):
    rules = ["hold", "release if level > 60 else hold", "hold"]
    text = "release if step == 1 and level > 60 else hold"
    found = pldp.evaluate(reservoir, text, horizon=3)
    run = pldp.simulate(reservoir, rules, 2000, start=55)
    assert (
        found.value(55) == pytest.approx(pldp.evaluate(reservoir, rules).value(55)) and pldp.verify(reservoir, found).ok
    )
    assert abs(run.mean - found.value(55)) < 4 * run.standard_error
    assert run.mean == pldp.simulate(reservoir, text, 2000, start=55, horizon=3).mean


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("run if step < 3 else replace", {}, "needs a horizon"),
        (["run"] * 2, {"horizon": 3}, "the list has 2 rules"),
        ("replace if observed('nosy') else run", {}, "did you mean 'noisy'"),
        ("replace if observed(noisy) else run", {}, "in quotes"),
        ("replace if wron > 0.3 else run", {}, "did you mean 'worn'"),
        (lambda _: "run", {}, "can be simulated"),
    ],
)
def test_refusals(pump, policy, options, message):
    with pytest.raises(pldp.ModelError, match=message):
        pldp.evaluate(pump, policy, **options)


def test_a_solution_needs_the_same_names(tiger):
    tables = {name: getattr(tiger, name) for name in ("transitions", "observations", "rewards", "action_names")}
    swapped = pldp.POMDP(**tables, discount=0.9, state_names=["right", "left"])
    for use in (pldp.evaluate, pldp.simulate, pldp.Controller):
        with pytest.raises(pldp.ModelError, match="'left' for 'right'"):
            use(swapped, pldp.solve(tiger, 1.0))
