import pytest

from pldp.base.budget import Budget
from pldp.base.rounding import rounded_up


@pytest.mark.parametrize(
    ("value", "up", "down"),
    [(0.0123, "0.013", "0.012"), (-0.0123, "-0.012", "-0.013"), (2.5, "2.5", "2.5"), (9.99, "10", "9.9")],
)
def test_printed_bounds_round_outward(value, up, down):
    assert (rounded_up(value, 2), rounded_up(value, 2, -1)) == (up, down)


def test_tasks_may_have_tasks_of_their_own():
    budget = Budget(threads=2)
    budget.add_work(10**9)
    assert budget.map(lambda n: sum(budget.map(lambda k: n * k, range(5))), range(4)) == [0, 10, 20, 30]
    with pytest.raises(ZeroDivisionError):
        budget.map(lambda n: budget.map(lambda k: n / k, range(5)), range(4))
