"""POMDPs in which some actions are not allowed."""

import itertools
import warnings

import numpy as np
import pytest
from oracles import over_histories, over_moves, random_arrays, random_moves
from scipy import sparse

import pldp

pytestmark = pytest.mark.usefixtures("nothing_is_revealed")

METHODS = ["envelope", "search", "partition", "auto"]


def forbidding(seed, discount=0.6, states=3, start=None):
    """Sparse moves and observations, so that supports vary, and about a quarter of the actions forbidden."""
    random = np.random.default_rng([seed, 3])
    moves, signals, costs = random_arrays(seed, "zeros", states=states, actions=3, observations=2)
    costs[random.random(costs.shape) < 0.25] = np.inf
    costs[0, 0] = np.inf
    first = np.eye(states)[seed % states] if start is None else start
    given = {"costs": costs} if seed % 2 else {"rewards": -costs}
    return pldp.POMDP(transitions=moves, observations=signals, discount=discount, start=first, **given)


def on_every_face(states, seed=0):
    random = np.random.default_rng(seed)
    rows = np.array(list(itertools.product([0, 1], repeat=states))[1:]) * (
        0.05 + random.random((2**states - 1, states))
    )
    faint = np.eye(states) + 1e-14 * np.roll(np.eye(states), 1, axis=1)
    return np.vstack([rows / rows.sum(axis=1, keepdims=True), faint])


def as_cost(model, value):
    return value if model.sense == "cost" else -value


def reloaded(solution, tmp_path, model=None):
    solution.save(tmp_path / "s.pldp")
    return pldp.load_solution(tmp_path / "s.pldp", model)


def check_horizon(models, method, tmp_path):
    first, steps = models[0], len(models)
    if np.isinf(over_histories(models, first.start)):
        with pytest.raises(pldp.ModelError, match="no action is allowed at the start"):
            pldp.solve(models, method=method)
        return
    solution = reloaded(pldp.solve(models, 1e-6, method=method), tmp_path)
    assert solution.converged and pldp.verify(models, solution).ok
    assert solution.scope == ("start" if method == "search" else "everywhere")
    for step, x in itertools.product((0, steps - 1), [first.start, *on_every_face(len(first.start))]):
        best = over_histories(models[step:], x)
        try:
            lower, upper = solution.bounds(x, step)
        except pldp.ModelError:
            assert np.isinf(best)
            continue
        assert lower - 1e-12 <= best <= upper + 1e-12
        assert method == "search" or upper - lower <= solution.error_bound + 1e-12
        if np.isfinite(solution.value(x, step)):
            earned = over_histories(models[step:], x, policy=lambda y, t, step=step: solution.action(y, step + t))
            assert lower - 1e-12 <= earned <= upper + 1e-12
    if method != "partition":
        assert pldp.policy_graph(models, solution).value == pytest.approx(solution.value(), abs=1e-5)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("seed", range(6))
def test_a_horizon_equals_brute_force_at_every_support(tmp_path, seed, method):
    models = [forbidding(seed + 100 * step * (seed % 3 == 0), states=3 + seed % 2) for step in range(3)]
    check_horizon(
        [models[0], *(model if model.sense == models[0].sense else models[0] for model in models[1:])], method, tmp_path
    )


