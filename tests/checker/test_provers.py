"""The checker's parts against fractions, and with provers that lie."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import pldp
from pldp.engines.envelopes.prover import EnvelopeProver
from pldp.engines.search.prover import SawtoothProver
from pldp.expressions import cells
from pldp.expressions.rationals import Rational


def test_a_cell_keeps_its_open_and_closed_faces():
    triangle = cells.simplex([(0, 0, 1), (1, 0, 1), (0, 1, 1)])
    edge, rest = cells.split(triangle, (1, 0, 0))
    assert sorted(edge.vertices) == [(0, 0, 1), (0, 1, 1)]
    assert cells.split(rest, (1, 0, 0))[0] is None
    corner, _ = cells.split(edge, (0, 1, 0))
    assert corner.vertices == [(0, 0, 1)]


def test_the_mean_over_a_triangle():
    triangle = cells.simplex([(0, 0, 1), (1, 0, 1), (0, 1, 1)])
    near, far = cells.split(triangle, (3, 0, -1))
    one, zero = (0, 0, Rational(1)), (0, 0, Rational(0))
    assert cells.mean(triangle, iter([(near, zero), (far, one)])) == Fraction(4, 9)


def overstated(tiger, method):
    """A rough solution that claims far less than its true gap."""
    solution = pldp.solve(tiger, 30, k=1, method=method)
    stage = solution._inner.stages[0]
    if method == "search":
        object.__setattr__(
            stage,
            "lower_bound",
            replace(stage.lower_bound, point_value=stage.lower_bound.point_value + 0.01 + solution.error_bound),
        )
    else:
        object.__setattr__(stage, "below", stage.below / 100)
    solution._inner.error_bound /= 50
    assert solution.bounds()[1] < 19.3713
    return solution


@pytest.mark.parametrize("factor", [0, -1, 0.6, 1e-9, 1e9, np.nan])
def test_false_mixtures_prove_nothing(tiger, monkeypatch, factor):
    solution, true = overstated(tiger, "envelope"), EnvelopeProver.mixtures

    def lie(*arguments):
        chosen, weights = true(*arguments)
        return chosen, weights * factor

    monkeypatch.setattr(EnvelopeProver, "mixtures", lie)
    monkeypatch.setattr(EnvelopeProver, "kept", lambda _, left, right: left[:1] + right[:1] + 100)
    assert not pldp.verify(tiger, solution).ok


@pytest.mark.parametrize("weight", [-1, 1, 1e9, np.nan])
def test_false_weights_on_points_prove_nothing(tiger, monkeypatch, weight):
    solution = overstated(tiger, "search")
    count = len(solution._inner.stages[0].lower_bound.point_value)
    monkeypatch.setattr(
        SawtoothProver,
        "__call__",
        lambda _, rows, harder: sparse.csr_array(np.full((rows.shape[0], count), weight * 1.0)),
    )
    assert not pldp.verify(tiger, solution).ok
