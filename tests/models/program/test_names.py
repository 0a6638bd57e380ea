"""Names are kept as text, and the values that they were made from still work as keys."""

import enum

import numpy as np
import pytest

import pldp

Colour = enum.Enum("Colour", "RED GREEN BLUE")
Word = enum.Enum("Word", {"A": "a", "B": "b", "C": "c"}, type=str)


def ring(names, start=None):
    """Action a moves a places on, the state is seen, and an action earns its index in the state of that index."""
    stay = np.eye(len(names))
    return pldp.POMDP(
        transitions=[np.roll(stay, a, axis=1) for a in range(len(names))],
        observations=[stay] * len(names),
        rewards=np.diag(np.arange(len(names))),
        discount=0.5,
        start=start,
        state_names=names,
        action_names=names,
        observation_names=names,
    )


@pytest.mark.parametrize(
    "names",
    [
        [(0, 0), (0, 1), (1, 0)],
        [(0, 0, 0), (1, 1, 0), (2, 0, 5)],
        [("a", (0, 1)), ("b", (0, 1)), ("c", None)],
        [0.5, 1.5, 2.5],
        [10, 20, -30],
        list(Colour),
        list(Word),
        [frozenset(), frozenset("a"), frozenset("b")],
    ],
    ids=range(8),
)
def test_values_work_wherever_a_name_does(names):
    first, second, third = names
    model = ring(names, start=second)
    assert model.state_names == tuple(map(str, names)) and model.start.tolist() == [0, 1, 0]
    assert ring(names, start={first: 0.25, third: 0.75}).start.tolist() == [0.25, 0, 0.75]
    assert model.update(third, second, first).tolist() == [1, 0, 0]
    solution = pldp.solve(model, horizon=1)
    assert solution.value(third) == pytest.approx(2) and solution.action({third: 1}) == str(third)
    controller = pldp.Controller(model, lambda _: second, start=first)
    controller.observe(second)
    controller.observe(first, action=third)
    assert controller.state.tolist() == [1, 0, 0]
    controller.observe(state=third)
    assert controller.state.tolist() == [0, 0, 1]


def test_tuples_of_numpy_numbers_equal_plain_ones():
    cells = list(zip(*np.nonzero([[1, 1], [0, 1]]), strict=True))
    assert ring(cells, start=(1, 1)).start.tolist() == [0, 0, 1]
    assert ring([(0, 0), (0, 1), (1, 1)], start={cells[1]: 1}).start.tolist() == [0, 1, 0]


def test_an_integer_is_an_index_where_it_can_be():
    assert ring([1, 2, 3], start=1).start.tolist() == ring([10, 20, 30], start=1).start.tolist() == [0, 1, 0]
    with pytest.raises(pldp.ModelError, match=r"no state with the index 3; .* write '3'"):
        ring([1, 2, 3], start={1: 0.5, 3: 0.5})


def test_a_truth_value_is_a_name_where_it_is_one():
    assert ring([True, False], start=True).start.tolist() == [1, 0]
    assert ring(["a", "b"], start=True).start.tolist() == [0, 1]


def test_a_tuple_that_is_a_belief_stays_one():
    with pytest.warns(UserWarning, match=r"\(0, 1\) was read as probabilities"):
        assert ring([(0, 1), (1, 0)], start=(0, 1)).start.tolist() == [0, 1]
    assert ring([(0, 1), (1, 0)], start={(0, 1): 1}).start.tolist() == [1, 0]


def test_an_unknown_tuple_is_refused():
    with pytest.raises(pldp.ModelError, match=r"unknown state '\(5, 5\)'"):
        ring([(0, 0), (0, 1), (1, 0)], start={(5, 5): 1})