def check_for_ever(model, tmp_path, methods=METHODS):
    try:
        long = pldp.solve(model, 1e-4, horizon=25, method="envelope")
    except pldp.ModelError:
        with pytest.raises(pldp.ModelError, match="no action is allowed at the start"):
            pldp.solve(model)
        return
    for method in methods:
        solution = reloaded(pldp.solve(model, 0.01, method=method), tmp_path, model)
        assert solution.converged and pldp.verify(model, solution).ok
        for x in [model.start, *on_every_face(len(model.start))]:
            try:
                near = long.bounds(x)
            except pldp.ModelError:
                if method != "search":
                    with pytest.raises(pldp.ModelError, match="no action is allowed at this belief"):
                        solution.action(x)
                continue
            lower, upper = solution.bounds(x)
            assert lower <= near[1] + 1e-4 and near[0] - 1e-4 <= upper
            assert solution.scope == "start" or upper - lower <= 0.01
            if np.isfinite(solution.value(x)):
                earned = over_histories([model] * 2, x, solution.value, lambda y, _, s=solution: s.action(y))
                assert as_cost(model, earned) <= as_cost(model, solution.value(x)) + 0.01
                assert solution.action(x) in pldp.query(model, solution, x).regrets
        run = pldp.simulate(model, solution, 300)
        assert abs(run.mean - solution.value()) < 5 * run.standard_error + run.truncation_error + 0.01
        if method != "partition":
            assert pldp.policy_graph(model, solution).value == pytest.approx(solution.value(), abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_without_a_horizon_the_methods_agree_with_a_long_one(tmp_path, seed):
    check_for_ever(forbidding(seed), tmp_path)


def check_with_sightings(seed, method, tmp_path):
    moves, signals, costs = random_moves(seed, actions=3)
    costs[np.random.default_rng(seed).random(costs.shape[:2]) < 0.3] = 1e30
    given = np.where(costs == 1e30, np.inf, costs)
    model = pldp.POMDP(transitions=moves, observations=signals, costs=given, discount=0.9, start="0")
    if (best := over_moves([(moves, signals, costs)] * 3, model.start, 0.9)) > 1e9:
        with pytest.raises(pldp.ModelError, match="no action is allowed at the start"):
            pldp.solve(model, horizon=3, method=method)
        return
    solution = reloaded(pldp.solve(model, 1e-6, horizon=3, method=method), tmp_path)
    assert solution.converged and solution.bounds()[0] <= best <= solution.bounds()[1]
    assert pldp.verify(model, solution).ok
    assert method == "partition" or pldp.policy_graph(model, solution).value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("seed", range(3))
def test_observations_of_the_state_before_the_move(tmp_path, seed, method):
    check_with_sightings(seed, method, tmp_path)


def fading(discount=0.9, **changes):
    """A danger fades by half with each look, but is never ruled out. No penalty, however large, forbids the prize."""
    arrays = {
        "transitions": [np.eye(2)] * 2,
        "observations": [[[1, 0], [0.5, 0.5]]] * 2,
        "rewards": [[0, 0], [1, -np.inf]],
        "start": [0.9, 0.1],
    }
    names = {"state_names": ["safe", "mined"], "action_names": ["look", "take"]}
    return pldp.POMDP(**arrays | changes, **names, discount=discount)


@pytest.mark.parametrize("seed", [7055, 7181, 7265])
def test_partitions_find_the_face_of_a_belief_whose_sum_is_rounded(tmp_path, seed):
    check_horizon([forbidding(seed, states=4)] * 3, "partition", tmp_path)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("leak", "chance"), [(1e-3, 1e-10), (1e-16, 1 / np.pi), (1e-30, 1e-30)])
def test_however_unlikely_a_move_is_it_forbids(tmp_path, leak, chance, method):
    """The prize cannot be taken at the second step, when state 2 has become possible."""
    moves = [[0, 0, 1, 0], [0, 1 - leak, leak, 0], [0, 0, 0, 1], [0, 0, 0, 1]]
    arrays = {"transitions": [moves] * 2, "observations": np.ones((2, 4, 1)), "start": [0, chance, 0, 1 - chance]}
    model = pldp.POMDP(**arrays, rewards=[[0] * 4, [1, 1, -np.inf, 1]], discount=1)
    solution = pldp.solve(model, 1e-6, horizon=2, method=method)
    for lower, upper in (solution.bounds(), reloaded(solution, tmp_path).bounds(), solution.history[-1][4:6]):
        assert 1 - 1e-6 < lower <= 1 <= upper < 1 + 1e-6
    assert pldp.verify(model, solution).ok


