"""A policy has one definition: `evaluate` bounds the cost of really following its actions."""

import math

import numpy as np
import pytest
from oracles import over_histories

import pldp

GUESS = [[0, 1], [1, 0]]


def guessing(costs, states=2, discount=0.6):
    """Guess the hidden state, which a guess does not change. Further states are never reached."""
    moves, signals = np.eye(states), np.full((states, 2), 0.5)
    moves[:2, :2], signals[:2] = [[0.7, 1 - 0.7], [1 - 0.7, 0.7]], [[0.9, 1 - 0.9], [1 - 0.9, 0.9]]
    costs, start = np.pad(np.array(costs, float), [(0, 0), (0, states - 2)]), [0.5, 0.5, *[0] * (states - 2)]
    return pldp.POMDP(transitions=[moves] * 2, observations=[signals] * 2, costs=costs, discount=discount, start=start)


def following(model, solution, steps):
    return over_histories([model] * steps, model.start, policy=solution.action)


@pytest.mark.parametrize("states", [2, 6])
@pytest.mark.parametrize("method", ["envelope", "search", "partition", "alpha"])
@pytest.mark.parametrize("dearer", [[[0, 1], [20, 0]], [[0, 20], [1, 0]]])
def test_a_what_if_on_a_symmetric_model_is_true_and_tight(method, states, dearer, tmp_path):
    plan = pldp.solve(guessing(GUESS, states, 0.3), method=method.replace("alpha", "envelope"), time_limit=1)
    if method == "alpha":
        plan.save(tmp_path / "s.alpha")
        plan = pldp.load_solution(tmp_path / "s.alpha", guessing(GUESS, states, 0.3))
    model = guessing(dearer, states, 0.3)
    found = pldp.evaluate(model, plan)
    truth, (lower, upper) = following(model, plan, 8), found.bounds()
    assert found.converged and lower - 20 * 0.3**8 / 0.7 <= truth <= upper
    assert found.action() == plan.action() == pldp.Controller(model, plan).action()
    assert pldp.verify(model, found).ok


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_a_tie_goes_to_the_first_action_however_the_belief_is_rounded(method):
    model = guessing(GUESS)
    solution = pldp.solve(model, horizon=1, method=method)
    beliefs = [[0.5 + miss, 0.5 - miss] for miss in (0, 1e-16, -1e-16, 1e-14, -1e-14)]
    assert set(solution.action(beliefs)) == {"0"} and solution.action([0.5 - 1e-8, 0.5 + 1e-8]) == "1"


@pytest.mark.parametrize("method", ["envelope", "search"])
def test_a_policy_graph_breaks_a_tie_as_the_solution_does(method):
    half = np.full((2, 2), 0.5)
    model = pldp.POMDP(transitions=[half] * 2, observations=[half] * 2, costs=GUESS[::-1], discount=0.9)
    solution = pldp.solve(model, method=method)
    assert set(pldp.policy_graph(model, solution).actions.values()) == {solution.action()}


def doors(hit, extra=0):
    """The tiger, with further states that are never reached."""
    listen, reset = np.eye(2 + extra), np.zeros((2 + extra, 2 + extra))
    reset[:, :2], deaf = 0.5, np.full((2 + extra, 2), 0.5)
    hearing = np.vstack([[[hit, 1 - hit], [1 - hit, hit]], deaf[2:]])
    return pldp.POMDP(
        transitions=[listen, reset, reset],
        observations=[hearing, deaf, deaf],
        rewards=np.pad([[-1, -1], [-100, 10], [10, -100]], [(0, 0), (0, extra)]),
        discount=0.5,
        start=reset[0],
        state_names=["l", "r", *(f"s{n}" for n in range(extra))],
        action_names=["listen", "open_l", "open_r"],
    )


@pytest.mark.parametrize("extra", [0, 8])
@pytest.mark.parametrize("hit", [0.85, 1 / (1 + math.exp(-1)), math.sqrt(0.5)])
@pytest.mark.parametrize("as_object", [False, True])
def test_a_threshold_that_is_a_posterior(hit, extra, as_object):
    model, rule = doors(hit, extra), f"open_r if l >= {hit} else open_l if r >= {hit} else listen"
    found = pldp.evaluate(model, pldp.Policy(model, rule) if as_object and not extra else rule)
    truth = (-1 + 0.5 * (10 * hit - 100 * (1 - hit))) / (1 - 0.5**2)  # Listen once, open, and so on.
    lower, upper = found.bounds()
    assert found.converged and lower - 1e-12 <= truth <= upper + 1e-12 and pldp.verify(model, found).ok
    heard = [model.update(model.start, "listen", z) for z in (0, 1)]
    assert found.action(heard).tolist() == pldp.Policy(model, rule)(heard).tolist() == ["open_r", "open_l"]


@pytest.mark.filterwarnings("ignore:.*only rounding decides", "ignore:.*is below what floating point")
def test_the_bounds_hold_on_both_sides_of_the_last_threshold_that_is_met():
    model = doors(0.85)
    heard = model.update(model.start, "listen", 0)

    def rule(level):
        return f"open_r if l >= {level!r} else listen"

    low, high = 0.85, 0.86
    while (middle := (low + high) / 2) not in (low, high):
        low, high = (middle, high) if pldp.Policy(model, rule(middle))(heard) == "open_r" else (low, middle)
    for level in (low, high):
        policy = pldp.Policy(model, rule(level))
        lower, upper = pldp.evaluate(model, policy, horizon=2, time_limit=1).bounds()
        assert lower <= over_histories([model] * 2, model.start, policy=lambda x, _, own=policy: own(x)) <= upper


