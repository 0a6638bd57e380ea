"""A POMDP from functions of the user's own values."""

import enum
import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest
from oracles import random_arrays

import pldp
from pldp.models.pomdp import functions

Move = enum.Enum("Move", "STAY GO")


def walk(**changes):
    """A walk down from 2 to 0, seen exactly."""
    given = {
        "start": {2: 1},
        "actions": ["stay", "go"],
        "transition": lambda s, a: {max(s - (a == "go"), 0): 1},
        "observation": lambda s, a, t: {t: 1},
        "cost": lambda s, a, t, z: s,
        "discount": 0.5,
    }
    return pldp.POMDP.from_functions(**given | changes)


@pytest.mark.parametrize("seed", range(5))
def test_functions_give_the_tables_that_they_read(seed):
    moves, signals, _ = random_arrays(seed, "zeros", 4, 2, 3)
    paid = np.random.default_rng(seed).normal(size=(2, 4, 4, 3))
    model = pldp.POMDP.from_functions(
        start={3: 0.75, 1: 0.25, 2: 0, 0: 0},
        actions=range(2),
        transition=lambda s, a: dict(reversed(list(enumerate(moves[a, s])))),
        observation=lambda s, a, t: dict(reversed(list(enumerate(signals[a, t])))),
        reward=lambda s, a, t, z: paid[a, s, t, z],
    )
    arrives = moves.any(axis=1)
    assert model.start.tolist() == [0, 0.25, 0, 0.75] and model.sense == "reward"
    assert np.allclose([matrix.toarray() for matrix in model.transitions], moves)
    assert np.allclose(np.array([matrix.toarray() for matrix in model.observations])[arrives], signals[arrives])
    assert np.allclose(model.rewards, np.einsum("ast,atz,astz->as", moves, signals, paid))


def test_only_what_can_happen_is_asked_about():
    model = walk(
        transition=lambda s, a: {2: {1: 1, "nowhere": 0}, 1: {1: Fraction(1)}}[s],
        observation=lambda s, a, t: {"seen": True, "never": False},
        cost=lambda s, a, t, z: {"seen": 0.1}[z],
    )
    assert (model.state_names, model.observation_names) == (("1", "2"), ("seen", "never"))
    assert (model.costs == 0.1).all()


def test_an_end_is_kept_for_free_and_is_seen():
    model = walk(
        transition=lambda s, a: {s - 1: 0.5, s: 0.5} if a == "go" else {s: s / s},
        observation=lambda s, a, t: {"end": 1},
        cost=lambda s, a, t, z: 1 + 10 * (t == 0 and z == "end"),
        ends=lambda s: s == 0,
    )
    assert model._inner.tables.ends.tolist() == [True, False, False]
    assert model.costs.tolist() == [[0, 1, 1], [0, 6, 1]]
    assert model.update(1, "go", "end").tolist() == [0, 1, 0]
    assert model.update(1, "go", model.observation_names[-1]).tolist() == [1, 0, 0]
    assert pldp.solve(model, horizon=3).value() == pytest.approx(1.75)


def test_an_integer_is_a_value_and_never_an_index():
    model = walk(start={3: 1}, actions=[1, 0], transition=lambda s, a: {max(s - a, 1): 1})
    assert model.update(2, 1, 1).tolist() == [1, 0, 0] and model.update({2: 1}, 0, np.int64(2)).tolist() == [0, 1, 0]
    assert pldp.solve(model, horizon=1).value(1) == pytest.approx(1)
    with pytest.raises(pldp.ModelError, match="unknown state '0'"):
        model.update(0, 1, 1)


