"""The search on boxes against exact recursion, closed forms and the partitions. See also test_campaign.py."""

import tomllib
from fractions import Fraction

import numpy as np
import pytest
from oracles import over_histories, pointwise

import pldp
from pldp.base.budget import Stopped
from pldp.engines.boxes.run import BoxSearch
from pldp.engines.boxes.steps import Step


@pytest.fixture(scope="module")
def depot():
    return pldp.load(pldp.example("depot"))


@pytest.fixture(scope="module")
def best(depot):
    return pldp.solve(depot)


def overlap(one, other):
    return (np.maximum(one[0], other[0]) <= np.minimum(one[1], other[1])).all()


def test_the_search_is_for_the_start_and_true_everywhere(reservoir):
    search, exact = (pldp.solve(reservoir, epsilon, method=m) for m, epsilon in (("search", 1e-3), ("partition", 0.1)))
    assert (search.method, search.scope, search.converged) == ("search", "start", True)
    levels = np.linspace(0, 100, 201)[:, None]
    assert overlap(search.bounds(levels), exact.bounds(levels))
    ours, theirs = (pldp.query(reservoir, solution).regrets for solution in (search, exact))
    assert ours.keys() == theirs.keys() and all(overlap(ours[name], theirs[name]) for name in ours)


def test_auto_reaches_every_state_with_boxes(depot, best):
    assert (best.method, best.scope, best.converged) == ("search", "everywhere", True)
    states = np.array([[stock, dear] for stock in np.linspace(0, 60, 601) for dear in (0, 1)])
    lower, upper = best.bounds(states)
    assert (upper - lower).max() <= best.error_bound <= 0.01 and pldp.verify(depot, best).ok
    run = pldp.simulate(depot, best, 300)
    assert abs(run.mean - best.value()) < 4 * run.standard_error


def test_threads_change_nothing(depot, best, monkeypatch):
    monkeypatch.setattr("pldp.base.budget._WORTH_A_THREAD", 0)
    monkeypatch.setattr("pldp.engines.boxes.transitions._OUTCOMES_AT_ONCE", 500)
    monkeypatch.setattr("pldp.engines.boxes.transitions._ENTRIES_AT_ONCE", 300)
    one, two = (pldp.solve(depot, 1, method="search", threads=count) for count in (1, 2))
    assert one.bounds() == two.bounds() and overlap(one.bounds(), best.bounds())


def test_a_landing_on_a_threshold_is_on_it():
    """In doubles, 0.3 − 0.1 − 0.1 − 0.1 is below 0."""
    go = {"cost": "100 if x < 0 else 1", "outcomes": [{"probability": 1, "next": {"x": "max(x - 0.1, -1)"}}]}
    spec = {"variables": ["x"], "domain": "-1 <= x <= 1", "start": [0.3], "discount": 0.5, "actions": {"go": go}}
    solution = pldp.solve(pldp.Program(**spec), 1e-6, method="search")
    assert solution.value() == solution.value(0.1 + 0.2) == pytest.approx(15 / 8 + 100 / 8, abs=1e-6)
    assert solution.bounds(0.3 - 1e-10)[1] >= 14 / 8 + 100 / 4


def test_where_no_action_is_allowed_on_a_whole_box(tmp_path):
    """Three directions of jumps cannot all be axes."""
    conditions = {"a": "x + 2*y < 1", "b": "x + 2*y >= 1 and x < 0.5", "c": "x + 2*y >= 1 and x >= 0.5 or y > 0.9"}
    moves = [{"probability": 1, "next": {"x": "y", "y": "x/2"}}]
    actions = {
        name: {"allowed": text, "cost": n, "outcomes": moves} for n, (name, text) in enumerate(conditions.items())
    }
    spec = {"variables": ["x", "y"], "domain": ["0 <= x <= 1", "0 <= y <= 1"], "actions": actions, "discount": 0.5}
    model = pldp.Program(**spec, start=[0.2, 0.4])
    pldp.solve(model, 0.5, horizon=4, method="search").save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp")
    for x in (["0.2", "0.4"], ["0.6", "0.2"], ["0.6", "0.199999999"], ["1/3", "1/3"]):
        lower, upper = solution.bounds([float(Fraction(entry)) for entry in x])
        assert lower <= pointwise(spec, x, 4) <= pointwise(spec, x, 4, policy=solution.action) <= upper
    assert pldp.verify(model, solution).ok


