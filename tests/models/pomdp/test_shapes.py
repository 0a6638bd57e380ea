import re
import warnings

import numpy as np
import pytest

import pldp

RIGHT = {"transitions": np.full((2, 3, 3), 1 / 3), "observations": np.full((2, 3, 4), 0.25), "costs": np.ones((2, 3))}


@pytest.mark.parametrize(
    ("name", "layout", "words"),
    [
        ("transitions", (1, 0, 2), "state, action, next state"),
        ("transitions", (1, 2, 0), "state, next state, action"),
        ("observations", (1, 0, 2), "next state, action, observation"),
        ("observations", (0, 2, 1), "action, observation, next state"),
        ("costs", (1, 0), "state, action"),
    ],
)
def test_a_table_in_another_layout_is_told_its_shape_and_the_way_back(name, layout, words):
    with pytest.raises(pldp.ModelError) as caught:
        pldp.POMDP(**RIGHT | {name: RIGHT[name].transpose(layout)}, discount=0.9)
    assert re.match(rf"{name} must have the shape {re.escape(str(RIGHT[name].shape))}", str(caught.value))
    back = tuple(np.argsort(layout).tolist())
    assert f"laid out as ({words}), so pass np.transpose({name}, {back})" in str(caught.value)


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_a_narrow_float_gives_no_warning(kind):
    with warnings.catch_warnings(action="error"):
        model = pldp.POMDP(**RIGHT, discount=kind(0.5))
        assert pldp.solve(model, kind(0.25), time_limit=kind(9)).value() == pytest.approx(2, abs=0.25)
