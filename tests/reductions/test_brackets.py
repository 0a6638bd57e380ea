"""Totals with discount 1 whose number of steps has no bound: free loops, goals, traps, and all programs."""

import numpy as np
import pytest
from oracles import check_lookahead, over_histories, pointwise

import pldp

pytestmark = pytest.mark.usefixtures("nothing_is_revealed")

pytestmark = pytest.mark.filterwarnings("ignore:epsilon .* is below what can be proven")
METHODS = ["envelope", "search"]
END = {"probability": 1, "end": True}


def checked(model, tmp_path, *arguments, **options):
    pldp.solve(model, *arguments, **options).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp", model)
    assert (found := pldp.verify(model, solution)).ok, found.message
    return solution


def looping_tables(seed, kind, states=4):
    """The last two states are ends. Many moves are free, and some of those loop."""
    random = np.random.default_rng([seed, 11])
    moves = random.random((3, states + 2, states + 2)) * (random.random((3, states + 2, states + 2)) < 0.35)
    moves[0, :, states:] = 0
    moves[2, :, states + seed % 2] += 0.3
    moves += np.eye(states + 2) * (moves.sum(axis=2, keepdims=True) == 0)
    moves[:, states:] = np.eye(states + 2)[states:]
    moves /= moves.sum(axis=2, keepdims=True)
    costs = random.random((3, states + 2)) * (random.random((3, states + 2)) < 0.6)
    costs = {"costs": costs, "goal": -moves[:, :, -1], "both": costs - 2 * moves[:, :, -1]}[kind]
    costs[:, states:] = 0
    return moves, costs


def if_seen(moves, costs):
    """The limit of the optimum over ever longer horizons, where the state is seen."""
    values = np.zeros(moves.shape[1])
    for _ in range(20_000):
        if np.array_equal(values, values := (costs + moves @ values).min(axis=0)):
            break
    return values


def check_seen(seed, kind, method, tmp_path):
    moves, costs = looping_tables(seed, kind)
    size = len(costs[0])
    model = pldp.POMDP(transitions=moves, observations=[np.eye(size)] * 3, costs=costs, discount=1, start="0")
    solution, best = checked(model, tmp_path, method=method), if_seen(moves, costs)
    lower, upper = solution.bounds(np.eye(size))
    assert (lower <= best + 1e-9).all() and (best - 1e-9 <= upper).all()
    assert solution.converged
    if np.isfinite(upper).all():
        taken = [model.action_names.index(action) for action in solution.action(np.eye(size))]
        assert (if_seen(moves[None, taken, range(size)], costs[None, taken, range(size)]) <= upper + 1e-9).all()


@pytest.mark.parametrize("kind", ["costs", "goal"])
@pytest.mark.parametrize("seed", range(4))
def test_a_state_that_is_seen_has_the_value_of_its_mdp(tmp_path, seed, kind):
    check_seen(seed, kind, METHODS[seed % 2], tmp_path)


def check_hidden(seed, kind, method, tmp_path):
    moves, costs = looping_tables(seed, kind, 2)
    signals = np.random.default_rng(seed).dirichlet([1, 1], (3, 4))
    model = pldp.POMDP(transitions=moves, observations=signals, costs=costs, discount=1, start=[0.5, 0.5, 0, 0])
    solution = checked(model, tmp_path, 0.05, method=method, time_limit=5)
    lower, upper = solution.bounds()
    low, high = pldp.solve(model, 0.01, horizon=30, time_limit=5).bounds()
    assert {"costs": low <= upper, "goal": lower <= high, "both": True}[kind]
    assert if_seen(moves, costs) @ model.start <= upper + 1e-9 or kind == "both"
    check_lookahead(lambda x, *rest: over_histories([model] * 3, x, *rest), solution, model.start)
    run = pldp.simulate(model, solution, 1000, max_steps=2000)
    assert lower - 5 * run.standard_error - 0.01 <= run.mean <= upper + 5 * run.standard_error + 0.01


@pytest.mark.filterwarnings("ignore:episodes were cut")
@pytest.mark.parametrize("kind", ["costs", "goal", "both"])
@pytest.mark.parametrize("seed", range(2))
def test_a_hidden_state(tmp_path, seed, kind):
    check_hidden(seed, kind, METHODS[seed % 2], tmp_path)


def doors(*extra):
    """The goal is behind one of two doors. A knock tells which four times in five, but loses everything once in ten."""
    knock = 0.9 * np.eye(4) + 0.1 * np.eye(4)[[3, 3, 2, 3]]
    moves = [knock, np.eye(4)[[2, 3, 2, 3]], np.eye(4)[[3, 2, 2, 3]], *extra]
    heard, silent = [[0.8, 0.2, 0], [0.2, 0.8, 0], [0, 0, 1], [0, 0, 1]], np.eye(3)[[0, 0, 2, 2]]
    rewards = [[0] * 4, [1, 0, 0, 0], [0, 1, 0, 0], *[[0] * 4] * len(extra)]
    signals = [heard] * 3 + [silent] * len(extra)
    return pldp.POMDP(transitions=moves, observations=signals, rewards=rewards, discount=1, start=[0.5, 0.5, 0, 0])


