"""Arrays that kernels fill and Python enlarges between rounds."""

import numpy as np

from pldp.base.arrays import Array


def with_room(array: Array, used: int, needed: int) -> Array:
    """The array, or a longer one with the same first `used` rows if it has fewer than `needed`."""
    if len(array) >= needed:
        return array
    longer = np.empty((needed + needed // 2, *array.shape[1:]), dtype=array.dtype)
    longer[:used] = array[:used]
    return longer
