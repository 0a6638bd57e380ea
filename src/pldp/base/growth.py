"""Making room in arrays that kernels fill."""

import numpy as np

from pldp.base.arrays import Array
from pldp.base.jit import kernel


def with_room(array: Array, used: int, needed: int) -> Array:
    """The array, or a longer one with the same first `used` rows if it has fewer than `needed`."""
    if len(array) >= needed:
        return array
    longer = np.empty((needed + needed // 2, *array.shape[1:]), dtype=array.dtype)
    longer[:used] = array[:used]
    return longer


@kernel
def doubled(array: Array) -> Array:
    """A vector twice as long that starts the same."""
    longer = np.empty(2 * len(array), array.dtype)
    for n in range(len(array)):
        longer[n] = array[n]
    return longer


def extended(array: Array, more: Array) -> Array:
    """The array followed by more rows. The result is the start of a longer array, which the next call goes on
    filling."""
    store = array.base
    count = len(array) + len(more)
    if not (isinstance(store, np.ndarray) and store.shape[1:] == array.shape[1:] and len(store) >= count):
        store = np.empty((count + count // 4, *array.shape[1:]), array.dtype)
        store[: len(array)] = array
    store[len(array) : count] = more
    return store[:count]