def counting(move, start, **keys):
    outcomes = [{"probability": 1, "next": {"x": move}}]
    actions = {"a": {"cost": 0, "outcomes": outcomes}, "b": {"cost": 1, "outcomes": outcomes}}
    variables = ["x", *keys.get("integers", [])]
    domain = [f"0 <= {name} <= 1" for name in variables]
    return pldp.Program(variables=variables, domain=domain, actions=actions, start=[start, 0][: len(domain)], **keys)


@pytest.mark.parametrize("integers", [[], ["n"]])
@pytest.mark.parametrize(("sign", "steps"), [(">=", 3), (">", 4)])
@pytest.mark.parametrize("level", [0.3, 3 * 0.1, 0.7 - 0.4])
def test_a_program_lands_on_a_computed_threshold_of_a_rule(level, sign, steps, integers):
    model, rule = counting("min(x + 0.1, 1)", 0, horizon=6, integers=integers), f"a if x {sign} {level} else b"
    found = pldp.evaluate(model, rule)
    assert found.converged and found.value() == pytest.approx(steps, abs=0.01) and pldp.verify(model, found).ok
    assert pldp.simulate(model, rule, 2).mean == steps


def test_an_orbit_that_comes_within_the_tolerance_is_covered_on_both_sides():
    model, rule = counting("x / 1000", 1, horizon=8), "b if x > 0 else a"
    with pytest.warns(UserWarning, match="only rounding decides"):
        found = pldp.evaluate(model, rule, 0.01)
    lower, upper = found.bounds()
    assert lower <= pldp.simulate(model, rule, 2).mean < 8 <= upper and pldp.verify(model, found).ok


def test_with_no_discount_such_an_orbit_is_refused():
    outcomes = [{"probability": 0.5, "next": {"x": "x / 1000"}}, {"probability": 0.5, "end": True}]
    actions = {"a": {"cost": 0, "outcomes": outcomes}, "b": {"cost": 1, "outcomes": outcomes}}
    model = pldp.Program(variables=["x"], domain=["0 <= x <= 1"], actions=actions, start=[1], discount=1)
    with pytest.raises(pldp.ModelError, match="only rounding decides"):
        pldp.evaluate(model, "b if x > 0 else a")


def in_view(costs, discount=0.5):
    eye = np.eye(2)
    return pldp.POMDP(transitions=[eye] * 2, observations=[eye] * 2, costs=costs, discount=discount, start=[0.5, 0.5])


@pytest.mark.parametrize("method", ["envelope", "search", "partition"])
def test_a_fine_in_place_of_a_ban(method):
    careful, model = pldp.solve(in_view([[1, 1], [0, np.inf]]), method=method), in_view([[1, 1], [0, 50]])
    found = pldp.evaluate(model, careful)
    assert found.converged and found.bounds()[0] <= 1.5 <= found.bounds()[1] and pldp.verify(model, found).ok
    assert found.action([0.5, 0.5]) == careful.action([0.5, 0.5]) == "0"


def sequential_test(hit, discount=1):
    """Sampling could go on for ever."""
    stop, deaf = [[0, 0, 1]] * 3, [[0.5, 0.5]] * 3
    return pldp.POMDP(
        transitions=[np.eye(3), stop, stop],
        observations=[[[hit, 1 - hit], [1 - hit, hit], [0.5, 0.5]], deaf, deaf],
        costs=[[1, 1, 0], [0, 20, 0], [20, 0, 0]],
        discount=discount,
        start=[0.5, 0.5, 0],
    )


@pytest.mark.parametrize("policy", ["envelope", "search", "1 if x[0] > 0.9 else 2 if x[1] > 0.9 else 0"])
def test_a_what_if_with_no_discount(policy, tmp_path):
    """The policy stops at a lead of two, which is a gambler's ruin."""
    policy = policy if " " in policy else pldp.solve(sequential_test(0.8), method=policy)
    model, ruin = sequential_test(0.77), 0.77**2 + 0.23**2
    pldp.evaluate(model, policy).save(tmp_path / "s.pldp")
    found = pldp.load_solution(tmp_path / "s.pldp")
    assert found.converged and found.bounds()[0] <= (2 + 20 * 0.23**2) / ruin <= found.bounds()[1]
    assert found.bounds([0.3, 0.7, 0]) == (-np.inf, np.inf) and pldp.verify(model, found).ok


def test_a_policy_that_never_ends_is_not_given_a_total():
    with pytest.raises(pldp.ModelError, match="was not shown to end"):
        pldp.evaluate(sequential_test(0.5), pldp.solve(sequential_test(0.8)))


def test_a_solution_with_no_discount_on_a_model_with_one():
    model, plan = sequential_test(0.77, 0.5), pldp.solve(sequential_test(0.8), method="search")
    lower, upper = pldp.evaluate(model, plan).bounds()
    assert lower - 1e-3 <= following(model, plan, 10) <= upper <= lower + 0.01


@pytest.mark.parametrize("method", ["partition", "search"])
def test_a_solution_is_not_followed_beyond_its_domain(method):
    def program(top):
        actions = {"up": {"cost": "x", "outcomes": [{"probability": 1, "next": {"x": f"min(x + 1, {top})"}}]}}
        return pldp.Program(variables=["x"], domain=[f"0 <= x <= {top}"], actions=actions, discount=0.5, start=[0])

    narrow = pldp.solve(program(1), method=method)
    with pytest.raises(pldp.ModelError, match="no action at some states"):
        pldp.evaluate(program(10), narrow)
    with pytest.raises(pldp.ModelError, match="outside the domain"):
        pldp.simulate(program(10), narrow, 2)
