"""Try to make a number false where features meet. Each seed is one case of each kind.

Run more with `pytest tests/campaign/test_combinations.py --combinations 0:20000 -n 2`.
"""

from campaign.combinations import run_case
from campaign.finite_combinations import run_finite_case

DELICATE = (255, 337, 598, 2317, 5254, 6776, 7349, 17475, 19601)
"""Cases that need a rare path. These always run."""


def pytest_generate_tests(metafunc):
    seeds = range(*map(int, metafunc.config.getoption("combinations").split(":")))
    metafunc.parametrize("seed", sorted({*seeds, *DELICATE}))


def test_a_case(seed, tmp_path):
    run_case(seed, tmp_path, print)


def test_a_finite_case_or_an_average(seed, tmp_path):
    run_finite_case(seed, tmp_path, print)