@pytest.mark.parametrize("method", METHODS)
def test_however_unlikely_a_state_is_it_forbids(method):
    solution = pldp.solve(model := fading(), 1e-6, method=method)
    assert solution.converged and solution.bounds()[0] <= 0 <= solution.bounds()[1]
    assert solution.action([1, 1e-300]) == "look" and solution.value([1, 1e-300]) < 1e-6
    controller = pldp.Controller(model, solution)
    for _ in range(1100):
        controller.observe(0, action="look")
    assert controller.action() == "look"
    if method != "search":
        assert solution.value("safe") == pytest.approx(10, abs=1e-6)
        assert solution.intervals() == [(0, 1, "look"), (1, 1, "take")]


def corridor(length=40, **changes):
    """Where one stands is known, and which of two prizes lies at the far end is not. Walls are not allowed."""

    def transition(s, a):
        assert a == "peek" or 0 <= s[0] + a <= length
        return {s if a == "peek" else (s[0] + a, s[1]): 1}

    functions = {
        "start": {(0, 1): 0.5, (0, 3): 0.5},
        "actions": [-1, 1, "peek"],
        "transition": transition,
        "observation": lambda s, a, _: {s[1]: 0.8, 4 - s[1]: 0.2} if a == "peek" else {0: 1},
        "reward": lambda s, a, after, z: 100 * s[1] * (after[0] == length) - 1,
        "allowed": lambda s, a: a != -1 or s[0] > 0,
        "ends": lambda s: s[0] == length,
        "discount": 0.99,
    }
    return pldp.POMDP.from_functions(**functions | changes)


@pytest.mark.parametrize("method", ["envelope", "search"])
@pytest.mark.parametrize("discount", [0.9, 1])
def test_functions_are_not_asked_about_what_is_not_allowed(tmp_path, method, discount):
    solution = reloaded(pldp.solve(model := corridor(3, discount=discount), method=method), tmp_path, model)
    best = 200 * discount**2 - 1 - discount - discount**2
    assert solution.converged and solution.bounds()[0] <= best <= solution.bounds()[1]
    assert (
        pldp.verify(model, solution).ok
        and solution.action() == 1
        and solution.value((3, 1)) == pytest.approx(0, abs=0.01)
    )
    assert set(pldp.query(model, solution).regrets) == {1, "peek"}
    assert pldp.policy_graph(model, solution).value == pytest.approx(best)
    assert pldp.evaluate(model, solution).value() == pytest.approx(best, abs=0.01)


def test_what_is_known_needs_no_copies_of_states():
    solution = pldp.solve(model := corridor(400))
    assert solution.converged and len(solution._inner.parts[0].start) == len(model.start)


def test_every_form_of_an_infinite_amount():
    moves, signals = np.array([np.eye(2), [[0, 1], [0, 0]]]), np.ones((2, 2, 1))
    by_move = np.array([[[1, np.inf], [np.inf, 2]], [[0, 3], [np.inf, np.inf]]])  # Some are for what cannot happen.
    for costs in ([[1, 2], [3, np.inf]], by_move, by_move[..., None], list(map(sparse.csr_array, by_move))):
        model = pldp.POMDP(transitions=moves, observations=signals, costs=costs, discount=0.5)
        assert model.costs.tolist() == [[1, 2], [3, np.inf]]
    infinite = corridor(1, allowed=None, actions=[1, "peek"], reward=lambda s, a, *_: -np.inf if a == "peek" else 1)
    assert infinite.rewards[:, 0].tolist() == [1, -np.inf]
    for given in ({"costs": [[1, 2], [3, -np.inf]]}, {"rewards": [[1, 2], [3, np.inf]]}, {"costs": [[np.nan] * 2] * 2}):
        with pytest.raises(pldp.ModelError, match="inf where an action is not allowed"):
            pldp.POMDP(transitions=moves, observations=signals, **given)
    with pytest.raises(pldp.ModelError, match=r"allowed\(state '\(0, 1\)', action '-1'\) must give True or False"):
        corridor(allowed=lambda s, a: None)


