"""POMDPs with discount 1 and no horizon."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import beliefs, check_lookahead, over_histories, random_arrays

import pldp

pytestmark = pytest.mark.usefixtures("nothing_is_revealed")

METHODS = ["envelope", "search"]


def ending_pomdp(seed, kind, discount=1):
    """The last state is the end. It is seen only for some seeds."""
    moves, signals, costs = random_arrays(seed, "zeros", states=4, actions=3, observations=3)
    moves[:, :, -1] = 0
    moves[:, range(3), range(3)] += 0.2
    moves /= moves.sum(axis=2, keepdims=True)
    if kind == "always":
        moves = 0.7 * moves + 0.3 * np.eye(4)[-1]
    else:  # Each action can end it from one state only, so no single action is sure to.
        moves[range(3), range(3)] = 0.2 * moves[range(3), range(3)] + 0.8 * np.eye(4)[-1]
        costs = np.abs(costs) + 0.1
        costs[0, 0] = -0.01 if seed % 3 else costs[0, 0]
    moves[:, -1], costs[:, -1] = np.eye(4)[-1], 0
    if seed % 2:
        signals = np.concatenate([signals * [[1], [1], [1], [0]], np.tile([[0], [0], [0], [1]], (3, 1, 1))], axis=2)
    return pldp.POMDP(transitions=moves, observations=signals, costs=costs, discount=discount)


def retrying(**changes):
    arrays = {"transitions": [[[0.5, 0.5], [0, 1]]], "observations": [np.eye(2)], "costs": [[1, 0]]}
    return pldp.POMDP(**arrays | changes, discount=1, start=[1, 0], state_names=["busy", "done"])


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_a_geometric_series(method):
    solution = pldp.solve(retrying(), 1e-6, method=method)
    assert solution.converged and solution.bounds()[0] <= 2 <= solution.bounds()[1]
    assert pldp.verify(retrying(), solution).ok and pldp.policy_graph(retrying(), solution).value == pytest.approx(2)


@pytest.mark.parametrize("kind", ["always", "sometimes"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_a_long_horizon_and_are_verified(tmp_path, seed, kind):
    model = ending_pomdp(seed, kind, discount=1 if seed < 3 else 0.999999)
    long = pldp.solve(model, 0.003, horizon=60, method="envelope").bounds(points := beliefs(model, 20))
    for method in METHODS:
        pldp.solve(model, 0.02, method=method).save(tmp_path / "s.pldp")
        solution = pldp.load_solution(tmp_path / "s.pldp")
        lower, upper = solution.bounds(points)
        assert solution.converged and (lower <= long[1] + 1e-4).all() and (long[0] - 1e-4 <= upper).all()
        assert pldp.verify(model, solution).ok
        if method == "envelope":
            check_lookahead(lambda x, *rest: over_histories([model] * 2, x, *rest), solution, points[-1])


@pytest.mark.parametrize("seed", range(2))
def test_the_linked_model(interpolation_only, seed):
    model = ending_pomdp(seed, "sometimes")
    found, best = pldp.solve(model, 0.005, method="search"), pldp.solve(model, 0.005)
    assert found.converged and found.bounds()[0] <= best.bounds()[1] and best.bounds()[0] <= found.bounds()[1]
    assert pldp.verify(model, found).ok


@pytest.mark.parametrize("method", METHODS)
def test_with_no_time_the_bounds_are_finite_and_true(method):
    model = ending_pomdp(1, "sometimes")
    rough, best = pldp.solve(model, method=method, time_limit=0), pldp.solve(model, 0.05)
    assert rough.bounds()[0] <= best.bounds()[0] and best.bounds()[1] <= rough.bounds()[1] < np.inf
    assert pldp.verify(model, rough).ok


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shift", [-1, 1])
def test_a_constant_added_to_every_value_is_refused(method, shift):
    """With no discount, that leaves every residual as it was."""
    solution = pldp.solve(retrying(), method=method)
    inner, stage = solution._inner, solution._inner.stages[0]
    function, lower_bound = replace(stage.function, values=stage.function.values + shift), stage.lower_bound
    if lower_bound:
        lower_bound = replace(
            lower_bound, **{key: getattr(lower_bound, key) + shift for key in ("informed", "corners", "point_value")}
        )
        function = function if shift < 0 else stage.function
        inner.error_bound, inner.status = 5.0, "time limit"
    else:
        inner.previous = replace(inner.previous, values=inner.previous.values + shift, outside=5.0)
    inner.stages[0] = replace(stage, function=function, policy=function, lower_bound=lower_bound)
    assert not pldp.verify(retrying(), solution).ok


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"costs": [[1, 2]]}, "is not bounded, since the process never ends"),
        ({"costs": [[1, -2]]}, "cannot be bounded, since the process never ends"),
        ({"transitions": [[[0.5, 0.5], [0, 1]], np.eye(2)], "costs": [[1, 0], [-1, 0]]}, "not bounded.*'1' gains"),
    ],
)
def test_what_cannot_be_bounded_is_refused(changes, message):
    model = retrying(**changes, observations=[np.eye(2)] * len(changes["costs"]))
    with pytest.raises(pldp.ModelError, match=message):
        pldp.solve(model)


def test_a_trap_matters_only_if_the_start_can_reach_it():
    arrays = {"transitions": [[[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]], "observations": [np.eye(3)], "costs": [[1, 0, 1]]}
    model = pldp.POMDP(**arrays, discount=1, start=[1, 0, 0])
    solution = pldp.solve(model)
    assert solution.value() == pytest.approx(2, abs=0.01) and pldp.verify(model, solution).ok
    with pytest.raises(pldp.ModelError, match="is not bounded: from the state '2'"):
        pldp.solve(pldp.POMDP(**arrays, discount=1))


@pytest.mark.parametrize("method", METHODS)
def test_a_test_that_reads_the_state_before_the_move(tmp_path, method):
    """A look uses up a rare thing half the time, and tells whether it was there. Guessing wrongly costs 10."""
    model = pldp.POMDP.from_functions(
        start={True: 0.5, False: 0.5},
        actions=["look", "yes", "no"],
        transition=lambda s, a: {"over": 1} if a != "look" else {True: 0.5, False: 0.5} if s else {False: 1},
        observation=lambda s, a, _: {s: 1},
        cost=lambda s, a, *_: 1 if a == "look" else 10 * (s != (a == "yes")),
        ends=lambda s: s == "over",
        discount=1,
    )
    pldp.solve(model, 1e-4, method=method).save(tmp_path / "s.pldp")
    solution = pldp.load_solution(tmp_path / "s.pldp", model)
    assert solution.converged and solution.bounds()[0] <= 2 <= solution.bounds()[1]  # Look until it is not there.
    assert pldp.verify(model, solution).ok and pldp.policy_graph(model, solution).value == pytest.approx(2, abs=1e-3)


def test_other_tools_get_finite_vectors(tmp_path):
    pldp.solve(retrying(), method="search").save(tmp_path / "s.alpha")
    assert pldp.load_solution(tmp_path / "s.alpha", retrying()).value() == pytest.approx(2, abs=0.01)


def test_a_rule_on_the_belief_is_evaluated_if_every_policy_ends():
    model, rule = ending_pomdp(1, "always"), "'0' if x['0'] > 0.3 else '1'"
    found, long = pldp.evaluate(model, rule), pldp.evaluate(model, rule, horizon=40, epsilon=0.001).bounds()
    assert found.converged and found.bounds()[0] <= long[1] + 1e-5 and long[0] - 1e-5 <= found.bounds()[1]
    assert pldp.verify(model, found).ok


def test_a_rule_on_the_belief_that_ends_is_evaluated_though_others_do_not():
    model, rule = ending_pomdp(1, "sometimes"), "'0' if x['0'] > 0.3 else '1'"
    run = pldp.simulate(model, rule, 2000)
    for policy in (rule, pldp.Policy(model, rule)):
        found = pldp.evaluate(model, policy, 0.1)
        assert found.converged and abs(found.value() - run.mean) < 0.1 + 4 * run.standard_error
        assert pldp.verify(model, found).ok
