import numpy as np
import pytest
from oracles import random_arrays
from scipy import sparse

import pldp

T, O, C = random_arrays(1, "zeros", 3, 2, 2)  # noqa: E741


def build(**changes):
    return pldp.POMDP(**{"transitions": T, "observations": O, "costs": C, "discount": 0.9} | changes)


def test_dense_and_sparse_arrays_give_one_model_and_are_not_touched():
    moves = [sparse.csr_matrix(matrix * 1.00001) for matrix in T]
    model = build(transitions=moves, observations=[sparse.coo_array(matrix) for matrix in O])
    assert np.allclose([matrix.toarray() for matrix in model.transitions], T, atol=1e-15)
    assert moves[0].sum() == pytest.approx(3.00003)
    assert pldp.verify(model, pldp.solve(build())).ok


def test_a_large_sparse_model_stays_sparse():
    size = 200_000
    model = pldp.POMDP(
        transitions=[sparse.eye_array(size)],
        observations=[sparse.eye_array(size)],
        rewards=np.ones((1, size)),
        discount=0.5,
        start=7,
    )
    assert model.transitions[0].nnz == size
    assert pldp.solve(model).value() == pytest.approx(2)


def test_rewards_are_costs_with_the_sign_turned():
    costs, rewards = pldp.solve(build()), pldp.solve(build(costs=None, rewards=-C))
    assert rewards.value() == -costs.value()
    assert rewards.bounds() == (-costs.bounds()[1], -costs.bounds()[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rewards": C}, "either rewards or costs"),
        ({"costs": C.T}, r"shape \(2, 3\)"),
        ({"costs": C * np.nan}, "finite"),
        ({"transitions": T[0]}, "one non-empty matrix for each action"),
        ({"transitions": T * 0.9, "action_names": ["go", "stop"]}, r"action '(go|stop)' and state '\d' sum to 0.9,"),
        ({"observations": np.tile([1.5, -0.5], (2, 3, 1))}, "negative"),
        ({"discount": 1.1}, "between 0 and 1"),
        ({"state_names": "abc"}, "must be a list"),
        ({"state_names": ["a", "b", "a"]}, "'a' is used twice"),
        ({"start": [0.5, 0.5]}, "3 probabilities"),
        ({"start": "warn", "state_names": ["good", "worn", "bad"]}, "did you mean 'worn'"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        build(**changes)


def test_a_model_cannot_be_changed_behind_its_checks():
    with pytest.raises(AttributeError, match="build or load another"):
        build().discount = 1.5


def test_update_is_bayes_rule(tiger):
    assert tiger.update({"left": 0.5, "right": 0.5}, "listen", "growl_left") == pytest.approx([0.85, 0.15])
    assert tiger.update([0.85, 0.15], 0, 0) == pytest.approx(np.array([0.85**2, 0.15**2]) / 0.745)
    with pytest.raises(pldp.ModelError, match="'1' is impossible after '0'"):
        build(observations=np.tile([1, 0], (2, 3, 1))).update([1, 0, 0], 0, 1)


def test_a_notebook_shows_names_as_text():
    model = build(state_names=["<b>", "\x1b[31m", "c"])
    assert "&lt;b&gt;" in model._repr_html_() and "\x1b" not in repr(model)
    assert "error bound" in pldp.solve(model)._repr_html_()
