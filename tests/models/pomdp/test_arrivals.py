"""Amounts and observations that depend on the whole move."""

import numpy as np
import pytest
from oracles import over_histories, over_moves, random_arrays, random_moves
from scipy import sparse

import pldp
from pldp.models.pomdp.data import augmented_models


def build(moves, signals, costs, **more):
    return pldp.POMDP(transitions=moves, observations=signals, costs=costs, discount=0.8, **more)


@pytest.mark.parametrize("seed", range(4))
def test_amounts_are_averaged_over_the_outcomes(seed):
    moves, signals, costs = random_moves(seed)
    for seen, subscripts in ((signals, "astz"), (signals[:, 0], "atz")):
        assert np.allclose(build(moves, seen, costs).costs, np.einsum(f"ast,{subscripts},astz->as", moves, seen, costs))
        for given in (costs[..., 0], costs[..., 0].tolist(), list(map(sparse.coo_array, costs[..., 0]))):
            model = pldp.POMDP(transitions=moves, observations=seen, rewards=given)
            assert np.allclose(model.rewards, (moves * costs[..., 0]).sum(axis=2))


def test_axes_that_do_not_matter_leave_the_model_as_it_is():
    moves, signals, costs = random_arrays(1, "zeros", 3, 2, 2)
    plain, wide = build(moves, signals, costs), np.repeat(signals[:, None], 3, axis=1)
    same = build(moves, wide, np.broadcast_to(costs[:, :, None, None], wide.shape))
    assert same._inner.fingerprint == plain._inner.fingerprint and (same.costs == plain.costs).all()
    assert build(moves, wide * (moves > 0)[..., None], costs).observations[0].shape == (3, 2)


@pytest.mark.parametrize("seed", range(4))
def test_update_is_bayes_rule_over_the_models_own_states(seed):
    moves, signals, costs = random_moves(seed)
    x = np.array([0.2, 0.3, 0.5])
    from_functions = pldp.POMDP.from_functions(
        start=dict(enumerate(x)),
        actions=range(2),
        transition=lambda s, a: dict(enumerate(moves[a, s])),
        observation=lambda s, a, t: dict(enumerate(signals[a, s, t])),
        cost=lambda s, a, t, z: costs[a, s, t, z],
    )
    for model in (build(moves, signals, costs), from_functions):
        assert model.state_names == ("0", "1", "2")
        assert np.allclose(model.observations, signals * (moves > 0)[..., None])
        for a, z in np.ndindex(2, 2):
            joint = x @ (moves[a] * signals[a, :, :, z])
            assert model.update(x, a, z) == pytest.approx(joint / joint.sum())


@pytest.mark.parametrize("seed", range(4))
def test_a_file_holds_copies_with_the_same_values(seed, tmp_path):
    moves, signals, costs = tables = random_moves(seed, observations=3)
    model = pldp.POMDP(transitions=moves, observations=signals, rewards=-costs, discount=0.8)
    with pytest.warns(UserWarning) as caught:
        pldp.save(model, tmp_path / "copied.pomdp")
    assert "states were copied" in str(caught[0].message)
    copied = pldp.load(tmp_path / "copied.pomdp")
    assert over_histories([copied] * 3, copied.start) == pytest.approx(-over_moves([tables] * 3, model.start, 0.8))


def test_an_end_is_still_one_among_the_copies():
    moves, signals, _ = random_moves(0)
    moves[:, 2], signals[:, 2, 2] = [0, 0, 1], [0.3, 0.7]
    (copied,), origins = augmented_models([build(moves, signals, [[1, 1, 0]] * 2)._inner])
    assert (origins == 2).sum() > 1 and np.flatnonzero(copied.tables.ends).tolist() == [2]


def test_bad_tables_are_refused():
    moves, signals, costs = random_moves(0)
    for seen, paid, message in (
        (signals[:, :2], costs, r"shape \(2, 3, 3, 2\) \(action, state, next state, observation\)"),
        (signals, costs[..., :1], r"costs must have the shape \(2, 3, 3, 2\)"),
        (signals, costs[:, :, :2, 0], r"\(action, state, next state\)"),
        (signals, costs[..., None], "costs must have the shape"),
        (signals, 1, r"shape \(2, 3\)"),
        (signals / 2, costs, r"action '\d' and state '\d', on arriving in '\d', sum to 0.5"),
    ):
        with pytest.raises(pldp.ModelError, match=message):
            build(moves, seen, paid)
