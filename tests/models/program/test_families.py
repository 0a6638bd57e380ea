"""Families, tables, definitions and integer variables: what they mean, and what is refused."""

import tomllib
from fractions import Fraction

import numpy as np
import pytest
from oracles import pointwise

import pldp

DEPOT = pldp.example("depot").read_text()


def program(action=None, outcome=None, **keys):
    spec = {
        "variables": ["x", "n"],
        "integers": ["n"],
        "domain": ["0 <= x <= 1", "0 <= n <= 3"],
        "discount": 0.5,
        "parameters": {"t": [5, 6, 7, 8], "grid": [[1, 2], [3, 4]]},
        "actions": {"go": {"cost": "x", "outcomes": [{"probability": 1} | (outcome or {})]} | (action or {})},
    }
    return pldp.Program(**spec | keys)


@pytest.mark.parametrize(
    ("cost", "value"),
    [
        ("t[n] + grid[1][0] + grid[0, 1]", 7 + 3 + 2),
        ("t[n - 1] if n > 0 else 0", 6),
        ("t[n + 1] if n < 3 and t[n + 1] > 0 else 0", 8),
        ("sum(t[i] * x for i in range(n) if i != 5)", 11 / 4),
        ("n * x + x / (n + 1) + 2**n + n * n", 1 / 2 + 1 / 12 + 8),
        ("comb(n + 2, n) + factorial(n) + len(t) + len(range(n))", 6 + 2 + 4 + 2),
        ("(n + 5) % 4 + (n + 5) // 4", 4),
        ("min(t) + max(abs(x - i) for i in [0, 1]) + sum(grid[1])", 5 + 0.75 + 7),
        ("80**90 / factorial(90) / (80**89 / factorial(89))", 8 / 9),
        ("[x, 2 * x, 3 * x, 0][n] + x['n']", 2.75),
        ("1 if 0.1 + 0.2 == 0.3 and n / 3 + 1 / 3 >= 1 else 0", 1),
    ],
)
def test_what_an_expression_means(cost, value):
    model = program({"cost": cost}, start=[0.25, 2])
    assert pldp.solve(model, 1e-7, horizon=1, method="search").value() == pytest.approx(value, abs=1e-7)
    assert pldp.simulate(model, "go", 2, horizon=1).mean == pytest.approx(value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"action": {"cost": "t[n + 1]"}}, r"go.cost: 't\[n \+ 1\]' has the index 4, outside 0 to 3, at .* n = 3"),
        (
            {"action": {"for": {"a": [1, 0]}}, "outcome": {"for": {"b": [0.5]}, "cost": "t[a - 1]"}},
            r"outcomes\[1\].cost, with a = 0, b = 0.5: .* index -1",
        ),
        ({"action": {"cost": "t[x]"}}, "'x' must be a constant, a `for` name or an integer variable"),
        ({"action": {"cost": "t[n / 2]"}}, "is 0.5, where a whole number is needed, at .* n = 1"),
        ({"action": {"cost": "1 / n"}}, "divides by zero, at .* n = 0"),
        ({"action": {"cost": "t"}}, "'t' is a list, where a number is needed"),
        ({"action": {"cost": "0 if True else tt"}}, "unknown name 'tt'"),
        ({"action": {"cost": "x % 2"}}, "need integer variables"),
        ({"definitions": {"a": "b + 1", "b": "2 * a"}}, "definitions.[ab]: it is circular: . uses . uses ."),
        ({"definitions": {"t": "1"}}, "definitions.t: a parameter has this name too"),
        (
            {"outcome": {"for": {"k": [2]}, "next": {"n": "n / k"}}},
            r"next.n, with k = 2: from .* n = 1 it is 0.5, not a whole number",
        ),
        ({"outcome": {"next": {"n": "x"}}}, "not a whole number"),
        ({"outcome": {"next": {"n": "n + 1"}}}, "from .* n = 3 the next state is .* n = 4, outside the domain"),
        ({"outcome": {"end": True, "next": {"x": 0}}}, "give 'end' or 'next', not both"),
        ({"outcome": {"end": "yes"}}, "end: expected true or false"),
        ({"outcome": {"weight": 1}}, "a 'probability', or else every one a 'weight'"),
        ({"outcome": {"reward": 1}}, "cannot be mixed"),
        ({"action": {"outcomes": [{"weight": "x"}]}}, "a weight must be constant"),
        ({"action": {"outcomes": [{"weight": "n"}]}}, "the weights sum to 0, at .* n = 0"),
        ({"action": {"outcomes": [{"weight": "2 - n"}, {"weight": 5}]}}, "weight: it is negative, -1, at .* n = 3"),
        ({"action": {"for": {"x": [1]}}}, "for.x: this name is in use"),
        ({"action": {"for": {"a": [1, 1.0]}}}, r"'go\(1\)' is used twice"),
        ({"action": {"for": {"a": "x"}}}, "for.a: 'x' is not a list"),
        ({"action": {"allowed": "n != 2"}}, "no action is allowed at .* n = 2"),
        ({"start": [0, 0.5]}, "start: 'n' is an integer variable"),
        ({"integers": ["m"]}, "integers: unknown variable 'm'"),
        ({"domain": ["0 <= x <= 1", "0.2 <= n <= 0.8"]}, "no whole values"),
        ({"domain": ["0 <= x <= 1", "0 <= n <= 1e8"]}, "more than 2,000,000 combinations"),
        ({"terminal": "t[n + 1]"}, "terminal: .* index 4"),
        ({"horizon": 0}, "horizon: the horizon must be"),
        ({"action": {"for": {"a": "range(10**9)"}}}, "for.a: .* more than 1,000,000 items"),
        (
            {"action": {"for": {"a": "range(10**6)", "b": "range(10**6)"}}},
            "go.for, with a = 0, b = 10000: a program may have at most 10,000 actions",
        ),
    ],
)
def test_refusals_name_the_key_and_the_members(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        program(**changes)


def test_a_definition_that_doubles_itself_is_refused(monkeypatch):
    monkeypatch.setattr("pldp.expressions.scope._MOST_STEPS", 5000)
    definitions = {"d0": "x"} | {f"d{n + 1}": f"max(d{n}, d{n})" for n in range(60)}
    with pytest.raises(pldp.ModelError, match=r"cost: written out, it comes to more than 5,000"):
        program({"cost": "d60"}, definitions=definitions)


def test_outcomes_are_counted_before_any_is_built(monkeypatch):
    monkeypatch.setattr("pldp.models.program.action_reader.MOST_OUTCOMES", 50)
    with pytest.raises(pldp.ModelError, match=r"outcomes\[1\].for, with a = 5, b = 0: .* outcomes in all"):
        program({"for": {"a": "range(9)"}, "cost": "unknown"}, {"for": {"b": "range(10)"}})


def test_a_fault_between_the_integers_is_none():
    model = program({"allowed": "2 * n != 3"}, {"next": {"n": "n - 1 if n > 0 else 3", "x": "abs(2*n - 3) / 3"}})
    assert pldp.solve(model).converged


def test_names_of_members_and_lists_that_depend_on_the_state():
    family = {"for": {"a": "range(n + 1)", "b": ["a / 3", "t[0] / 2"]}, "cost": "b - a"}
    model = program(family, {"for": {"k": "grid"}, "probability": "k[0] / 4"})
    assert model.action_names[:4] == ("go(0, 0)", "go(0, 2.5)", "go(1, 1/3)", "go(1, 2.5)")
    assert pldp.solve(model).action([[0, 0], [0, 3]]).tolist() == ["go(0, 0)", "go(3, 1)"]
    assert pldp.evaluate(model, "go(n, 5/2)").value([0, 2]) == pytest.approx(1, abs=0.01)
    with pytest.raises(pldp.ModelError, match=r"takes 'go\(2, 2.5\)' at .* n = [01], where it is not allowed"):
        pldp.evaluate(model, "go(2, 2.5)")
    controller = pldp.Controller(model, "go(0, 0)")
    controller.observe("k([3, 4])")
    assert controller.step == 1


def test_probabilities_from_floating_point_and_arrays():
    table = np.random.default_rng(0).dirichlet(np.ones(4), 4)
    outcome = {"for": {"k": np.arange(4)}, "probability": "p[n][k]", "next": {"n": "k"}}
    model = program({"cost": "n"}, outcome, parameters={"p": table})
    truth = np.linalg.solve(np.eye(4) - 0.5 * table, np.arange(4))
    assert pldp.solve(model, 1e-7).value([[0, n] for n in range(4)]) == pytest.approx(truth, abs=1e-7)


def test_the_horizon_and_terminal_values_of_a_file_are_defaults():
    model, spec = pldp.load(pldp.example("seats")), tomllib.loads(pldp.example("seats").read_text())
    solution = pldp.solve(model)
    assert (solution.horizon, solution.scope, solution.error_bound < 1e-6) == (10, "everywhere", True)
    assert pldp.solve(model, horizon=3).value(9) == pytest.approx(pointwise(spec, [9], 3, lambda y: 3 * min(y[0], 4)))
    assert pldp.solve(model, horizon=3, terminal=0).value(9) == pytest.approx(pointwise(spec, [9], 3))
    for policy in (solution, "fare(30) if seats > 0 else close"):
        run, value = pldp.simulate(model, policy, 2000), pldp.evaluate(model, policy).value()
        assert abs(run.mean - value) < 4 * run.standard_error
    with pytest.raises(pldp.ModelError, match=r"must be a whole number, not 2\.5"):
        pldp.query(model, solution, 2.5)


@pytest.mark.parametrize("method", ["partition", "search"])
def test_an_end_pays_nothing_more(method):
    outcomes = [{"probability": 0.25, "end": True, "reward": 4}, {"probability": 0.75, "next": {"x": "x/2"}}]
    spec = {"variables": ["x"], "domain": "0 <= x <= 1", "discount": 0.8, "start": [1]}
    spec["actions"] = {"go": {"reward": "-3*x - 2", "outcomes": outcomes}}
    model = pldp.Program(**spec)
    endless, finite = (pldp.solve(model, 1e-6, method=method, **more) for more in ({}, {"horizon": 2, "terminal": 9}))
    assert endless.value() == pytest.approx(-3 / (1 - 0.3) - 1 / (1 - 0.6), abs=1e-6)
    assert finite.value() == pytest.approx(pointwise(spec, [Fraction(1)], 2, lambda _: 9), abs=1e-6)
    assert pldp.verify(model, endless).ok and pldp.verify(model, finite).ok
    run = pldp.simulate(model, finite, 4000)
    assert abs(run.mean - finite.value()) < 4 * run.standard_error
    controller = pldp.Controller(model, endless)
    controller.observe("1")
    with pytest.raises(pldp.ModelError, match="has ended"):
        controller.action()


def test_a_list_can_be_set_and_is_part_of_the_model(read, tmp_path):
    model = read(DEPOT, "m.toml", parameters={"price": [1, 1]})
    pldp.solve(model, 50).save(tmp_path / "s.pldp")
    assert pldp.load_solution(tmp_path / "s.pldp", model)._inner.overrides == {"parameters": {"price": [1, 1]}}
    for other in (
        read(DEPOT, "m.toml"),
        read(DEPOT.replace("[d] * c", "[d] * 2 * c"), "m.toml", parameters={"price": [1, 1]}),
    ):
        with pytest.raises(pldp.ModelError, match="another model"):
            pldp.load_solution(tmp_path / "s.pldp", other)
    with pytest.raises(pldp.ModelError, match="'price' is a list, and cannot be set to '2'"):
        read(DEPOT, "m.toml", parameters={"price": 2})
    with pytest.raises(pldp.ModelError, match=r"line 25: actions.wait.outcomes\[1\].cost, with d = 3, later = 0"):
        read(DEPOT.replace("(stock - demands[d]),", "(stock - demands[d + 1]),"), "m.toml")


def test_loading_overlays_nothing(monkeypatch):
    """These costs have 10¹² cells."""
    monkeypatch.setattr("pldp.polyhedra.mesh.graft", None)
    names = list("abcdef")
    cost = " + ".join(f"sum(abs({name} - i / 100) for i in range(100))" for name in names)
    actions = {"stay": {"cost": cost, "outcomes": [{"probability": 1}]}}
    model = pldp.Program(variables=names, domain=[f"0 <= {name} <= 1" for name in names], actions=actions, discount=0.5)
    assert pldp.simulate(model, "stay", 2, horizon=1).mean == pytest.approx(6 * 25)
