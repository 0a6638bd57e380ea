"""The assumed planes are part of the file format, so they must stay what their definition says."""

import numpy as np
import pytest

from pldp.engines.boxes.assumed_planes import fit_plane
from pldp.engines.boxes.images import Ahead, BoxImage

SIDE = 600
"""Positions are twice the coordinates, so the image is the square from 0 to half of this."""


@pytest.mark.parametrize("seed", range(6))
def test_the_plane_is_the_defined_one(seed):
    random = np.random.default_rng(seed)
    first, second = 2 * random.integers(20, SIDE // 2 - 20, 2)
    low = np.array([[0, 0], [first + 1, 0], [first + 1, second + 1]])
    high = np.array([[first, SIDE], [SIDE, second], [SIDE, SIDE]])
    slopes, guide = random.normal(size=(3, 2)), 500 * random.normal(size=3)
    weight, steepest = random.random(), np.array([1e9, 0.8])
    ahead = Ahead(None, low, high, slopes, guide, None, steepest, weight, -np.inf)
    ends = np.array([[0, 0], [SIDE, SIDE], [0, 0]])
    image = BoxImage(ends, None, np.zeros(2), np.zeros(3), np.zeros((6, 2)), None)
    with pytest.MonkeyPatch.context() as patch:  # These kernels have no entry from Python.
        for name in ("_fit", "_overlap"):
            patch.setitem(fit_plane.py_func.__globals__, name, fit_plane.py_func.__globals__[name].py_func)
        fit_plane.py_func(ahead, image, np.arange(3), np.zeros(3), np.zeros((3, 2)), 0, 3)

    positions = np.indices((SIDE + 1, SIDE + 1)).reshape(2, -1).T
    box = ((positions[:, None] >= low) & (positions[:, None] <= high)).all(axis=2).argmax(axis=1)
    x = positions / 2
    g = (slopes[box] * x).sum(axis=1) + guide[box]
    mean = slopes[box].mean(axis=0)
    squares = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), g)[0][:2]
    limit = np.maximum(steepest, abs(mean))
    assert image.plane[:2] == pytest.approx(np.clip(mean + weight * (squares - mean), -limit, limit), abs=1e-4)
    assert (x @ image.plane[:2]).mean() + image.plane[2] == pytest.approx(g.mean())
