"""The average cost on envelopes and partitions."""

import numpy as np
import pytest

import pldp


def drifting(**changes):
    """It wears by a half with each head, and a tail resets it for free."""
    run = [{"probability": 0.5, "next": {"x": "min(x + 0.5, 1)"}}, {"probability": 0.5, "next": {"x": 0}}]
    actions = {
        "run": {"cost": "4 * x", "outcomes": run},
        "reset": {"cost": 3, "outcomes": [{"probability": 1, "next": {"x": 0}}]},
    }
    return pldp.Program(variables=["x"], domain=["0 <= x <= 1"], actions=actions, **changes)


def test_the_tiger(tiger):
    solution = pldp.solve(tiger, 1e-6, average=True)
    assert solution.converged and solution.average and solution.bounds("left") == solution.bounds()
    assert solution.value() == pytest.approx(1.08379, abs=1e-5) and pldp.verify(tiger, solution).ok
    run = pldp.simulate(tiger, solution, 2000)
    assert abs(run.mean - 1.08379) < 4 * run.standard_error and run.truncation_error == np.inf
    assert pldp.evaluate(tiger, solution, 1e-4).value() == pytest.approx(1.08379, abs=2e-4)


def test_machine_replacement():
    def machine(discount):
        costs = {"operating_costs": [0, 2, 6], "replacement_cost": 8, "discount": discount}
        defects = [0.1, 0.5, 0.8]
        return pldp.machine_replacement(
            components=2, failure_probability=0.1, units=1, defect_probabilities=defects, **costs
        )

    solution = pldp.solve(machine(None), 1e-4, average=True)
    assert solution.converged and pldp.verify(machine(None), solution).ok
    assert solution.value() == pytest.approx(1e-4 * pldp.solve(machine(0.9999), 1).value(), abs=2e-3)


def test_a_program_asks_for_it():
    """It visits 0, 1/2 and 1 in the ratio 4 : 2 : 1 if it resets at 1, and then pays (2 · 2 + 3) / 7."""
    model = drifting(average=True)
    solution = pldp.solve(model, 1e-6)
    assert solution.method == "partition" and solution.value() == pytest.approx(1, abs=1e-6)
    assert pldp.verify(model, solution).ok and pldp.evaluate(model, "run", 1e-6).value() == pytest.approx(1.5, abs=1e-6)
    assert not pldp.solve(model, horizon=2).average
    resets = pldp.simulate(model, "reset if x > 0.75 else run", 200, measures={"resets": lambda _, a: a == "reset"})
    assert resets.measures["resets"][0] == pytest.approx(1 / 7, abs=0.01)


def test_bounds_that_cannot_meet_say_why():
    model = pldp.POMDP(transitions=[np.eye(2)], observations=[np.ones((2, 1))], costs=[[0, 1]])
    with pytest.warns(UserWarning, match="depends on the start"):
        solution = pldp.solve(model, average=True)
    assert solution.bounds() == pytest.approx((0, 1)) and solution.status == "precision"


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (
            lambda tiger: pldp.solve(tiger, average=True, method="search"),
            "'search' does not take a problem with an average",
        ),
        (lambda tiger: pldp.solve(drifting(), average=True, method="search"), "'search' does not take"),
        (lambda tiger: pldp.solve(tiger, average=True, horizon=3), "takes no horizon"),
        (lambda tiger: pldp.solve([tiger], average=True), "no list"),
        (lambda tiger: pldp.solve(tiger, average="yes"), "True or False"),
        (lambda tiger: pldp.solve(tiger, average=True, terminal=1), "terminal values need a horizon"),
        (
            lambda tiger: pldp.solve(tiger, horizon=1, terminal=pldp.solve(tiger, average=True)),
            "an average is no total",
        ),
        (
            lambda tiger: pldp.evaluate(tiger, "open_left if observed('growl_right') else listen", average=True),
            "remembers",
        ),
        (lambda tiger: pldp.policy_graph(tiger, pldp.solve(tiger, average=True)), "not an average"),
        (lambda tiger: pldp.occupancy(tiger, "listen"), "needs an MDP"),
        (lambda tiger: drifting(average=True, discount=0.9), "takes the place of a discount"),
        (lambda tiger: pldp.solve(pldp.load(pldp.example("depot")), average=True), "no integer variables"),
    ],
)
def test_refusals(tiger, job, message):
    with pytest.raises(pldp.ModelError, match=message):
        job(tiger)
