import warnings

import pytest

import pldp


def searched():
    """The start never leads to the second room, whose states are hard to tell apart."""
    stay = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    model = pldp.POMDP(
        transitions=[stay] * 2, observations=[[[1], [1], [1]]] * 2, costs=[[1, 0, 9], [1, 9, 0]], discount=0.9, start=0
    )
    return model, pldp.solve(model, method="search")


@pytest.mark.parametrize("question", ["value", "bounds", "action", "query", "table"])
def test_a_state_with_a_wide_gap_gets_one_warning(question):
    model, solution = searched()
    with warnings.catch_warnings(action="error"):
        assert solution.value() == solution.value(0) and pldp.verify(model, solution).ok
    ask = {"query": lambda x: pldp.query(model, solution, x), "table": lambda _: solution.table()}.get(question)
    with pytest.warns(UserWarning, match="far above epsilon 0.01.*holds at the start only") as caught:
        for _ in range(3):
            (ask or getattr(solution, question))([0, 0.5, 0.5])
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_solve_that_was_cut_short_says_so(pump):
    solution = pldp.solve(pump, time_limit=0)
    with pytest.warns(UserWarning, match="ended with the status 'time limit'"):
        solution.action("worn")
