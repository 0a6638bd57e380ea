"""A program of integers is read by families. The reader of single actions must agree, and names what is wrong."""

import numpy as np
import pytest

import pldp
from pldp.base.wrapper import unwrap
from pldp.models.program.integers.families import family_of
from pldp.models.program.integers.model import IntegerProgram


def program(action=None, outcome=None, **changes):
    outcomes = [{"for": {"d": "range(3)"}, "weight": "d + 1", "next": {"n": "max(n - d, 0)"}} | (outcome or {})]
    actions = {"go": {"for": {"q": "range(3)"}, "cost": "q + n", "outcomes": outcomes} | (action or {})}
    shared = {
        "variables": ["n", "m"],
        "integers": ["n", "m"],
        "domain": ["0 <= n <= 4", "0 <= m <= n"],
        "discount": 0.5,
    }
    return pldp.Program(actions=actions, parameters={"t": [3, 1, 4]}, **shared | changes)


def moving(n):
    return {"next": {"n": n, "m": "0"}}


@pytest.mark.parametrize(
    ("action", "outcome"),
    [
        ({"cost": "n * m * q / 7"}, moving("(n + d * q) % 5")),
        ({"cost": "t[q - 1] if q > 0 else sum(k * n for k in range(q + 2))"}, moving("min(n + d, 4)")),
        ({"for": {"q": [[1, 2], [0, 5]]}, "cost": "q[0] * n - q[1]"}, moving("q[0]")),
        ({"for": {"q": "range(m, n + 1)", "r": "[q / 2, 7]"}, "cost": "r"}, moving("q")),
        ({}, {"for": {"d": "range(q + 1)"}, "cost": "abs(d - m)", **moving("d")}),
        ({}, {"for": {"d": "range(n + 1)"}, "weight": "comb(n, d) * 0.3**d * 0.7**(n - d)", **moving("n - d")}),
        ({}, {"weight": "10**(200 * d) / factorial(90 * d)", **moving("d")}),
        ({"cost": "1e18 * n + 1 / 3 - 1e18 * n"}, {"weight": "exp(-d) / (q + 1)", **moving("d")}),
        ({"allowed": "n + q <= 4"}, {"weight": "d * (m + 1)", "cost": "1 / d", **moving("n + q")}),
    ],
)
@pytest.mark.parametrize("largest_array", [10, 10**6])
def test_families_agree_with_single_actions(action, outcome, largest_array, monkeypatch):
    monkeypatch.setattr("pldp.models.program.integers.model._LARGEST_ARRAY", largest_array)
    model = unwrap(program(action, outcome))
    assert "terms" not in vars(model._actions)
    quick = model.finite.pairs
    slow = IntegerProgram(model.finite.lattice, [family_of(*entry) for entry in enumerate(model.terms)]).pairs
    assert np.array_equal(quick.first, slow.first) and np.array_equal(quick.action, slow.action)
    assert quick.cost == pytest.approx(slow.cost, rel=1e-13)
    assert quick.moves.toarray() == pytest.approx(slow.moves.toarray(), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("action", "outcome", "message"),
    [
        ({}, {}, r"outcomes\[1\], with q = 0, d = 1: from n = ., m = . the next state is .* outside the domain"),
        ({}, moving("n + q // 2"), "with q = 2, d = 0: from n = 4.* outside the domain"),
        ({}, moving("n / 2"), "not a whole number"),
        ({"cost": "t[q + m]"}, moving("0"), "has the index 3"),
        ({"cost": "x[2]"}, moving("0"), "unknown variable"),
        ({"allowed": "n > q"}, moving("0"), "no action is allowed at n = 0"),
        ({}, {"weight": "d - q", **moving("0")}, "with q = 1, d = 0: it is negative"),
        ({}, {"weight": "n * d", **moving("0")}, "the weights sum to 0"),
        ({}, {"reward": "1", **moving("0")}, "cannot be mixed"),
        ({"for": {"q": "range(200)", "r": "range(10**6)"}}, {}, "at most 10,000 actions"),
    ],
)
def test_a_fault_is_named(action, outcome, message):
    with pytest.raises(pldp.ModelError, match=message):
        program(action, outcome)


def test_actions_that_do_the_same_are_tabulated_once(monkeypatch):
    given = {"for": {"q": "range(9)"}, "cost": "abs(min(q, n) - 2)"}, moving("max(min(q, n) - d, 0)")
    plain = program(*given)
    values = pldp.solve(plain).table()["value"]
    monkeypatch.setattr("pldp.models.program.integers.rows._WORTH_MERGING", 0)
    merged = program(*given)
    solution = pldp.solve(merged)
    assert solution.table()["value"] == pytest.approx(values) and pldp.verify(plain, solution).ok
    assert len(unwrap(merged).finite.pairs.cost) == 1 + sum((n + 1) ** 2 for n in range(5))
    assert len(pldp.query(merged, solution).regrets) == 9


@pytest.mark.parametrize("options", [{}, {"horizon": 3, "terminal": "n / 3"}, {"average": True}])
def test_a_table_that_does_not_fit_leaves_true_bounds(options, monkeypatch):
    given = {}, moving("min(n + d, 4)")
    values = pldp.solve(program(*given), **options).table()["value"]
    monkeypatch.setattr("pldp.base.budget._SETTING_UP_BYTES", 0)
    monkeypatch.setattr("pldp.base.budget._WORTH_COUNTING", 0)
    model = program(*given)
    solution = pldp.solve(model, memory_limit=0, **options)
    lower, upper = solution.bounds()
    assert solution.status == "memory limit" and lower <= values.min() <= values.max() <= upper
    assert pldp.verify(model, solution).ok and len(pldp.query(model, solution).regrets) == 3


def test_the_table_has_a_column_for_each_variable():
    table = pldp.solve(program({}, moving("0"))).table()
    assert list(table)[:3] == ["n", "m", "action"]
    assert list(zip(table["n"][:4], table["m"][:4], strict=True)) == [(0, 0), (1, 0), (1, 1), (2, 0)]
    assert table["value"] == pytest.approx(table["n"], abs=1e-9)


def test_changing_the_tables_afterwards_changes_nothing():
    outcome = moving("0")
    model = unwrap(program({}, outcome))
    outcome["next"]["n"] = "99"
    assert len(model.terms) == 3