@pytest.mark.parametrize("method", METHODS)
def test_the_chance_of_a_goal_where_one_may_wait(tmp_path, method):
    assert checked(doors(), tmp_path, method=method).converged
    with pytest.warns(UserWarning, match="go on for ever at no cost"):
        solution = checked(model := doors(np.eye(4)), tmp_path, method=method)
    assert 0.71 < solution.bounds()[0] <= 0.72 <= solution.bounds()[1] < 1 + 1e-6 and solution.status == "precision"
    assert checked(model, tmp_path, method=method, time_limit=0).bounds()[1] < 1 + 1e-6
    assert pldp.policy_graph(model, solution).value == pytest.approx(0.72)
    assert pldp.query(model, solution).regrets["1"][1] >= 0.22


@pytest.mark.parametrize("method", METHODS)
def test_a_loop_that_is_free_only_if_the_state_is_seen(tmp_path, method):
    """Naming a coin that is tossed anew each time is free if right. Stopping costs 1."""
    toss, stop = [[0.5, 0.5, 0]] * 2 + [[0, 0, 1]], [[0, 0, 1]] * 3
    costs, signals = [[0, 1, 0], [1, 0, 0], [1, 1, 0]], [np.eye(2)[[0, 0, 1]]] * 3
    model = pldp.POMDP(
        transitions=[toss, toss, stop], observations=signals, costs=costs, discount=1, start=[0.5, 0.5, 0]
    )
    solution = checked(model, tmp_path, 0.001, method=method)
    assert solution.converged and solution.bounds()[0] <= 1 <= solution.bounds()[1] and solution.action() == "2"
    assert solution.scope == ("everywhere" if method == "envelope" else "start")