def test_bayes_form_and_uniform_draws(tiger):
    listen = [{"probability": f"{q}*p + (1 - {q})*(1 - p)", "joint": {"p": f"{q}*p"}} for q in (0.85, 0.15)]
    restart = [{"probability": 1, "next": {"p": 0.5}}]
    rewards = {"open_left": "10 - 110*p", "open_right": "110*p - 100"}
    actions = {name: {"reward": reward, "outcomes": restart} for name, reward in rewards.items()}
    actions["listen"] = {"reward": -1, "outcomes": listen}
    model = pldp.Program(variables=["p"], domain=["0 <= p <= 1"], actions=actions, discount=0.95)
    solution = pldp.solve(model, 1e-3, horizon=4, method="search")
    assert solution.value() == pytest.approx(over_histories([tiger] * 4, [0.5, 0.5]), abs=1e-3)
    assert pldp.verify(model, solution).ok

    draw = {"probability": 1, "uniform": ["0 <= x <= 1", "0 <= y <= x"], "next": {"n": "1 - n"}}
    domain = ["0 <= x <= 1", "0 <= y <= 1", "0 <= n <= 1"]
    actions = {"draw": {"cost": "n * abs(x - 0.5)", "outcomes": [draw]}}
    model = pldp.Program(variables=["x", "y", "n"], integers=["n"], domain=domain, actions=actions, start=[0, 0, 0])
    solution = pldp.solve(model, 0.02, horizon=2, method="search")
    assert solution.bounds()[0] <= 1 / 4 <= solution.bounds()[1] and solution.converged
    assert pldp.verify(model, solution).ok
    assert pldp.simulate(model, solution, 2000).mean == pytest.approx(1 / 4, abs=0.02)


def test_evaluating_a_rule_and_a_solution(depot, best):
    rule = pldp.evaluate(depot, "fill(40) if stock <= 10 + dear else wait")
    run = pldp.simulate(depot, "fill(40) if stock <= 10 + dear else wait", 300)
    assert rule.converged and abs(run.mean - rule.value()) < 4 * run.standard_error and rule.value() > best.value() + 20
    again = pldp.evaluate(depot, best)
    assert overlap(again.bounds(), best.bounds()) and again.converged
    assert pldp.verify(depot, rule).ok and pldp.verify(depot, again).ok
    spec = tomllib.loads(pldp.example("depot").read_text())
    spec["actions"]["fill"]["allowed"] = "stock < 3"
    with pytest.raises(pldp.ModelError, match=r"takes 'fill\(\d0\)' around .* not allowed"):
        pldp.evaluate(pldp.Program(**spec), best)


@pytest.mark.filterwarnings("ignore:.* the terminal solution's own error")
def test_boxes_as_the_end_or_the_policy_of_another_solve(reservoir):
    search = pldp.solve(reservoir, 2, method="search")
    for method in ("partition", "search"):
        longer = pldp.solve(reservoir, horizon=2, terminal=search, method=method)
        assert overlap(longer.bounds(), search.bounds()) and longer.value() == pytest.approx(search.value(), abs=3)
    levels = np.arange(0, 100.1, 2.5)[:, None]
    paid = pldp.U_delta(reservoir, search, 0)(levels)
    assert paid == pytest.approx([pldp.U_a(reservoir, search.action(x), 0)(x) for x in levels])


