from functools import cache

import pytest

import pldp

MOVES = {"drift": ("0.5*x", "0.5*x + 0.5"), "steer": ("0.25*x", "0.25*x + 0.25")}
COSTS = {"drift": "2 if x > 0.75 else x", "steer": "0.6 + x"}


def robust(discount=0.6):
    domain = pldp.Polyhedron(["x"], "0 <= x <= 1")

    def loss(action, v):
        low, high = (v.compose({"x": move}) for move in MOVES[action])
        return pldp.PiecewiseLinear(domain, COSTS[action]) + 0.6 * low.maximum(high)

    return pldp.Contraction(domain=domain, actions=MOVES, loss=loss, discount=discount)


@cache
def minimax(x, steps):
    return steps and min(
        eval(COSTS[a], {"x": x}) + 0.6 * max(minimax(eval(move, {"x": x}), steps - 1) for move in MOVES[a])
        for a in MOVES
    )


@pytest.mark.parametrize("k", [1, 3, float("inf")])
def test_the_worst_case_over_outcomes(k):
    finite, solution = pldp.solve(robust(), horizon=5), pldp.solve(robust(), 1e-3, k=k)
    for x in (0, 0.3, 0.5, 0.75, 1):
        assert finite.value(x) == pytest.approx(minimax(x, 5))
        lower, upper = solution.bounds(x)
        assert solution.converged and minimax(x, 9) <= upper and lower <= minimax(x, 9) + 2 * 0.6**9 / 0.4
    assert pldp.verify(robust(), solution).ok


def test_an_operator_without_the_shift_property_gets_a_true_bound():
    domain = pldp.Polyhedron(["x"], "0 <= x <= 1")
    model = pldp.Contraction(
        domain=domain, actions=["a"], loss=lambda _, v: 1 + (0.9 * v).minimum(0.5 * v), discount=0.9
    )
    lower, upper = pldp.solve(model).bounds(0.5)
    assert lower <= 2 <= upper <= lower + 0.01


def test_a_wrong_modulus_is_refused():
    with pytest.raises(pldp.ModelError, match=r"not a monotone contraction with modulus 0\.5"):
        robust(0.5)
