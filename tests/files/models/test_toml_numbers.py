"""Numbers in a program mean what was written."""

import math
import warnings

import pytest

import pldp

STAYS = 'outcomes = [{probability = 1, next.x = "x"}]'


def program(cost, more=""):
    head = 'discount = 0\nvariables = ["x"]\ndomain = ["0 <= x <= 1"]\nstart = [1]\n'
    return f'{head}[actions.go]\ncost = "{cost}"\n{STAYS}\n[parameters]\n{more}\n'


@pytest.fixture
def value(read):
    return lambda *parts, **options: pldp.solve(read(program(*parts), "m.toml", **options), horizon=1).value()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("exp(-2) * 2 ** 3 / factorial(3)", math.exp(-2) * 8 / 6),
        ("log(10) + log(8, 2)", math.log(10) + 3),
        ("sqrt(2) * x", math.sqrt(2)),
        ("sin(pi / 6) + cos(0)", 1.5),
        ("floor(-2.5) + 10 * ceil(2.1) + 100 * floor(0.3 / 0.1)", 327),
        ("3 – x – –1e–1", 2.1),
    ],
)
def test_functions_of_constants_and_dashes(value, formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("exp(x)", "not piecewise linear"), ("log(0)", "has no value"), ("sqrt(-1)", "has no value"), ("exp(9999)", "")],
)
def test_what_they_refuse(value, formula, message):
    with pytest.raises(pldp.ModelError, match=f"line 6: .*{message}"):
        value(formula)


@pytest.mark.parametrize(
    ("written", "test"),
    [
        ('"1/3"', "3 * p == 1"),
        ('"0.10000000000000000001"', "p > 0.1"),
        ("0.10000000000000000001", "p > 0.1"),
        ('["1/3", 2]', "3 * p[0] == 1"),
        ("–2", "p == -2"),
        ('"–2"', "p == -2"),
    ],
)
def test_a_parameter_is_exact(value, written, test):
    assert value(f"1 if {test} else 0", f"p = {written}") == pytest.approx(1)


def test_a_parameter_that_is_set_is_exact(value):
    assert value("1 if 7 * p == 1 else 0", "p = 0", parameters={"p": "1/7"}) == pytest.approx(1)


def test_a_dash_in_a_name_stays(read):
    assert read(program("x").replace("actions.go", 'actions."at –5"'), "m.toml").action_names == ("at –5",)


@pytest.mark.parametrize(
    ("cost", "more", "line", "number"),
    [
        ("min(1000 * x, 1,500)", "", 6, "1,500"),
        ("max(x,0,5)", "", 6, "0,5"),
        ("x", "p = [0,5, 0,5]", 9, "0,5"),
        ("x", "p = [900, 1,500]", 9, "1,500"),
    ],
)
def test_a_comma_that_may_lie_in_a_number_is_warned_of_once(read, cost, more, line, number):
    with pytest.warns(UserWarning, match=rf"m\.toml: line {line}: '{number}' was read as two numbers") as caught:
        read(program(cost, more), "m.toml")
    assert len(caught) == 1


def test_a_formula_in_python_is_warned_of_too():
    actions = {"go": {"cost": "min(1000 * x, 1,500)", "outcomes": [{"probability": 1, "next": {"x": "x"}}]}}
    with pytest.warns(UserWarning, match="'1,500' was read as two numbers"):
        pldp.Program(variables=["x"], domain=["0 <= x <= 1"], actions=actions, discount=0.5)


@pytest.mark.parametrize(
    ("cost", "more"),
    [
        ("max(0,x-1,5*x)", "p = [1,2,3]"),
        ("sum(i for i in range(0,5)) + comb(5,2)", "p = [[1,0], [0,1]]"),
        ("min(x, 1, 500)", "p = [100,200,300]  # up to 1,500, or 0,5"),
        ("[0.5,0.25][0]", "p = [0.5,0.5, 1]"),
    ],
)
def test_ordinary_lists_are_not(read, cost, more):
    with warnings.catch_warnings(action="error"):
        assert read(program(cost, more), "m.toml").action_names == ("go",)
