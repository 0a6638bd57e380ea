import pytest

from pldp.base.rounding import rounded_up


@pytest.mark.parametrize(
    ("value", "up", "down"),
    [(0.0123, "0.013", "0.012"), (-0.0123, "-0.012", "-0.013"), (2.5, "2.5", "2.5"), (9.99, "10", "9.9")],
)
def test_printed_bounds_round_outward(value, up, down):
    assert (rounded_up(value, 2), rounded_up(value, 2, -1)) == (up, down)