def test_values_that_print_alike_stay_apart():
    states = [1, "1", "1#1", (0, 1, 0, 0)]
    model = walk(
        start=dict.fromkeys(states, 0.25),
        actions=list(Move),
        transition=lambda s, a: {s: 1},
        cost=lambda s, a, t, z: states.index(s),
    )
    assert model.state_names == ("1#2", "1#3", "1#1", "(0, 1, 0, 0)")
    solution = pldp.solve(pickle.loads(pickle.dumps(model)), horizon=1)
    for names in (states, model.state_names):
        assert [solution.value(state) for state in names] == pytest.approx([0, 1, 2, 3])
    assert model.update(model.start, Move.GO, "1").tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": lambda s, a: {s - 1: s / s}}, r"transition\(state '0', action 'stay'\) raised ZeroDivision"),
        ({"transition": lambda s, a: s}, r"transition\(state '2', action 'stay'\) must give a dictionary"),
        ({"transition": lambda s, a: {s: 0.5, 2: 0.5}}, r"action 'stay'\) sum to 0.5, not 1. A key .* twice"),
        ({"transition": lambda s, a: {[s]: 1}}, "raised TypeError: .*unhashable"),
        ({"transition": lambda s, a: {}}, "sum to 0, not 1"),
        ({"observation": lambda s, a, t: {0: 1.5, 1: -0.5}}, r"next state '2'\) gives '1' the probability '-0.5'"),
        ({"observation": lambda s, a, t: {0: "1"}}, "not a number"),
        ({"observation": lambda s, a, t: {0: np.inf}}, "sum to inf"),
        ({"observation": lambda s, a: {0: 1}}, r"observation\(state '2', .* raised TypeError"),
        ({"cost": lambda s, a, t, z: None}, r"cost\(state '2', .* observation '2'\) must give a finite number"),
        ({"cost": lambda s, a, t, z: np.nan}, "finite number, not 'nan'"),
        ({"cost": lambda s, a, t, z: 10**400}, "finite number"),
        ({"cost": np.ones((2, 3))}, "cost must be a function"),
        ({"reward": lambda s, a, t, z: 0}, "either reward or cost"),
        ({"ends": lambda s: "no"}, r"ends\(state '2'\) must give True or False"),
        ({"start": 2}, "start must give a dictionary"),
        ({"start": {2: 2}}, "start sum to 2"),
        ({"actions": "go"}, "must be a list"),
        ({"actions": []}, "at least one action"),
        ({"actions": ["go", "go"]}, "listed twice"),
        ({"actions": [["go"]]}, "hashable"),
        ({"discount": 2}, "between 0 and 1"),
    ],
)
def test_a_mistake_is_named_with_its_place(changes, message):
    with pytest.raises(pldp.ModelError, match=message):
        walk(**changes)


@pytest.mark.parametrize("limit", ["MOST_STATES", "MOST_OUTCOMES", "MOST_STATE_BYTES"])
def test_endless_states_are_refused(limit, monkeypatch):
    monkeypatch.setattr(functions, limit, 500)
    with pytest.raises(pldp.ModelError, match=r"transition\(state '\d+', action '\w+'\) .*finitely many"):
        walk(transition=lambda s, a: {s + 1: 1})


def test_rounded_probabilities_are_rescaled_with_one_warning():
    with pytest.warns(UserWarning, match=r"transition\(state '2', action 'stay'\) sum to 0.99") as caught:
        model = walk(transition=lambda s, a: dict.fromkeys(range(3), 0.33))
    assert len(caught) == 1 and np.allclose(model.transitions[0].toarray(), 1 / 3)


def test_many_states_stay_sparse():
    cells = list(itertools.product(range(50), repeat=2))
    model = walk(
        start={(0, 0): 1},
        actions=[(0, 1), (1, 0)],
        transition=lambda s, a: {((s[0] + a[0]) % 50, (s[1] + a[1]) % 50): 1},
        cost=lambda s, a, t, z: 1,
    )
    assert sorted(model.state_names) == sorted(map(str, cells)) and model.observations[0].nnz == len(cells)
    assert model.state_names[model.update((7, 49), (0, 1), (7, 0)).argmax()] == "(7, 0)"
