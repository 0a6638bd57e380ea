"""`verify` notices a fault in the code that reduces forbidden actions, though it runs that same code."""

import numpy as np
import pytest

import pldp
from pldp.models.pomdp import patterns
from pldp.reductions.forbidden import models, supports

pytestmark = pytest.mark.usefixtures("nothing_is_revealed")


def minefield():
    """`step` is free unless it is on the mine, where it is not allowed. `probe` shows the state, at a price."""
    observations = [[[1, 0], [1, 0]], np.eye(2), [[1, 0], [1, 0]]]
    costs = [[0, np.inf], [3, 3], [1, 1]]
    names = {"action_names": ["step", "probe", "wait"], "state_names": ["clear", "mine"]}
    return pldp.POMDP(transitions=[np.eye(2)] * 3, observations=observations, costs=costs, discount=0.9, **names)


def everything_is_safe(patch):
    patch.setattr(supports, "stand_ins", lambda safe: np.tile(np.arange(3), (len(safe), 1)))


def only_waiting_is_safe(patch):
    patch.setattr(supports, "stand_ins", lambda safe: np.full(safe.shape, 2))


def the_second_action_is_never_allowed(patch):
    real = patterns._allowed_before
    patch.setattr(patterns, "_allowed_before", lambda *given: real(*given) & (np.arange(3) != 1)[:, None])


def the_copies_pay_less(patch):
    real = models._copied

    def copied(*given):
        model = real(*given)
        model.costs = model.costs / 2
        return model

    patch.setattr(models, "_copied", copied)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("horizon", [None, 20])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (None, "optimal"),
        (everything_is_safe, "not allowed"),
        (only_waiting_is_safe, "rules out an action"),
        (the_second_action_is_never_allowed, "leave out|not allowed"),
        (the_copies_pay_less, "does not move or pay"),
    ],
)
def test_a_fault_that_the_solver_and_verify_share(monkeypatch, fault, message, horizon):
    model = minefield()
    if fault is everything_is_safe:  # No model can be built with it, so only the record gets it.
        solution = pldp.solve(model, horizon=horizon, method="search")
        taken = solution._inner.inverse.supports.taken
        taken[:] = np.arange(3)
        fault(monkeypatch)
    else:
        if fault:
            fault(monkeypatch)
        solution = pldp.solve(model, horizon=horizon, method="search")
    check = pldp.verify(model, solution)
    assert check.ok == (fault is None)
    assert any(words in check.message for words in message.split("|")), check.message