@pytest.mark.parametrize("method", METHODS)
def test_a_belief_at_which_nothing_is_allowed(method):
    rewards = [[-np.inf, 0], [1, -np.inf]]
    with pytest.raises(pldp.ModelError, match=r"no action is allowed at the start.*'look' is in 'safe'"):
        pldp.solve(fading(rewards=rewards), method=method)
    solution = pldp.solve(model := fading(rewards=rewards, start="safe"), method=method)
    for ask in (solution.action, solution.value, solution.bounds, lambda x: pldp.query(model, solution, x)):
        with pytest.raises(pldp.ModelError, match="no action is allowed at this belief"):
            ask([0.5, 0.5])


def test_nothing_that_runs_takes_a_forbidden_action():
    model, message = fading(), "'take' is not allowed in the state 'mined'"
    for run in (
        lambda: model.update(model.start, "take", 0),
        lambda: pldp.Controller(model, "take").action(),
        lambda: pldp.simulate(model, "take if mined < 0.01 else look", 10),
    ):
        with pytest.raises(pldp.ModelError, match=message):
            run()
    assert pldp.simulate(model, "look if mined > 0 else take", 10, horizon=100).mean == 0


def test_baselines(tmp_path):
    model = fading(observations=[[[0.5, 0.5], [1, 0]]] * 2)  # Now the second observation shows that it is safe.
    best = 0.9 * 0.45 / (1 - 0.45) * 10
    graph = pldp.policy_graph(model, pldp.solve(model, 1e-6))
    other = pldp.solve(fading(0.8, observations=[[[0.6, 0.4], [1, 0]]] * 2))
    for policy, value in (("look if mined > 0 else take", best), (graph, best), (other, best), ("look", 0)):
        found = reloaded(pldp.evaluate(model, policy), tmp_path)
        assert found.converged and found.bounds()[0] <= value <= found.bounds()[1] and pldp.verify(model, found).ok
    for policy in ("take", "take if mined < 0.01 else look", "take if observed('0') else look"):
        with pytest.raises(pldp.ModelError, match=r"'take'.*'mined'.*not allowed"):
            pldp.evaluate(model, policy)
    found = pldp.evaluate(safe := fading(start="safe"), "take")
    assert found.value() == pytest.approx(10) and found.scope == "start" and found.bounds([0.5, 0.5])[0] == -np.inf
    assert pldp.verify(safe, found).ok
    on_partitions = pldp.evaluate(model, pldp.Policy(model, "look if mined > 0 else take"))
    assert on_partitions.value() == pytest.approx(best, abs=0.01) and pldp.verify(model, on_partitions).ok


def test_the_papers_operators():
    model = fading()
    assert pldp.U_a(model, "take", 10)([[1, 0], [0.5, 0.5]]).tolist() == [10, -np.inf]
    assert pldp.U_star(model, 10)[0]([[1, 0], [0.5, 0.5]]).tolist() == [10, 9]
    assert next(pldp.iterate(model, initial=0)).action([[1, 0], [0.5, 0.5]]).tolist() == ["take", "look"]


@pytest.mark.parametrize("name", ["m.pomdp", "m.pomdpx", "s.alpha", "s.policy"])
def test_other_formats_get_a_penalty_and_a_warning(tmp_path, name):
    model = corridor(3)
    with warnings.catch_warnings(record=True, action="always") as said:
        pldp.save(model, tmp_path / name) if name[0] == "m" else pldp.solve(model).save(tmp_path / name)
    assert any("not allowed" in str(warning.message) and "penalty" in str(warning.message) for warning in said)
    if name[0] == "m":
        assert pldp.solve(pldp.load(tmp_path / name)).value() == pytest.approx(pldp.solve(model).value(), abs=0.02)
    else:
        assert pldp.load_solution(tmp_path / name, model).action() == 1


def test_a_solution_with_a_penalty_is_not_confirmed():
    model, penalised = fading(), pldp.solve(fading(rewards=[[0, 0], [1, -1e3]]), 0.1)
    penalised._inner.fingerprint = pldp.solve(model)._inner.fingerprint
    assert "forbids" in pldp.verify(model, penalised).message
