import itertools

import numpy as np
import pytest

import pldp
from pldp import ModelError, Partition, PiecewiseLinear, Polyhedron
from pldp.engines.partitions.merging import merged

SQUARE = (["x", "y"], ["0 <= x <= 1", "0 <= y <= 1"])
GRID = np.array(list(itertools.product(np.linspace(0, 1, 9), repeat=2)))


@pytest.fixture(scope="module")
def square():
    return Polyhedron(*SQUARE)


def test_every_point_lies_in_exactly_one_cell(square):
    partition = Partition(square, ["x < 0.5", "x <= 0.5"]) * Partition(square, ["x == y", "y <= 0", "x + y > 1"])
    cells = partition.cells
    for point in GRID:
        assert [n for n, cell in enumerate(cells) if point in cell] == [partition.index(point)]
    assert not any(cell.is_empty for cell in cells)
    assert min(len(cell.vertices) for cell in cells) == 1


def test_the_product_has_the_non_empty_intersections(square):
    assert len(Partition(square, "x < 0.5") * Partition(square, "y < 0.5")) == 4
    assert len(Partition(square, "x < 0.5") * Partition(square, "x < 0.5")) == 2
    assert len(Partition(square, "x < 0.5") * Partition(square, "x <= 0.5")) == 3


def test_many_planes_through_one_corner(square):
    fan = Partition(square, [f"y <= {slope}*x" for slope in np.linspace(3, 0.01, 100)])
    assert len(fan) == 101
    assert len(set(fan.index([[0.3, 0.3 * slope] for slope in np.linspace(3, 0.01, 100)]))) == 100


@pytest.mark.parametrize(
    "text",
    [
        "max(x, 1 - x, 2*y) - min(x, y)/4",
        "abs(x - y) if 0.25 < x <= 0.75 and not y >= 0.5 or x == y else -2**2",
        "(2 if x != 0.5 else -1) * (y + 1)",
        "3 if x == 0.5 and y == 0.25 else x",
        "x if False else 1 if max(x, y) < 0.5 else 0",
    ],
)
def test_expressions_mean_what_they_mean_in_python(square, text):
    assert PiecewiseLinear(square, text)(GRID) == pytest.approx([eval(text, {"x": x, "y": y}) for x, y in GRID])


def test_points_within_rounding_of_a_boundary_are_on_it(square):
    step = PiecewiseLinear(square, "1 if x <= 0.3 else 0")
    assert step([[0.1 + 0.2, 0], [0.3 + 1e-13, 0], [0.3 + 1e-11, 0]]).tolist() == [1, 1, 0]


def test_the_norm_sees_points_and_limits(square):
    assert PiecewiseLinear(square, "-7 if x == 0.3 and y == 0.1 else x").norm() == 7
    assert PiecewiseLinear(square, "4*x if x < 0.5 else 0").norm() == pytest.approx(2)


def test_arithmetic_and_composition(square):
    f, g = PiecewiseLinear(square, "x if x < y else 2"), PiecewiseLinear(square, "abs(y - 0.5)")
    assert (1 - np.float64(2) * f + g / 2)(GRID) == pytest.approx(1 - 2 * f(GRID) + g(GRID) / 2)
    assert f.maximum(g).minimum(1)(GRID) == pytest.approx(np.clip(f(GRID), g(GRID), 1))
    assert f.compose({"x": g})(GRID) == pytest.approx(f(np.column_stack([g(GRID), GRID[:, 1]])))
    rows = f.coefficients[f.partition.index(GRID)]
    assert (rows[:, :2] * GRID).sum(axis=1) + rows[:, 2] == pytest.approx(f(GRID))
    with pytest.raises(ModelError, match="outside the domain"):
        f.compose({"x": "2*x"})


@pytest.mark.parametrize("tolerance", [1e-9, 0.01, 0.1])
def test_merging_keeps_within_its_tolerance_and_keeps_points(square, tolerance):
    text = (
        " + ".join(f"abs(x - {t}*y - 0.1)/10" for t in np.linspace(0, 1, 12)) + " + (5 if x == 0.5 and y == 0.5 else 0)"
    )
    function = PiecewiseLinear(square, text) + 0 * PiecewiseLinear(square, "abs(y - 0.3)")
    small, loss = merged(function._inner, tolerance)
    points = np.vstack([GRID, np.random.default_rng(0).random((2000, 2))])
    assert np.abs(small(points) - function(points)).max() <= loss + 1e-12 <= 1.02 * tolerance
    assert len(small.mesh) < len(function.partition)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x*y", "product of variables, near x = 0.5"),
        ("1/x", "divides by a variable"),
        ("x/0", "divides by zero"),
        ("x**2", "only constants"),
        ("9**9**9**9", "not a finite number"),
        ("xx", "did you mean 'x'"),
        ("mxa(x, y)", "did you mean 'max'"),
        ("__import__('os').getcwd()", "not a piecewise linear expression"),
        ("x if y else 1", "not a comparison"),
        ("1 if x = 1 else 0", "equality is written =="),
        ("x # y", "comment"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_piecewise_linear_is_refused(square, text, message):
    with pytest.raises(ModelError, match=message):
        PiecewiseLinear(square, text)


def test_rules(tiger):
    rule = pldp.Policy(tiger, "open_left if x['right'] > 0.9 else 'open_right' if left >= 0.9 else listen")
    assert rule([[0.05, 0.95], [0.1, 0.9], [0.9, 0.1]]).tolist() == ["open_left", "listen", "open_right"]
    assert sorted(rule.actions) == sorted(tiger.action_names)
    with pytest.raises(ModelError, match="did you mean 'listen'"):
        pldp.Policy(tiger, "lisen")