def test_a_finite_mdp_is_solved_exactly():
    random = np.random.default_rng(1)
    moves, costs = random.dirichlet(np.full(9, 0.2), (3, 9)), random.normal(size=(3, 9))
    outcome = {"for": {"t": "range(9)"}, "weight": "moves[a][3*i + j][t]", "next": {"i": "t // 3", "j": "t % 3"}}
    model = pldp.Program(
        variables=["i", "j"],
        integers=["i", "j"],
        domain=["0 <= i <= 2", "0 <= j <= 2"],
        parameters={"moves": moves, "costs": costs},
        actions={"act": {"for": {"a": "range(3)"}, "cost": "costs[a][3*i + j]", "outcomes": [outcome]}},
        discount=0.999,
    )
    values = np.zeros(9)
    for _ in range(20):
        policy = (costs + 0.999 * moves @ values).argmin(axis=0)
        values = np.linalg.solve(np.eye(9) - 0.999 * moves[policy, range(9)], costs[policy, range(9)])
    solution, states = pldp.solve(model, 1e-4), list(np.ndindex(3, 3))
    assert solution.value(states) == pytest.approx(values, abs=1e-4) and solution.scope == "everywhere"
    assert solution.action(states).tolist() == [f"act({a})" for a in policy] and pldp.verify(model, solution).ok
    with pytest.raises(pldp.ModelError, match="partitions take no integer variables"):
        pldp.solve(model, method="partition")


def test_policy_iteration_outlasts_a_residual_that_stays_wide():
    """In these two queues, the policy beside the full buffers changes a few states at a time."""
    arrivals = [{"probability": p, "next": {n: f"min({n} + 1, 120)"}} for n, p in (("a", 0.2), ("b", 0.25))]
    service = {n: {"probability": 0.55, "next": {n: f"max({n} - 1, 0)"}} for n in "ab"}
    actions = {n: {"cost": "a + 2*b", "outcomes": [*arrivals, service[n]]} for n in "ab"}
    spec = {"variables": ["a", "b"], "integers": ["a", "b"], "domain": ["0 <= a <= 120", "0 <= b <= 120"]}
    solution = pldp.solve(pldp.Program(**spec, actions=actions, discount=0.999))
    assert solution.converged and solution.action([5, 5]) == "b"  # The cμ rule.


def test_a_long_horizon_has_a_good_policy_before_its_first_whole_round(depot, best, monkeypatch):
    def stop(_):
        raise Stopped("time limit")

    whole = pldp.solve(depot, 3, horizon=22, method="search")
    monkeypatch.setattr(BoxSearch, "_take_all_steps", stop)
    short, long = (pldp.solve(depot, 3, horizon=steps, method="search") for steps in (22, 1000))
    assert whole.converged and not short.converged and overlap(whole.bounds(), short.bounds())
    assert overlap(long.bounds(), best.bounds()) and pldp.simulate(depot, long, 50).mean < 1.05 * best.value()


@pytest.mark.parametrize(("name", "kind", "method"), [("depot", Step, "take_backup")])
def test_a_horizon_cut_short_repeats_the_last_policy_found(monkeypatch, name, kind, method):
    model = pldp.load(pldp.example(name))
    whole, calls, original = pldp.solve(model, 5, horizon=9, method="search"), iter(range(99)), getattr(kind, method)

    def stopping(*arguments):
        if next(calls) == 5:
            raise Stopped("time limit")
        return original(*arguments)

    monkeypatch.setattr(kind, method, stopping)
    short = pldp.solve(model, 5, horizon=9, method="search")
    assert short.status == "time limit" and overlap(short.bounds(), whole.bounds()) and pldp.verify(model, short).ok
    assert len({short.action(step=step) for step in range(6)}) == 1


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"memory_limit": 0.05}])
def test_limits_leave_true_bounds(depot, best, limit):
    solution = pldp.solve(depot, **limit)
    assert solution.status == next(iter(limit)).replace("_", " ")
    assert overlap(solution.bounds(), best.bounds()) and pldp.verify(depot, solution).ok


def test_an_epsilon_out_of_reach_ends_the_search(depot, best):
    with pytest.warns(UserWarning, match="below what floating point can certify"):
        solution = pldp.solve(depot, 1e-15, method="search")
    assert solution.status == "precision" and solution.error_bound < 1e-4 and overlap(solution.bounds(), best.bounds())