@pytest.mark.parametrize("method", METHODS)
def test_going_on_for_ever_can_be_best_if_it_is_free(tmp_path, method):
    """A check costs 1 and shows a pump's state. A sound one runs for free, and a leaky one is best scrapped, for 5."""
    keep, scrap, quiet = np.eye(3), [[0, 0, 1]] * 3, np.eye(3)[[0, 0, 2]]
    arrays = {"transitions": [keep, keep, scrap], "observations": [quiet, np.eye(3), quiet], "start": [0.5, 0.5, 0]}
    model = pldp.POMDP(
        **arrays, costs=[[0, 1, 0], [1, 1, 0], [5, 5, 0]], discount=1, action_names=["run", "check", "scrap"]
    )
    solution = checked(model, tmp_path, method=method)
    assert solution.converged and solution.bounds()[0] <= 3.5 <= solution.bounds()[1]
    assert solution.action([model.start, [1, 0, 0], [0, 1, 0]]).tolist() == ["check", "run", "scrap"]
    assert pldp.policy_graph(model, solution).value == pytest.approx(3.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_trap_that_can_be_avoided(tmp_path, method):
    """The short cut is safe only on firm ground, which a step shows half the time. Steps cost 2, and end it by half."""
    step, cut = 0.5 * np.eye(4) + 0.5 * np.eye(4)[[2, 2, 2, 3]], np.eye(4)[[2, 3, 2, 3]]
    arrays = {"transitions": [step, cut], "observations": [[[0.5, 0.5], [0, 1], [0, 1], [0, 1]]] * 2, "discount": 1}
    arrays |= {"costs": [[2, 2, 0, 1], [1, 1, 0, 1]], "state_names": ["firm", "bog", "home", "sunk"]}
    solution = checked(model := pldp.POMDP(**arrays, start=[0.5, 0.5, 0, 0]), tmp_path, method=method)
    assert solution.converged and solution.bounds()[0] <= 3.5 <= solution.bounds()[1]
    walking = pldp.evaluate(model, "0")
    assert walking.bounds() == pytest.approx((4, 4)) and walking.scope == "start" and pldp.verify(model, walking).ok
    for ask in (lambda: solution.action("sunk"), lambda: pldp.evaluate(model, "1")):
        with pytest.raises(pldp.ModelError, match="the costs never stop"):
            ask()
    with pytest.raises(pldp.ModelError, match="is not bounded: from the state 'sunk'"):
        pldp.solve(pldp.POMDP(**arrays), method=method)


def line(**keys):
    return {"variables": ["x"], "domain": ["0 <= x <= 1"], "discount": 1, "start": [0]} | keys


def moving(amount, to, **keys):
    return amount | {"outcomes": [{"probability": 1, "next": {"x": to}}]} | keys


OFFERS = {
    "sell": {"reward": "x", "outcomes": [END]},
    "wait": {"reward": -0.02, "outcomes": [{"probability": 1, "uniform": ["0 <= x <= 1"]}]},
}
TRIES = [END | {"probability": 0.5}, {"probability": 0.5, "next": {"x": "0.5*x + 0.5"}}]
COUNTDOWN = {"go": moving({"reward": 1}, "x - 0.25", allowed="x >= 0.25"), "stop": {"reward": 0, "outcomes": [END]}}
DRIFT = {"go": moving({"cost": "0 if x < 0.5 else 1"}, "min(x + 0.5, 1)"), "stop": {"cost": "2 - x", "outcomes": [END]}}
PROGRAMS = {
    "offers at a fee": (line(actions=OFFERS), lambda x: max(x, 0.8)),
    "every policy ends": (line(actions={"try": {"cost": "1 + x", "outcomes": TRIES}}), lambda x: 8 / 3 + 4 * x / 3),
    "a countdown with rewards": (line(actions=COUNTDOWN, start=[1]), lambda x: x // 0.25),
    "free steps": (line(actions=DRIFT), lambda x: 1.5 - x if x < 0.5 else 2 - x),
}


@pytest.mark.parametrize("method", ["search", "partition"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_programs_that_end(tmp_path, name, method):
    keys, best = PROGRAMS[name]
    solution = checked(model := pldp.Program(**keys), tmp_path, 0.02, method=method)
    assert solution.converged and solution.scope == ("start" if method == "search" else "everywhere")
    for x in np.linspace(0, 1, 21):
        lower, upper = solution.bounds([x])
        assert lower <= best(x) <= upper and (method == "search" or upper - lower <= solution.error_bound)
    if "uniform" not in str(keys):
        check_lookahead(lambda x, *rest: pointwise(keys, x, 3, *rest), solution, [0.25])
    regrets, run = pldp.query(model, solution).regrets, pldp.simulate(model, solution, 500)
    assert regrets[solution.action()][0] == 0 and regrets[solution.action()][1] < 0.1 and run.truncation_error == 0
    assert abs(run.mean - solution.value()) < 5 * run.standard_error + 0.02


def test_a_long_walk_and_a_rule_for_it(tmp_path):
    """From the far wall, a fair walk takes n(n + 1) steps to reach 0."""
    steps = [{"probability": 0.5, "next": {"n": move}} for move in ("n - 1", "min(n + 1, 30)")]
    actions = {"walk": {"cost": 1, "allowed": "n > 0", "outcomes": steps}, "stop": {"cost": "100*n", "outcomes": [END]}}
    model = pldp.Program(
        variables=["n"], integers=["n"], domain=["0 <= n <= 30"], actions=actions, discount=1, start=[30]
    )
    solution = checked(model, tmp_path)
    assert solution.converged and solution.scope == "everywhere" and solution.bounds()[0] <= 930 <= solution.bounds()[1]
    early = pldp.evaluate(model, "walk if n > 20 else stop")
    assert early.converged and early.bounds()[0] <= 2110 <= early.bounds()[1] and pldp.verify(model, early).ok


def test_with_no_time_a_programs_bounds_are_true(tmp_path):
    keys, best = PROGRAMS["offers at a fee"]
    solution = checked(pldp.Program(**keys), tmp_path, time_limit=0)
    assert solution.status == "time limit" and solution.bounds()[0] <= best(0) <= solution.bounds()[1]


@pytest.mark.parametrize(
    "stay, stop, message",
    [
        ({"cost": 1}, None, "is not bounded, since no outcome ends"),
        ({"cost": -1}, {"cost": 0}, "cannot be bounded, since a policy may never end"),
        ({"cost": 1}, {"cost": 0, "allowed": "x < 0.5"}, "no policy was found that ends the process from every state"),
    ],
)
def test_a_program_that_cannot_be_bounded(stay, stop, message):
    actions = {"stay": stay | {"outcomes": [{"probability": 1}]}} | (
        {"stop": stop | {"outcomes": [END]}} if stop else {}
    )
    with pytest.raises(pldp.ModelError, match=message):
        pldp.solve(pldp.Program(**line(actions=actions)))


def test_a_free_loop_in_a_program_keeps_the_bounds_apart_only_where_it_is(tmp_path):
    actions = {"stay": moving({"cost": "0 if x > 0.5 else 1"}, "x"), "stop": {"cost": 2, "outcomes": [END]}}
    solution = checked(pldp.Program(**line(actions=actions)), tmp_path)
    assert solution.converged and solution.scope == "start" and solution.value() == pytest.approx(2, abs=0.01)
    assert solution.bounds([1])[0] <= 0 and solution.bounds([1])[1] == pytest.approx(2, abs=0.01)
