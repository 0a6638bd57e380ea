import numba
import pytest

from pldp.base import jit
from pldp.base.rounding import rounded_up


@pytest.mark.parametrize(
    ("value", "up", "down"),
    [(0.0123, "0.013", "0.012"), (-0.0123, "-0.012", "-0.013"), (2.5, "2.5", "2.5"), (9.99, "10", "9.9")],
)
def test_printed_bounds_round_outward(value, up, down):
    assert (rounded_up(value, 2), rounded_up(value, 2, -1)) == (up, down)


def test_kernels_run_where_nothing_can_be_cached():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # It has no file, so Numba finds no place for a cache.
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(scope["double"])
    assert jit.kernel(scope["double"])(4) == 8
