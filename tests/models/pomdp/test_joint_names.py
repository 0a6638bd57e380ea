import itertools

import numpy as np
import pytest

from pldp.models.pomdp.joint_names import JointNames, joint_names


@pytest.mark.parametrize("seed", range(30))
def test_they_are_the_listed_names(seed):
    rng, words = np.random.default_rng(seed), ["a", "b", "ab", "a_b", "b_a", "_", "a_", "_b", "c_d_e"]
    factors = [rng.choice(words, rng.integers(1, 4), replace=False).tolist() for _ in range(rng.integers(1, 4))]
    listed = tuple(map("_".join, itertools.product(*factors)))
    if len(set(listed)) < len(listed):
        listed = tuple(f"{name}_{n}" for n, name in enumerate(listed))
    names = joint_names(factors)
    assert names == listed and listed == names and hash(names) == hash(listed) and names != listed[1:]
    assert (names[-1], names[1::2], tuple(reversed(names))) == (listed[-1], listed[1::2], listed[::-1])
    assert [names.index(name) for name in listed] == list(range(len(listed)))
    for other in ("", 3, *words, *map("_".join, itertools.product(words, repeat=len(factors)))):
        assert (other in names) == (other in listed)


def test_names_that_clash_are_numbered():
    assert joint_names([["a", "a_b"], ["b_c", "c"]]) == ("a_b_c_0", "a_c_1", "a_b_b_c_2", "a_b_c_3")


def test_too_many_to_list():
    names = joint_names([["off", "is_on"]] * 60)
    assert isinstance(names, JointNames) and names.factors == (("off", "is_on"),) * 60
    assert len(names) == 2**60 and names.index(names[10**17]) == 10**17 and names[1].endswith("off_is_on")
    with pytest.raises(IndexError):
        names[2**60]
    with pytest.raises(ValueError, match="not among"):
        names.index(names[0], 1)
