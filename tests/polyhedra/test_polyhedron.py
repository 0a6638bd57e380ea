import itertools

import numpy as np
import pytest

from pldp import ModelError, Polyhedron


def test_strict_and_weak_inequalities_differ():
    triangle = Polyhedron(["x", "y"], ["0 <= x < y", "y <= 1"])
    assert [0, 1] in triangle and {"x": 0.2, "y": 0.5} in triangle
    assert [0.5, 0.5] not in triangle and [0, 0] not in triangle and [0, 1.1] not in triangle
    assert sorted(triangle.vertices.round(12).tolist()) == [[0, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("conditions", "empty"),
    [
        ("0 <= x <= 0", False),
        ("0 <= x < 0", True),
        ("1 <= x <= 0", True),
        ("0 < x < 1e-9", False),
        ("x == 0.1 + 0.2 and x == 0.3", False),
    ],
)
def test_emptiness(conditions, empty):
    assert Polyhedron(["x"], conditions).is_empty == empty


def test_intersection():
    left, right = Polyhedron(["x"], "0 <= x <= 1"), Polyhedron(["x"], "1 <= x <= 2")
    assert (left & right).vertices.tolist() == [[1]]
    assert (left & Polyhedron(["x"], "x > 1")).is_empty


def test_a_cube_in_a_subspace_and_in_unlike_units():
    box = Polyhedron(list("abcd"), ["0 <= a <= 1e-6", "1e6 <= b <= 3e6", "-1 <= c <= 1", "d == b + 1e6*c"])
    expected = [[a, b, c, b + 1e6 * c] for a, b, c in itertools.product([0, 1e-6], [1e6, 3e6], [-1, 1])]
    units = [1e-6, 1e6, 1, 1e6]
    assert sorted((box.vertices / units).round(9).tolist()) == sorted((np.array(expected) / units).round(9).tolist())


def test_a_polygon_with_more_sides_than_a_word_has_bits():
    angles = np.linspace(0, 2 * np.pi, 150, endpoint=False)
    polygon = Polyhedron(["x", "y"], [f"{np.cos(t)}*x + {np.sin(t)}*y <= 1" for t in angles])
    assert np.linalg.norm(polygon.vertices, axis=1) == pytest.approx(np.full(150, 1 / np.cos(np.pi / 150)))


@pytest.mark.parametrize(
    ("conditions", "message"), [("x >= 0", "unbounded"), ("x != 1", "convex"), ("abs(x) <= 1", "only linear")]
)
def test_refusals(conditions, message):
    with pytest.raises(ModelError, match=message):
        _ = Polyhedron(["x"], conditions).vertices
