import numpy as np
import pytest
from oracles import check_lookahead, grid_points, pointwise, random_program

import pldp


def test_a_threshold_rule_on_the_tiger_has_a_closed_form(tiger):
    # Listen once, then open: v = −1 + β(0.85·10 − 0.15·100 + βv). The rule's threshold is hit exactly.
    once = pldp.evaluate(tiger, "open_right if left >= 0.85 else open_left if right >= 0.85 else listen", 1e-6)
    assert once.value() == pytest.approx((-1 - 0.95 * 6.5) / (1 - 0.95**2), abs=1e-6)
    twice = pldp.evaluate(tiger, "open_right if left > 0.85 else open_left if right > 0.85 else listen", 1e-4)
    assert twice.value() == pytest.approx(19.37137, abs=2e-4)
    assert pldp.verify(tiger, once).ok


@pytest.mark.parametrize("seed", range(6))
def test_a_discontinuous_rule_is_bounded_on_its_boundaries(seed):
    spec = random_program(seed, 1 + seed % 2)
    spec["actions"]["other"] = {"cost": "2*x", "outcomes": [{"probability": 1, "next": {"x": 0.5}}]}
    model, text = pldp.Program(**spec), "other if x == 0.5 or x > 0.7 else a"
    solution, finite = pldp.evaluate(model, text, 1e-3), pldp.evaluate(model, text, horizon=3)

    def rule(x, _):
        return "other" if x[0] == 0.5 or x[0] > 0.7 else "a"

    for point in grid_points(spec, 10):
        x = np.array(point, dtype=float)
        check_lookahead(lambda _, end, __, point=point: pointwise(spec, point, 6, end, rule), solution, x)
        assert finite.value(x) == pytest.approx(pointwise(spec, point, 3, policy=rule), abs=1e-8)


def test_a_solution_earns_what_it_promises(pump, reservoir):
    for model in (pump, reservoir):
        solution = pldp.solve(model, 0.5)
        lower, upper = pldp.evaluate(model, solution, 0.05).bounds()
        assert solution.bounds()[0] <= upper and lower <= solution.bounds()[1]


def test_a_rule_may_not_take_an_action_that_is_not_allowed(reservoir):
    with pytest.raises(pldp.ModelError, match=r"takes 'release' at level = 22\.5, where it is not allowed"):
        pldp.evaluate(reservoir, "release if level > 20 else hold")
